"""What a run has measured: integer sums, which add exactly and in any order."""

from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.source import Source
from tlmpi.version import __version__

Span = tuple[int, int]  # configurations first .. stop - 1


@dataclass(frozen=True, eq=False)
class Frozen:
    """All that a trajectory needs to go on, besides its tally. Random streams have no state."""

    stops_done: int
    epochs_done: int
    state: Words
    offsets: IntArray
    snapshots: dict[tuple[int, int], np.ndarray]


@dataclass(eq=False)
class Tally:
    """sums[lag][group, a, b, j] = sum over samples and bins i of c^a_{i + first + j}(t) c^b_i(0).

    c is a lane's count in a bin, less its centre. A sample is one origin of one configuration,
    and samples[lag, group] counts them.
    """

    sums: list[IntArray]
    samples: IntArray
    core_seconds: float = 0.0

    @classmethod
    def empty(cls, experiment: Experiment, groups: int) -> "Tally":
        N = experiment.model.lanes
        sums = [np.zeros((groups, N, N, grid.bins), np.int64) for grid in experiment.grids]
        return cls(sums, np.zeros((len(sums), groups), np.int64))

    @property
    def groups(self) -> int:
        return self.samples.shape[1]

    def add(self, other: "Tally", shift: int = 0) -> None:
        """Add group g of `other` to group g + shift, counted round this tally's groups."""
        for lag, group in np.argwhere(other.samples):
            target = (group + shift) % self.groups
            self.sums[lag][target] += other.sums[lag][group]
            self.samples[lag, target] += other.samples[lag, group]
        self.core_seconds += other.core_seconds


@dataclass(frozen=True, eq=False)
class Result:
    """An experiment with its data. A merged result has several sources."""

    experiment: Experiment
    sources: tuple[Source, ...]
    tally: Tally
    name: str = ""
    config_text: str = ""
    program_version: str = __version__

    @property
    def P(self) -> int:
        return sum(source.P for source in self.sources)

    def completeness(self) -> list[float]:
        """For each lag, the share of the planned samples that is in."""
        pairs = zip(self.experiment.grids, self.tally.samples, strict=True)
        return [int(samples.sum()) / (self.P * grid.origins) for grid, samples in pairs]
