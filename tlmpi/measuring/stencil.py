"""The densities of one batch, and the polynomials that are fitted through them.

Each configuration has particle numbers of its own, so the stencil is a cloud of 512 points. The
noise of their shared clocks is smooth in the densities, and hardly enters a derivative.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.measured.expansion import Expansion
from tlmpi.physics.measured.states import States

HIGH, LOW, PLAIN = range(3)  # the fits, by falling degree
_FEWEST_PARTICLES = 3  # from the middle of the stencil to its edge, in any direction
_WORST_CONDITION = 1e6
_KEPT = 3  # the highest derivative that is wanted


@dataclass(frozen=True, eq=False)
class Stencil:
    states: States
    width: float  # no state's share changes by more than this part of itself
    seed: int

    @property
    def fields(self) -> int:
        return len(self.states.fields)

    @property
    def degrees(self) -> tuple[int, int, int]:
        return (6, 4, 2) if math.comb(self.fields + 6, 6) < FULL_BATCH / 2 else (4, 2, 2)

    @property
    def shortest_ring(self) -> float:
        narrowest = np.linalg.eigvalsh(self.states.field_room)[0] ** 0.5
        return float(
            f"{_FEWEST_PARTICLES * abs(self.states.fields).max() / narrowest / self.width:.6g}"
        )

    def numbers(self, L: int, spread: bool = True) -> IntArray:
        """[configuration, state]. Without `spread`, all are in the middle.

        Each lane is rounded at random, or several states that make one field would step together.
        """
        changes = spread * self._cloud @ (self.states.response @ self._axes).T
        real, found = L * (self.states.shares + changes), []
        offsets = np.random.default_rng([self.seed, L]).random(
            (len(self.states.lanes), FULL_BATCH, 1)
        )
        for own, offset in zip(self.states.lanes, offsets, strict=True):
            ends = np.floor(np.round(real[:, own].cumsum(axis=1), 6) + (offset if spread else 0.5))
            found.append(np.diff(ends, axis=1, prepend=0))
        return np.hstack(found).astype(np.int64)

    def resolves(self, L: int) -> bool:
        """Whether that ring has enough different densities to serve as the shortest."""
        return self.shortest_ring <= L and bool(np.isfinite(self.weights(L)[LOW]).all())

    def weights(self, L: int) -> Array:
        """[fit, term, configuration]: least squares, for the terms up to the third order.

        A fit that the ring's densities do not determine has NaN.
        """
        changes = (self.numbers(L) / L - self.states.shares) @ self.states.fields.T
        points = np.linalg.solve(self._axes, changes.T)
        found = np.zeros((len(self.degrees), len(self._terms(_KEPT)), FULL_BATCH))
        for rows, degree in zip(found, self.degrees, strict=True):
            powers = np.array([points[list(term)].prod(axis=0) for term in self._terms(degree)])
            solver = np.linalg.pinv(powers.T)[: len(rows)]
            rows[: len(solver)] = solver if np.linalg.cond(powers) < _WORST_CONDITION else np.nan
        return found

    def expansion(self, currents: Array, K: Array, species: Array) -> Expansion:
        """From their coefficients, each [..., term, entry]."""
        j, J, hessians, thirds = (self._derivative(currents, order) for order in range(_KEPT + 1))
        variances, densities = ([self._derivative(x, k) for k in (0, 1)] for x in (K, species))
        K, slopes = variances[0].reshape(J.shape), variances[1].reshape(hessians.shape)
        return Expansion(j, J, hessians, thirds, K, slopes, *densities)

    def _derivative(self, coefficients: Array, order: int) -> Array:
        """[..., column, field, field, ...]."""
        terms, N = self._terms(_KEPT), self.fields
        indices = [tuple(sorted(index)) for index in product(range(N), repeat=order)]
        factors = [math.prod(math.factorial(one.count(k)) for k in range(N)) for one in indices]
        found = coefficients.swapaxes(-1, -2)[..., list(map(terms.index, indices))] * factors
        found = found.reshape(*found.shape[:-1], *[N] * order)
        for _ in range(order):
            found = np.tensordot(found, np.linalg.inv(self._axes), (-order, 0))
        return found

    def _terms(self, degree: int) -> list[tuple[int, ...]]:
        """The factors of each, by ascending order."""
        fields = range(self.fields)
        return [one for n in range(degree + 1) for one in combinations_with_replacement(fields, n)]

    @cached_property
    def _axes(self) -> Array:
        """[field, axis]: the fields' changes along the axes of the unit ball."""
        return self.width * np.linalg.cholesky(self.states.field_room)

    @cached_property
    def _cloud(self) -> Array:
        """[configuration, axis]. As Chebyshev's points do, they crowd towards the edge."""
        count = FULL_BATCH // 2
        directions = np.random.default_rng(self.seed).standard_normal((count, self.fields))
        radii = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count)
        half = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
        return np.vstack([half, -half])
