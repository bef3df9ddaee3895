"""How long a batch will take, from timing its real parts for a few seconds."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from tlmpi.arrays import Array
from tlmpi.batch import Batch, stream_key
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorder import Sampling
from tlmpi.observables.recorders import recorders_of
from tlmpi.observables.tally import Tally
from tlmpi.plan.dealing import Task
from tlmpi.plan.effort import BIN, batch_effort
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.schedule import Stop, stops
from tlmpi.plan.stage import Stage
from tlmpi.seams import Given
from tlmpi.team import Team

# A ring this large is out of cache already, and time is linear in L beyond it.
TRIAL_CELLS = 400_000
MEASURED_CELLS = 12_000_000  # a longer ring's measurements are counted, not timed
MEASURED_NUMBERS = 2**21  # cells, in all the configurations whose measuring is timed
STOPS_COUNTED, KINDS_TIMED = 50_000, 8
KERNEL_SECONDS, MEASURING_SECONDS = 2.0, 1.5


def task_seconds(
    plan: Plan, shares: list[list[Task]], kernel: str, team: Team, probes: Sequence[Probe] = ()
) -> Array:
    """The wall time of each rank's tasks. One of each stage is timed, and effort gives the rest."""
    experiment, sizes = plan.experiment, [1] * len(plan.stages)
    stages = np.zeros((len(shares), len(plan.stages)))
    for efforts, share in zip(stages, shares, strict=True):
        for span in (task.span for task in share):
            efforts[span.stage] += batch_effort(experiment, plan.stages[span.stage], span.size)
            sizes[span.stage] = max(sizes[span.stage], span.size)
    patience = np.sqrt(stages.sum(axis=0) / stages.sum())
    return stages @ [
        batch_seconds(experiment, stage, size, kernel, team, probes, share)
        / batch_effort(experiment, stage, size)
        for stage, size, share in zip(plan.stages, sizes, patience, strict=True)
    ]


def batch_seconds(
    experiment: Experiment,
    stage: Stage,
    size: int,
    kernel: str,
    team: Team,
    probes: Sequence[Probe] = (),
    patience: float = 1.0,
) -> float:
    """The wall time of `size` configurations. `patience` scales the trial."""
    L, dynamics = experiment.L, experiment.system.dynamics
    schedule = list(islice(stops(stage), STOPS_COUNTED))
    whole = stage.duration / schedule[-1].time if schedule[-1].time else 1.0
    if L * dynamics.cells > TRIAL_CELLS:
        L = max(TRIAL_CELLS // dynamics.cells, 4 * team.threads * stage.tile)
        L = min(L + L % 2, experiment.L)  # paired hops need an even ring
    batch = Batch(dynamics, L, stream_key(stage.seed), stage.tile, size, kernel, team)
    start = experiment.system.start
    if experiment.system.is_placed or isinstance(start, Given):  # it may not fit a shorter ring
        start = Given(np.zeros((1, dynamics.species, L), np.uint8))
    drawing = _timed(partial(start.fill, batch), 0.0)  # the first touch is slow
    batch.advance(0, 2, 0.0, 1)

    seconds = _timed(batch.rows, 0.1 * patience) * len(schedule)
    seconds += _evolving(batch, schedule, KERNEL_SECONDS * patience)
    budget = MEASURING_SECONDS * patience
    measuring = _measuring(experiment, stage, size, kernel, probes, schedule, budget)
    return (drawing + whole * seconds) * experiment.L / L + whole * measuring / team.threads


def _evolving(batch: Batch, schedule: list[Stop], budget: float) -> float:
    """The time to run the epochs of a schedule, from timing each kind of epoch in it."""
    kinds: Counter[tuple[float, int, bool]] = Counter()
    longest_paired = max((stop.epoch for stop in schedule if stop.paired), default=0.0)
    for stop in schedule:
        if stop.epochs:
            epoch = min(float(f"{stop.epoch:.2g}"), longest_paired if stop.paired else math.inf)
            kinds[epoch, stop.shift_every, stop.paired] += len(stop.epochs)
    common, seconds, covered = kinds.most_common(KINDS_TIMED), 0.0, 0.0
    whole = sum(epoch * epochs for (epoch, *_), epochs in kinds.items())
    for (epoch, shift_every, paired), epochs in common:
        at_once = max(1, min(shift_every, 32)) * (1 + 10_000 // batch.L)
        step = partial(_advance, batch, at_once, epoch, shift_every, paired)
        seconds += _timed(step, budget * epoch * epochs / whole) * epochs / at_once
        covered += epoch * epochs
    return seconds * whole / covered if common else 0.0


def _advance(batch: Batch, epochs: int, duration: float, shift_every: int, paired: bool) -> None:
    batch.advance(batch.next_epoch, epochs, duration, shift_every, paired)


def _measuring(
    experiment: Experiment,
    stage: Stage,
    size: int,
    kernel: str,
    probes: Sequence[Probe],
    schedule: list[Stop],
    budget: float,
) -> float:
    """One core's time, from measuring a few configurations of the real ring, which stand still.

    A stop costs one part for each group, and one for each configuration.
    """
    system, cells = experiment.system, experiment.L * experiment.system.dynamics.cells

    def weight(some: list[Stop], probes: Sequence[Probe] = probes) -> float:
        recorders = recorders_of(experiment, stage, probes)
        return sum(one.weight(stop) for stop in some for one in recorders)

    if cells > MEASURED_CELLS:
        return 1e-9 * BIN * weight(schedule, ()) * system.L * system.dynamics.species * size
    in_group = min(size, stage.batch // stage.parts)
    most = min(in_group, max(3, MEASURED_NUMBERS // cells))
    batch = Batch(
        system.dynamics, system.L, stream_key(stage.seed), stage.tile, most, kernel, Team()
    )
    system.start.fill(batch)
    rows, one_group = batch.rows(), replace(stage, parts=1)

    def replay(members: int, stops_wanted: list[Stop], budget: float) -> tuple[float, int]:
        tally = Tally.empty(experiment.grids_of(stage), 1)
        sampling = Sampling(one_group, batch, tally, range(members), 0)
        recorders, started, passed = recorders_of(experiment, stage, probes), time.process_time(), 0
        for passed, stop in enumerate(stops_wanted, 1):
            sampling.record(stop, recorders, rows)
            if stop.due and time.process_time() - started > budget:
                return time.process_time() - started, passed
        return time.process_time() - started, passed

    replay(1, schedule, 0.0)  # the first call of a transform is slow
    several, passed = replay(most, schedule, budget)
    one = replay(1, schedule[:passed], math.inf)[0] if most < in_group else several / most
    each = max(several - one, several / 4) / max(1, most - 1)
    of_group = several + each * (in_group - most)
    all_stops, timed = (weight(some) + 1e-3 * len(some) for some in (schedule, schedule[:passed]))
    return of_group * size / in_group * all_stops / timed


def _timed(task: Callable[[], object], budget: float) -> float:
    """The mean time of a task that is repeated for about `budget` seconds, after a first go.

    On a busy machine, such as a login node, one thread's own time is the better guide.
    """
    started = _clocks()
    task()
    warm, repeats = _clocks(), 0
    while min(_clocks() - started) < budget:
        task()
        repeats += 1
    return float(min(_clocks() - warm) / repeats if repeats else min(warm - started))


def _clocks() -> Array:
    return np.array([time.perf_counter(), time.process_time()])
