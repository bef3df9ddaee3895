"""Densities of the KPZ class, from the tables that tools/tabulate_kpz.py computes by Painlevé II.

A table holds the logarithm at Chebyshev points, so that the polynomial through them is as good in
the tails as at the top.
"""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import airy

from tlmpi.arrays import Array
from tlmpi_analysis.arguments import real_numbers

_UNDERFLOW = 200.0  # Ai is 0 in floating point well before this

Tail = Callable[[Array, Array, Array], Array]  # of x, Ai(x) and Ai'(x)


def density(x: ArrayLike, table: str, column: int, tail: Tail) -> Array:
    """0 left of the table, and `tail` right of it."""
    x, series = real_numbers("x", x), _log_density(table, column)
    left, right = series.domain
    beyond, inside = np.clip(x, right, _UNDERFLOW), np.exp(series(np.clip(x, left, right)))
    return np.where(x < left, 0.0, np.where(x > right, tail(beyond, *airy(beyond)[:2]), inside))[()]


@cache
def _log_density(table: str, column: int) -> Chebyshev:
    text = (files("tlmpi_analysis") / "data" / f"{table}.txt").read_text(encoding="utf-8")
    x, logarithm = np.loadtxt(text.splitlines(), usecols=(0, column), unpack=True)
    return Chebyshev.fit(x, logarithm, len(x) - 1)
