from dataclasses import replace

import pytest

from tlmpi import TlmpiError
from tlmpi_analysis import FourierSettings, fit_fourier, profiles
from tlmpi_analysis.fits.fourier import fit_fourier_by_first_lag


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
    for settings in ({"weights": "best"}, {"p_min": 3, "p_max": 2}, {"first_lag": float("nan")}):
        with pytest.raises(TlmpiError, match=next(iter(settings))):
            FourierSettings(**settings)
