from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from helpers import plan_of, run_of
from tlmpi import TlmpiError
from tlmpi_analysis import FourierSettings, fit_fourier, load, profiles
from tlmpi_analysis.fits.spectrum.fourier import fit_fourier_by_first_lag, fitted_spectrum
from tlmpi_analysis.fits.spectrum.fourier_solver import Solver
from tlmpi_analysis.scaling.kpz import prahofer_spohn_transform


def heat(run):
    return [profiles(run, lag)[1] for lag in run.lags]


@pytest.mark.parametrize("weights", ["samples", "equal"])
@pytest.mark.parametrize("diffusion", [0.095, -0.02])
def test_scale_and_diffusion_of_either_sign_are_recovered(synthetic, diffusion, weights):
    run = synthetic(ratio=1.1, diffusion=diffusion, noise=1e-6, resolution=5)
    fit = fit_fourier(heat(run), run.theory(), FourierSettings(weights=weights))
    assert fit.status == "ok"
    assert fit.ratio == pytest.approx(1.1, rel=1e-3)
    assert fit.diffusion == pytest.approx(diffusion, abs=1e-4)


@pytest.mark.parametrize("known", [0.6, None])
def test_asymmetry_is_taken_from_theory_or_else_fitted(synthetic, known):
    run = synthetic(asymmetry=0.6, diffusion=0.05)
    theory = run.theory()
    left, middle, right = theory.modes
    fit = fit_fourier(
        heat(run), replace(theory, modes=(left, replace(middle, asymmetry=known), right))
    )
    assert abs(fit.ratio - 1) < 4 * fit.error < 0.2
    assert abs(fit.diffusion - 0.05) < 4 * fit.diffusion_error
    assert abs(fit.asymmetry - 0.6) <= (0 if known else 4 * fit.asymmetry_error)


def test_errors_match_the_scatter_over_seeds(synthetic, assert_calibrated):
    runs = (synthetic(L=4000, lags=[500, 1000], diffusion=0.095, seed=seed) for seed in range(100))
    theory = synthetic(L=4000).theory()
    fits = [fit_fourier(heat(run), theory) for run in runs]
    values = [(fit.ratio, fit.diffusion) for fit in fits]
    assert_calibrated(values, [(fit.error, fit.diffusion_error) for fit in fits], [1, 0.095])


def test_ranges_leave_out_overlapping_lags_unless_asked_and_are_stated(synthetic):
    run = synthetic(L=4000, lags=[30, 1000, 2000, 3000, 7000], diffusion=0.095)
    theory, peaks = run.theory(), heat(run)
    table = fit_fourier_by_first_lag(peaks, theory)
    assert [(fit.first_lag, fit.last_lag) for fit in table] == [
        (t, 3000) for t in (1000, 2000, 3000)
    ]
    assert table[1].scale == fit_fourier(peaks, theory, FourierSettings(first_lag=2000)).scale
    blurred = FourierSettings(first_lag=2000 + 3e-13, last_lag=table[1].last_lag * (1 - 2e-16))
    assert table[1].scale == fit_fourier(peaks, theory, blurred).scale

    fit = fit_fourier(peaks, theory, FourierSettings(0, 7000, p_min=2, p_max=6))
    assert fit.overlap and fit.met
    assert [used.lag for used in fit.ranges] == list(run.lags)
    assert all(2 <= r.p_min * r.lag**0.6 < r.p_max * r.lag**0.6 <= 6 for r in fit.ranges)
    assert sum(used.weight * used.momenta for used in fit.ranges) == pytest.approx(1)
    assert fit_fourier(peaks, theory, FourierSettings(p_min=900)).status.startswith("no fit")


def test_bad_requests_are_refused(synthetic):
    run = synthetic()
    with pytest.raises(TlmpiError, match=r"0 \(KPZ\), 1 \(Levy\)"):
        fit_fourier(profiles(run, 1000)[:2], run.theory())
    for wrong in ((profiles(run, 1000)[1], run.theory()), (heat(run), run), ([1], run.theory())):
        with pytest.raises(TlmpiError, match="give a"):
            fit_fourier(*wrong)
    for settings in (
        {"weights": "best"},
        {"p_min": 3, "p_max": 2},
        {"first_lag": float("nan")},
        {"last_lag": "100"},
        {"long_waves": "no"},
    ):
        with pytest.raises(TlmpiError, match=next(iter(settings))):
            FourierSettings(**settings)


def test_a_file_without_equal_time_sums_gives_the_fit_that_it_always_gave():
    run = load(Path(__file__).parents[4] / "docs" / "paper" / "example2.h5")
    fit = fit_fourier(heat(run), run.theory())
    of_version_0_2 = (0.87099995, -0.082548005)
    assert not fit.long_waves and (fit.first_lag, fit.last_lag) == (5000, 233000)
    assert (fit.ratio, fit.diffusion) == pytest.approx(of_version_0_2, rel=1e-6)
    # One of its 16 groups is smaller, and version 0.2 weighed that one's scatter otherwise.
    assert fit.error == pytest.approx(0.0046020168, rel=0.01)


def peaks(diffusion):
    def transform(theory, a, p, t):
        mode = theory.modes[a]
        if mode.kind == "KPZ":
            anomalous = prahofer_spohn_transform(p * (1.1 * mode.scale * t) ** (2 / 3))
        else:
            anomalous = np.exp(-1.1 * mode.scale * t * p**mode.z)
        return anomalous * np.exp(-diffusion * t * p**2)

    return transform


@pytest.mark.parametrize("long_waves", [True, False])
@pytest.mark.parametrize("diffusion", [0.0, 0.2])
def test_a_kpz_mode_gives_lambda_and_on_request_its_diffusion(
    synthetic_waves, diffusion, long_waves
):
    run = synthetic_waves(peaks(diffusion), "drifting", L=2**14, lags=[500, 2000])
    theory, sound = run.theory(), [profiles(run, lag)[0] for lag in run.lags]
    settings = FourierSettings(long_waves=long_waves, diffusion=True if diffusion else None)
    fit = fit_fourier(sound, theory, settings)
    assert fit.status == "ok" and fit.long_waves == long_waves
    assert fit.ratio == pytest.approx(1.1, rel=1e-3)
    assert fit.diffusion == pytest.approx(diffusion or np.nan, rel=3e-3, nan_ok=True)
    p = np.linspace(0, 0.1, 9)
    exact = peaks(diffusion)(theory, 0, p, 500)
    assert np.allclose(fitted_spectrum(fit, theory.modes[0], p, 500), exact, atol=1e-3)


def test_a_levy_mode_gives_its_scale_from_the_long_waves(synthetic_waves):
    run = synthetic_waves(peaks(0.09), L=2**14, lags=[4000, 8000], noise=1e-3)
    fit = fit_fourier(heat(run), run.theory())
    assert fit.status == "ok" and fit.long_waves
    assert abs(fit.ratio - 1.1) < 4 * fit.error < 0.02
    assert abs(fit.diffusion - 0.09) < 4 * fit.diffusion_error


def test_long_waves_cut_the_variance_of_a_diffusion_constant():
    run = run_of(plan_of("ssep", L=2**13, P=256, batch=8, M=2, tau=50, lags=[50]))
    new, plain = (
        fit_fourier(profiles(run, 50), run.theory(), FourierSettings(long_waves=wanted))
        for wanted in (True, False)
    )
    for fit in (new, plain):
        assert fit.status == "ok" and fit.scale == fit.diffusion and np.isnan(fit.ratio)
        assert abs(fit.scale - run.model.right[0]) < 4 * fit.scale_error
    assert new.scale_error < 0.75 * plain.scale_error


@pytest.mark.parametrize(
    ("mode", "diffusion", "skewed"), [(0, None, 0), (0, True, 0), (1, None, 0), (1, None, 1)]
)
def test_many_first_lags_give_what_newtons_method_gives_on_the_curve_itself(
    synthetic, monkeypatch, mode, diffusion, skewed
):
    run = synthetic(L=4000, lags=range(900, 3000, 150), diffusion=0.095, asymmetry=0.5 * skewed)
    theory, settings = run.theory(), FourierSettings(diffusion=diffusion)
    if skewed:
        modes = [replace(one, asymmetry=None) if one.z > 1.6 else one for one in theory.modes]
        theory = replace(theory, modes=tuple(modes))
    peaks = [profiles(run, lag)[mode] for lag in run.lags]
    table = fit_fourier_by_first_lag(peaks, theory, settings)
    monkeypatch.setattr(Solver, "_near", lambda *_: None)
    assert len(table) == 14
    for fit in table[::3]:
        plain = fit_fourier(peaks, theory, replace(settings, first_lag=fit.first_lag))
        for name in (
            "scale",
            "scale_error",
            "diffusion_error",
            "misfit",
            "central_lag",
            "ring_bias",
        ):
            assert getattr(fit, name) == pytest.approx(getattr(plain, name), rel=1e-6, nan_ok=True)
        assert [one.weight for one in fit.ranges] == pytest.approx([x.weight for x in plain.ranges])
