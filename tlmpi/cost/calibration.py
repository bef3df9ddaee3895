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
from tlmpi.batch import Batch
from tlmpi.observables.chunks import Chunks
from tlmpi.observables.probe import Probe
from tlmpi.observables.structure_function import StructureFunction
from tlmpi.observables.tally import Tally
from tlmpi.plan.dealing import Task
from tlmpi.plan.effort import BIN, batch_effort
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop, stops
from tlmpi.plan.source import STAGE
from tlmpi.team import Team

# A ring this large is out of cache already, and time is linear in L beyond it.
TRIAL_CELLS = 400_000
MEASURED_CELLS = 12_000_000  # a longer ring's measurements are counted, not timed
MEASURED_NUMBERS = 2**21  # cells, in all the configurations whose measuring is timed
STOPS_COUNTED, KINDS_TIMED = 50_000, 8
KERNEL_SECONDS, MEASURING_SECONDS = 2.0, 1.5


def task_seconds(
    plan: Plan, shares: list[list[Task]], path: str, team: Team, probes: Sequence[Probe] = ()
) -> Array:
    """The wall time of each rank's tasks. One of each stage is timed, and effort gives the rest."""
    stages = np.zeros((len(shares), len(plan.stages)))
    sizes = [1] * len(plan.stages)
    for efforts, share in zip(stages, shares, strict=True):
        for first, stop in (task.span for task in share):
            part = plan.stage_of((first, stop))
            efforts[first // STAGE] += batch_effort(part.experiment, part.source, stop - first)
            sizes[first // STAGE] = max(sizes[first // STAGE], stop - first)
    patience = np.sqrt(stages.sum(axis=0) / stages.sum())
    return stages @ [
        batch_seconds(part, size, path, team, probes, share)
        / batch_effort(part.experiment, part.source, size)
        for part, size, share in zip(plan.stages, sizes, patience, strict=True)
    ]


def batch_seconds(
    plan: Plan,
    size: int,
    path: str,
    team: Team,
    probes: Sequence[Probe] = (),
    patience: float = 1.0,
) -> float:
    """The wall time of `size` configurations of a one-stage plan. `patience` scales the trial."""
    experiment, source = plan.experiment, plan.source
    model = experiment.model
    schedule = list(islice(stops(plan), STOPS_COUNTED))
    whole = experiment.duration / schedule[-1].time if schedule[-1].time else 1.0

    L = experiment.L
    if L * model.lanes * model.m > TRIAL_CELLS:
        L = max(TRIAL_CELLS // (model.lanes * model.m), 4 * team.threads * source.tile)
        L = min(L + L % 2, experiment.L)  # paired hops need an even ring
    # Lanes too dilute for the shorter ring would be empty on it; the density does not set the time.
    trial = replace(
        model, densities=tuple(min(max(rho, 1 / L), model.m - 1 / L) for rho in model.densities)
    )
    batch = Batch(trial, L, source, 0, size, path, team)
    drawing = _timed(partial(batch.draw, experiment.ensemble), 0.0)  # the first touch is slow
    batch.advance(0, 2, 0.0, 1)

    seconds = _timed(batch.rows, 0.1 * patience) * len(schedule)
    seconds += _evolving(batch, schedule, source.paired_epoch, KERNEL_SECONDS * patience)
    measuring = _measuring(plan, size, path, probes, schedule, MEASURING_SECONDS * patience)
    return (drawing + whole * seconds) * experiment.L / L + whole * measuring / team.threads


def _evolving(batch: Batch, schedule: list[Stop], longest_paired: float, budget: float) -> float:
    """The time to run the epochs of a schedule, from timing each kind of epoch in it."""
    kinds: Counter[tuple[float, int, bool]] = Counter()
    for stop in schedule:
        if stop.epochs:
            epoch = min(float(f"{stop.epoch:.2g}"), longest_paired if stop.paired else math.inf)
            kinds[epoch, stop.shift_every, stop.paired] += stop.epochs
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
    plan: Plan, size: int, path: str, probes: Sequence[Probe], schedule: list[Stop], budget: float
) -> float:
    """One core's time, from measuring a few configurations of the real ring, which stand still.

    A stop costs one part for each group, and one for each configuration.
    """
    experiment, source = plan.experiment, plan.source
    cells = experiment.L * experiment.model.lanes * experiment.model.m
    if cells > MEASURED_CELLS:
        bins = sum(1 / experiment.grids[lag].width for stop in schedule for lag, _ in stop.due)
        return 1e-9 * BIN * bins * experiment.L * experiment.model.lanes * size
    in_group = min(size, source.batch // source.parts)
    most = min(in_group, max(3, MEASURED_NUMBERS // cells))
    batch = Batch(experiment.model, experiment.L, source, 0, most, path, Team())
    batch.draw(experiment.ensemble)
    rows, one_group = batch.rows(), replace(plan, source=replace(source, parts=1))

    def replay(members: int, stops_wanted: list[Stop], budget: float) -> tuple[float, int]:
        where = one_group, batch, Tally.empty(experiment, 1), range(members), 0
        recorders = [StructureFunction(*where), *(Chunks(probe, *where) for probe in probes)]
        started, passed = time.process_time(), 0
        for passed, stop in enumerate(stops_wanted, 1):
            for recorder in recorders:
                recorder.measure(stop, rows)
            if stop.due and time.process_time() - started > budget:
                return time.process_time() - started, passed
        return time.process_time() - started, passed

    def weight(some: list[Stop]) -> float:
        """An observable sees every site, and S only bins."""
        due = sum(
            1 / experiment.grids[lag].width + len(probes) / 8
            for stop in some
            for lag, _ in stop.due
        )
        return due + len(some) * (len(probes) / 8 + 1e-3)

    replay(1, schedule, 0.0)  # the first call of a transform is slow
    several, passed = replay(most, schedule, budget)
    one = replay(1, schedule[:passed], math.inf)[0] if most < in_group else several / most
    each = max(several - one, several / 4) / max(1, most - 1)
    of_group = several + each * (in_group - most)
    return of_group * size / in_group * weight(schedule) / weight(schedule[:passed])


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
