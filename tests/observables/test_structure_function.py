import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import history, plan_for, plan_of, sums_of, with_stage
from strategies import models
from tlmpi import TlmpiError, paper_model, team
from tlmpi.batch import choose_instruction_set, usable_instruction_sets
from tlmpi.observables.closed_ring import rounded
from tlmpi.observables.tally import Tally
from tlmpi.plan.dealing import spans_left
from tlmpi.plan.schedule import stops
from tlmpi.plan.stage import Span
from tlmpi.runner.recording import Recording, record
from tlmpi.team import Team

EXAMPLE = paper_model(a=0.5, b=0.5, rho=0.25, rho0=0.3)


def direct_sums(plan):
    """The definition, term by term, from every configuration's occupations at every stop."""
    experiment, (stage,) = plan.experiment, plan.stages
    L, tally = experiment.L, Tally.empty(experiment.grids, stage.groups)
    for span in spans_left(stage):
        seen, groups = history(plan, span), list(map(stage.group, range(span.first, span.stop)))
        for grid, sums in zip(experiment.grids, sums_of(tally), strict=True):
            sites = np.arange(L // grid.width * grid.width).reshape(-1, grid.width)
            centres = experiment.centres(grid.width)[:, None]
            for origin in np.arange(grid.origins) * grid.stride * experiment.tau:
                earlier = seen[round(float(origin), 9)][:, :, sites].sum(axis=-1) - centres
                then = seen[round(float(origin) + grid.lag, 9)]
                for j, x in enumerate(grid.x):
                    later = then[:, :, (sites + x) % L].sum(axis=-1) - centres
                    np.add.at(sums[..., j], groups, later @ earlier.transpose(0, 2, 1))
                np.add.at(tally.samples[grid.lag], groups, 1)
    return tally


def assert_same(result, other):
    assert np.array_equal(result.tally.counts(), other.counts())
    pairs = zip(sums_of(result.tally), sums_of(other), strict=True)
    assert all(np.array_equal(*pair) for pair in pairs)


@given(
    models(most_lanes=3),
    st.sampled_from([6, 13, 64, 67, 130]),
    st.sampled_from([None, 1, 2, 3]),
    st.integers(1, 9),
    st.sets(st.sampled_from([0.0, 0.1, 0.3, 0.45, 2.0]), min_size=1),
)
def test_fft_equals_the_direct_sum(model, L, resolution, P, lags):
    plan = plan_for(
        model, L=L, P=P, M=4, tau=0.1, lags=sorted(lags), resolution=resolution, batch=4
    )
    assert_same(record(plan, choose_instruction_set()), direct_sums(plan))


@pytest.mark.parametrize("L", [2000, 2003])
def test_fft_equals_the_direct_sum_in_a_light_cone_with_skipped_origins(L):
    plan = plan_for(EXAMPLE, L=L, P=5, M=12, tau=5.0, lags=[3.0, 150.0, 200.0], batch=5)
    longest = plan.experiment.grids[-1]
    assert longest.width > 1 and longest.stride > 1 and longest.bins * longest.width < L / 2
    assert_same(record(plan, choose_instruction_set()), direct_sums(plan))


def test_every_instruction_set_and_thread_count_gives_the_same_sums(monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)
    plan = plan_of(L=5003, P=150, M=2, tau=100, lags=[300, 400])
    assert plan.stages[0].parts > 1
    expected = record(plan, choose_instruction_set()).tally
    for instruction_set, threads in zip(usable_instruction_sets()[::-1], (3, 50, 2), strict=False):
        assert_same(record(plan, instruction_set, Team(threads)), expected)


def test_a_batch_done_in_two_spans_equals_the_whole():
    plan = plan_of(L=600, P=100, M=3, tau=50, lags=[300], batch=100)
    total = Tally.empty(plan.experiment.grids, plan.stages[0].groups)
    for span in ((0, 37), (37, 100)):
        recording = Recording(plan, Span(0, *span), choose_instruction_set(), Team())
        list(recording.steps())
        total.add(recording.tally)
        assert not recording.recorders[0].memory
    assert_same(record(plan, choose_instruction_set()), total)


def test_times_that_are_equal_as_decimals_are_one_stop():
    plan = plan_for(EXAMPLE, M=4, tau=0.1, lags=[0.3], resolution=1)
    schedule = list(stops(with_stage(plan, epoch=0.03).stages[0]))
    assert [stop.time for stop in schedule] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert (schedule[3].origin, schedule[3].due, len(schedule[3].epochs)) == (3, ((0, 0),), 4)


def test_shifts_are_as_frequent_as_the_shortest_lag_under_way_needs():
    plan = plan_for(EXAMPLE, M=2, tau=100, lags=[10, 50], resolution=1)
    schedule = list(stops(with_stage(plan, epoch=5.0, shifts=(2.0, 20.0)).stages[0]))[1:]
    assert [stop.time for stop in schedule] == [10, 50, 100, 110, 150]
    assert [stop.epoch * stop.shift_every for stop in schedule] == [2, 20, 20, 2, 20]


@pytest.mark.parametrize("value", [3.3, 2.0**53, np.nan])
def test_sums_that_cannot_be_rounded_safely_are_refused(value):
    with pytest.raises(TlmpiError, match="rounding"):
        rounded(np.array([1.0, value]))
