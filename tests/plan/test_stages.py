"""Stages, wide batches, dealing them to ranks, and advice on what costs."""

import re
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from helpers import plan_for, plan_of, result_of, run_of, same_sums
from launching import sets, stop_after, tlmpi
from strategies import models
from tlmpi import Model, load_config
from tlmpi.batch import choose_instruction_set
from tlmpi.observables.tally import Tally
from tlmpi.plan import staging
from tlmpi.plan.advice import costly_settings
from tlmpi.plan.dealing import deal
from tlmpi.plan.effort import run_effort
from tlmpi.plan.independence import FEWEST_GROUPS, Sharing
from tlmpi.plan.planner import extended, make_plan
from tlmpi.plan.stage import Span
from tlmpi.runner.recording import Recording
from tlmpi.storage.hdf5 import read_result
from tlmpi.team import Team
from tlmpi_analysis import profiles

ROW = {"L": 40_000, "P": 512, "M": 12, "tau": 1000}
SHORT = [1, 3, 10, 30, 100, 300, 1000]


def effort(plan):
    return run_effort(plan.experiment, plan.stages)


def test_short_lags_leave_the_long_ones_their_full_batch_and_their_origins():
    plain = plan_of("example1", **ROW, lags=[3000, 10000])
    both = plan_of("example1", **ROW, lags=[*SHORT, 3000, 10000])
    assert both.stages[0].batch == 512 and both.experiment.grids[-2:] == plain.experiment.grids
    assert effort(both) < 1.4 * effort(plain)


def test_a_short_lag_is_at_least_as_precise_as_the_longest():
    plan = plan_of("example1", L=6000, P=512, M=8, tau=400, lags=[1, 10, 100, 3000])
    assert min(stage.P for stage in plan.stages) < 512
    run, noise = run_of(plan), []
    for lag in run.lags:
        peaks = [one.within(1) for one in profiles(run, lag)]
        noise.append(np.mean([one.error.mean() / one.value.max() for one in peaks]))
    # An error from 16 groups is itself uncertain by 18%, and this is a mean over three peaks.
    assert max(noise[:-1]) < noise[-1] * (1 + 3 * 0.18 / np.sqrt(3))


def test_a_resolution_set_by_hand_keeps_every_origin_in_every_stage():
    plan = plan_of("example1", **ROW, lags=[1, 100, 10000], resolution=4)
    assert len(plan.stages) > 1 and list(plan.samples().values()) == [512 * 12] * 3


def test_a_catalysed_model_needs_no_second_batch_at_a_moderate_lag():
    assert plan_of("example1", **ROW, b=0.4, lags=[1200, 3000, 10000]).batches == 1


@given(
    models(most_lanes=3),
    st.integers(16, 40_000),
    st.sets(st.sampled_from([0.0, 0.5, 3.0, 40.0, 700.0, 5000.0, 60_000.0]), min_size=1),
    st.integers(1, 40),
    st.booleans(),
)
def test_each_lag_has_one_stage_whose_groups_keep_the_rules(model, P, lags, ranks, by_hand):
    L, resolution = 20_000, 8 if by_hand else None
    plan = plan_for(model, L=L, P=P, M=9, tau=800, lags=sorted(lags), resolution=resolution)
    assert sorted(lag for one in plan.stages for lag in one.lags) == sorted(lags)
    assert plan.P == P and [one.number for one in plan.stages] == [*range(len(plan.stages))]
    assert min(plan.samples().values()) >= (9 * P if by_hand else min(P, 64))
    rules = Sharing(plan.experiment.system)
    for one in plan.stages:
        assert one.groups >= FEWEST_GROUPS
        for lag in filter(None, one.lags if one.parts > 1 else ()):
            assert one.batch <= rules.widest(lag, one.pairs(lag))
    spans = sorted(task.span for hand in deal(plan, ranks) for task in hand)
    assert sum(span.size for span in spans) == sum(one.P for one in plan.stages)
    assert all((a.stage, a.stop) <= (b.stage, b.first) for a, b in pairwise(spans))


def test_every_stage_of_symmetric_exclusion_spreads_like_one_walker(monkeypatch):
    monkeypatch.setattr(staging, "LEAST_SAVING", 0)
    model, L = Model([0.3], [1.0], [1.0]), 3000
    plan = plan_for(model, L=L, P=256, M=4, tau=300, lags=[0.0, 0.5, 7.0, 900.0], resolution=2)
    assert len(plan.stages) > 1
    run = run_of(plan)
    for lag in run.lags:
        s = run.structure_function(lag)
        walker = sum((2 - abs(k)) * special.ive(s.x + k, 2 * lag) for k in (-1, 0, 1)) / 4
        deviations = (s.value - L / (L - 1) * walker) / s.error
        assert abs(deviations).max() < stats.t.isf(1e-5 / L, np.count_nonzero(s.weights) - 1)
        assert s.error.max() < 0.1 * walker.max()


@pytest.mark.mpi
def test_a_run_in_stages_keeps_its_bits_through_stops_ranks_and_a_higher_P(output):
    settings = {"L": 4000, "P": 256, "M": 4, "tau": 400, "lags": "[1,30,2000]"}
    assert len((plan := plan_of(**settings)).stages) > 1
    words = ["demo", *sets(settings), "-o", output]
    for ranks, steps in ((None, 4), (3, 30)):
        assert tlmpi(*words, ranks=ranks, patch=stop_after(steps, None))[0] == 75
    assert tlmpi(*words, ranks=2)[0] == 0
    assert same_sums(read_result(output).tally, result_of(plan).tally)
    assert tlmpi(*words, "--set=P=270")[0] == 0
    assert (
        set(read_result(output).completeness().values()) == {1}
        and read_result(output).plan.P == 270
    )


def test_wide_batches_serve_long_lags_and_are_cut_for_ranks_that_would_idle():
    assert plan_of("example1").stages[0].batch == 512
    plan = plan_of("example1", P=2048, lags=[50_000, 100_000])
    sizes = [[task.span.size for hand in deal(plan, n) for task in hand] for n in (1, 2, 9)]
    assert sizes == [[2048], [1024] * 2, [512] * 4]
    assert len(deal(plan, 1, widest=512)[0]) == 4
    for ranks in (2, 3, 64, 512):
        assert len(deal(plan_of("example1", P=512 * ranks), ranks)) == ranks


def test_a_wide_batch_gives_the_same_sums_whole_and_in_pieces():
    plan = plan_of(L=300, P=1100, batch=2048, M=2, tau=3, lags=[5])
    total = Tally.empty(plan.experiment.grids, plan.groups)
    for span in ((0, 512), (512, 700), (700, 1100)):
        recording = Recording(plan, Span(0, *span), choose_instruction_set(), Team())
        list(recording.steps())
        total.add(recording.tally)
    assert same_sums(total, result_of(plan).tally)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, ""),
        ({"batch": 64}, 'batch = 64 makes.*batch = "auto"'),
        ({"resolution": 1}, 'resolution = 1 makes.*resolution = "auto"'),
        ({"P": 520}, "P = 520 makes.*P = 512"),
        ({"lags": [*range(1, 11), 20, 50, 100, 1000]}, r"lag\(s\) below .*leaving them out"),
    ],
)
def test_a_costly_setting_is_named_with_the_cheaper_choice(change, words):
    notes = costly_settings(plan_of("example1", **ROW | {"lags": [3000, 10000]} | change))
    assert len(notes) == bool(words) and all(re.search(words, note) for note in notes)


def test_a_continued_run_is_not_told_to_set_the_batch_that_it_has():
    narrow = plan_of("example1", **ROW | {"lags": [3000, 10000], "batch": 32})
    (note,) = costly_settings(narrow, share_left=0.9)
    assert "batches that it began with" in note and "auto" not in note
    assert costly_settings(narrow, share_left=0.01) == []


def test_a_long_lag_that_is_added_is_not_called_short():
    keys = [f"{key}={value}" for key, value in (ROW | {"L": 40001}).items()]
    old = make_plan(load_config("example1", [*keys, "lags=[3000]"]))
    config = load_config("example1", [*keys, "lags=[3000, 100000]"])
    plan = extended(make_plan(config), old, config)
    assert not any("below" in note for note in costly_settings(plan, share_left=0.9))
