"""Feeding a batch to an observable, a few configurations at a time."""

import math
from collections.abc import Iterator

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorder import Recorder, Sampling
from tlmpi.observables.tally import Memory
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.schedule import Stop
from tlmpi.plan.stage import Stage, Timing
from tlmpi.plan.witnesses import early_name_of, entries_of
from tlmpi.team import cut

CHUNK_NUMBERS = 2**16  # in `n` or in an answer, unless one configuration has more
ALL_LAGS = -1


class Chunks(Recorder):
    """`memory[origin, lag]` is what was remembered for that lag's index, or for ALL_LAGS."""

    def __init__(self, experiment: Experiment, stage: Stage, probe: Probe) -> None:
        super().__init__(experiment, stage)
        self.probe, self.name, self.mark = probe, probe.name, probe.memory_mark(stage.lags)
        shapes = (*probe.shapes.values(), *(shape for shape, _ in probe.kept.values()))
        # The most that one configuration has in any array that the observable handles.
        self._numbers = max(self.dynamics.species * self.L, *map(math.prod, shapes))
        self._exponents = [grid.exponents(self.name) for grid in self.grids]
        self._is_real = any(self.name in dict(grid.steps) for grid in self.grids)

    def measure(self, stop: Stop, seen: Sampling) -> None:
        timings, probe = self.stage.timings, self.probe
        fresh = {
            self._key(stop.origin, index): timing.lag if probe.for_each_lag else None
            for index, timing in enumerate(timings)
            if stop.origin is not None and timing.uses(stop.origin)
        }
        for key, lag in fresh.items():
            shape, dtype = probe.kept[lag]
            self.memory[key] = np.empty((len(seen.members), *shape), dtype)

        def work(group: int, first: int, last: int) -> None:
            count = 1 if self._is_real else -(-(last - first) * self._numbers // CHUNK_NUMBERS)
            for low, high in cut(first, last, count):
                n, own = seen.counts(low, high, 1), seen.own(low, high)
                for key, lag in fresh.items():
                    self.memory[key][own] = probe.remember(lag, n)
                for index, origin in stop.due:
                    timing, kept = timings[index], self.memory[self._key(origin, index)][own]
                    total, exponents = self.stage.P * timing.origins, self._exponents[index]
                    samples = probe.measure(timing.lag, n, kept, total, exponents)
                    seen.add(timing.lag, self.name, group, samples.sum(axis=0))
                    flat = samples.reshape(len(samples), -1)
                    entries, early = flat[:, entries_of(flat.shape[1])], early_name_of(self.name)
                    seen.witness(timing.lag, self.name, group, low, entries)
                    if timing.is_early(origin) and early in seen.tally.sums[timing.lag]:
                        seen.add(timing.lag, early, group, entries.sum(axis=0))

        # The last digits of a matrix product depend on its size, so real ones get fixed chunks.
        jobs = seen.aligned_jobs(CHUNK_NUMBERS // self._numbers) if self._is_real else seen.jobs
        seen.team.each(work, jobs, len(seen.members) * self._numbers)
        for index, origin in stop.due:
            if probe.for_each_lag or self.is_last_for(origin, index):
                del self.memory[self._key(origin, index)]

    def kept(self) -> Iterator[tuple[int, list[Timing]]]:
        timings, for_each_lag = list(self.stage.timings), self.probe.for_each_lag
        for waiting in [[one] for one in timings] if for_each_lag else [timings]:
            shape, dtype = self.probe.kept[waiting[0].lag if for_each_lag else None]
            yield math.prod(shape) * dtype.itemsize, waiting

    def workspace(self) -> int:
        """n as counted and as passed, the origin, and some arrays of the user's."""
        return 36 * max(self._numbers, CHUNK_NUMBERS)

    def weight(self, stop: Stop) -> float:
        return (1 + len(stop.due)) / 8

    def restore(self, memory: Memory, mark: str) -> None:
        """Code that measures the same may yet remember otherwise."""
        changed = bool(mark and self.mark) and mark != self.mark
        for (_, index), kept in memory.items():
            lag = None if index == ALL_LAGS else self.grids[index].lag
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
