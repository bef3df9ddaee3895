"""Theory at the measured scales of a mode's drivers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

from helpers import plan_for, run_of
from tlmpi import Model, classify
from tlmpi_analysis import Estimate, analyse, figures, levy_density
from tlmpi_analysis.fits.verdict import driven

# A diffusive mode at v = -0.05 drives a 3/2-Levy mode at v = -0.35, with G^2 = 0.06.
TWO_LANES = Model([0.75, 0.75], right=[1, 1], right_coupling=[[0, -0.8], [-0.8, 0]])


def simulated(seed):
    sizes = {"L": 1024, "P": 512, "lags": [500.0, 1000.0], "ensemble": "grand", "seed": seed}
    return analyse(run_of(plan_for(TWO_LANES, M=3, tau=500.0, **sizes)))


@pytest.fixture(scope="module")
def analysis():
    return simulated(0)


def test_three_halves_levy_mode_is_held_against_the_measured_d(analysis):
    """E = G^2 / (2 sqrt(D |v - v'|)), from a Gaussian driver."""
    levy, diffusive = analysis.verdicts
    assert levy.theory == pytest.approx(0.06 / (2 * math.sqrt(0.3 * diffusive.value)))
    assert levy.theory_error / levy.theory == pytest.approx(
        diffusive.error / diffusive.value / 2, 0.02
    )
    assert levy.ratio == levy.driven_ratio == pytest.approx(levy.value / levy.theory)
    assert "measured D of mode 1" in levy.text and "does not predict" not in levy.text
    assert math.isnan(diffusive.ratio) and math.isnan(diffusive.driven_ratio)


def test_the_ratios_error_matches_the_scatter_between_seeds(assert_calibrated):
    found = [simulated(seed).verdicts[0] for seed in range(1, 25)]
    assert_calibrated([one.ratio for one in found], [one.ratio_error for one in found])


def test_errors_that_move_together_cancel_in_the_ratio():
    moves, weights = np.random.default_rng(1).normal(1, 0.01, 16), np.ones(16)
    E, D = (Estimate.from_replicas(2.0, 2 * moves**power, weights) for power in (1, -2))

    def ratio(scales):
        return scales[0] * scales[1] ** 0.5

    assert driven._jointly(ratio, {0: E, 1: D})[1] < 1e-12
    value, error = driven._jointly(ratio, {0: E, 1: Estimate(2.0, 0.02)})
    assert error / value == pytest.approx(math.hypot(E.error / 2, 0.005), rel=1e-3)


def test_a_measured_d_is_carried_down_a_chain(analysis):
    """From z = 2 to 3/2, 5/3 and 8/5. Each link takes the power -1/z of the one before."""
    G, velocities = np.zeros((4, 4, 4)), np.array([-1.0, 0.0, 0.5, 2.0])
    G[1, 0, 0], G[2, 1, 1], G[3, 2, 2] = 0.3, -0.5, 0.7
    theory = replace(analysis.theory, G=G, modes=classify(velocities, G))
    assert [driven.sources(theory, a) for a in (1, 2, 3)] == [{0}] * 3
    scales = np.array([driven._carried(theory, a, {0: np.array([1.0, 2.0])}) for a in (1, 2, 3)])
    assert scales[:, 1] / scales[:, 0] == pytest.approx(2 ** np.cumprod([-1 / 2, -2 / 3, -3 / 5]))

    # The last link by quadrature: the memory 2 G^2 int S^2 dx, at the frequency of p = 1.
    x = np.linspace(-400, 400, 80001)
    square = np.trapezoid(levy_density(x, scales[1, 0], 5 / 3, -1) ** 2, x)
    wave = quad(lambda t: np.cos(1.5 * t), 0, 1, weight="alg", wvar=(-3 / 5, 0))[0]
    wave += quad(lambda t: t ** (-3 / 5), 1, np.inf, weight="cos", wvar=1.5)[0]
    assert scales[2, 0] == pytest.approx(2 * 0.7**2 * square * wave, rel=1e-3)


def test_a_mode_with_a_scale_of_its_own_also_gets_the_ratio_at_its_drivers(synthetic):
    left, heat, right = analyse(synthetic(L=20000, ratio=1.2, noise=2e-4, groups=8)).verdicts
    factor = (left.ratio ** (-2 / 3) + right.ratio ** (-2 / 3)) / 2
    assert heat.driven_theory == pytest.approx(heat.theory * factor) and factor < 0.9
    assert math.isnan(heat.theory_error) and "modes that drive it" in heat.text


def test_a_driver_in_doubt_gives_no_ratio(synthetic):
    levy, _ = analyse(synthetic(TWO_LANES, L=4000, lags=[20, 40], groups=8)).verdicts
    assert math.isnan(levy.ratio) and "none to trust" in levy.text


def test_no_axis_has_both_e_and_d_and_each_height_has_its_line(analysis):
    def series(figure, *arguments):
        figure(ax := Figure().add_subplot(), analysis, *arguments)
        return {row["series"]: [] for row in figures.rows(ax)}.keys(), figures.rows(ax)

    assert list(series(figures.scales)[0]) == ["mode 0, 3/2 Lévy"]
    assert list(series(figures.scales, "D")[0]) == ["mode 1, diffusive"]
    for quantity, name in (("E", "scale"), ("D", "diffusion")):
        found = [x["y"] for x in series(figures.first_lag, 0, quantity)[1] if x["kind"] == "points"]
        assert found == [getattr(fit, name) for fit in analysis.modes[0].fourier_by_first_lag]
    rows = series(figures.heights)[1]
    for mode, z in enumerate((1.5, 2)):
        line = [(x["x"], x["y"]) for x in rows if x["series"].endswith(f", mode {mode}")]
        assert np.polyfit(*np.log(line).T, 1)[0] == pytest.approx(-1 / z)
