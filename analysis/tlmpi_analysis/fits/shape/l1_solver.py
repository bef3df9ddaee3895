"""Least-absolute-deviation fits of one or two parameters of order 1, with their errors."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.jackknife import jackknife_error

Curve = Callable[[Array], Array]

_DIFFERENCE = 1e-3
_TRUSTED = 0.5  # the longest step for which an expansion stands in for the curve
_FINEST = 1e-7
_MOST_EXPANSIONS, _MOST_ROUNDS = 40, 300
_TURN = math.pi * (3 - math.sqrt(5))


class Expansion:
    """A curve to second order about a point.

    First order would not do: where the curve misfits, its bend can make the minimum much flatter.
    """

    def __init__(self, curve: Curve, point: Array) -> None:
        self.value, steps = curve(point), _DIFFERENCE * np.eye(len(point))
        ahead, behind = ([curve(point + sign * step) for step in steps] for sign in (1, -1))
        self.slope = np.subtract(ahead, behind) / (2 * _DIFFERENCE)
        bend = [
            ahead[i] + behind[i] - 2 * self.value
            if i == j
            else curve(point + steps[i] + steps[j]) - ahead[i] - ahead[j] + self.value
            for i, j in product(range(len(point)), repeat=2)
        ]
        self._terms = np.vstack([self.slope, np.array(bend) / (2 * _DIFFERENCE**2)])

    def descend(self, residuals: Array, size: float, finest: float) -> Array:
        """For each row of data - value, the step that minimises the sum of |data - curve|.

        A pattern search, from steps of `size` down to `finest`. Its directions turn from round
        to round, so that it does not stall on a crease.
        """
        steps, sizes = np.zeros((len(residuals), len(self.slope))), np.full(len(residuals), size)
        least = abs(residuals).sum(axis=1)
        for turn in range(_MOST_ROUNDS):
            rows = np.flatnonzero(sizes > finest)
            if not len(rows):
                break
            before, active = least[rows], residuals[rows]
            for direction in self._directions(turn):
                trial = np.clip(steps[rows] + sizes[rows, None] * direction, -_TRUSTED, _TRUSTED)
                squares = (trial[:, :, None] * trial[:, None, :]).reshape(len(rows), -1)
                distance = abs(active - np.hstack([trial, squares]) @ self._terms).sum(axis=1)
                better = distance < least[rows]
                steps[rows[better]], least[rows[better]] = trial[better], distance[better]
            sizes[rows] *= np.where(least[rows] < before, 1.0, 0.4)
        return steps

    def _directions(self, turn: int) -> Array:
        """Steps that all change the curve as much as a unit step of the first parameter does."""
        if len(self.slope) == 1:
            return np.array([[1.0], [-1.0]])
        squares, axes = np.linalg.eigh(self.slope @ self.slope.T)
        lengths = np.linalg.norm(self.slope[0]) / np.sqrt(squares.clip(1e-6 * squares[1] + 1e-300))
        angles = turn * _TURN + np.arange(6) * np.pi / 3
        return np.column_stack([np.cos(angles), np.sin(angles)]) * lengths @ axes.T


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
            if abs(data - curve(point + step)).sum() < abs(data - near.value).sum():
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
