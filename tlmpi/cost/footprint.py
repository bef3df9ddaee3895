"""The memory and disk that a plan needs, by counting: nothing is allocated."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.batch import buffer_words
from tlmpi.limits import WIDEST_BATCH
from tlmpi.observables import chunks
from tlmpi.observables.probe import Probe
from tlmpi.observables.structure_function import snapshot_layout, workspace_bytes
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.grids import Grid

PROGRAM = 95e6  # bytes of Python, the libraries and MPI
ORIGINS_FOLLOWED = 200_000  # to find the most snapshots that wait at once


@dataclass(frozen=True)
class Footprint:
    """All in bytes."""

    working: int  # the memory of a rank with a batch, beyond PROGRAM
    result: int  # the sums, which every rank holds at the end, and the file
    checkpoint: int  # of one batch under way, at its largest

    @property
    def memory(self) -> float:
        return PROGRAM + self.working


def footprint(
    plan: Plan, threads: int, probes: Sequence[Probe] = (), widest: int = WIDEST_BATCH
) -> Footprint:
    """Of a rank that holds at most `widest` configurations at a time."""
    result = plan.groups * _group_bytes(plan.experiment)
    running, checkpoint = map(
        max, zip(*(_of_batch(one, threads, probes, widest) for one in plan.stages), strict=True)
    )
    return Footprint(max(running, result) + result, result, checkpoint)


def _group_bytes(experiment: Experiment) -> int:
    N, grids = experiment.model.lanes, experiment.grids
    others = sum(math.prod(shape) for grid in grids for _, shape in grid.shapes)
    return 8 * (N * N * sum(grid.bins for grid in grids) + others)


def _of_batch(stage: Plan, threads: int, probes: Sequence[Probe], widest: int) -> tuple[int, int]:
    """(the memory of a batch under way, its checkpoint)."""
    experiment, source = stage.experiment, stage.source
    size = min(source.batch, source.P, widest)
    state = 8 * buffer_words(experiment.model, experiment.L, size)
    snapshots = size * _waiting_bytes(experiment, _kept(experiment, probes))
    of_batch = min(source.parts, source.groups) * _group_bytes(experiment)

    transforms = workspace_bytes(experiment)
    for probe in probes:  # n as counted and as passed, the origin, and some arrays of the user's
        transforms = max(
            transforms, 36 * max(chunks.chunk_numbers(probe, stage), chunks.CHUNK_NUMBERS)
        )
    clocks = 2 * experiment.L * (source.paired_from < np.inf)
    running = 2 * state + clocks + snapshots + min(threads, size) * transforms + of_batch
    return running, state + snapshots + of_batch


def _kept(experiment: Experiment, probes: Sequence[Probe]) -> Iterator[tuple[int, Sequence[Grid]]]:
    """(bytes, the lags that wait for them), for all that is kept of one configuration's origin."""
    grids = experiment.grids
    for width in {grid.width for grid in grids}:
        length, dtype = snapshot_layout(experiment, width)
        size = experiment.model.lanes * length * dtype.itemsize
        yield size, [grid for grid in grids if grid.width == width]
    for probe in probes:
        for served in ([grid] for grid in grids) if probe.for_each_lag else [list(grids)]:
            yield probe.kept_bytes(served[0].lag), served


def _waiting_bytes(experiment: Experiment, kept: Iterable[tuple[int, Sequence[Grid]]]) -> int:
    """The most bytes of stored origins for one configuration."""
    count = max((grid.origins - 1) * grid.stride + 1 for grid in experiment.grids)
    origins = np.arange(min(count, ORIGINS_FOLLOWED))
    times, changes, bound = [], [], 0
    for size, grids in kept:
        wait = np.full(len(origins), -1.0)
        for grid in grids:
            wait[: grid.origins * grid.stride : grid.stride] = grid.lag
            at_once = min(grid.origins, int(grid.lag / grid.stride / experiment.tau) + 1)
            bound += at_once * size
        starts = origins[wait >= 0] * experiment.tau
        times += [starts, starts + wait[wait >= 0] + 1e-6 * experiment.tau]
        changes += [np.full(len(starts), sign * float(size)) for sign in (1, -1)]
    if count > ORIGINS_FOLLOWED < 2 * experiment.lags[-1] / experiment.tau:
        return bound
    return int(np.concatenate(changes)[np.argsort(np.concatenate(times))].cumsum().max())
