"""From the sums of the observable "currents" to each mode's cumulants and histogram."""

from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.observables import currents as columns
from tlmpi_analysis.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Currents:
    """The current J of each mode through the rays from (x, 0) to (x + v t, t), less its mean.

    The cumulants are [mode], and come from exact sums of powers. Skewness and kurtosis are NaN
    where J does not vary, as at lag 0. The histogram is a probability density [mode, bin] at the
    bins' centres `J`. Its bins, and the smoothing of J's steps, add `smoothing` to its variance.
    """

    lag: float
    shift: IntArray  # v t, in whole sites
    variance: Estimate
    skewness: Estimate
    kurtosis: Estimate  # the excess over a Gaussian's
    J: Array
    histogram: Estimate
    smoothing: Array
    outside: Array  # the probability beyond the bins, which the cumulants include

    def __repr__(self) -> str:
        return (
            f"Currents(lag {self.lag:.12g}: variance {self.variance}, skewness {self.skewness}, "
            f"kurtosis {self.kurtosis})"
        )


def currents_of(sample: Estimate, lag: float) -> Currents:
    """`sample` is run.observable("currents", lag)."""
    header = np.rint(sample.value[:, : columns.POWERS.start]).T
    rays, steps = header[columns.RAYS][:, None], header[columns.STEPS_IN_A_BIN]
    unit, step = header[columns.UNIT] / columns.ONE, header[columns.STEP] / columns.ONE
    width = (steps * step)[:, None]

    def cumulants(mean: Array) -> Array:
        second, third, fourth = mean[:, columns.POWERS].T / columns.ONE
        varying = np.where(second > 0, second, np.nan)
        return np.array([second * unit**2, third / varying**1.5, fourth / varying**2 - 3])

    found, counts = sample.apply(cumulants), sample.value[:, columns.HISTOGRAM] / rays
    half = counts.shape[1] // 2
    return Currents(
        lag,
        header[columns.SHIFT].astype(np.int64),
        variance=found[0],
        skewness=found[1],
        kurtosis=found[2],
        J=width * np.arange(1 - half, half),
        histogram=sample.apply(lambda mean: mean[:, columns.HISTOGRAM][:, 1:-1] / (rays * width)),
        smoothing=(steps**2 + 1) * step**2 / 12,
        outside=counts[:, 0] + counts[:, -1],
    )
