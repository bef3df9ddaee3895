"""Correlations at displacements that are short beside the ring, from transforms that fit the cache.

Cut the ring into segments that overlap by the longest displacement. Every pair of bins within that
reach then lies in one segment, or in two if both bins are in their overlap. So the ring's
correlation is the sum of the segments', less that of the overlaps. A short ring is one segment,
which closes on itself and needs no overlap.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import fft

from tlmpi import _counting
from tlmpi.arrays import Array, IntArray

FEWEST_BINS, FEWEST_REACHES = 4096, 8  # on the ring; else one transform of all of it is as fast
LONGEST_REACH = 2**13
CACHED_SIZE = 2**12  # a longer transform leaves the level-2 cache
RADICES = 3, 5, 7  # of the kernel's transform, beside a power of two from 8 up
NUMBERS_AT_ONCE = 2**15  # of whole rings
AT_ONCE = 8  # segments that the kernel transforms side by side


@dataclass(frozen=True)
class Segments:
    """`count` segments, each of `step` + `reach` bins, in transforms of `size`."""

    ring: int
    reach: int
    count: int
    size: int

    @staticmethod
    def pay(ring: int, reach: int) -> bool:
        return ring >= max(FEWEST_BINS, FEWEST_REACHES * reach) and reach <= LONGEST_REACH

    @classmethod
    def whole(cls, ring: int) -> "Segments | None":
        """None if the kernel has no transform of that size, or none that fits the cache."""
        smooth = pow(2 * math.prod(RADICES), ring.bit_length(), ring) == 0
        return cls(ring, 0, 1, ring) if smooth and ring % 8 == 0 and ring <= LONGEST_REACH else None

    @classmethod
    def cheapest(cls, ring: int, reach: int) -> "Segments":
        sizes = [_overlap_size(reach) << doublings for doublings in (1, 2, 3, 4)]
        choices = [cls(ring, reach, -(-ring // (size - 2 * reach)), size) for size in sizes]
        return min(choices, key=cls._cost)

    @property
    def step(self) -> int:
        return -(-self.ring // self.count)

    @property
    def configurations(self) -> int:
        """How many to take at once, so that few of the kernel's places stay empty."""
        if not self.reach:
            return AT_ONCE * -(-NUMBERS_AT_ONCE // (4 * AT_ONCE * self.ring))
        return next(n for n in range(1, 9) if 8 * (-n * self.count % AT_ONCE) <= n * self.count)

    def workspace_bytes(self, N: int) -> int:
        signals = 20 * self.configurations * N * (self.ring + self.size)
        return signals + self.size * N * (200 + 128 * N)

    def correlate(
        self,
        ends: Iterator[tuple[np.ndarray, np.ndarray]],
        centre: Callable[[np.ndarray, np.ndarray], None],
        N: int,
        instruction_set: str,
    ) -> tuple[Array, Array]:
        """(across the lag, at its two ends together), each [species, species, displacement].

        `ends` gives later and earlier counts, [configuration, species, bin], for up to
        `self.configurations` at a time. centre(counts, out) makes the ring's bins of them.
        N counts the species. Displacements run from 0 to reach, and then from -reach to -1,
        or all round a whole ring.
        """
        pieces = [(self.step + self.reach, self.size), (self.reach, _overlap_size(self.reach))]
        pieces = pieces[: 1 + bool(self.reach)]
        products = N * N + N * (N + 1) // 2
        spectra = [np.zeros((size, products), complex) for _, size in pieces]
        scratch = np.empty(2 * AT_ONCE * (N * (self.size + 1) + 1))
        length = self.count * self.step + self.reach
        buffer = np.zeros((self.configurations, 2, N, length), np.int32)
        for later, earlier in ends:
            both = buffer[: len(later)]
            centre(later, both[:, 0, :, : self.ring])
            centre(earlier, both[:, 1, :, : self.ring])
            both[..., self.ring : self.ring + self.reach] = both[..., : self.reach]
            for sums, (bins, size) in zip(spectra, pieces, strict=True):
                _counting.add_segment_spectra(
                    sums, both, self.count, self.step, bins, _turns(size), scratch, instruction_set
                )
        x = np.r_[0 : self.reach + 1, -self.reach : 0] if self.reach else np.arange(self.ring)
        whole, *twice = (fft.ifft(sums.T[:, _places(len(sums))]).real[:, x] for sums in spectra)
        across, upper = np.split(whole - sum(twice), [N * N])
        a, b = np.triu_indices(N)
        equal_time = np.empty((N, N, len(x)))
        equal_time[a, b], equal_time[b, a] = upper, upper[:, -x]
        return across.reshape(N, N, -1), equal_time

    def _cost(self) -> float:
        slowness = max(1.0, self.size / CACHED_SIZE) ** 0.3
        return self.count * (self.size * slowness + _overlap_size(self.reach))


def _overlap_size(reach: int) -> int:
    return max(8, 1 << (2 * reach - 1).bit_length())


@cache
def _places(size: int) -> IntArray:
    """Where the kernel's transform leaves each frequency."""
    if size == 1:
        return np.zeros(1, np.int64)
    radix = _odd_radix(size) or 2
    return (_places(size // radix)[:, None] + size // radix * np.arange(radix)).ravel()


def _odd_radix(size: int) -> int | None:
    return next((radix for radix in RADICES if size % radix == 0), None)


@cache
def _turns(size: int) -> np.ndarray:
    """The roots of unity that a transform of this size needs: see cython_src/segment_loops.h."""
    if radix := _odd_radix(size):
        own = np.outer(np.arange(size // radix), np.arange(1, radix)).ravel() / size
        turns = np.exp(-2j * np.pi * np.concatenate([np.arange(radix) / radix, own]))
        return np.concatenate([turns, _turns(size // radix)])
    own = np.exp(-2j * np.pi / size * np.outer(np.arange(size // 4), [1, 2, 3])).ravel()
    return np.concatenate([own, _turns(size // 4)]) if size > 16 else own
