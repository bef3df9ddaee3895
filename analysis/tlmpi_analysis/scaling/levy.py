"""Lévy stable scaling functions, with an optional diffusive correction.

In the convention S(p) = int S(x) exp(-i p x) dx, a Lévy mode in its own rest frame has

    S(p) = exp(-scale |p|^z (1 + i asymmetry tan(pi z/2) sgn p) - diffusion p^2)

with scale = E t and diffusion = D t. The mean is zero. The asymmetry is the usual beta of stable
laws (SciPy's S1): +1 puts the heavy tail on the right, and so the peak on the left. Tables of
stable laws have -i in place of +i because their characteristic function is S(-p). For z < 2,

    S(x) -> scale (1 + asymmetry sgn x) sin(pi z/2) Gamma(1 + z) / (pi |x|^(1 + z)).
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike, NDArray
from scipy.special import jv

from tlmpi.arrays import Array, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi_analysis.arguments import real_numbers, refusal

ComplexArray = NDArray[np.complex128]

# The core reaches this many widths from the peak. A Gaussian has fallen to exp(-49) by then.
_CORE = 14
# Chebyshev terms for each width of the core: enough for rounding error even as z -> 1.
_TERMS = 24
# In units of the inverse width, |S(p)| < exp(-p) is below rounding from here on.
_MAX_MOMENTUM = 38


def levy_exponent(p: ArrayLike, z: float, asymmetry: float | Array = 0.0) -> ComplexArray:
    """|p|^z (1 + i asymmetry tan(pi z/2) sgn p), which is -ln S(p) at scale 1.

    It is linear in the asymmetry, and takes any: a fit must be free to scatter beyond +-1.
    """
    p = np.asarray(p, dtype=float)
    return np.abs(p) ** z * (1 + 1j * asymmetry * _tangent(z) * np.sign(p))


def levy_transform(
    p: ArrayLike,
    scale: ArrayLike,
    z: float = 5 / 3,
    asymmetry: float = 0.0,
    diffusion: ArrayLike = 0.0,
) -> ComplexArray:
    """S(p) = exp(-scale |p|^z (1 + i asymmetry tan(pi z/2) sgn p) - diffusion p^2).

    The convention is S(p) = int S(x) exp(-i p x) dx, and asymmetry = +1 is a heavy right tail.
    p, scale and diffusion broadcast together, so one call can cover several lags. The diffusion
    may be negative, as a fit at small p can ask, though no density has such a transform.
    """
    _check_parameters(scale, z, asymmetry, diffusion)
    # The clip keeps p^2 finite, so that a zero coefficient times it is zero.
    p = np.clip(np.asarray(p, dtype=float), -1e150, 1e150)
    stable = np.asarray(scale, dtype=float) * levy_exponent(p, z, asymmetry)
    return np.exp(-stable - np.asarray(diffusion, dtype=float) * p**2)


@usual_numerics
def levy_density(
    x: ArrayLike,
    scale: float = 1.0,
    z: float = 5 / 3,
    asymmetry: float = 0.0,
    diffusion: float = 0.0,
) -> Array:
    """S(x) = int levy_transform(p, ...) exp(i p x) dp / (2 pi), in the shape of x.

    The width is sqrt(scale^(2/z) + diffusion). Within 14 widths of the peak the error is absolute,
    about 1e-15 / width. In the power-law tails beyond, it is relative, 1e-11 or less. A Gaussian,
    or the light tail of a fully skewed law, is below 1e-21 / width there and is returned as 0.
    """
    x = real_numbers("x", x)
    parameters = {"scale": scale, "z": z, "asymmetry": asymmetry, "diffusion": diffusion}
    for name, value in parameters.items():
        if real_numbers(name, value).ndim:
            raise refusal(name, value, "one number")
    _check_parameters(scale, z, asymmetry, diffusion)
    if diffusion < 0:
        raise TlmpiError(
            f"diffusion = {diffusion}: a density needs diffusion >= 0; "
            "compare in Fourier space, where levy_transform takes either sign"
        )
    if scale == 0 and diffusion == 0:
        raise TlmpiError("scale = 0 and diffusion = 0 give a delta peak; one must be positive")

    stable_width, diffusive_width = float(scale) ** (1 / z), math.sqrt(diffusion)
    width = math.hypot(stable_width, diffusive_width)
    scale, diffusion = (stable_width / width) ** z, (diffusive_width / width) ** 2
    # The peak runs away from the mean as z -> 1, but stays within a width of this shift.
    y = x / width - scale * asymmetry * _tangent(z)

    density = np.where(np.isnan(y), np.nan, 0.0)
    core = abs(y) < _CORE
    density[core] = _core(y[core], scale, z, asymmetry, diffusion)
    for side in (-1, 1):
        tail = side * y >= _CORE
        if tail.any():
            density[tail] = _right_tail(side * y[tail], scale, z, side * asymmetry, diffusion)
    return np.maximum(density, 0.0) / width


def _check_parameters(scale: ArrayLike, z: float, asymmetry: float, diffusion: ArrayLike) -> None:
    if not 1 < z <= 2:
        raise TlmpiError(f"z = {z}: the dynamical exponent must satisfy 1 < z <= 2")
    if not abs(asymmetry) <= 1:
        raise TlmpiError(f"asymmetry = {asymmetry}: it must lie between -1 and 1")
    if not np.all(np.isfinite(scale) & (np.asarray(scale) >= 0)):
        raise TlmpiError(f"scale = {scale!s}: it must be finite and >= 0")
    if not np.all(np.isfinite(diffusion)):
        raise TlmpiError(f"diffusion = {diffusion!s}: it must be finite")


def _tangent(z: float) -> float:
    """tan(pi z/2), exactly 0 at z = 2 and accurate near the pole at z = 1."""
    return -math.sin(math.pi * (2 - z) / 2) / math.sin(math.pi * (z - 1) / 2)


def _core(y: Array, scale: float, z: float, asymmetry: float, diffusion: float) -> Array:
    """The density of unit width at |y| < _CORE from the shifted origin.

    The Fourier integral is taken once for each Chebyshev coefficient of each unit cell of y, not
    once for each point.
    """
    p, terms, cells = _core_quadrature()
    phase = scale * asymmetry * _tangent(z) * p * np.expm1((z - 1) * np.log(p))
    transform = np.exp(-scale * p**z - diffusion * p**2 - 1j * phase)
    coefficients = ((terms * transform) @ cells).real

    left = np.floor(y)
    cell, t = left.astype(np.intp) + _CORE, 2 * (y - left) - 1
    # Clenshaw's recurrence, written out so that only one row is gathered at a time.
    current, previous = np.zeros_like(y), np.zeros_like(y)
    for row in coefficients[:0:-1]:
        current, previous = row[cell] + 2 * t * current - previous, current
    return coefficients[0, cell] + t * current - previous


@cache
def _core_quadrature() -> tuple[Array, ComplexArray, ComplexArray]:
    """Nodes p > 0, and the factors [term, p] and [p, cell] of exp(i p y) dp / pi.

    In a cell y = m + t/2 with |t| <= 1, and exp(i p t/2) = J_0(p/2) + 2 sum_n i^n J_n(p/2) T_n(t).
    """
    # The panels halve towards p = 0, where p^z is not smooth.
    edges = np.concatenate([[0], 2.0 ** np.arange(-14, 0), np.arange(1, _MAX_MOMENTUM + 1)])
    nodes, weights = leggauss(16)
    half = np.diff(edges)[:, None] / 2
    p = (edges[:-1, None] + half * (nodes + 1)).ravel()
    n = np.arange(_TERMS)[:, None]
    terms = np.where(n == 0, 1, 2) * 1j**n * jv(n, p / 2) * (half * weights).ravel() / np.pi
    return p, terms, np.exp(1j * np.outer(p, np.arange(-_CORE, _CORE) + 0.5))


def _right_tail(y: Array, scale: float, z: float, asymmetry: float, diffusion: float) -> Array:
    """The density of unit width at y >= _CORE from the shifted origin.

    Along p = i r the Fourier integral hardly oscillates, so nothing cancels:

        S(x) = int exp(-r x + diffusion r^2 - A r^z) sin(B r^z) dr / pi,
        A + i B = scale (1 + i asymmetry tan(pi z/2)) exp(i pi z/2).

    The integrand may grow again at large r. The contour leaves the axis before that, at r y = 66,
    where what remains of the integral is below rounding.
    """
    sine, cosine = math.sin(math.pi * (2 - z) / 2), -math.sin(math.pi * (z - 1) / 2)
    shift = scale * asymmetry * _tangent(z)
    A, B = scale * cosine - shift * sine, scale * (1 + asymmetry) * sine
    total = np.zeros_like(y)
    if B == 0:
        return total

    # A double-exponential rule in u = r y, which absorbs the power u^z at the origin.
    step = 0.2
    t = step * np.arange(-12, 22)
    nodes = np.exp(t - np.exp(-t))
    weights = step * nodes * (1 + np.exp(-t))
    inverse = 1 / y
    linear, quadratic, power = 1 + shift * inverse, diffusion * inverse**2, inverse**z
    for u, weight in zip(nodes, weights, strict=True):
        stable = u**z * power
        total += weight * np.exp(u * (u * quadratic - linear) - A * stable) * np.sin(B * stable)
    return total * inverse / np.pi
