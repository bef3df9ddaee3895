"""The automatic choices, and what is predicted of a run."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import plan_for, plan_of, run_of
from strategies import models
from tlmpi import Model
from tlmpi.batch import choose_instruction_set
from tlmpi.cli import main
from tlmpi.cluster import machine
from tlmpi.cost.footprint import footprint
from tlmpi.plan.cautions import cautions
from tlmpi.plan.dealing import spans_left
from tlmpi.plan.independence import FEWEST_GROUPS
from tlmpi.plan.stage import Span
from tlmpi.runner.recording import record

GOLDEN = Model([0.25, 0.2], [1, 0.625], right_coupling=[[0, 2.5], [2.5, 0]])


def test_the_papers_run_has_full_batches_and_fits_two_gigabytes():
    for name in ("example1", "example2"):
        plan = plan_of(name)
        assert (plan.stages[0].batch, plan.stages[0].batches, plan.stages[0].groups) == (512, 2, 32)
        assert footprint(plan, threads=1).memory < 2e9


@given(models(), st.integers(1, 20000), st.floats(0.01, 1e5), st.integers(10, 10**6))
def test_automatic_groups_are_many_and_none_is_empty(model, P, lag, L):
    stage = plan_for(model, L=L, P=P, lags=[lag]).stages[0]
    assert min(P, FEWEST_GROUPS) <= stage.groups <= 32
    assert {stage.group(c) for c in range(P)} == set(range(stage.groups))


def test_short_lags_get_whole_batches_as_groups():
    stage = plan_of(P=512, lags=[1, 30]).stages[0]
    assert (stage.batch, stage.parts, stage.groups) == (32, 1, 16)


def test_a_batch_that_defeats_the_error_bars_is_warned_of():
    assert "batch = 512 is too wide" in cautions(plan_of(P=512, lags=[2], batch=512))[0]
    assert "P = 1 gives no error bars" in cautions(plan_of(P=1))[0]
    assert not cautions(plan_of(P=512, batch=512))
    assert not cautions(plan_of(P=8192, lags=[2], batch=512))


def test_a_resolution_set_by_hand_uses_every_origin_and_the_whole_ring():
    for grid in plan_of(L=1001, resolution=3).experiment.grids:
        assert (grid.width, grid.stride, grid.origins) == (3, 1, 40)
        assert grid.x[0] <= -500 and grid.x[-1] + 3 > 500


@pytest.mark.parametrize(
    "model",
    [plan_of().experiment.system.model, GOLDEN, Model([0.1], [1.0]), Model([0.5], [1.0], [1.0])],
    ids=["example 1", "golden", "drifting", "diffusive"],
)
def test_the_automatic_window_holds_all_the_mass_and_the_bins_resolve_each_peak(model):
    lag, L = 400.0, 2**15 if model is GOLDEN else 2**13  # its Lévy tail is long
    auto = run_of(plan_for(model, L=L, P=256, M=4, tau=100, lags=[lag])).structure_function(lag)
    assert len(auto.x) * auto.width < L
    for mode in range(model.lanes):
        peak = auto.value[mode, mode]
        mass, spread = peak.sum(), auto.replicas[:, mode, mode].sum(axis=1).std() * 31**0.5
        assert abs(mass - 1 / auto.width) < 4.5 * spread
    widths = [np.count_nonzero(peak > peak.max() / 2) for peak in np.einsum("aax->ax", auto.value)]
    assert 4 <= min(widths) <= 14


@given(st.integers(1, 300), st.integers(1, 64), st.lists(st.integers(0, 300), max_size=6))
def test_what_is_left_and_what_is_taken_cover_each_configuration_once(P, batch, cuts):
    stage = plan_of(P=P, batch=batch).stages[0]
    cuts = sorted(min(cut, P) for cut in cuts)
    taken = [Span(0, *pair) for pair in zip(cuts[::2], cuts[1::2], strict=False)]
    left = list(spans_left(stage, taken))
    assert sorted(c for span in left + taken for c in range(span.first, span.stop)) == list(
        range(P)
    )
    assert all(first // batch == (stop - 1) // batch for _, first, stop in left)


@pytest.mark.parametrize(
    "settings",
    [
        dict(L=30_000, P=512, M=3, tau=100, lags=[900]),
        dict(L=3000, P=64, batch=64, M=12, tau=1, lags=[1, 3, 9], resolution=2),
    ],
)
def test_the_memory_estimate_is_within_a_quarter(settings):
    plan = plan_of(**settings)
    tracemalloc.start()
    record(plan, choose_instruction_set())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert footprint(plan, threads=1).working == pytest.approx(peak, rel=0.25)


def test_plan_names_the_costs_the_idle_ranks_and_the_lags_that_are_too_long(capsys):
    assert main(["plan", "example1", "--ranks=8", "--set=L=100000"]) == 0
    text = capsys.readouterr().out
    for part in (
        "2 of 8 busy",
        "core-hours",
        "paired, which is faster, while no lag below 8000",
        "MB a rank",
        "for the result",
        "P = 4096",
    ):
        assert part in text
    assert "too short for lag(s) 144000, 233000" in text


def test_ranks_share_the_cores_that_they_may_use(monkeypatch):
    monkeypatch.setattr(machine.cgroups, "cpu_quota", lambda: np.inf)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    node, socket = frozenset(range(64)), frozenset(range(32))
    assert machine.core_share(node, [node]) == 64
    assert machine.core_share(node, [node] * 3) == pytest.approx(64 / 3)
    assert machine.core_share(node, [node] * 100) == 0.64
    assert machine.core_share(socket, [socket, socket, node - socket]) == 16
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert machine.core_share(node, [node] * 2) == 4
