"""Feeding a batch to an observable, a few configurations at a time."""

import numpy as np

from tlmpi.arrays import Words
from tlmpi.batch import Batch
from tlmpi.errors import TlmpiError
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorder import Recorder
from tlmpi.observables.tally import Memory, Tally
from tlmpi.plan.experiment import Plan
from tlmpi.plan.schedule import Stop
from tlmpi.team import cut

CHUNK_NUMBERS = 2**16  # in `n` or in an answer, unless one configuration has more
ALL_LAGS = -1


def chunk_numbers(probe: Probe, plan: Plan) -> int:
    """The most numbers that one configuration has in any array that the observable handles."""
    shapes = (*probe.shapes.values(), *(shape for shape, _ in probe.kept.values()))
    sites = plan.experiment.model.lanes * plan.experiment.L
    return max(sites, *(int(np.prod(shape)) for shape in shapes))


class Chunks(Recorder):
    """`memory[origin, lag]` is what was remembered for that lag's index, or for ALL_LAGS."""

    def __init__(
        self, probe: Probe, plan: Plan, batch: Batch, tally: Tally, members: range, start: int
    ) -> None:
        super().__init__(plan, batch, tally, members, start)
        self.probe, self.name, self.P = probe, probe.name, plan.source.P
        self._numbers = chunk_numbers(probe, plan)
        self.mark = probe.memory_mark(plan.experiment.lags)

    def measure(self, stop: Stop, rows: Words) -> None:
        grids, probe = self.experiment.grids, self.probe
        fresh: dict[tuple[int, int], float | None] = {}
        if stop.origin is not None:
            for index, grid in enumerate(grids):
                if grid.uses(stop.origin):
                    fresh[self._key(stop.origin, index)] = grid.lag if probe.for_each_lag else None
        for key, lag in fresh.items():
            shape, dtype = probe.kept[lag]
            self.memory[key] = np.empty((len(self.members), *shape), dtype)

        def work(group: int, first: int, last: int) -> None:
            for low, high in cut(first, last, -(-(last - first) * self._numbers // CHUNK_NUMBERS)):
                n, own = self.batch.counts(rows, low, high, 0, 1, self.batch.L), self.own(low, high)
                for key, lag in fresh.items():
                    self.memory[key][own] = probe.remember(lag, n)
                for index, origin in stop.due:
                    grid, kept = grids[index], self.memory[self._key(origin, index)][own]
                    sums = probe.measure(grid.lag, n, kept, self.P * grid.origins).sum(axis=0)
                    with self.lock:
                        self.tally.observed[self.name][index][group] += sums

        self.batch.team.each(work, self.jobs, len(self.members) * self._numbers)
        for index, origin in stop.due:
            if probe.for_each_lag or not any(grid.uses(origin) for grid in grids[index + 1 :]):
                del self.memory[self._key(origin, index)]

    def restore(self, memory: Memory, mark: str) -> None:
        """Code that measures the same may yet remember otherwise."""
        changed = bool(mark and self.mark) and mark != self.mark
        for (_, index), kept in memory.items():
            lag = None if index == ALL_LAGS else self.experiment.lags[index]
            alike = self.probe.for_each_lag == (lag is not None)
            if changed or not alike or self.probe.kept[lag] != (kept.shape[1:], kept.dtype):
                raise TlmpiError(
                    f"{self.probe.title}: remember no longer returns what a checkpoint holds, "
                    f"{kept.dtype} of shape {kept.shape[1:]} for "
                    f"{'all lags' if lag is None else 'each lag'}. Restore it, or delete the files "
                    "batch-*.h5 among the checkpoints, so that the batches under way start again"
                )
        super().restore(memory, mark)

    def _key(self, origin: int, index: int) -> tuple[int, int]:
        return origin, index if self.probe.for_each_lag else ALL_LAGS
