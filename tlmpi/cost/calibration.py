"""How long a batch will take, from timing its real parts for a few seconds."""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice

from scipy import fft

from tlmpi.batch import Batch
from tlmpi.observables.structure_function import StructureFunction, transform_sizes
from tlmpi.observables.tally import Tally
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop, stops
from tlmpi.team import Team

# A ring this large is out of cache already, and time is linear in L beyond it.
TRIAL_CELLS = 400_000
TRIAL_NUMBERS = 2e6  # in the FFTs of one timed measurement
STOPS_COUNTED, KINDS_TIMED = 50_000, 8
KERNEL_SECONDS, MEASURING_SECONDS = 2.0, 1.5


def batch_seconds(plan: Plan, size: int, path: str, team: Team) -> float:
    """The wall time of one batch of `size` configurations."""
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
    drawing = _timed(batch.draw, 0.0)
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow

    seconds = _timed(batch.rows, 0.1) * len(schedule)
    seconds += _evolving(batch, schedule, source.paired_epoch)
    return (drawing + whole * seconds) * experiment.L / L + whole * _measuring(
        plan, batch, schedule
    )


def _evolving(batch: Batch, schedule: list[Stop], longest_paired: float) -> float:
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
        seconds += _timed(step, KERNEL_SECONDS * epoch * epochs / whole) * epochs / at_once
        covered += epoch * epochs
    return seconds * whole / covered if common else 0.0


def _advance(batch: Batch, epochs: int, duration: float, shift_every: int, paired: bool) -> None:
    batch.advance(batch.next_epoch, epochs, duration, shift_every, paired)


def _measuring(plan: Plan, batch: Batch, schedule: list[Stop]) -> float:
    """A stop costs one part for each set of bins that is due, and one for each lag on them."""
    experiment, grids = plan.experiment, plan.experiment.grids
    leader = [next(g for g in grids if g.bins_key == grid.bins_key) for grid in grids]
    sets = Counter(grid for stop in schedule for grid in {leader[lag] for lag, _ in stop.due})
    pairs = Counter(leader[lag] for stop in schedule for lag, _ in stop.due)
    rows, seconds = batch.rows(), 0.0
    for grid in sets:
        # The shorter ring gets bins that make its FFT as awkward as the real one, and no more.
        length = transform_sizes(experiment.L, grid)[1]
        ring = max(1, batch.L // grid.width)
        ring = ring if batch.L == experiment.L else _fast_length_up_to(ring)
        width = min(grid.width, batch.L)
        L = experiment.L if batch.L == experiment.L else ring * width
        small = replace(grid, width=width, bins=max(1, grid.bins * L // experiment.L))
        if small.has_long_waves:
            small = small.with_long_waves(L, experiment.model.lanes)
        trial = replace(
            plan, experiment=replace(experiment, model=batch.model, L=L, grids=(small, small))
        )
        trial_length = transform_sizes(L, small)[1]
        taken = min(
            batch.size,
            max(batch.team.threads, int(TRIAL_NUMBERS / batch.model.lanes / trial_length)),
        )
        tally = Tally.empty(trial.experiment, plan.source.groups)
        estimator = StructureFunction(trial, batch, tally, range(taken), 0)

        def measure(lags: int, estimator: StructureFunction = estimator) -> None:
            estimator.measure(Stop(0.0, 0, 0.0, 0, 0, ((1, 0),) * lags), rows)

        budget = MEASURING_SECONDS / len(sets) / 2
        one, three = _timed(lambda: measure(1), budget), _timed(lambda: measure(3), budget)
        cost = one * sets[grid] + max(0.0, three - one) / 2 * (pairs[grid] - sets[grid])
        seconds += cost * batch.size / taken * length / trial_length
    return seconds


def _fast_length_up_to(length: int) -> int:
    return next(n for n in range(length, 0, -1) if fft.next_fast_len(n, real=True) == n)


def _timed(task: Callable[[], object], budget: float) -> float:
    """The mean time of a task that is repeated for about `budget` seconds, after a first go."""
    started = time.perf_counter()
    task()
    warm, repeats = time.perf_counter(), 0
    while time.perf_counter() - started < budget:
        task()
        repeats += 1
    return (time.perf_counter() - warm) / repeats if repeats else warm - started
