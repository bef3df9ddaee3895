"""The paper's L1 fit of a mode's scale at one lag.

The paper sums |data - curve| over sites. Between bins this residual is interpolated. A sum over
the bins alone would snap to a scale at which the curve meets one of them, and where the shape
misfits, that moves the scale by many times its error.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DIFFUSIVE, LEVY, MODIFIED_KPZ
from tlmpi_analysis import arguments
from tlmpi_analysis.estimate import Estimate
from tlmpi_analysis.fits.profile import Profile, has_shape, mode_of
from tlmpi_analysis.fits.shape import l1_solver
from tlmpi_analysis.fits.status import NOISY, OK, AtLag, Outcome, marked
from tlmpi_analysis.scaling.binned import Binning, Shape

REACH = 10.0  # spreads either side of the peak; beyond them a Lévy tail pulls by under 1%
DOMINATED = Outcome.UNRESOLVED.because("diffusion dominates the peak")
_EXTENTS = (0.1, 5.0)  # the bounds on (scale t)^(1/z), in spreads
_MOST_ASYMMETRY = 3.0
_POINTS_IN_A_BIN = 16  # stand for all its sites
_LOOSE = 0.3  # a relative error beyond which the fit is no longer linear in the noise


@dataclass(frozen=True)
class L1Fit(AtLag):
    """The scale that minimises sum_x |S(x, t) - curve(x - v t)|. NaN stands for no value."""

    x_min: int = 0
    x_max: int = 0
    scale: float = math.nan  # lambda, E or D
    scale_error: float = math.nan
    ratio: float = math.nan  # to theory's scale
    error: float = math.nan  # of the ratio
    asymmetry: float = math.nan
    asymmetry_error: float = math.nan  # only where the asymmetry was fitted
    distance: float = math.nan  # the sum at its minimum
    noise_distance: float = math.nan  # what noise alone would leave of it
    ring_bias: float = math.nan  # the relative change that fixed particle numbers make to the scale
    estimate: Estimate | None = field(default=None, repr=False, compare=False)  # with noise alone


@usual_numerics
def fit_l1(
    profile: Profile, theory: Theory, free_asymmetry: bool = False, reach: float = REACH
) -> L1Fit:
    """Fit the scaling function of the mode's class, centred on v t, within `reach` spreads.

    A Lévy mode has theory's asymmetry, unless that is unknown or `free_asymmetry` is set.
    """
    mode = mode_of(profile, theory)
    free_asymmetry = arguments.flag("free_asymmetry", free_asymmetry)
    if arguments.number("reach", reach) < 3:
        raise TlmpiError(f"reach = {reach} would cut into the peak; give 3 spreads or more")
    data, t = profile.within(reach), profile.lag
    fit = L1Fit(t, OK, data.overlap, data.met, int(data.x[0]), int(data.x[-1]))
    if mode.kind == MODIFIED_KPZ:
        return marked(fit, Outcome.NO_FIT, "modified KPZ has no known scaling function")
    if not has_shape(mode):
        return marked(fit, Outcome.NO_FIT, "theory gives this mode no scaling function")
    if t == 0:
        return marked(fit, Outcome.NO_FIT, "a peak has no width at lag 0")
    free = mode.kind == LEVY and (free_asymmetry or mode.asymmetry is None)
    asymmetry = mode.asymmetry or 0.0

    to_sites = _interpolation(data.x, data.width)
    binning = Binning(data.x, data.origin, data.width, data.L)

    def shape(points: Array) -> Shape:
        """The parameters are log (scale t)^(1/z) and, if it is free, the asymmetry."""
        skew = points[..., 1:] if free else asymmetry
        return Shape(mode.kind, mode.z, np.exp(points[..., :1]), skew)

    def curve(points: Array) -> Array:
        return np.ascontiguousarray((to_sites @ binning(shape(points)).T).T)

    narrowest, widest = np.log(np.multiply(_EXTENTS, data.spread))
    low, high = np.array([[narrowest, -_MOST_ASYMMETRY], [widest, _MOST_ASYMMETRY]])[:, : 1 + free]
    starts = np.array([[math.log(data.spread * 2.0**k), asymmetry] for k in np.arange(-2, 2, 0.5)])
    value = to_sites @ data.value
    starts = starts[:, : 1 + free]
    misses = [abs(value - curve(alike)).sum(axis=1) for alike in np.split(starts, [2, 4])]
    start = starts[np.concatenate(misses).argmin()]
    # A bin's noise over the peak's height is about the error of the parameters.
    tolerance = min(1e-4, 0.005 * float(np.nan_to_num(data.error.mean(), nan=1.0)) * data.spread)
    point, near, converged = l1_solver.minimise(curve, value, start, (low, high), tolerance)

    noise = np.full((1, len(value)), math.nan)
    if np.count_nonzero(data.weights) > 1:
        noise = l1_solver.noise_samples(data.value, data.replicas, data.weights)
        noise = np.ascontiguousarray((to_sites @ noise.T).T)
    errors = l1_solver.errors(near, value, noise, data.weights)
    if abs(near.slope[0]).sum() < 0.01:
        return marked(fit, Outcome.FAILED, "the peak fills the ring, or lies within one bin")
    scale = math.exp(mode.z * point[0]) / t
    if np.any(np.minimum(point - low, high - point) < 1e-6):
        fit, errors = marked(fit, Outcome.AT_A_BOUND, "the curve does not fit"), errors * math.nan
    elif not converged:
        fit, errors = marked(fit, Outcome.FAILED, "no convergence"), errors * math.nan
    elif mode.z * errors[0] > _LOOSE:
        fit = replace(fit, status=NOISY)
    elif math.exp(point[0]) < data.width / 2:
        fit = marked(fit, Outcome.UNRESOLVED, "the peak is narrower than a bin")
    elif _diffusion_dominates(data, theory, scale):
        fit = replace(fit, status=DOMINATED)

    slopes = None
    if data.doubts is not None:
        # How the fit answers to another mass or velocity. Under noise, it does as least squares.
        behind = to_sites @ binning(lambda p: 1j * p * t * shape(point)(p))
        steps = np.linalg.lstsq(near.slope.T, np.transpose([-near.value, behind]))[0]
        slopes = mode.z * scale * steps[0]
    own_error = float(mode.z * errors[0] * scale)
    scale_error, ratio_error = data.errors_with_doubts(theory, scale, own_error, slopes)
    if mode.kind == LEVY:
        fit = replace(fit, asymmetry=asymmetry)
    if free:
        fit = replace(fit, asymmetry=float(point[1]), asymmetry_error=float(errors[1]))
    growth = 0.0
    if data.fixed:  # fit the curve as free particle numbers would widen it
        wider = to_sites @ binning(lambda p: shape(point)(p) * np.exp(-data.ring_deficit(p)))
        growth = near.descend((wider - near.value)[None], 0.01, 1e-5)[0, 0]
    return replace(
        fit,
        scale=scale,
        scale_error=scale_error,
        estimate=Estimate(scale, own_error),
        ratio=scale / (mode.scale or math.nan),
        error=ratio_error,
        distance=float(abs(value - near.value).sum()),
        noise_distance=float(
            np.average(abs(noise).sum(axis=1), weights=data.weights[data.weights > 0])
        ),
        ring_bias=math.exp(-mode.z * growth) - 1,
    )


def _diffusion_dominates(data: Profile, theory: Theory, scale: float) -> bool:
    """The scale is over twice theory's, and theory's rough D gives most of the variance."""
    mode = theory.modes[data.mode]
    if mode.kind == DIFFUSIVE or scale < 2 * (mode.scale or theory.spreading.scales[data.mode]):
        return False
    D = theory.spreading.rivals[data.mode, -1]
    return bool(2 * D * data.lag > (data.spread**2 - (data.width**2 - 1) / 6) / 2)


def _interpolation(x: IntArray, width: int) -> csr_array:
    """From the bins at x to points between them, by the cubic through the four nearest.

    Each point is multiplied by the sites that it stands for, so that sums are over sites.
    """
    count, order = min(width, _POINTS_IN_A_BIN), min(4, len(x))
    points = np.arange(x[0] * count, x[-1] * count + 1, width) / count
    first = np.clip(np.searchsorted(x, points) - 2, 0, len(x) - order)
    nearest = first[:, None] + np.arange(order)
    weights = np.full(nearest.shape, width / count)
    for i, j in permutations(range(order), 2):
        weights[:, i] *= (points - x[nearest[:, j]]) / (x[nearest[:, i]] - x[nearest[:, j]])
    starts = order * np.arange(len(points) + 1)
    return csr_array((weights.ravel(), nearest.ravel(), starts), shape=(len(points), len(x)))
