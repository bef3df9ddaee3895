"""The memory and disk that a plan needs, by counting: nothing is allocated."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tlmpi.batch import buffer_words
from tlmpi.observables.structure_function import CHUNK_NUMBERS, snapshot_layout, transform_sizes
from tlmpi.plan.experiment import Experiment, Plan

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


def footprint(plan: Plan, threads: int) -> Footprint:
    experiment, source = plan.experiment, plan.source
    N, size = experiment.model.lanes, min(source.batch, source.P)
    state = 8 * buffer_words(experiment.model, experiment.L, size)
    snapshots = size * N * _waiting_bytes(experiment)
    group = 8 * N * N * sum(grid.bins for grid in experiment.grids)
    result, of_batch = source.groups * group, min(source.parts, source.groups) * group

    # A thread holds the spectra of the lags on one set of bins, an inverse transform, and a chunk.
    alike = Counter(grid.bins_key for grid in experiment.grids)
    transforms = 0
    for grid in experiment.grids:
        length = transform_sizes(experiment.L, grid)[1]
        spectra = N * N * (length * (alike[grid.bins_key] + 1) + 3 * grid.bins)
        transforms = max(transforms, 8 * (spectra + 5 * max(N * length, CHUNK_NUMBERS)))
    clocks = 2 * experiment.L * (source.paired_from < np.inf)
    running = 2 * state + clocks + snapshots + min(threads, size) * transforms + of_batch
    return Footprint(max(running, result) + result, result, state + snapshots + of_batch)


def _waiting_bytes(experiment: Experiment) -> int:
    """The most bytes of stored origins for one lane of one configuration."""
    origins = np.arange(min(experiment.M, ORIGINS_FOLLOWED))
    times, changes, bound = [], [], 0
    for width in {grid.width for grid in experiment.grids}:
        length, dtype = snapshot_layout(experiment, width)
        wait = np.full(len(origins), -1.0)
        for grid in (grid for grid in experiment.grids if grid.width == width):
            wait[: grid.origins * grid.stride : grid.stride] = grid.lag
            at_once = min(grid.origins, int(grid.lag / grid.stride / experiment.tau) + 1)
            bound += at_once * length * dtype.itemsize
        starts = origins[wait >= 0] * experiment.tau
        times += [starts, starts + wait[wait >= 0] + 1e-6 * experiment.tau]
        changes += [np.full(len(starts), sign * float(length * dtype.itemsize)) for sign in (1, -1)]
    if experiment.M > ORIGINS_FOLLOWED < 2 * experiment.lags[-1] / experiment.tau:
        return bound
    return int(np.concatenate(changes)[np.argsort(np.concatenate(times))].cumsum().max())
