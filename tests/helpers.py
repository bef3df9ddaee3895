"""Shared by the tests of both packages."""

from dataclasses import replace

import numpy as np

from tlmpi.batch import Batch, choose_instruction_set
from tlmpi.config.schema import Config, RunSettings, load_config
from tlmpi.observables.loading import load_observables
from tlmpi.observables.probe import observing, tried
from tlmpi.observables.tally import Result
from tlmpi.plan import make_plan
from tlmpi.plan.effort import run_effort
from tlmpi.runner.trajectory import simulate
from tlmpi.team import Team
from tlmpi_analysis import Run


def plan_of(config="demo", **settings):
    """The plan of a preset or file, with keys changed as by --set."""
    return make_plan(load_config(config, [f"{key}={value}" for key, value in settings.items()]))


def result_of(plan):
    tally = simulate(plan, choose_instruction_set())
    return Result.of(plan, tally)


def observed_run(plan, *observables):
    probes = tried(load_observables(observables), plan)
    plan = observing(plan, probes)
    return Run(Result.of(plan, simulate(plan, choose_instruction_set(), probes=probes)))


def same_sums(tally, other):
    lags = range(len(tally.sums))
    return np.array_equal(tally.samples, other.samples) and all(
        tally.arrays(lag).keys() == other.arrays(lag).keys()
        and all(map(np.array_equal, tally.arrays(lag).values(), other.arrays(lag).values()))
        for lag in lags
    )


def run_of(plan):
    """Simulate in this process, with no file."""
    return Run(result_of(plan))


def plan_for(model, **settings):
    """The plan of a Model. Keys left out have small values."""
    run = {"L": 64, "P": 64, "M": 1, "tau": 1.0, "lags": (1.0,), "seed": 1} | settings
    run = {"resolution": None, "batch": None} | run | {"lags": tuple(run["lags"])}
    return make_plan(Config(model, RunSettings(**run), "test", ""))


def share_of_further_stages(plan):
    return run_effort(plan.experiment, plan.further) / run_effort(plan.experiment, plan.sources)


def with_source(plan, **changes):
    """A plan with automatic choices, such as the tile, overruled."""
    return replace(plan, source=replace(plan.source, **changes))


def batch_of(model, L, size=64, tile=16, seed=1, path=None, threads=1):
    source = with_source(plan_for(model, L=L, seed=seed), tile=tile).source
    batch = Batch(model, L, source, 0, size, choose_instruction_set(path), Team(threads))
    batch.draw()
    return batch


def cells(batch):
    """The state as one Python integer for each cell, a bit for each configuration."""
    words = batch.ring.state[: batch.L * batch.model.lanes * batch.model.m * batch.words]
    return [int.from_bytes(cell.tobytes(), "little") for cell in words.reshape(-1, batch.words)]
