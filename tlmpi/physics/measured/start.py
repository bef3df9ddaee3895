"""A random start whose long waves already have the measured K, since no warm-up could relax them.

The numbers of each state to the left of a site make a walk with that covariance, and with the
third cumulants that follow from its slope. It is rounded at the ends of short blocks, so that
rounding adds nothing to long waves, and each block is then shuffled. Only waves about as short as a
block are left for the warm-up.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.measured.states import States
from tlmpi.physics.rules.densities import whole_numbers
from tlmpi.physics.starts import Fillable, FixedNumbers, FreeNumbers, Start

SHORTEST_BLOCK = 8
_SKEW_SITES = 20  # in a block, for each that the skew takes of its variance
_DEVIATIONS = 3  # between a block's mean number of any state and 0


@dataclass(frozen=True, eq=False, kw_only=True)
class LongWaveStart(Start):
    states: States
    K: Array
    K_slopes: Array
    free_numbers: bool
    stationary = False

    @property
    def words(self) -> str:  # type: ignore[override]
        numbers = (FreeNumbers if self.free_numbers else FixedNumbers).words
        return f"random sites whose long waves have the measured K, with {numbers}"

    @cached_property
    def block(self) -> int:
        shares, variances = self.states.shares, (self._to_states**2).sum(axis=0)
        sites = _DEVIATIONS**2 * (variances[shares > 0] / shares[shares > 0] ** 2).max()
        sites = max(sites, _SKEW_SITES * self._added[0].max())
        return max(SHORTEST_BLOCK, math.ceil(float(f"{sites:.3g}")))

    def fill(self, batch: Fillable) -> None:
        batch.draw_each(partial(self._drawn, L=batch.L, means=self._means(batch.L)))

    @cached_property
    def _root(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.K), float)

    @cached_property
    def _skew(self) -> Array:
        """The third cumulants, for each site, of fields that have variance 1."""
        unit = np.linalg.inv(self._root)
        skew = np.einsum("ai,bj,ijk,kc->abc", unit, unit, self.K_slopes, self._root)
        return np.mean([skew.transpose(order) for order in permutations(range(3))], axis=0)

    @cached_property
    def _added(self) -> tuple[Array, Array]:
        """The eigenvalues and vectors of the variance that the skew adds to a step."""
        return np.linalg.eigh(np.einsum("abc,dbc->ad", self._skew, self._skew) / 18)

    def _steps(self, rng: np.random.Generator, sites: IntArray) -> Array:
        """[block, state], as in the series of Cornish and Fisher."""
        normal, (added, axes) = rng.standard_normal((len(sites), len(self.K))), self._added
        squares = (normal[:, :, None] * normal[:, None] - np.eye(len(self.K))).reshape(
            len(sites), -1
        )
        skewed = squares @ self._skew.reshape(len(self.K), -1).T / 6
        linear = normal @ axes * np.sqrt(np.maximum(sites[:, None] - added, 0)) @ axes.T
        return (linear + skewed) @ self._to_states

    @cached_property
    def _to_states(self) -> Array:
        return (self.states.response @ self._root).T

    def _means(self, L: int) -> Array:
        """Of each state's number on the ring."""
        states = self.states
        if self.free_numbers:
            return L * states.shares
        lanes = states.tables(states.shares)
        return np.array([float(n) for lane in lanes for n in whole_numbers(lane, L).values()])

    def _drawn(self, rng: np.random.Generator, L: int, means: Array) -> np.ndarray:
        ends = np.append(self.block * np.arange(max(1, L // self.block)), L)
        while ((left := self._walk(rng, ends, means))[-1] < 0).any():
            pass
        # A block that cannot hold its numbers joins the next, which leaves the walk as it is.
        while len(wrong := np.flatnonzero((np.diff(left, axis=0) < 0).any(axis=1))):
            left = np.delete(left, np.minimum(wrong + 1, len(left) - 2), axis=0)
        sites = self.states.in_order(np.diff(left, axis=0))
        for lane in sites:
            blocks = lane[: ends[-2]].reshape(-1, self.block)
            rng.permuted(blocks, axis=1, out=blocks)
            rng.shuffle(lane[ends[-2] :])
        return self.states.occupations(np.roll(sites, rng.integers(L), axis=1))

    def _walk(self, rng: np.random.Generator, ends: IntArray, means: Array) -> IntArray:
        """[end, state]: the sites of that state to the left of each end."""
        walk = np.zeros((len(ends), len(means)))
        np.cumsum(self._steps(rng, np.diff(ends)), axis=0, out=walk[1:])
        share = ends[:, None] / ends[-1]
        if not self.free_numbers:
            walk -= share * walk[-1]
        real = share * means + walk + rng.random(len(means))
        return self.states.filling(np.floor(real).astype(np.int64), ends)
