"""From a lag's sums to the flow across the bond: its cumulants and its histogram."""

import math
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.plan.flow_sums import BINS, COARSER, DIGIT_BITS, DIGITS, POWERS, room
from tlmpi_analysis.estimate import Estimate, mean_of

CUMULANTS = ("mean", "variance", "skewness", "kurtosis")


@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """The net number J of each species that cross the bond to the right within the lag.

    The cumulants are [species], and come from exact sums of powers. Skewness and kurtosis are NaN
    where J does not vary. The histogram is a probability density [species, bin] at the bins'
    centres `J`. A bin holds `width` values of J, which is 1 unless J spreads over more than 256.
    """

    lag: float
    bond: int
    mean: Estimate
    variance: Estimate
    skewness: Estimate
    kurtosis: Estimate  # the excess over a Gaussian's
    J: Array
    width: IntArray
    histogram: Estimate

    def __repr__(self) -> str:
        return (
            f"Flow(lag {self.lag:.12g}, bond {self.bond}: mean {self.mean}, variance "
            f"{self.variance}, skewness {self.skewness}, kurtosis {self.kurtosis})"
        )


def flow_of(lag: float, bond: int, powers: IntArray, counts: IntArray, samples: IntArray) -> Flow:
    """`powers` and `counts` are [group, flow, ...], as tlmpi/plan/flow_sums.py has them."""
    rows = np.stack([_cumulants(own, samples) for own in powers.swapaxes(0, 1)], axis=-1)
    cumulants = (Estimate.from_replicas(one[0], one[1:], samples) for one in rows.swapaxes(0, 1))
    found = [_finest(own) for own in counts.sum(axis=0)]
    levels, firsts = np.transpose([(level, bins[0]) for level, bins in found])
    places, width = np.arange(max(len(bins) for _, bins in found)), 1 << COARSER * levels
    bins = firsts[:, None] + places
    chosen = counts[:, np.arange(len(found))[:, None], levels[:, None], bins % BINS]
    J = (bins * width[:, None] + (width[:, None] - 1) / 2).astype(float)
    mean, variance, skewness, kurtosis = cumulants
    histogram = mean_of(chosen / width[:, None], samples)
    return Flow(lag, bond, mean, variance, skewness, kurtosis, J, width, histogram)


def totals_of(digits: IntArray) -> np.ndarray:
    """Python's integers, from [..., digit]."""
    return digits.astype(object) @ np.array([1 << DIGIT_BITS * k for k in range(DIGITS)], object)


def _cumulants(digits: IntArray, samples: IntArray) -> Array:
    """[row, cumulant]: the value in row 0, and without group g in row 1 + g.

    The mean may be far larger than the spread, so the powers are centred in exact arithmetic.
    """
    sums = np.column_stack([samples.astype(object), totals_of(digits)])
    rows = np.full((1 + len(sums), POWERS), np.nan)
    for row, (n, *raw) in zip(rows, [total := sums.sum(axis=0), *(total - sums)], strict=True):
        if n:
            second, third, fourth = (
                sum(
                    math.comb(k, i) * s * n**i * (-raw[0]) ** (k - i)
                    for i, s in enumerate([n, *raw][: k + 1])
                )
                / n ** (k + 1)
                for k in (2, 3, 4)
            )
            row[:2] = raw[0] / n, second
            row[2:] = (third / second**1.5, fourth / second**2 - 3) if second else np.nan
    return rows


def _finest(counts: IntArray) -> tuple[int, IntArray]:
    """Of the histograms [level, bin], the finest that does not overlap itself, and its bins."""
    low, high, found = -room(len(counts)), room(len(counts)) - 1, (0, np.zeros(1, np.int64))
    for level in reversed(range(len(counts))):
        bits = COARSER * level
        if len(bins := np.arange(low >> bits, (high >> bits) + 1)) > BINS:
            break
        first, last = bins[counts[level, bins % BINS] > 0][[0, -1]].tolist()
        low, high, found = (
            first << bits,
            (last + 1 << bits) - 1,
            (level, np.arange(first, last + 1)),
        )
    return found
