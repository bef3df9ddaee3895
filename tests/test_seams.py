"""The runner, the plan and the files serve a system that has no theory, or no S."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from scipy.sparse.linalg import expm_multiply

import tlmpi
from helpers import plan_for, run_of, same_sums
from master_equation import chain
from tlmpi import Model, Stopped, TlmpiError, seams
from tlmpi.cli import main
from tlmpi.cluster.timer import Timer
from tlmpi.physics import lanes, mode_coupling
from tlmpi.physics.starts import Given
from tlmpi.plan import planner
from tlmpi.plan.cautions import cautions
from tlmpi.storage.compatibility import differences
from tlmpi.storage.hdf5 import read_result
from tlmpi_analysis import analyse, load

TASEP, SSEP = Model([0.5], [1.0]), Model([0.5], [1.0], [1.0])
STEP = [1, 1, 1, 0, 0, 0]


@dataclass(frozen=True)
class NoTheory(lanes.LaneSystem):
    equilibrium = None


@dataclass(frozen=True)
class Step(lanes.LaneSystem):
    @property
    def start(self):
        return Given((np.arange(self.L) < self.L / 2)[None, None])


class Moved(tlmpi.Observable):
    """n(x, lag) - n(x, 0)."""

    def remember(self, n):
        return n[:, 0]

    def measure(self, n, origin):
        return n[:, 0] - origin


@pytest.fixture
def no_hydrodynamics(monkeypatch):
    def refuse(*_):
        raise AssertionError("this asked for hydrodynamics")

    def forbid(kind=lanes.LaneSystem):
        monkeypatch.setattr(seams, "LaneSystem", kind)
        for module in (lanes, mode_coupling):
            monkeypatch.setattr(module, "hydrodynamics", refuse)

    return forbid


@pytest.mark.parametrize(("kind", "sites", "origins"), [(NoTheory, 4096, 3), (Step, 0, 1)])
def test_a_plan_with_no_theory_takes_whole_batches(no_hydrodynamics, kind, sites, origins):
    sizes = {"L": 4096, "P": 512, "M": 3, "tau": 500, "lags": [1.0, 8000.0]}
    assert len(stages := plan_for(TASEP, **sizes).stages) > 1 and stages[0].parts > 1
    no_hydrodynamics(kind)
    plan = plan_for(TASEP, **sizes)
    assert [(one.batch, one.parts, one.groups) for one in plan.stages] == [(32, 1, 16)]
    assert all(
        grid.bins * grid.width == sites and grid.origins == origins
        for grid in plan.experiment.grids
    )
    assert [line[:14] for line in cautions(plan) if "warn" in line] == ["warning: M = 3"] * (
        not sites
    )


def test_s_without_a_theory_spreads_like_one_walker(no_hydrodynamics):
    no_hydrodynamics(NoTheory)
    L, lag = 64, 3.0
    run = run_of(plan_for(SSEP, L=L, P=2048, batch=16, M=60, tau=2, lags=[lag]))
    s = run.structure_function(lag, "lanes", canonical_correction=False)
    exact = (L * special.ive(s.x, 2 * lag) - 1) / (L - 1) / 4
    assert (abs(s.value - exact) < stats.t.isf(1e-5 / L, len(s.weights) - 1) * s.error).all()
    assert s.error.max() < 0.015 * exact.max()
    with pytest.raises(TlmpiError, match="needs the model's theory"):
        run.structure_function(lag)
    analysis = analyse(run)
    assert "no theory" in analysis.no_fits and not analysis.modes and not analysis.verdicts


def test_a_run_with_no_s_stops_resumes_merges_and_follows_the_master_equation(
    no_hydrodynamics, tmp_path, monkeypatch
):
    no_hydrodynamics(Step)

    def run(name, seed):
        sizes = {"L": 6, "P": 32768, "batch": 32, "M": 1, "lags": [1.0, 2.0], "seed": seed}
        return tlmpi.simulate(TASEP, tmp_path / name, observables=Moved, **sizes)

    with monkeypatch.context() as patched, pytest.raises(Stopped):
        steps = iter(range(100))
        patched.setattr(Timer, "out_of_time", lambda self: next(steps) >= 12)
        run("stopped.h5", 1)
    assert (
        list(tmp_path.glob("stopped.h5.checkpoints/batch-*"))
        and load(tmp_path / "stopped.h5").partial
    )
    resumed, straight, other = run("stopped.h5", 1), run("straight.h5", 1), run("other.h5", 2)
    assert same_sums(read_result(resumed).tally, read_result(straight).tally)
    assert main(["merge", str(resumed), str(other), "-o", str(tmp_path / "both.h5")]) == 0

    both, (states, _, Q) = load(tmp_path / "both.h5"), chain(TASEP, 6)
    assert all(set(x) == {"Moved", "Moved of witnesses"} for x in both.result.tally.sums.values())
    for lag in both.lags:
        chances = expm_multiply(lag * Q.T, (states[:, 0] == STEP).all(axis=1).astype(float))
        exact, found = chances @ states[:, 0] - STEP, both.observable("Moved", lag)
        assert (abs(found.value - exact) < stats.t.isf(1e-5, 31) * found.error).all()
        assert found.error.max() < 0.007  # 0.011 if each batch moved as one
    assert both.notes == []
    with pytest.raises(TlmpiError, match="no structure function"):
        both.structure_function(2.0)


def test_a_start_that_the_file_cannot_hold_is_not_run_or_continued(output, monkeypatch):
    def run(path, P):
        return tlmpi.simulate(TASEP, path, L=6, P=P, M=1, lags=[1], seed=1, observables=Moved)

    stationary = read_result(run(output, 16)).plan
    monkeypatch.setattr(planner, "system_of", Step)
    with pytest.raises(NotImplementedError, match="cannot tell that it holds a Step"):
        run(output, 32)
    step = replace(stationary.experiment, system=Step(TASEP, 6))
    assert differences(stationary, replace(stationary, experiment=step), ["L"]) == ["start"]


def test_plan_times_a_run_with_no_s(no_hydrodynamics, capsys):
    no_hydrodynamics(Step)
    sizes = ["--set=L=5e5", "--set=P=16", "--set=M=1", "--set=lags=[1]"]
    assert main(["plan", "tasep", *sizes, "--set=observables=test_seams:Moved"]) == 0
    assert "given occupation numbers" in capsys.readouterr().out


@pytest.mark.parametrize("stored", [None, "format-3"])
def test_opening_a_result_needs_no_hydrodynamics(stored, no_hydrodynamics, output, capsys):
    if stored:
        shutil.copy(Path(__file__).parent / "data" / stored / "finished.h5", output)
    else:
        tlmpi.simulate(TASEP, output, L=2048, P=64, M=1, lags=[200], observables="currents")
    no_hydrodynamics()
    run = load(output)
    assert np.isfinite(run.observable(run.observables[0], run.lags[-1]).error).all()
    assert f"P = {run.P}" in repr(run) and not run.notes
    assert main(["status", str(output)]) == 0 and "finished" in capsys.readouterr().out
