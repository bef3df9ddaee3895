"""Least-absolute-deviation fits of one or two parameters of order 1, with their errors."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg.blas import dasum

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.jackknife import jackknife_error

Curve = Callable[[Array], Array]  # of one point, or of rows of them

_DIFFERENCE = 1e-3
_TRUSTED = 0.5  # the longest step for which an expansion stands in for the curve
_FINEST = 1e-7
_MOST_EXPANSIONS, _MOST_ROUNDS = 40, 300
# Where all data lie to one side of the curve, the sum is flat, and rounding must not steer a step.
_TIE = 1e-12
_IN_CACHE = 2**15  # numbers
_TURN = math.pi * (3 - math.sqrt(5))
_ANGLES = _TURN * np.arange(_MOST_ROUNDS)[:, None] + np.arange(6) * np.pi / 3
_STARS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)  # [round, direction, parameter]
_EITHER_WAY = np.array([[1.0], [-1.0]])


class Expansion:
    """A curve to second order about a point.

    First order would not do: where the curve misfits, its bend can make the minimum much flatter.
    """

    def __init__(self, curve: Curve, point: Array) -> None:
        count, steps = len(point), _DIFFERENCE * np.eye(len(point))
        moves = [0 * point, *steps, *-steps, *[steps.sum(axis=0)] * (count - 1)]
        self.value, *moved = curve(point + moves)
        ahead, behind = moved[:count], moved[count : 2 * count]
        self.slope = np.subtract(ahead, behind) / (2 * _DIFFERENCE)
        bend = [
            ahead[i] + behind[i] - 2 * self.value
            if i == j
            else moved[-1] - ahead[i] - ahead[j] + self.value
            for i, j in product(range(count), repeat=2)
        ]
        self._terms = np.vstack([self.slope, np.array(bend) / (2 * _DIFFERENCE**2)])

    def descend(self, residuals: Array, size: float, finest: float) -> Array:
        """For each row of data - value, the step that minimises the sum of |data - curve|.

        A pattern search, from steps of `size` down to `finest`. Its directions turn from round
        to round, so that it does not stall on a crease.
        """
        if len(residuals) == 1:
            return self._descend_alone(residuals[0], size, finest)[None]
        parts = np.array_split(residuals, -(-residuals.size // _IN_CACHE))
        return np.vstack([self._descend(part, size, finest) for part in parts if len(part)])

    def _descend(self, residuals: Array, size: float, finest: float) -> Array:
        count, found = len(self.slope), np.zeros((len(residuals), len(self.slope)))
        rows, steps, sizes = np.arange(len(found)), found.copy(), np.full((len(found), 1), size)
        least, ones = abs(residuals).sum(axis=1), np.ones(residuals.shape[1])
        for turn in range(_MOST_ROUNDS):
            if not (going := sizes[:, 0] > finest).all():
                found[rows] = steps
                rows, steps, sizes = rows[going], steps[going], sizes[going]
                least, residuals = least[going], residuals[going]
            if not len(rows):
                break
            before, misses = least, np.empty_like(residuals)
            powers = np.empty((len(rows), count + count**2))
            trial, squares = powers[:, :count], powers[:, count:].reshape(-1, count, count)
            for direction in self._directions(turn):
                np.minimum(np.maximum(steps + sizes * direction, -_TRUSTED), _TRUSTED, out=trial)
                np.multiply(trial[:, :, None], trial[:, None, :], out=squares)
                np.subtract(residuals, np.dot(powers, self._terms, out=misses), out=misses)
                distance = np.abs(misses, out=misses) @ ones
                better = distance < least - _TIE
                steps, least = (
                    np.where(better[:, None], trial, steps),
                    np.where(better, distance, least),
                )
            sizes[least >= before] *= 0.4
        found[rows] = steps
        return found

    def _descend_alone(self, residual: Array, size: float, finest: float) -> Array:
        """The same for one row, where NumPy's calls would take longer than their work."""
        step, least = [0.0] * len(self.slope), dasum(residual)
        for turn in range(_MOST_ROUNDS):
            if not size > finest:
                break
            before = least
            for direction in self._directions(turn).tolist():
                moved = (x + size * along for x, along in zip(step, direction, strict=True))
                trial = [min(max(x, -_TRUSTED), _TRUSTED) for x in moved]
                powers = [*trial, *[x * y for x in trial for y in trial]]
                if (distance := dasum(residual - np.dot(powers, self._terms))) < least - _TIE:
                    step, least = trial, distance
            size *= 1.0 if least < before else 0.4
        return np.array(step)

    def _directions(self, turn: int) -> Array:
        """Steps that all change the curve as much as a unit step of the first parameter does."""
        return _EITHER_WAY if len(self.slope) == 1 else _STARS[turn] @ self._axes

    @cached_property
    def _axes(self) -> Array:
        squares, axes = np.linalg.eigh(self.slope @ self.slope.T)
        lengths = np.linalg.norm(self.slope[0]) / np.sqrt(squares.clip(1e-6 * squares[1] + 1e-300))
        return lengths[:, None] * axes.T


def minimise(
    curve: Curve, data: Array, start: Array, bounds: tuple[Array, Array], tolerance: float
) -> tuple[Array, Expansion, bool]:
    """The point within bounds with the least sum |data - curve|, the curve there, and success."""
    point, size, tolerance = start, 0.1, max(tolerance, _FINEST)
    for _ in range(_MOST_EXPANSIONS):
        near = Expansion(curve, point)
        step = near.descend((data - near.value)[None], size, tolerance / 4)[0]
        step = np.clip(point + step, *bounds) - point
        while abs(step).max() > tolerance:
            if abs(data - curve(point + step)).sum() < abs(data - near.value).sum() - _TIE:
                break
            step = step / 2
        else:
            return point, near, True
        point, size = point + step, max(abs(step).max() / 10, 10 * tolerance)
    return point, Expansion(curve, point), False


def noise_samples(data: Array, replicas: Array, weights: IntArray) -> Array:
    """Each used group's replica less the data, enlarged to have the covariance of the data."""
    return _gains(weights) * (replicas[weights > 0] - data)


def errors(near: Expansion, data: Array, noise: Array, weights: IntArray) -> Array:
    """Standard errors of the minimiser about which `near` expands, from `noise_samples`.

    An L1 minimiser is a kind of median: it follows the few points where the residual changes
    sign, and replicas that differ by a fraction of the noise give erratic errors. So the fit is
    repeated with noise of full size, of either sign, and its shifts are scaled back to replicas.
    """
    if np.count_nonzero(weights) < 2:
        return np.full(len(near.slope), math.nan)
    size = float(np.std(noise @ near.slope[0]) / max(near.slope[0] @ near.slope[0], 1e-300))
    size = min(max(size, _FINEST), _TRUSTED / 2)
    shifts = near.descend(data - near.value + np.vstack([noise, -noise]), 2 * size, size / 30)
    halves = np.split(shifts - shifts.mean(axis=0), 2)
    both = [
        jackknife_error(np.zeros(len(near.slope)), half / _gains(weights), weights[weights > 0])
        for half in halves
    ]
    return np.sqrt(np.mean(np.square(both), axis=0))


def _gains(weights: IntArray) -> Array:
    return np.sqrt(weights.sum() / weights[weights > 0] - 1)[:, None]
