import math
from dataclasses import replace

import numpy as np
import pytest

from helpers import plan_of, run_of
from tlmpi import TlmpiError
from tlmpi_analysis import fit_l1, levy_density, profiles

QUIET = 1e-6  # so little noise that a fit shows its own bias


def fits(run, **options):
    theory = run.theory()
    return [fit_l1(profile, theory, **options) for profile in profiles(run, run.lags[-1])]


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "paper"},
        {"model": "tasep", "resolution": 1, "L": 500, "lags": [200]},
        {"model": "golden", "L": 30000, "lags": [3000], "resolution": 2},
        # The peak has gone round once and sits where the ring closes, on bins that do not divide L.
        {"model": "drifting", "L": 1001, "lags": [2500], "resolution": 30},
    ],
)
def test_known_scale_is_recovered_through_window_and_ring(synthetic, settings):
    for fit in fits(synthetic(ratio=1.2, noise=QUIET, **settings)):
        assert fit.status == "ok"
        assert fit.ratio == pytest.approx(1.2, rel=2e-4)


def test_range_surrounds_a_peak_that_has_gone_round_the_ring(synthetic):
    (fit,) = fits(synthetic("drifting", L=1001, lags=[2500], resolution=30))
    assert fit.x_min < 0.6 * 2500 - 450 < 0.6 * 2500 + 450 < fit.x_max


def test_diffusive_mode_has_a_fitted_constant_and_no_ratio(synthetic):
    (fit,) = fits(synthetic("symmetric", ratio=0.7))
    assert abs(fit.scale - 0.7) < 4 * fit.scale_error < 0.02
    assert math.isnan(fit.ratio)


def test_levy_mode_without_a_predicted_scale_is_fitted_with_a_free_asymmetry(synthetic):
    run = synthetic(asymmetry=0.5)
    theory = run.theory()
    left, heat, right = theory.modes
    unknown = replace(theory, modes=(left, replace(heat, scale=None, asymmetry=None), right))
    fit = fit_l1(profiles(run, 2000)[1], unknown)
    assert abs(fit.scale - heat.scale) < 4 * fit.scale_error
    assert abs(fit.asymmetry - 0.5) < 4 * fit.asymmetry_error < 0.1
    assert math.isnan(fit.ratio)


@pytest.mark.parametrize("asymmetry", [-1.0, 1.0])
def test_free_asymmetry_finds_the_side_of_the_heavy_tail(synthetic, asymmetry):
    fit = fits(synthetic(asymmetry=asymmetry), free_asymmetry=True)[1]
    assert fit.status == "ok"
    assert abs(fit.asymmetry - asymmetry) < 4 * fit.asymmetry_error < 0.1


def test_misfitting_shape_gives_the_papers_minimum_over_sites_at_any_resolution(synthetic):
    def heat(resolution):
        return synthetic(lags=[1000], resolution=resolution, diffusion=0.095, noise=QUIET)

    sites = profiles(heat(1), 1000)[1].within(15)
    scales = np.linspace(0.085, 0.095, 201)
    distances = [abs(sites.value - levy_density(sites.x, 1000 * E)).sum() for E in scales]
    for resolution in (1, None):
        fit = fits(heat(resolution))[1]
        # The window smooths the residual too, which moves its zeros a little.
        assert fit.scale == pytest.approx(scales[np.argmin(distances)], rel=6e-3)
    assert fits(heat(1))[1].distance == pytest.approx(min(distances), rel=0.02)


@pytest.mark.parametrize(
    ("settings", "mode", "truth"),
    [({"model": "tasep"}, 0, 1.0), ({"diffusion": 0.095, "noise": 0.001}, 1, None)],
)
def test_errors_match_the_scatter_over_seeds(synthetic, assert_calibrated, settings, mode, truth):
    runs = [synthetic(L=4000, lags=[1000], seed=seed, **settings) for seed in range(100)]
    theory = runs[0].theory()
    found = [fit_l1(profiles(run, 1000)[mode], theory) for run in runs]
    assert_calibrated([fit.ratio for fit in found], [fit.error for fit in found], truth)


def test_symmetric_exclusion_diffuses_with_its_hop_rate(tmp_path):
    config = tmp_path / "symmetric.toml"
    config.write_text("[model]\ndensities = [0.5]\nright = [1]\nleft = [1]\n")
    (fit,) = fits(run_of(plan_of(str(config), L=256, P=512, M=20, tau=20, lags=[100], seed=1)))
    assert abs(fit.scale - 1) < 4 * fit.scale_error < 0.15


def test_fits_that_cannot_work_say_so(synthetic):
    assert fits(synthetic("modified KPZ"))[1].status.startswith("no fit: modified KPZ")
    flat = synthetic("symmetric", L=64, lags=[5000], noise=QUIET)
    assert fits(flat)[0].status != "ok"
    run = synthetic("tasep")
    (peak,) = profiles(run, 1000)
    fit = fit_l1(replace(peak, spread=peak.spread / 8), run.theory(), reach=100)
    assert fit.status.startswith("at a bound")
    assert math.isnan(fit.error)
    with pytest.raises(TlmpiError, match="reach"):
        fit_l1(peak, run.theory(), reach=0)


def test_lags_are_marked_while_modes_overlap_and_once_they_have_met(synthetic):
    run = synthetic(L=4000, lags=[30, 1000, 5600, 8000])
    sound = [profiles(run, lag)[0] for lag in run.lags]
    assert [peak.overlap for peak in sound] == [True, False, True, False]
    assert [peak.met for peak in sound] == [False, False, False, True]


def test_rounding_does_not_move_a_fit_whose_data_all_lie_above_the_curve(synthetic):
    """The sum of the misses is then the same for a whole range of scales."""
    run = synthetic("tasep", noise=1e-5)
    (peak,) = profiles(run, run.lags[-1])
    lifts = 0.02 * peak.value.max() * (1 + 1e-14 * np.arange(6))
    lifted = (replace(peak, value=peak.value + x, replicas=peak.replicas + x) for x in lifts)
    scales = [fit_l1(one, run.theory()).scale for one in lifted]
    assert scales == pytest.approx(scales[:1] * 6, rel=1e-9)
