import math

import pytest

from helpers import plan_of
from tlmpi.cost.footprint import footprint
from tlmpi.plan.long_waves import NAME


@pytest.mark.parametrize(
    "others", [[], [0, 100_000], [1, 233_000], [100, 300, 1000, 2000, 3000, 64_000, 233_000]]
)
def test_middle_lags_get_the_origins_that_their_long_waves_need(others):
    plan = plan_of("example1", L=2**17, P=512, lags=sorted([4000, 8000, *others]))
    origins = {grid.lag: grid.origins for grid in plan.experiment.grids}
    assert origins[4000] >= 25 and origins[8000] >= 50


def test_long_waves_take_less_than_one_and_a_half_times_the_room_of_the_peaks():
    plan = plan_of("example1")
    grids = plan.experiment.grids
    own = sum(math.prod(dict(grid.shapes)[NAME]) for grid in grids)
    of_S = 9 * sum(grid.bins for grid in grids)
    assert own < 1.3 * of_S
    assert footprint(plan, 1).result >= 8 * plan.groups * (own + of_S)
