"""What a run has measured: integer sums, which add exactly and in any order."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.errors import TlmpiError
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import Grid
from tlmpi.version import __version__

LARGEST_SUM = 2**62  # two such still fit 64 bits

# What a recorder keeps until a sample ends: by origin, and a number that tells its kinds apart.
Memory = dict[tuple[int, int], np.ndarray]


@dataclass(eq=False)
class Tally:
    """sums[lag][name][group, ...] is summed over samples[lag][group] samples.

    A sample is one origin of one configuration. The lag's grid gives the names and their shapes.
    """

    sums: dict[float, dict[str, IntArray]]
    samples: dict[float, IntArray]
    core_seconds: float = 0.0

    @classmethod
    def empty(cls, grids: Iterable[Grid], groups: int) -> "Tally":
        sums = {
            grid.lag: {name: np.zeros((groups, *shape), np.int64) for name, shape in grid.shapes}
            for grid in grids
        }
        return cls(sums, {lag: np.zeros(groups, np.int64) for lag in sums})

    @property
    def groups(self) -> int:
        return len(next(iter(self.samples.values())))

    def arrays(self) -> list[IntArray]:
        return [array for named in self.sums.values() for array in named.values()]

    def counts(self) -> IntArray:
        """The samples as [lag, group]."""
        return np.array(list(self.samples.values()))

    def rows(self, lag: float) -> list[IntArray]:
        """Flat views of one lag's arrays, a group at a time, without those that have no samples."""
        used = np.flatnonzero(self.samples[lag]).tolist()
        return [array[g : g + 1].reshape(-1) for array in self.sums[lag].values() for g in used]

    def checksum(self, lag: float) -> int:
        """CRC-32 of one lag's samples, and then of its rows."""
        value = zlib.crc32(np.ascontiguousarray(self.samples[lag]).data)
        for row in self.rows(lag):
            value = zlib.crc32(row.data, value)
        return value

    def add(self, other: "Tally", shift: int = 0) -> None:
        """Add group g of `other` to group g + shift, counted round this tally's groups.

        Every lag that has samples there must be among these.
        """
        for lag, samples in other.samples.items():
            for group in np.flatnonzero(samples).tolist():
                target = (group + shift) % self.groups
                self.samples[lag][target] += samples[group]
                for name, sums in self.sums[lag].items():
                    total = sums[target : target + 1]
                    total += other.sums[lag][name][group]
                    if total.max() >= LARGEST_SUM or total.min() <= -LARGEST_SUM:
                        raise TlmpiError(
                            f"the sums of observable {name} would overflow 64 bits at lag "
                            f"{lag:g}; keep these configurations in separate files"
                        )
        self.core_seconds += other.core_seconds

    def among(self, grids: Iterable[Grid]) -> "Tally":
        """These sums, uncopied, and empty ones for the other lags."""
        whole = Tally.empty(grids, self.groups)
        return Tally(whole.sums | self.sums, whole.samples | self.samples, self.core_seconds)


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    tally: Tally
    program_version: str = __version__

    def completeness(self) -> dict[float, float]:
        """For each lag, the share of the planned samples that is in."""
        planned = self.plan.samples().items()
        return {lag: int(self.tally.samples[lag].sum()) / samples for lag, samples in planned}
