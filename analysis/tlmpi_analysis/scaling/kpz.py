"""The scaling function f of stationary KPZ growth (Prähofer and Spohn, cond-mat/0212519).

A KPZ mode of velocity v has S(x, t) = f((x - v t) / w) / w with w = (lambda t)^(2/3). The function
is even, with int f = 1, int f^2 = 0.3898... and int x^2 f = 0.5105...

tools/tabulate_kpz.py computes f from Painlevé II on a uniform grid. Both f and its transform fall
faster than exponentially, so the grid holds all of either: the trapezoidal rule gives the
transform, and the cosine series with those coefficients gives f between the grid's points.
Errors are absolute and below 1e-11, so the tail beyond |x| = 4, where f < 1e-10, is not resolved.
"""

import math
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.polynomial.chebyshev import chebval
from numpy.typing import ArrayLike

from tlmpi.arrays import Array, usual_numerics
from tlmpi_analysis.arguments import real_numbers

_KNOTS = 4096  # so that five terms of a Taylor series give the transform to rounding


@usual_numerics
def prahofer_spohn(x: ArrayLike) -> Array:
    """f(x), in the shape of x. It is never negative, and exactly 0 from |x| = 4.5 on."""
    reach, coefficients = _cosine_series()
    return np.maximum(_cosine_sum(coefficients, real_numbers("x", x), reach), 0.0)


def prahofer_spohn_transform(k: ArrayLike) -> Array:
    """int f(x) exp(-i k x) dx, in the shape of k. It is real and even, and dips below zero."""
    reach, series = _transform_series()
    place = np.abs(np.asarray(k, dtype=float)).clip(max=reach) * (_KNOTS / reach)
    knot = np.rint(np.fmax(place, 0.0)).astype(np.intp)  # NaN stays in `place`
    step, total = place - knot, series[-1].take(knot)
    for coefficients in series[-2::-1]:
        total *= step
        total += coefficients.take(knot)
    return total[()]


@cache
def _transform_series() -> tuple[float, Array]:
    """The k beyond which the transform is 0, and its Taylor series [power, knot] up to there.

    Fits ask for it so often that the sum over the grid would take much of their time.
    """
    x, f = _table()
    reach, weights = np.pi / x[1], x[1] * _trapezoid_weights(len(f)) * f
    angles, steps = np.outer(np.linspace(0, reach, _KNOTS + 1), x), x * reach / _KNOTS
    series = np.array([
        np.cos(angles + n * np.pi / 2) @ (weights * steps**n) / math.factorial(n) for n in range(5)
    ])  # fmt: skip
    series[:, -1] = 0
    return reach, series


@cache
def _table() -> Array:
    """Two rows: a uniform grid that starts at x = 0, and f on it."""
    table = files("tlmpi_analysis") / "data" / "prahofer_spohn.txt"
    return np.loadtxt(table.read_text(encoding="utf-8").splitlines(), unpack=True)


@cache
def _cosine_series() -> tuple[float, Array]:
    """The X and c of f(x) = sum_n c[n] cos(n pi x / X), which holds for |x| < X."""
    x, _ = _table()
    reach = float(x[-1])
    transform = prahofer_spohn_transform(np.arange(len(x)) * np.pi / reach)
    return reach, _trapezoid_weights(len(x)) * transform / (2 * reach)


def _trapezoid_weights(n: int) -> Array:
    """Weights 1, 2, ..., 2, 1 that sum an even periodic function from half of its period."""
    return np.concatenate([[1.0], np.full(n - 2, 2.0), [1.0]])


def _cosine_sum(coefficients: Array, x: ArrayLike, reach: float) -> Array:
    """sum_n coefficients[n] cos(n pi x / reach) for |x| < reach, and 0 beyond."""
    distance = np.minimum(np.abs(np.asarray(x, dtype=float)), reach)
    total = chebval(np.cos(np.pi / reach * distance), coefficients)
    return np.where(distance == reach, 0.0, total)[()]
