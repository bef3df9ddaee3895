"""From a run with currents to the JSON and the figures."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

from helpers import observed_run, plan_of
from tlmpi_analysis import analyse, figures, levy_density


@pytest.fixture(scope="module")
def analysis():
    plan = plan_of("kpz-levy", L=8192, P=128, M=1, lags=[0, 300])
    return analyse(observed_run(plan, "currents"))


def test_json_has_each_modes_cumulants_after_lag_0(analysis):
    found = analysis.run.currents(300)
    for number, mode in enumerate(analysis.as_dict()["modes"]):
        (row,) = mode["currents"]
        for name in ("variance", "skewness", "kurtosis"):
            estimate = getattr(found, name)[number]
            assert (row[name], row[f"{name}_error"]) == (estimate.value, estimate.error)


def test_predicted_variance_of_a_levy_mode_is_the_mean_distance_in_its_peak(analysis):
    mode = analysis.modes[1].prediction
    shape = mode.scale * 300, mode.z, mode.asymmetry
    distance = quad(lambda x: x * levy_density([x, -x], *shape).sum(), 0, np.inf, epsrel=1e-5)[0]
    assert analysis.modes[1].currents[0].variance_theory == pytest.approx(distance, rel=1e-4)


@pytest.mark.parametrize(("mode", "curve"), [(0, "Baik\N{EN DASH}Rains"), (1, "Gaussian")])
def test_histogram_is_a_density_in_the_units_of_its_curve(analysis, mode, curve):
    ax = Figure().add_subplot()
    figures.current_histogram(ax, analysis, mode)
    data, drawn = ax.lines
    assert drawn.get_label() == curve
    x, density = data.get_data()
    assert abs(np.trapezoid(density, x)) == pytest.approx(1, abs=0.01)
    if mode == 0:  # mirrored, if need be, so that the heavier tail is Baik-Rains's
        assert density @ x**3 / density.sum() > 0.1
