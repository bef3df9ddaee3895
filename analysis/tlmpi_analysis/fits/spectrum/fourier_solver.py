"""Weighted least squares of a curve on a complex spectrum, and on each of its replicas."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.scaling.kpz import prahofer_spohn_transform
from tlmpi_analysis.scaling.levy import ComplexArray

_ROUNDS = 100
_NUDGE = 1e-4  # of ln lambda, for the slope of the KPZ curve
# So near to a point, in each parameter, a polynomial of this degree is the curve to ten digits.
_NEAR, _DEGREE = 0.01, 4
_MOST_MOVES = 4  # of that point

# For rows of parameters and their numbers: the gradient and the Hessian of half the squared misses.
Derivatives = Callable[[Array, IntArray], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Metric:
    """A residual r counts as weights[0] Re(turn r)^2 + weights[1] Im(turn r)^2 at each momentum."""

    turn: ComplexArray
    roots: Array  # of the weights: [momentum, 2]

    @staticmethod
    def joined(metrics: Sequence["Metric"]) -> "Metric":
        roots = np.ascontiguousarray(np.vstack([one.roots for one in metrics]))
        return Metric(np.concatenate([one.turn for one in metrics]), roots / roots.max())

    def tail(self, first: int) -> "Metric":
        return Metric(self.turn[first:], self.roots[first:])

    def weighted(self, values: ComplexArray) -> Array:
        """Two real numbers for each momentum, whose squares add up to that."""
        parts = np.multiply(self.turn, values, order="C").view(float)
        parts *= self.roots.ravel()
        return parts


@dataclass(frozen=True, eq=False)
class Curve:
    """exp(-parameters @ design). With `stretched`, it has a factor for a KPZ peak.

    That is the transform of f_PS at stretched * exp(2/3 of the first parameter).
    """

    design: ComplexArray  # [parameter, momentum]
    start: Array
    stretched: Array | None = None

    def tail(self, first: int) -> "Curve":
        stretched = None if self.stretched is None else self.stretched[first:]
        return replace(self, design=self.design[:, first:], stretched=stretched)

    def __call__(self, parameters: Array) -> ComplexArray:
        return self._exponential(parameters) * self._kpz_factor(parameters[..., :1])

    def slopes(self, parameters: Array, values: ComplexArray) -> ComplexArray:
        """[row, parameter, momentum], for rows of parameters and the curve's values at them."""
        slopes = -values[:, None] * self.design
        if self.stretched is not None:
            nudge = _NUDGE * np.eye(len(self.start))[0]
            slopes[:, 0] = (self(parameters + nudge) - self(parameters - nudge)) / (2 * _NUDGE)
        return slopes

    def terms(self, centre: Array) -> ComplexArray:
        """[term, momentum]: what multiplies each of `_powers` of (parameters - centre)."""
        series: list[Sequence[np.ndarray] | np.ndarray] = []  # of each parameter's own factor
        for row in self.design[self.stretched is not None :]:
            series.append(own := [np.ones(1)])
            for power in range(1, _DEGREE + 1):
                own.append(own[-1] * row * (-1 / power))
        if self.stretched is not None:
            steps = np.linspace(-_NEAR, _NEAR, _DEGREE + 1)
            through = np.linalg.inv(np.vander(steps, increasing=True))
            series.insert(0, through @ self._kpz_factor(centre[0] + steps[:, None]))
        value = self._exponential(centre)
        factors = (
            (own[k] for own, k in zip(series, row, strict=True)) for row in _powers(len(centre))
        )
        return np.array([math.prod(some, start=value) for some in factors])

    def _exponential(self, parameters: Array) -> ComplexArray:
        exponent = -parameters @ self.design
        # A trial step may make E or D so negative that the exponential would overflow.
        np.minimum(exponent.real, 30, out=exponent.real)
        return np.exp(exponent) if exponent.imag.any() else np.exp(exponent.real) + 0j

    def _kpz_factor(self, first: Array) -> Array:
        if self.stretched is None:
            return np.ones(1)
        return prahofer_spohn_transform(self.stretched * np.exp(2 / 3 * np.minimum(first, 30)))


class Solver:
    """Fits the momenta from some place on. Each further fit must start at that place or later.

    With a polynomial for the curve, one pass over the momenta serves all rows and all steps of
    Newton's method. It is kept for as long as the solutions stay near to its centre.
    """

    def __init__(self, curve: Curve, metric: Metric) -> None:
        self._curve, self._metric = curve, metric
        self._centre: Array | None = None
        self._terms = np.zeros((0, 0))  # weighted, up to the last momentum

    def solve(self, first: int, rows: Array) -> Array:
        """The parameters that fit each weighted row, [row, parameter]; NaN where none are found."""
        curve, metric = self._curve.tail(first), self._metric.tail(first)
        if (found := self._near(curve, metric, rows)) is not None:
            return found

        def residual(parameters: Array) -> Array:
            return metric.weighted(curve(parameters)) - rows[0]

        # Every row lies close to the first, so Newton's method converges from there in a few steps.
        start = least_squares(residual, curve.start, method="lm", xtol=1e-12).x
        self._centre, self._terms = start, metric.weighted(curve.terms(start))
        if (found := self._near(curve, metric, rows)) is not None:
            return found
        return _newton(_of_curve(curve, metric, rows), start, rows)

    def _near(self, curve: Curve, metric: Metric, rows: Array) -> Array | None:
        """None if the rows' solutions are too far from the centre, or from each other."""
        if (centre := self._centre) is None:
            return None
        for _ in range(_MOST_MOVES):
            terms = self._terms[:, -rows.shape[1] :]
            steps = _newton(_of_polynomial(terms, rows, len(centre)), 0 * centre, rows)
            if abs(steps).max() <= _NEAR:
                return centre + steps
            if not (abs(steps - steps[0]).max() <= _NEAR and abs(steps[0]).max() <= 10 * _NEAR):
                break
            centre = self._centre = centre + steps[0]
            self._terms = metric.weighted(curve.terms(centre))
        return None


def _of_curve(curve: Curve, metric: Metric, rows: Array) -> Derivatives:
    def derivatives(parameters: Array, numbers: IntArray) -> tuple[Array, Array]:
        values = curve(parameters)
        misses = metric.weighted(values) - rows[numbers]
        slopes = metric.weighted(curve.slopes(parameters, values))
        hessian = slopes @ slopes.swapaxes(1, 2)
        for k, term in enumerate(curve.design):  # the KPZ factor's own curvature is left out
            bends = metric.weighted(values[:, None] * term * curve.design)
            hessian[:, k] += np.einsum("rkp,rp->rk", bends, misses)
        return np.einsum("rkp,rp->rk", slopes, misses), hessian

    return derivatives


def _of_polynomial(terms: Array, rows: Array, count: int) -> Derivatives:
    powers, lowering = _powers(count), _lowering(count)
    products, overlaps = terms @ terms.T, rows @ terms.T

    def derivatives(steps: Array, numbers: IntArray) -> tuple[Array, Array]:
        monomials = np.prod(steps.clip(-1, 1)[:, None] ** powers, axis=2)
        slopes = (monomials @ lowering).swapaxes(0, 1)  # [row, parameter, term]
        misses = monomials @ products - overlaps[numbers]
        back = (misses @ lowering.swapaxes(1, 2)).swapaxes(0, 1)
        hessian = (slopes @ products + back) @ slopes.swapaxes(1, 2)
        return (slopes @ misses[..., None])[..., 0], hessian

    return derivatives


def _newton(derivatives: Derivatives, start: Array, rows: Array) -> Array:
    found, settled = np.tile(start, (len(rows), 1)), np.zeros(len(rows), bool)
    active = np.flatnonzero(np.isfinite(rows @ np.ones(rows.shape[1])))
    for _ in range(_ROUNDS):
        gradient, hessian = derivatives(found[active], active)
        curvatures = np.linalg.eigvalsh(hessian)
        convex = curvatures[:, 0] > 1e-12 * abs(curvatures[:, -1])
        active = active[convex]
        step = np.linalg.solve(hessian[convex], gradient[convex, :, None])[..., 0]
        found[active] -= step
        settled[active] = abs(step).max(axis=1) < 1e-9
        if not len(active := active[~settled[active]]):
            break
    return np.where(settled[:, None], found, np.nan)


@cache
def _powers(count: int) -> IntArray:
    """[term, parameter], of a polynomial in so many parameters."""
    return np.array(
        [row for row in product(range(_DEGREE + 1), repeat=count) if sum(row) <= _DEGREE]
    )


@cache
def _lowering(count: int) -> Array:
    """[parameter, term, term]: the monomials times this are their derivatives by that parameter."""
    powers = _powers(count)
    lower = powers[None] - np.eye(count, dtype=int)[:, None]
    return (powers[None, :, None] == lower[:, None]).all(axis=3) * powers.T[:, None].astype(float)
