"""A fit of your own, with a jackknife error: a symmetric stable law whose exponent z is free.

Usage: python custom_fit.py RUN.h5 MODE

To fit another function, change `transform`. Least squares is smooth in the data, so the plain
jackknife serves.
"""

import sys

import numpy as np
from scipy.optimize import least_squares

import tlmpi_analysis as ta
from tlmpi import TlmpiError
from tlmpi.arrays import Array


def transform(p: Array, extent: float, z: float) -> Array:
    """int S(x) exp(-i p x) dx, in the frame that moves with the mode."""
    return np.exp(-(abs(extent * p) ** z))


def fit(run: ta.Run, lag: float, mode: int) -> tuple[Array, Array]:
    """(extent, z) and their errors."""
    peak = ta.profiles(run, lag)[mode].within(8)

    def best(data: Array, start: Array) -> Array:
        def residual(parameters: Array) -> Array:
            # `curve` wraps the function round the ring, and smooths it as the bins do.
            return peak.spread * (peak.curve(lambda p: transform(p, *parameters)) - data)

        return least_squares(residual, start, method="lm", xtol=1e-12, ftol=1e-12).x

    value = best(peak.value, np.array([0.7 * peak.spread, 1.8]))
    replicas = [best(data, value) if np.isfinite(data).all() else value for data in peak.replicas]
    return value, ta.jackknife_error(value, replicas, peak.weights)


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[2].isdigit():
        sys.exit(__doc__)
    try:
        run, mode = ta.load(sys.argv[1]), int(sys.argv[2])
    except TlmpiError as error:
        sys.exit(f"error: {error}")
    if mode >= run.mode_count:
        sys.exit(f"error: this run's modes are 0 to {run.mode_count - 1}")
    for lag in filter(None, run.lags):
        (_, z), (_, z_error) = fit(run, lag, mode)
        print(f"lag {lag:g}: z = {z:.4f} +- {z_error:.4f}")
