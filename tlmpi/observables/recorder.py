"""A recorder turns a batch into named integer sums for each lag."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.batch import Batch
from tlmpi.limits import FULL_BATCH
from tlmpi.observables.tally import Memory, Tally
from tlmpi.plan import witnesses
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import EARLY, EARLY_SAMPLES
from tlmpi.plan.schedule import Stop
from tlmpi.plan.stage import Stage, Timing
from tlmpi.team import cut


class Sampling:
    """What recorders see of a batch, and the tally that they add to.

    `members` are the configurations to measure, as the batch counts them, and the stage counts
    them from `start` further on.
    """

    rows: Words  # of the batch, at this stop
    particles: IntArray  # [configuration, species]; counted only once if they are conserved

    def __init__(
        self, stage: Stage, batch: Batch, tally: Tally, members: range, start: int
    ) -> None:
        self.batch, self.team, self.tally, self.members = batch, batch.team, tally, members
        self._lock, self._timings = threading.Lock(), stage.timings
        self._skipped = start % stage.batch  # configurations of the batch that are not held
        grouped = groupby(members, key=lambda member: stage.group(start + member))
        runs = [(group, list(run)) for group, run in grouped]
        self._samples = np.bincount([g for g, run in runs for _ in run], minlength=tally.groups)
        self._groups = [(group, run[0], run[-1] + 1) for group, run in runs]
        self.jobs = [  # (group, first, stop): enough of them for all threads
            (group, low, high)
            for group, first, stop in self._groups
            for low, high in cut(first, stop, -(-batch.team.threads // len(runs)))
        ]

    def jobs_for(self, words: float) -> list[tuple[int, int, int]]:
        """`jobs`, or one for each group where work on so many words would wake no other thread."""
        return self.jobs if self.team.hands(words) > 1 else self._groups

    def aligned_jobs(self, most: int) -> list[tuple[int, int, int]]:
        """Of at most so many, or one, and the same whatever the threads and ranks."""
        size = 1 << (min(max(most, 1), FULL_BATCH).bit_length() - 1)
        return [
            (group, max(low, first), min(low + size, stop))
            for group, first, stop in self._groups
            for low in range(first - first % size, stop, size)
        ]

    def record(
        self, stop: Stop, recorders: Sequence["Recorder"], rows: Words | None = None
    ) -> None:
        """`rows` are the batch's, if the caller has them."""
        if any(recorder.needs_rows(stop) for recorder in recorders):
            self.rows = self.batch.rows() if rows is None else rows
        known = hasattr(self, "particles") and self.batch.dynamics.conserves_species
        if not known and any(recorder.needs_particles for recorder in recorders):
            self.particles = self.batch.particles(self.rows)
        for recorder in recorders:
            recorder.measure(stop, self)
        for index, origin in stop.due:
            timing = self._timings[index]
            self.tally.samples[timing.lag] += self._samples
            if EARLY_SAMPLES in self.tally.sums[timing.lag] and timing.is_early(origin):
                self.tally.sums[timing.lag][EARLY_SAMPLES][:, 0] += self._samples

    def counts(self, low: int, high: int, width: int, bins: int = 0, site: int = 0) -> np.ndarray:
        """[configuration, species, bin], from `site` on. By default all whole bins of the ring."""
        return self.batch.counts(self.rows, low, high, site, width, bins or self.batch.L // width)

    def add(self, lag: float, name: str, group: int, sums: IntArray) -> None:
        """Any thread may."""
        with self._lock:
            self.tally.sums[lag][name][group] += sums

    def witness(self, lag: float, name: str, group: int, first: int, samples: IntArray) -> None:
        """Keep apart those of samples[configuration from `first` on, column] that are witnesses."""
        place, sums = self._skipped + first, self.tally.sums[lag].get(witnesses.name_of(name))
        if place < witnesses.WITNESSES and sums is not None:  # an older run has no such sums
            own = sums[group, place : place + len(samples)]
            own[:, 0] += 1
            own[:, 1:] += samples[: len(own)]

    def own(self, first: int, stop: int) -> slice:
        """Where these members lie in an array of a recorder's memory."""
        return slice(first - self.members.start, stop - self.members.start)


class Recorder(ABC):
    """Each batch gets new ones. `memory` holds what is kept of origins, and goes in checkpoints."""

    name: str
    mark = ""  # changes with the meaning of `memory`, if that can be told
    needs_particles = False

    def __init__(self, experiment: Experiment, stage: Stage) -> None:
        self.experiment, self.stage, self.grids = experiment, stage, experiment.grids_of(stage)
        self.L, self.dynamics = experiment.L, experiment.system.dynamics
        self.memory: Memory = {}
        self._timings = {timing.lag: timing for timing in stage.timings}
        self._settles = experiment.system.settles

    @abstractmethod
    def measure(self, stop: Stop, seen: Sampling) -> None:
        """Keep what is needed of this stop's origin, and add the samples that end here."""

    def add(self, seen: Sampling, lag: float, origin: int, group: int, sums: IntArray) -> None:
        """To its own sums, and to those of the early origins where the plan has such."""
        seen.add(lag, self.name, group, sums)
        if self._settles and self._timings[lag].is_early(origin):
            seen.add(lag, EARLY[self.name], group, sums)

    def is_last_for(self, origin: int, index: int) -> bool:
        """Whether no lag after the one of that index uses this origin."""
        return not any(timing.uses(origin) for timing in self.stage.timings[index + 1 :])

    def needs_rows(self, stop: Stop) -> bool:
        return True

    def restore(self, memory: Memory, mark: str) -> None:
        """Go on with what a checkpoint kept."""
        self.memory = memory

    def kept(self) -> Iterable[tuple[int, list[Timing]]]:
        """(bytes, the lags that wait for them), for all it keeps of a configuration's origin."""
        return ()

    def workspace(self) -> int:
        """The most bytes that one thread needs while it measures."""
        return 0

    def weight(self, stop: Stop) -> float:
        """Its rough cost at a stop, where correlating all sites once is 1."""
        return 0.0
