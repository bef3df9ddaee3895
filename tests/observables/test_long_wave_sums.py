"""The sums behind the long waves, against their definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import history, plan_for, result_of, with_stage
from strategies import models
from tlmpi import paper_model
from tlmpi.plan.long_waves import KNOT, NAME, Layout

EXAMPLE = paper_model(a=0.5, b=0.5, rho=0.25, rho0=0.3)


def closed_counts(n, experiment, grid):
    layout, centres = grid.layout(experiment.L), experiment.centres(grid.width)
    counts = np.add.reduceat(n, np.arange(layout.ring) * grid.width, axis=-1) - centres[:, None]
    totals = (
        layout.totals(experiment.system.particles, centres)
        + n.sum(axis=-1)
        - experiment.system.particles
    )
    counts[..., -1] += totals - counts.sum(axis=-1)
    return counts


def direct_sums(plan, grid):
    experiment, occupations = plan.experiment, history(plan, plan.spans[0])
    layout, N = grid.layout(experiment.L), experiment.system.model.lanes
    parts = {part: np.zeros((N, N, len(x)), int) for part, x in layout.displacements.items()}
    for origin in np.arange(grid.origins) * grid.stride * experiment.tau:
        earlier, later = (
            closed_counts(occupations[round(float(origin) + lag, 9)], experiment, grid)
            for lag in (0, grid.lag)
        )
        for part, displacements in layout.displacements.items():
            equal_time = part in ("near", "far")
            for a, b in [(earlier, earlier), (later, later)] if equal_time else [(later, earlier)]:
                for k, x in enumerate(displacements):
                    parts[part][..., k] += np.einsum("cai,cbi->ab", np.roll(a, -x, axis=-1), b)
    for part in ("far", "left", "right"):
        if length := parts[part].shape[-1]:
            distance = abs(np.arange(length)[:, None] - np.arange(0, length + KNOT, KNOT))
            parts[part] = parts[part] @ np.maximum(0, KNOT - distance)
    return np.concatenate(list(parts.values()), axis=-1)


def assert_sums_are_as_defined(plan):
    tally = result_of(plan).tally
    for grid in plan.experiment.grids:
        assert np.array_equal(tally.sums[grid.lag][NAME].sum(axis=0), direct_sums(plan, grid))


@settings(max_examples=20)
@given(
    models(most_lanes=2),
    st.sampled_from([6, 13, 64, 67, 130]),
    st.sampled_from([None, 1, 2, 3, 5]),
    st.sets(st.sampled_from([0.0, 0.1, 0.3, 2.0]), min_size=1, max_size=3),
    st.sampled_from(["canonical", "grand"]),
)
def test_sums_on_short_rings_are_as_defined(model, L, resolution, lags, ensemble):
    sizes = dict(L=L, P=3, M=3, tau=0.1, batch=3)
    assert_sums_are_as_defined(
        plan_for(model, **sizes, lags=sorted(lags), resolution=resolution, ensemble=ensemble)
    )


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
@pytest.mark.parametrize("L", [2000, 2003])
def test_sums_that_end_short_of_the_ring_are_as_defined(L, ensemble):
    plan = plan_for(EXAMPLE, L=L, P=2, M=2, tau=50.0, lags=[3.0, 100.0], batch=2, ensemble=ensemble)
    longest = plan.experiment.grids[-1]
    assert longest.width > 1 and not longest.layout(L).whole
    assert_sums_are_as_defined(with_stage(plan, parts=2))


@given(st.integers(1, 3000), st.integers(1, 9), st.integers(-200, 200), st.integers(1, 400))
def test_no_bin_is_kept_twice_and_a_whole_ring_lacks_none(L, width, first, window):
    layout = Layout(L, width, first, window)
    x, inside = layout.displacements, first + np.arange(min(window, layout.ring))
    across = np.concatenate([inside, x["left"], x["right"]]) % layout.ring
    assert len(set(across)) == len(across)
    assert (len(across) == layout.ring) == layout.whole
    assert max([*x["near"], *x["far"]]) <= layout.ring / 2
    assert abs(layout.surplus) <= width / 2 or layout.ring == 1
