"""Weighted least squares of a curve on a complex spectrum, and on each of its replicas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from tlmpi.arrays import Array
from tlmpi_analysis.scaling.kpz import prahofer_spohn_transform
from tlmpi_analysis.scaling.levy import ComplexArray

_ROUNDS = 100
_NUDGE = 1e-4  # of ln lambda, for the slope of the KPZ curve


@dataclass(frozen=True, eq=False)
class Metric:
    """A residual r counts as weights[0] Re(turn r)^2 + weights[1] Im(turn r)^2 at each momentum."""

    turn: ComplexArray
    weights: Array

    @staticmethod
    def joined(metrics: Sequence["Metric"]) -> "Metric":
        weights = np.hstack([one.weights for one in metrics])
        return Metric(np.concatenate([one.turn for one in metrics]), weights)

    def weighted(self, values: ComplexArray) -> Array:
        """Real numbers whose squares add up to that, over the largest weight."""
        turned, roots = self.turn * values, np.sqrt(self.weights / self.weights.max())
        return np.concatenate([roots[0] * turned.real, roots[1] * turned.imag], axis=-1)


@dataclass(frozen=True, eq=False)
class Curve:
    """exp(-parameters @ design). With `stretched`, it has a factor for a KPZ peak.

    That is the transform of f_PS at stretched * exp(2/3 of the first parameter).
    """

    design: ComplexArray  # [parameter, momentum]
    start: Array
    stretched: Array | None = None

    def __call__(self, parameters: Array) -> ComplexArray:
        exponent = -parameters @ self.design
        # A trial step may make E or D so negative that the exponential would overflow.
        value = np.exp(np.minimum(exponent.real, 30) + 1j * exponent.imag)
        if self.stretched is None:
            return value
        growth = np.exp(2 / 3 * np.minimum(parameters[..., :1], 30))
        return value * prahofer_spohn_transform(self.stretched * growth)

    def slopes(self, parameters: Array, values: ComplexArray) -> ComplexArray:
        """[row, parameter, momentum], for rows of parameters and the curve's values at them."""
        slopes = -values[:, None] * self.design
        if self.stretched is not None:
            nudge = _NUDGE * np.eye(len(self.start))[0]
            slopes[:, 0] = (self(parameters + nudge) - self(parameters - nudge)) / (2 * _NUDGE)
        return slopes


def solve(curve: Curve, metric: Metric, rows: ComplexArray) -> Array:
    """The parameters that fit each row, [row, parameter]; NaN where the fit does not converge."""

    def residual(parameters: Array) -> Array:
        return metric.weighted(curve(parameters) - rows[0])

    start = least_squares(residual, curve.start, method="lm", xtol=1e-12).x
    # Every row lies close to the first, so Newton's method converges from there in a few steps.
    found, settled = np.tile(start, (len(rows), 1)), np.zeros(len(rows), bool)
    active = np.flatnonzero(np.isfinite(rows).all(axis=1))
    for _ in range(_ROUNDS):
        values = curve(found[active])
        slopes, misses = curve.slopes(found[active], values), metric.weighted(values - rows[active])
        weighted = metric.weighted(slopes)
        gradient = np.einsum("rkp,rp->rk", weighted, misses)
        hessian = weighted @ weighted.swapaxes(1, 2)
        for k, term in enumerate(curve.design):  # the KPZ factor's own curvature is left out
            bends = metric.weighted(values[:, None] * term * curve.design)
            hessian[:, k] += np.einsum("rkp,rp->rk", bends, misses)
        curvatures = np.linalg.eigvalsh(hessian)
        convex = curvatures[:, 0] > 1e-12 * abs(curvatures[:, -1])
        active = active[convex]
        step = np.linalg.solve(hessian[convex], gradient[convex, :, None])[..., 0]
        found[active] -= step
        settled[active] = abs(step).max(axis=1) < 1e-9
        if not len(active := active[~settled[active]]):
            break
    return np.where(settled[:, None], found, np.nan)
