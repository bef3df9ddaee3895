"""What a run has measured: integer sums, which add exactly and in any order."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.plan.effort import configuration_shares
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.plan.source import STAGE, Source, Span
from tlmpi.version import __version__

OF_S = "structure_function"  # its name among the observables
LARGEST_SUM = 2**62  # of an observable: two such still fit 64 bits

Memory = dict[tuple[int, int], np.ndarray]  # by origin, and a number that tells its kinds apart


@dataclass(frozen=True, eq=False)
class Frozen:
    """All that a trajectory needs to go on, besides its tally. Random streams have no state."""

    stops_done: int
    epochs_done: int
    state: Words
    offsets: IntArray
    memories: dict[str, Memory]  # what each observable keeps of the origins
    marks: dict[str, str] = field(default_factory=dict)  # tell whether it still remembers alike


@dataclass(eq=False)
class Tally:
    """sums[lag][group, a, b, j] = sum over samples and bins i of c^a_{i + first + j}(t) c^b_i(0).

    c is a lane's count in a bin, less its centre. A sample is one origin of one configuration,
    and samples[lag, group] counts them. observed[name][lag][group] is what else was summed over
    the same samples, for the lags whose grid names it. Here `lag` is a place in `lags`.
    """

    sums: list[IntArray]
    samples: IntArray
    core_seconds: float = 0.0
    observed: dict[str, dict[int, IntArray]] = field(default_factory=dict)
    lags: tuple[float, ...] = ()

    @classmethod
    def empty(cls, experiment: Experiment, groups: int) -> "Tally":
        N, grids = experiment.model.lanes, experiment.grids
        sums = [np.zeros((groups, N, N, grid.bins), np.int64) for grid in grids]
        tally = cls(sums, np.zeros((len(sums), groups), np.int64), lags=experiment.lags)
        for lag, grid in enumerate(grids):
            for name, shape in grid.shapes:
                tally.observed.setdefault(name, {})[lag] = np.zeros((groups, *shape), np.int64)
        return tally

    @property
    def groups(self) -> int:
        return self.samples.shape[1]

    def arrays(self, lag: int) -> dict[str, IntArray]:
        """All the sums of one lag: those of S, and then the others in the order of their names."""
        others = sorted(name for name, sums in self.observed.items() if lag in sums)
        return {OF_S: self.sums[lag]} | {name: self.observed[name][lag] for name in others}

    def rows(self, lag: int) -> list[IntArray]:
        """Flat views of one lag's arrays, a group at a time, without those that have no samples."""
        used = np.flatnonzero(self.samples[lag]).tolist()
        return [array[g : g + 1].reshape(-1) for array in self.arrays(lag).values() for g in used]

    def checksum(self, lag: int) -> int:
        """CRC-32 of one lag's samples, and then of its rows."""
        value = zlib.crc32(np.ascontiguousarray(self.samples[lag]).data)
        for row in self.rows(lag):
            value = zlib.crc32(row.data, value)
        return value

    def add(self, other: "Tally", shift: int = 0) -> None:
        """Add group g of `other` to group g + shift, counted round this tally's groups.

        Every lag that has samples there must be among these. Sums with no place here are left out.
        """
        places = {lag: place for place, lag in enumerate(self.lags)}
        for theirs, group in np.argwhere(other.samples).tolist():
            lag, target = places[other.lags[theirs]], (group + shift) % self.groups
            self.sums[lag][target] += other.sums[theirs][group]
            self.samples[lag, target] += other.samples[theirs, group]
            for name, sums in self.observed.items():
                if lag in sums:
                    total, added = sums[lag][target], other.observed[name][theirs][group]
                    if (abs(np.add(total, added, dtype=float)) >= LARGEST_SUM).any():
                        raise TlmpiError(
                            f"the sums of observable {name} would overflow 64 bits at lag "
                            f"{self.lags[lag]:g}; keep these configurations in separate files"
                        )
                    sums[lag][target] += added
        self.core_seconds += other.core_seconds

    def within(self, experiment: Experiment, groups: int) -> "Tally":
        """This stage's sums, uncopied, among the lags of the whole run."""
        if experiment.lags == self.lags:
            return self
        whole = Tally.empty(experiment, groups)
        places = {lag: place for place, lag in enumerate(whole.lags)}
        for own, lag in enumerate(map(places.__getitem__, self.lags)):
            whole.sums[lag], whole.samples[lag, : self.groups] = self.sums[own], self.samples[own]
            for name, sums in self.observed.items():
                if own in sums:
                    whole.observed[name][lag] = sums[own]
        whole.core_seconds = self.core_seconds
        return whole


@dataclass(frozen=True, eq=False)
class Result:
    """An experiment with its data. It has a source for each stage of each of its seeds."""

    experiment: Experiment
    sources: tuple[Source, ...]
    tally: Tally
    name: str = ""
    config_text: str = ""
    program_version: str = __version__

    @classmethod
    def of(cls, plan: Plan, tally: Tally) -> "Result":
        return cls(plan.experiment, plan.sources, tally, plan.name, plan.config_text)

    @property
    def seeds(self) -> list[int]:
        return [source.seed for source in self.sources if source.stage == 0]

    @property
    def P(self) -> int:
        return sum(source.P for source in self.sources if source.stage == 0)

    def completeness(self) -> list[float]:
        """For each lag, the share of the planned samples that is in."""
        pairs = zip(self.tally.samples, self.experiment.samples(self.sources), strict=True)
        return [int(samples.sum()) / planned for samples, planned in pairs]

    def work(self, spans: list[Span]) -> float:
        """What these configurations of one seed are worth, where the whole run is worth P."""
        if len(self.sources) == 1:
            return sum(stop - first for first, stop in spans)
        return self.P * sum((stop - first) * self._shares[first // STAGE] for first, stop in spans)

    @cached_property
    def _shares(self) -> list[float]:
        return configuration_shares(self.experiment, self.sources)
