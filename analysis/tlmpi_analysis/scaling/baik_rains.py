"""The Baik-Rains distribution: that of the integrated current of stationary KPZ growth.

tools/tabulate_kpz.py computes its density from Painlevé II. The table holds the logarithm at
Chebyshev points, so that the polynomial through them is as good in the tails as at the top.
"""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import airy

from tlmpi.arrays import Array, usual_numerics
from tlmpi_analysis.arguments import real_numbers

# From Prähofer and Spohn's table (cond-mat/0212519). The mean is 0.
VARIANCE, SKEWNESS, KURTOSIS = 1.15039448, 0.35941169, 0.28915702
_UNDERFLOW = 200.0  # Ai is 0 in floating point well before this


@usual_numerics
def baik_rains(x: ArrayLike) -> Array:
    """The Baik-Rains probability density, in the shape of x. The heavier tail is the right one.

    It has mean 0, variance 1.15039, skewness 0.35941 and excess kurtosis 0.28916. Its error is
    below 1e-11, and in the tails below 1e-8 of the value. Left of -10, where it is below 1e-40,
    it is returned as 0.
    """
    x, series = real_numbers("x", x), _log_density()
    left, right = series.domain
    tail = 2 * airy(np.clip(x, right, _UNDERFLOW))[0]
    inside = np.exp(series(np.clip(x, left, right)))
    return np.where(x < left, 0.0, np.where(x > right, tail, inside))[()]


@cache
def _log_density() -> Chebyshev:
    table = files("tlmpi_analysis") / "data" / "baik_rains.txt"
    x, logarithm = np.loadtxt(table.read_text(encoding="utf-8").splitlines(), unpack=True)
    return Chebyshev.fit(x, logarithm, len(x) - 1)
