"""The space that the design searches: N lanes with m = 1, each built from its cheapest rates.

A particle of lane i drifts at tilt[i] + sum_j g[i][j] (n_j - 1/2), and hops both ways at the
further rate jitter[i]. Its largest speed, |tilt[i]| + sum_j |g[i][j]| / 2, is the least event
rate that can give this drift, and `Lanes.model` attains it.
"""

from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.hydrodynamics import coupling_matrices, current_derivatives
from tlmpi.physics.model import Model

DIGITS = 12  # decimals of a rate
_CORNER = 0.01  # |x| is rounded off over this range, for the optimiser's sake


@dataclass(frozen=True, eq=False)
class Lanes:
    """Leading axes list models."""

    densities: Array
    jitter: Array
    tilt: Array
    g: Array

    @staticmethod
    def unpack(x: Array, N: int) -> "Lanes":
        """From the densities, the jitters, the tilts and g's upper triangle, in a row."""
        g = np.zeros((*x.shape[:-1], N, N))
        rows, columns = np.triu_indices(N)
        g[..., rows, columns] = g[..., columns, rows] = x[..., 3 * N :]
        return Lanes(x[..., :N], x[..., N : 2 * N], x[..., 2 * N : 3 * N], g)

    def clock(self) -> Array:
        """About the mean event rate of a lane, and smooth."""
        speeds = _smooth_abs(self.tilt) + _smooth_abs(self.g).sum(axis=-1) / 2
        return (speeds + self.jitter).mean(axis=-1)

    def modes(self, like: Array | None = None) -> tuple[Array, Array, Array, Array]:
        """Velocities, R, G and about the bare D. Rows of R take their signs from `like`."""
        rho = self.densities
        root = np.sqrt(rho * (1 - rho))
        drift = self.tilt + np.einsum("...ij,...j->...i", self.g, rho - 0.5)
        J, hessians = current_derivatives(rho, drift, self.g, 1)
        velocities, vectors = np.linalg.eigh(J * root[..., None, :] / root[..., None])
        shares = np.swapaxes(vectors, -1, -2)
        R = shares / root[..., None, :]
        if like is not None:
            R = R * np.where((R * like).sum(axis=-1) < 0, -1.0, 1.0)[..., None]
        # Gates that are open half the time; where they oppose each other, they add to the noise.
        gated = _smooth_abs(self.g).sum(axis=-1) / 2
        opposed = (gated - _smooth_abs(self.tilt) + _smooth_abs(gated - _smooth_abs(self.tilt))) / 2
        activity = _smooth_abs(drift) + opposed + 2 * self.jitter
        D = np.einsum("...ai,...i->...a", shares**2, activity) / 2
        return velocities, R, coupling_matrices(hessians, R), D

    def model(self) -> Model:
        """Each term of the drift gates a right hop or a left one, and one may be split."""
        N, g = len(self.densities), self.g.round(DIGITS)
        right_coupling, bases = np.zeros((N, N)), np.zeros((2, N))
        for i, row in enumerate(g):
            budget = self.tilt[i] + abs(row).sum() / 2  # of gates that push to the right
            # The gates that are seldom open go first, so that few hops undo each other.
            for j in np.argsort(np.where(row > 0, self.densities, 1 - self.densities)):
                share = np.clip(budget, 0, abs(row[j])).round(DIGITS)
                right_coupling[i, j], budget = np.sign(row[j]) * share, budget - share
            bases[:, i] = self.jitter[i] + np.maximum([budget, -budget], 0)
        left_coupling = (right_coupling - g).round(DIGITS)
        bases -= np.minimum([right_coupling, left_coupling], 0).sum(axis=-1)
        right, left = bases.round(DIGITS) + 0.0
        return Model(self.densities, right, left, right_coupling + 0.0, left_coupling + 0.0)


def _smooth_abs(x: Array) -> Array:
    return np.hypot(x, _CORNER)
