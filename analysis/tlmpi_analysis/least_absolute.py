"""Exact least-absolute-deviation fits of one or two parameters, with their errors."""

import math
from collections.abc import Callable

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.jackknife import jackknife_error

Curve = Callable[[Array], Array]

_STEP = 1e-4  # of the central differences
_TOLERANCE = 1e-8
_LONGEST_STEP = 8.0  # of a second parameter
_MOST_ROUNDS = 100


def minimise(
    curve: Curve, data: Array, start: Array, low: Array, high: Array
) -> tuple[Array, bool]:
    """The parameters in [low, high] that minimise sum |data - curve|, and whether they converged.

    Each round solves the linearised problem exactly, and halves that step until the sum falls.
    """
    point, residual = start, data - curve(start)
    for _ in range(_MOST_ROUNDS):
        step = _linear_fit(residual[None], slopes(curve, point))[0]
        step = np.clip(point + step, low, high) - point
        while abs(step).max() > _TOLERANCE:
            trial = data - curve(point + step)
            if abs(trial).sum() < abs(residual).sum():
                break
            step = step / 2
        else:
            return point, True
        point, residual = point + step, trial
    return point, False


def slopes(curve: Curve, point: Array) -> Array:
    """d curve / d parameter, indexed [parameter, bin]."""
    steps = _STEP * np.eye(len(point))
    return np.array([curve(point + step) - curve(point - step) for step in steps]) / (2 * _STEP)


def errors(residual: Array, slope: Array, deviations: Array, weights: IntArray) -> Array:
    """Standard errors of the minimiser. deviations[g] is replica g of the data, less the data.

    The minimiser is a weighted median, so it follows whichever bin it rests on, and replicas that
    differ by a fraction of the noise overstate its scatter. So each replica's deviation is
    enlarged to the size of the noise, with either sign, and the minimiser's shift is reduced by
    the same factor. The residual's own noise is shrunk first, or it would count twice.
    """
    used = weights > 0
    if used.sum() < 2:
        return np.full(len(slope), math.nan)
    weights, deviations = weights[used], deviations[used]
    gain = np.sqrt(weights.sum() / weights - 1)[:, None]
    noise = gain * deviations
    variance = np.mean(noise**2, axis=0)
    misfit = residual * np.clip(1 - SHRINK * variance / np.maximum(residual**2, 1e-300), 0, 1)
    shifts = _linear_fit(np.vstack([misfit + noise, misfit - noise]), slope)
    halves = np.split(shifts - shifts.mean(axis=0), 2)
    both = [jackknife_error(np.zeros(len(slope)), half / gain, weights) for half in halves]
    return np.sqrt(np.mean(np.square(both), axis=0))


SHRINK = 1.0


def _linear_fit(residuals: Array, slope: Array) -> Array:
    """For each row r of residuals, the step that minimises sum |r - step @ slope|."""
    if len(slope) == 1:
        return _weighted_median(residuals, slope[0])[:, None]

    def best(second: Array) -> tuple[Array, Array]:
        rest = residuals - second[:, None] * slope[1]
        first = _weighted_median(rest, slope[0])
        return first, abs(rest - first[:, None] * slope[0]).sum(axis=1)

    # With the first parameter at its best, the sum is convex in the second: a golden section.
    # `inner` is the best point so far, and `far` is the end of the bracket that is farther from it.
    share = (3 - math.sqrt(5)) / 2
    near, far = np.full(len(residuals), -_LONGEST_STEP), np.full(len(residuals), _LONGEST_STEP)
    inner = near + share * (far - near)
    least = best(inner)[1]
    while abs(far - near).max() > _TOLERANCE:
        trial = inner + share * (far - inner)
        distance = best(trial)[1]
        better = distance < least
        near, far = np.where(better, inner, trial), np.where(better, far, near)
        inner, least = np.where(better, trial, inner), np.minimum(distance, least)
    return np.column_stack([best(inner)[0], inner])


def _weighted_median(residuals: Array, slope: Array) -> Array:
    felt = abs(slope) > 1e-9 * abs(slope).max()
    if not felt.any():
        return np.zeros(len(residuals))
    steps = residuals[:, felt] / slope[felt]
    order = np.argsort(steps, axis=1)
    total = np.cumsum(abs(slope[felt])[order], axis=1)
    rows = np.arange(len(steps))
    return steps[rows, order[rows, np.argmax(total >= total[:, -1:] / 2, axis=1)]]
