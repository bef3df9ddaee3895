"""Shared by the tests of both packages."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from tlmpi import Stopped, simulate
from tlmpi.batch import Batch, choose_instruction_set, stream_key
from tlmpi.cluster.timer import Timer
from tlmpi.config.schema import Config, RunSettings, load_config
from tlmpi.observables.loading import load_observables
from tlmpi.observables.probe import observing, tried
from tlmpi.plan import make_plan
from tlmpi.plan.effort import run_effort
from tlmpi.plan.grids import S
from tlmpi.plan.schedule import stops
from tlmpi.runner.measure import with_named_measurement
from tlmpi.runner.recording import record
from tlmpi.seams import system_of
from tlmpi.storage.hdf5 import read_result
from tlmpi.team import Team
from tlmpi_analysis import Run

# From tlmpi.theory(model, measure=True, precision=0.005, seed=1).to_json()
AHR_MEASURED = Path(__file__).parent / "data" / "ahr-measured.json"


def with_theory(config):
    """The preset that would measure its hydrodynamics takes them from a file."""
    if config.name != "ahr-measured":
        return config
    return with_named_measurement(load_config(config, {"hydrodynamics": AHR_MEASURED}))[0]


def plan_of(config="demo", **settings):
    """The plan of a preset or file, with keys changed as by --set. The demo gets sizes by hand."""
    if config == "demo":
        settings = {"L": 12_000, "P": "fill", "M": 40, "tau": 500} | settings
    changes = [f"{key}={value}" for key, value in settings.items()]
    return make_plan(with_theory(load_config(config, changes)))


def result_of(plan):
    return record(plan, choose_instruction_set())


def observed_run(plan, *observables):
    probes = tried(load_observables(observables), plan)
    return Run(record(observing(plan, probes), choose_instruction_set(), probes=probes))


def assert_stops_change_no_bit(model, sizes, folder, monkeypatch):
    """The run is stopped after every few steps, and resumed."""
    straight, count = read_result(simulate(model, folder / "straight.h5", **sizes)).tally, 0
    while not (path := folder / "stopped.h5").exists():
        steps = iter(range(100))
        monkeypatch.setattr(Timer, "out_of_time", lambda self, steps=steps: next(steps) >= 3)
        try:
            simulate(model, path, **sizes)
        except Stopped:
            count += 1
            assert count < 100
    assert count > 4 and same_sums(read_result(path).tally, straight)


def sums_of(tally, name=S):
    """For each lag in turn."""
    return [named[name] for named in tally.sums.values()]


def same_sums(tally, other):
    return (
        np.array_equal(tally.counts(), other.counts())
        and list(map(list, tally.sums.values())) == list(map(list, other.sums.values()))
        and all(map(np.array_equal, tally.arrays(), other.arrays()))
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
    return run_effort(plan.experiment, plan.stages[1:]) / run_effort(plan.experiment, plan.stages)


def with_stage(plan, shifts=None, **changes):
    """A plan with its first stage's automatic choices, such as the tile, overruled."""
    stage, *others = plan.stages
    if shifts:
        pairs = zip(stage.timings, shifts, strict=True)
        changes["timings"] = tuple(timing._replace(shift=shift) for timing, shift in pairs)
    return replace(plan, stages=(replace(stage, **changes), *others))


def batch_of(model, L, size=64, tile=16, seed=1, instruction_set=None, threads=1, index=0, first=0):
    system, kernel = system_of(model, L), choose_instruction_set(instruction_set)
    batch = Batch(
        system.dynamics, L, stream_key(seed, index), tile, size, kernel, Team(threads), first
    )
    system.start.fill(batch)
    return batch


def history(plan, span):
    """The occupations of one batch of a one-stage plan, by time, with no trajectory or recorder."""
    system, (stage,) = plan.experiment.system, plan.stages
    key = stream_key(stage.seed, span.first // stage.batch)
    batch = Batch(system.dynamics, system.L, key, stage.tile, span.size, "portable", Team())
    system.start.fill(batch)
    found = {}
    for stop in stops(stage):
        first, count = batch.next_epoch, len(stop.epochs)
        batch.advance(
            first, count, stop.epoch, stop.shift_every, stop.paired, first + stop.first_shift
        )
        found[round(stop.time, 9)] = batch.occupations().astype(np.int64)
    return found


def cells(batch):
    """The state as one Python integer for each cell, a bit for each configuration."""
    words = batch.ring.state[: batch.L * batch.dynamics.cells * batch.words]
    return [int.from_bytes(cell.tobytes(), "little") for cell in words.reshape(-1, batch.words)]


def traced_events(batch, duration, epoch=0):
    """Run an epoch, and return its events as (time, tile, event, flags), and the stops' times.

    The kernel gives times to few events. The others get any that keep their tile's order.
    """
    batch.ring.trace = trace = []
    batch.advance(epoch, 1, duration, 0)
    random, events = np.random.default_rng(0), []
    for number in range(batch.ring.tiles):
        drawn = [data for kind, where, data in trace if (kind, where) == ("event", number)]
        known = dict(data for kind, where, data in trace if (kind, where) == ("time", number))
        end = drawn[-1][0] + 1 if drawn else 0
        anchors = sorted({-1: 0.0, end: 1.0, **known}.items())
        uneven = np.cumsum(random.exponential(size=end + 2) ** 4 + 1e-6)
        times = np.interp(uneven, [uneven[i + 1] for i, _ in anchors], [t for _, t in anchors])
        events += [((times[index + 1], index), number, *rest) for index, *rest in drawn]
    return events, [data[1] for kind, _, data in trace if kind == "time"]
