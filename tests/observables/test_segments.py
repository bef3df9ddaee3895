"""Correlating a ring in segments gives the integers of the whole ring."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import plan_of, same_sums
from tlmpi.batch import choose_instruction_set, usable_instruction_sets
from tlmpi.observables.segments import Segments
from tlmpi.observables.structure_function import segments_for
from tlmpi.runner.recording import record


def direct_sums(later, earlier, displacements):
    def direct(one, other):
        each = [np.roll(one, -x, -1) @ other.transpose(0, 2, 1) for x in displacements]
        return np.stack([products.sum(axis=0) for products in each], axis=-1)

    return direct(later, earlier), direct(later, later) + direct(earlier, earlier)


@given(
    st.integers(1, 4),
    st.integers(1, 70),
    st.integers(8, 60),
    st.integers(0, 50),
    st.integers(1, 5),
    st.sampled_from(usable_instruction_sets()),
)
def test_segments_give_the_bits_of_the_direct_sum(lanes, reach, reaches, more, P, instruction_set):
    ring = reach * reaches + more
    later, earlier = np.random.default_rng(ring).integers(-900, 999, (2, P, lanes, ring))
    segments = Segments.cheapest(ring, reach)
    cuts = range(segments.configurations, P, segments.configurations)
    ends = zip(np.split(later, cuts), np.split(earlier, cuts), strict=True)
    found = segments.correlate(ends, lambda n, out: np.copyto(out, n), lanes, instruction_set)
    expected = direct_sums(later, earlier, np.r_[: reach + 1, -reach:0])
    assert np.allclose(found, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("L", [20_000, 20_011])
def test_a_run_has_the_same_sums_with_segments_and_without(L, monkeypatch):
    plan = plan_of("example1", L=L, P=3, M=2, tau=20, lags=[0, 3, 200], batch=3)
    assert all(segments_for(L, grid, 3) for grid in plan.experiment.grids)
    assert {grid.width for grid in plan.experiment.grids} > {1}
    in_segments = record(plan, choose_instruction_set()).tally
    monkeypatch.setattr(Segments, "pay", lambda ring, reach: False)
    assert same_sums(in_segments, record(plan, choose_instruction_set()).tally)


@pytest.mark.parametrize("instruction_set", usable_instruction_sets())
@pytest.mark.parametrize("ring", [8, 24, 40, 56, 64, 72, 16 * 15, 8 * 105, 32 * 25, 8 * 49])
def test_a_whole_ring_gives_the_bits_of_the_direct_sum(ring, instruction_set):
    later, earlier = np.random.default_rng(ring).integers(-900, 999, (2, 11, 2, ring))
    ends = iter([(later[:8], earlier[:8]), (later[8:], earlier[8:])])
    found = Segments.whole(ring).correlate(
        ends, lambda n, out: np.copyto(out, n), 2, instruction_set
    )
    expected = direct_sums(later, earlier, range(ring))
    assert np.allclose(found, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("L", [960, 961])
def test_a_short_ring_has_the_sums_that_numpy_gives(L, monkeypatch):
    plan = plan_of("example1", L=L, P=26, M=2, tau=20, lags=[0, 3, 200], batch=13)
    assert any(segments_for(L, grid, 13) for grid in plan.experiment.grids)
    own = record(plan, choose_instruction_set()).tally
    monkeypatch.setattr(Segments, "whole", lambda ring: None)
    assert same_sums(own, record(plan, choose_instruction_set()).tally)
