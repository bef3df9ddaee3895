"""Rules can give S more than the modes' peaks. Bins and windows must hold that, or say so."""

import pytest
from scipy import stats

from helpers import plan_for, run_of
from plain_rules import ahr, lane_changes
from tlmpi import Rules, TlmpiError
from tlmpi.seams import system_of

ORDERED = Rules({"110 -> 101": 1, "011 -> 101": 1}, 0.55)  # nearly 1010..., with D = 1 / rho^2
SIZES = {"L": 1024, "P": 2048, "ensemble": "grand"}


def test_static_order_does_not_alias_into_the_second_moment():
    run = run_of(plan_for(ORDERED, **SIZES, lags=[0.0, 6.0]))
    start, later = run.second_moment(0), run.second_moment(6)
    growth, error = (later.value - start.value)[0], later.error[0]
    assert abs(growth - 2 * 6 / 0.55**2) < stats.t.isf(1e-4, 15) * error < 0.2 * growth


def test_bins_that_blur_static_order_are_called_aliased():
    run = run_of(plan_for(ORDERED, **SIZES, lags=[0.0, 6.0], resolution=2))
    for lag in run.lags:
        with pytest.warns(UserWarning, match="aliased: bins of 2 sites"):
            run.spectrum(lag)
    with pytest.raises(TlmpiError, match="or its details; set resolution = 1"):
        run.second_moment(6)


def test_a_peak_that_is_narrower_than_its_rates_suggest_is_called_aliased():
    rattling = Rules({"A0 <-> 0B": 1, "A <-> B": 0.01}, {"A": 0.05, "B": 0.05})
    with pytest.raises(TlmpiError, match="or its details; set resolution = 1"):
        run_of(plan_for(rattling, **SIZES, lags=[40.0])).second_moment(40)


@pytest.mark.parametrize(
    ("model", "time"),
    [
        (ahr(), 0),
        (lane_changes(0.01, 0.01), 50),
        (Rules({"1.0 -> 0.1": 1, "10 -> 01": 0.01}, 0.3), 50),
    ],
    ids=["all conserved", "between two lanes", "between two sublattices"],
)
def test_the_slowest_exchange_sets_the_time_until_bins_widen(model, time):
    assert system_of(model, 1000).survey.fluid.relaxation_time == pytest.approx(time)
    grids = plan_for(model, L=4096, lags=[200.0, 1000.0]).experiment.grids
    assert [grid.width > 1 for grid in grids] == [time == 0, True]


def test_the_window_holds_a_species_that_outruns_the_mode():
    """Colours travel with the particles, at 1 - rho, and the density at 1 - 2 rho."""
    colours = Rules({"A0 -> 0A": 1, "B0 -> 0B": 1, "A <-> B": 1e-5}, {"A": 0.35, "B": 0.35})
    (grid,) = plan_for(colours, L=10**5, lags=[8000.0]).experiment.grids
    assert grid.x[0] < -0.4 * 8000 - 1000 and grid.x[-1] > 0.3 * 8000 + 1000
