import numpy as np
import pytest
from scipy.stats import skewnorm

from tlmpi_analysis import effective_exponent, levy_density, measure_peak, prahofer_spohn, profiles
from tlmpi_analysis.fits.profile import Profile
from tlmpi_analysis.fits.shape.peaks import predicted_peak

MEASURES = ("height", "velocity", "width", "skewness")


@pytest.mark.parametrize("resolution", [1, None])
def test_height_and_exponent_are_free_of_the_window(synthetic, resolution):
    run = synthetic(lags=[1000, 2000], resolution=resolution, noise=1e-6, groups=8)
    for a, mode in enumerate(run.theory().modes):
        first, last = (measure_peak(profiles(run, lag)[a]) for lag in run.lags)
        top = prahofer_spohn(0.0) if mode.kind == "KPZ" else levy_density(0.0)
        assert last.height == pytest.approx(top / (mode.scale * 2000) ** (1 / mode.z), rel=5e-4)
        assert last.velocity == pytest.approx(mode.velocity, abs=1e-5)
        assert last.width == pytest.approx(predicted_peak(mode, 2000).width, rel=1e-3)
        z = effective_exponent(first, last)
        assert (z.z, z.z_height) == pytest.approx((mode.z, mode.z), abs=3e-3)


def test_skewed_levy_peak_has_the_predicted_measures(synthetic):
    run = synthetic("golden", L=30_000, lags=[100], resolution=50, noise=1e-6, groups=8)
    peak, mode = measure_peak(profiles(run, 100)[1]), run.theory().modes[1]
    expected = predicted_peak(mode, 100)
    assert mode.asymmetry == -1
    assert peak.skewness < 0 < peak.velocity - mode.velocity
    assert (peak.height, peak.width) == pytest.approx((expected.height, expected.width), rel=2e-3)
    assert peak.velocity == pytest.approx(expected.velocity, abs=0.005 * peak.width / 100)
    assert peak.skewness == pytest.approx(expected.skewness, rel=0.01)


def test_nearly_gaussian_peak_gets_its_ordinary_width_and_skewness():
    law, x = skewnorm(0.5, scale=30), np.arange(-400, 401)
    S, weights = law.pdf(x), np.ones(2, int)
    peak = measure_peak(
        Profile(0, 1.0, 10**4, 1, 0.0, x, S, 0 * S, np.array([S, S]), weights, 10, 28)
    )
    assert peak.width == pytest.approx(law.std(), rel=2e-3)
    assert peak.skewness == pytest.approx(float(law.stats("s")), rel=0.03)


def test_errors_match_the_scatter_over_seeds(synthetic, assert_calibrated):
    values, errors = [], []
    for seed in range(100):
        run = synthetic("drifting", L=4000, seed=seed)
        first, last = (measure_peak(profiles(run, lag)[0]) for lag in run.lags)
        z = effective_exponent(first, last)
        found = [(last, name) for name in MEASURES] + [(z, "z"), (z, "z_height")]
        values.append([getattr(result, name) for result, name in found])
        errors.append([getattr(result, f"{name}_error") for result, name in found])
    assert_calibrated(values, errors, [*predicted_peak(run.theory().modes[0], 2000), 1.5, 1.5])


def test_peak_that_cannot_be_measured_says_why(synthetic):
    coarse = measure_peak(profiles(synthetic("tasep", resolution=200), 1000)[0])
    wide = measure_peak(profiles(synthetic("tasep", L=400), 1000)[0])
    assert "too narrow" in coarse.status
    assert "fills the ring" in wide.status
    assert np.isnan([coarse.height, wide.height, effective_exponent(coarse, wide).z]).all()
