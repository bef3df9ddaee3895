"""Correlations round a closed ring of bins, by FFT, and the exact integers that they stand for."""

from functools import cache

import numpy as np
from numpy import fft

from tlmpi.arrays import Array, IntArray
from tlmpi.errors import TlmpiError
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.grids import Grid
from tlmpi.plan.long_waves import EQUAL_TIME, Layout, kept


@cache
def fast_length(least: int) -> int:
    """The next number with no prime factor above 5. SciPy has this, but is slow to import."""
    powers = range(least.bit_length())
    odd_parts = [3**i * 5**j for i in powers for j in powers]
    return min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts)


def closed_length(bins: int) -> int:
    """The length of the FFT. An awkward one is padded, so far that it can be wrapped afterwards."""
    only_small_factors = pow(2 * 3 * 5 * 7 * 11, bins.bit_length(), bins) == 0
    return bins if only_small_factors else fast_length(2 * bins)


class ClosedRing:
    """The bins of one width, of which the last takes up whatever the others leave of the ring."""

    def __init__(self, experiment: Experiment, grid: Grid) -> None:
        layout, centres = grid.layout(experiment.L), experiment.centres(grid.width)
        self.bins, self.length = layout.ring, closed_length(layout.ring)
        self._centres, self._tiles = centres[:, None], not layout.surplus
        usual = experiment.system.particles
        self._last_centre = usual - (self.bins - 1) * centres - layout.totals(usual, centres)

    def closed(self, counts: np.ndarray, particles: IntArray) -> np.ndarray:
        """From counts[configuration, species, bin] in the whole bins to those in the ring's."""
        if self._tiles:
            return counts
        whole = counts[..., : self.bins - 1]
        last = particles - whole.sum(axis=-1, dtype=np.int64)
        return np.concatenate([whole, last[..., None]], axis=-1, dtype=np.int32, casting="unsafe")

    def centre(self, counts: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the counts in the ring's bins, less their centres."""
        np.subtract(counts, self._centres.astype(out.dtype), out=out)
        if not self._tiles:
            out[..., -1] = counts[..., -1] - self._last_centre

    def transform(self, counts: np.ndarray) -> np.ndarray:
        centred = np.empty(counts.shape)
        self.centre(counts, centred)
        return fft.rfft(centred, self.length)

    def inverse(self, spectrum: np.ndarray) -> Array:
        """The correlation at the displacements 0 .. bins - 1."""
        values = fft.irfft(spectrum, self.length)
        if self.length == self.bins:
            return values
        return values[..., : self.bins] + values[..., -self.bins :]


def long_wave_sums(layout: Layout, across: Array, equal_time: Array) -> IntArray:
    """What is kept of the correlation across the lag, and of those at its two ends together."""
    parts = [
        kept(part, rounded_at(equal_time if part in EQUAL_TIME else across, displacements))
        for part, displacements in layout.displacements.items()
        if len(displacements)
    ]
    return np.concatenate(parts, axis=-1)


def rounded_at(correlation: Array, displacements: IntArray) -> IntArray:
    return rounded(correlation.take(displacements % correlation.shape[-1], axis=-1))


def rounded(values: np.ndarray) -> IntArray:
    """The integers that an FFT's output stands for, or an error if that is in any doubt."""
    integers = np.rint(values)
    worst = abs(values - integers).max()
    if not (worst < 0.125 and abs(integers).max() < 2**48):
        raise TlmpiError(
            f"the FFT's rounding error ({worst:.2g} on sums up to {abs(integers).max():.2g}) is "
            "too large to recover the exact sums; lower resolution or batch"
        )
    return integers.astype(np.int64)
