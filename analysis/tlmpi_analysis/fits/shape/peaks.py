"""Measures of a peak that assume no scaling function: height, position, width, skewness and z.

A peak is first expanded in Hermite functions, by least squares on the bins, with each function
passed through the bins' window. That undoes the window, and makes every measure a smooth function
of the data, as the jackknife needs. The largest bin would be neither.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite import hermvander

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.physics.universality import LEVY, Mode
from tlmpi_analysis import arguments
from tlmpi_analysis.fits.profile import Profile, has_shape, unshared
from tlmpi_analysis.fits.status import NOISY, OK, AtLag, Outcome, marked
from tlmpi_analysis.jackknife import jackknife_error, joint_weights
from tlmpi_analysis.scaling.binned import Shape, binned_curve

REACH = 6.0  # spreads either side of the peak
_DEGREES = (4, 8)  # coarse bins allow the first, fine ones get the second
_FEWEST_BINS = 1.2  # in a spread
_FEWEST_SPREADS = 8  # on the ring
_GRID = np.linspace(-8, 8, 161)  # in spreads; the trapezoidal rule on it is exact to rounding
_ROUNDS = 60


@dataclass(frozen=True)
class Peak(AtLag):
    """One mode at one lag. NaN stands for no value.

    With y = (x - c) / width and <f> = sum_x f(y) exp(-y^2 / 2) S(x), the centre c and the width
    solve <y> = 0 and <1> = 1 / sqrt(2), and skewness = 8 <y^3> / <1>. For a nearly Gaussian peak
    these are the mean, standard deviation and skewness, but they stay finite for Lévy tails.
    """

    x_min: int = 0
    x_max: int = 0
    height: float = math.nan  # of the maximum
    height_error: float = math.nan
    velocity: float = math.nan  # the position of the maximum, over the lag
    velocity_error: float = math.nan
    width: float = math.nan
    width_error: float = math.nan
    skewness: float = math.nan  # positive if the right side is the heavier
    skewness_error: float = math.nan
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to the width
    replicas: Array | None = field(default=None, repr=False, compare=False)  # [group, measure]
    weights: IntArray | None = field(default=None, repr=False, compare=False)
    # The parts of the errors of width and height that a measured K adds, relatively.
    doubts: tuple[float, ...] = field(default=(0.0, 0.0), repr=False, compare=False)


@dataclass(frozen=True)
class Exponent:
    """z between two lags, from width ~ t^(1/z) and from height ~ t^(-1/z)."""

    first_lag: float
    last_lag: float
    status: str
    overlap: bool
    met: bool
    z: float = math.nan
    z_error: float = math.nan
    z_height: float = math.nan
    z_height_error: float = math.nan
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to z


class PredictedPeak(NamedTuple):
    height: float
    velocity: float
    width: float
    skewness: float


@usual_numerics
def measure_peak(profile: Profile) -> Peak:
    """The height, velocity, width and skewness of a peak, free of the bins' window."""
    data = arguments.instance("profile", profile, Profile).within(REACH)
    where = data.overlap, data.met, int(data.x[0]), int(data.x[-1])
    peak = Peak(data.lag, OK, *where)
    if data.lag == 0 or data.spread < _FEWEST_BINS * data.width:
        return marked(peak, Outcome.UNRESOLVED, "the peak is too narrow for its bins")
    if data.spread > data.L / _FEWEST_SPREADS:
        return marked(peak, Outcome.FAILED, "the peak fills the ring")

    # Function n oscillates with momenta up to sqrt(2 n + 1) / spread, which the bins must resolve.
    resolved = int((0.7 * (math.pi * data.spread / data.width) ** 2 - 1) / 2)
    degree = int(np.clip(resolved, *_DEGREES))
    phases = math.sqrt(2 * math.pi) * (-1j) ** np.arange(degree + 1)[:, None]

    def transforms(p: Array) -> np.ndarray:
        return phases * _hermite(p * data.spread, degree).T

    basis = binned_curve(transforms, data.x, data.centre, data.width, data.L)
    rows = np.vstack([data.value, data.replicas[data.weights > 0]])
    if data.doubts is not None:  # a last row has the mass off by its error
        rows = np.vstack([rows, data.value * (1 - np.linalg.norm(data.doubts[:, 0]))])
    coefficients = rows @ np.linalg.pinv(basis)
    width, skewness = _moments(coefficients @ _hermite(_GRID, degree).T)
    # The maximum needs only the top of the peak, and is the more exact for ignoring the tails.
    local = np.exp(-0.25 * ((data.x - data.centre) / data.spread) ** 2)
    top, height = _maximum((rows * local) @ np.linalg.pinv(basis * local))

    velocity = (data.centre + top * data.spread) / data.lag
    found = np.column_stack([height / data.spread, velocity, width * data.spread, skewness])
    weights = data.weights[data.weights > 0]
    found, doubted = np.split(found, [1 + len(weights)])
    if not np.isfinite(found[: 1 + len(weights) * (len(weights) > 1)]).all():
        return marked(peak, Outcome.FAILED, "no single peak stands out of the noise")
    errors = jackknife_error(found[0], found[1:], weights)
    doubts = np.linalg.norm(doubted - found[0], axis=0)
    errors, shares = np.hypot(errors, doubts), tuple(doubts[[2, 0]] / found[0, [2, 0]])
    status = NOISY if errors[0] > 0.1 * found[0, 0] else OK
    replicas = np.tile(found[0], (len(data.weights), 1))
    replicas[data.weights > 0] = found[1:]
    numbers = np.column_stack([found[0], errors]).ravel().tolist()
    peak = Peak(data.lag, status, *where, *numbers)
    # At p = 1 / width, twice the deficit is the variance that the peak lacks, over its own.
    bias = (1 + 2 * data.ring_deficit(np.array([1 / peak.width])).item()) ** -0.5 - 1
    return replace(peak, ring_bias=bias, replicas=replicas, weights=data.weights, doubts=shares)


@usual_numerics
def effective_exponent(first: Peak, last: Peak) -> Exponent:
    """z between two lags of one mode. The same group is left out of both."""
    arguments.instance("first", first, Peak)
    arguments.instance("last", last, Peak)
    if last.lag < first.lag:
        first, last = last, first
    lags, flags = (first.lag, last.lag), (first.overlap or last.overlap, first.met or last.met)
    status = first.status if first.status != OK else last.status
    unknown = Exponent(*lags, first.status, *flags)
    if first.replicas is None or first.weights is None:
        return unknown
    if last.replicas is None or last.weights is None:
        return replace(unknown, status=last.status)
    if first.lag == last.lag:
        return marked(unknown, Outcome.NO_FIT, "both peaks are at one lag")
    span = math.log(last.lag / first.lag)
    growth = np.log([last.width / first.width, first.height / last.height])
    height, _, width, _ = range(4)
    ratios = [last.replicas[:, width] / first.replicas[:, width]]
    ratios.append(first.replicas[:, height] / last.replicas[:, height])
    weights = joint_weights([first.weights, last.weights])
    # The growth is linear in the noise and z is not, so the error is found for the growth.
    errors = jackknife_error(growth, np.log(ratios).T, weights)
    errors = np.hypot(errors, unshared(last.lag / first.lag) * np.array(last.doubts))
    if np.any(growth <= 0):
        return marked(unknown, Outcome.FAILED, "the peak does not widen between these lags")
    if np.any(errors > 0.2 * growth):
        status = NOISY
    numbers = np.column_stack([span / growth, span * errors / growth**2]).ravel().tolist()
    lost = math.log((1 + first.ring_bias) / (1 + last.ring_bias))
    return replace(Exponent(*lags, status, *flags, *numbers), ring_bias=float(lost / growth[0]))


def spanning_exponents(peaks: Sequence[Peak]) -> list[Exponent]:
    """z up to each peak from the last one at a quarter of its lag, or else from one at half."""
    found = []
    for peak in peaks:
        starts = [earlier for earlier in peaks if 4 * earlier.lag <= peak.lag] or peaks[:1]
        if 2 * starts[-1].lag <= peak.lag:
            found.append(effective_exponent(starts[-1], peak))
    return found


def predicted_peak(mode: Mode, lag: float) -> PredictedPeak:
    """The same measures of theory's scaling function; NaN where theory has none."""
    if not has_shape(mode) or (mode.kind == LEVY and mode.asymmetry is None):
        return PredictedPeak(math.nan, math.nan, math.nan, math.nan)
    height, top, width, skewness = _unit_peak(mode.kind, mode.z, mode.asymmetry)
    extent = ((mode.scale or math.nan) * lag) ** (1 / mode.z)
    shift = top * extent / lag if top else 0.0
    return PredictedPeak(height / extent, mode.velocity + shift, width * extent, skewness)


@cache
def _unit_peak(kind: str, z: float, asymmetry: float | None) -> tuple[float, float, float, float]:
    """Height, position, width and skewness at (scale t) = 1."""
    sites, stride = 1000, 150  # in one extent, and between two points of the grid
    shape = Shape(kind, z, sites, asymmetry or 0.0)
    x = np.arange(-12 * sites, 12 * sites + 1)
    density = binned_curve(shape, x, 0.0, 1, 10**9) * sites
    unit = stride / sites / (_GRID[1] - _GRID[0])
    width, skewness = _moments(density[None, ::stride] * unit)
    top = density.argmax()
    return density[top], x[top] / sites, width[0] * unit, skewness[0] if asymmetry else 0.0


def _hermite(y: Array, degree: int) -> Array:
    """Hermite functions of equal norm, [len(y), degree + 1]. Each is its own Fourier transform."""
    norms = np.sqrt([2.0**n * math.factorial(n) for n in range(degree + 1)])
    near = np.clip(y, -40, 40)
    return hermvander(near, degree) / norms * np.exp(-0.5 * near**2)[:, None]


def _moments(density: Array) -> tuple[Array, Array]:
    """Width and skewness of each row of densities on the grid; NaN where there are none."""
    centre, width = np.zeros((len(density), 1)), np.ones((len(density), 1))
    for _ in range(_ROUNDS):
        y = (_GRID - centre) / width
        caught = density * np.exp(-0.5 * y**2) * (_GRID[1] - _GRID[0]) * math.sqrt(2)
        # Newton's steps for a Gaussian peak, which serve for any peak like one.
        growth = np.clip(2 * (1 - caught.sum(axis=1, keepdims=True)), -0.2, 0.2)
        shift = np.clip(2 * (caught * y).sum(axis=1, keepdims=True), -0.2, 0.2)
        centre, width = centre + shift * width, np.clip(width * np.exp(growth), 0.3, 3)
        if (settled := np.hypot(growth, shift)[:, 0] < 1e-11).all():
            break
    skewness = 8 * (caught * y**3).sum(axis=1)
    return np.where(settled, width[:, 0], np.nan), np.where(settled, skewness, np.nan)


def _maximum(coefficients: Array) -> tuple[Array, Array]:
    """Position and height of the maximum of each row's Hermite series, next to that of row 0."""
    degree, step = coefficients.shape[1] - 1, 1e-3
    near = _GRID[abs(_GRID) < 1.5]
    top = np.full(len(coefficients), near[np.argmax(_hermite(near, degree) @ coefficients[0])])
    for _ in range(_ROUNDS):
        left, middle, right = (
            (_hermite(top + offset, degree) * coefficients).sum(axis=1)
            for offset in (-step, 0, step)
        )
        bend = np.maximum(2 * middle - left - right, 1e-300)
        move = np.clip(step * (right - left) / 2, -0.2 * bend, 0.2 * bend) / bend
        top = top + move
        if (settled := (abs(move) < 1e-10) & (middle > 0)).all():
            break
    return np.where(settled, top, np.nan), np.where(settled, middle, np.nan)
