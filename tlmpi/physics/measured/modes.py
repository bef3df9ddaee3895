"""From a measured expansion to modes and couplings, and which of those differ from zero.

J is measured far better than K, so J alone gives the modes' directions. K gives their sizes. What
it has between two modes must vanish, since J K is symmetric: that is checked, and then left out.
"""

from collections.abc import Callable, Collection, Iterable
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.blocks import Blocks, find_blocks
from tlmpi.physics.caveats import effective_cubic
from tlmpi.physics.hydrodynamics import (
    Hydrodynamics,
    correlated_eigenmodes,
    coupling_matrices,
    signed,
)
from tlmpi.physics.measured.expansion import Expansion, each
from tlmpi.physics.measured.record import SOURCES, Measurement
from tlmpi.physics.mode_coupling import ZERO_SHARE
from tlmpi.physics.rules.draws import independent_cells
from tlmpi.physics.rules.fluid import Fluid
from tlmpi.physics.rules.levels import rule_dynamics

ZERO_ERRORS = 3  # a coupling within so many errors counts as zero
EQUAL_ERRORS = 4  # the same for a gap between velocities, which noise in any direction opens
_ROUNDS = 8  # of Newton's method, from directions that are nearly right


class Modes:
    """Of one measurement. Which velocities are equal is settled once, for all its variations."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement, process = measurement, measurement.states.process
        self.clock = rule_dynamics(process).single.rate / process.lanes
        self.least = ZERO_SHARE * self.clock  # below this is rounding
        value, shifts = measurement.value, measurement.shifts
        self.expansions = [value, *each(np.add, value, shifts).rows()]

    def error(self, rows: Iterable[Array | float], sources: Collection[str] = SOURCES) -> Array:
        """Of a quantity, given it for each of `expansions`."""
        value, *others = map(np.asarray, rows)
        pairs = zip(others, self.measurement.sources, strict=True)
        return np.sqrt(sum(((x - value) ** 2 for x, own in pairs if own in sources), 0.0 * value))

    @cached_property
    def asymmetry(self) -> tuple[float, float]:
        """The least likely entry of J K - K J^T, for fields of variance 1, and its error."""
        unit = np.linalg.inv(np.linalg.cholesky(self.expansions[0].K))
        rows = [unit @ (one.J @ one.K - one.K @ one.J.T) @ unit.T for one in self.expansions]
        errors = np.maximum(self.error(rows), self.least)
        worst = (abs(rows[0]) / errors).argmax()
        return abs(float(rows[0].flat[worst])), float(errors.flat[worst])

    @cached_property
    def blocks(self) -> Blocks:
        gaps = [np.diff(_as_if_symmetric(one)[0]) for one in self.expansions]
        apart = gaps[0] > np.maximum(EQUAL_ERRORS * self.error(gaps), self.least)
        return find_blocks(np.cumsum([0.0, *apart]))

    @cached_property
    def fluids(self) -> list[Hydrodynamics]:
        """For each of `expansions`."""
        return self.fluids_at(np.zeros(len(self.expansions[0].K)))

    def fluids_at(self, change: Array) -> list[Hydrodynamics]:
        """At slightly other densities of the fields."""
        expansions = [one.at(change) for one in self.expansions]
        found = [_diagonalised(one, self.blocks) for one in expansions]
        R = found[0][1]
        rows = [_signed_as(one[1], R, expansions[0].K) for one in found]
        R = signed(R.copy(), ZERO_ERRORS * self.error(rows))
        diffusion = self.independent.diffusion(R)
        return [
            _fluid(one._replace(K=K), v, _signed_as(own, R, K), diffusion)
            for one, (v, own, K) in zip(expansions, found, strict=True)
        ]

    @cached_property
    def independent(self) -> Fluid:
        """Independent sites at the stationary densities. They stand in for sizes, and no more."""
        states = self.measurement.states
        shares = np.zeros(len(states.shares))
        shares[states.species] = self.expansions[0].densities
        for own in states.lanes:
            shares[own[0]] += 1 - shares[own].sum()
        shares = np.maximum(shares, 1e-6)
        for own in states.lanes:
            shares[own] /= shares[own].sum()
        return independent_cells(states.process, states.tables(shares))

    def vanishes(self, quantity: Callable[[Hydrodynamics], Array | float]) -> np.ndarray:
        """Whether each entry is zero within its error."""
        rows = [quantity(fluid) for fluid in self.fluids]
        return np.abs(rows[0]) <= np.maximum(ZERO_ERRORS * self.error(rows), self.least)

    def cubic_terms(self, fluid: Hydrodynamics) -> Array:
        """`effective_cubic` of each mode, and 0 in a block."""
        alone = [all(a not in block for block in self.blocks) for a in range(len(fluid.K))]
        return np.array([effective_cubic(fluid, a) if own else 0.0 for a, own in enumerate(alone)])


def _as_if_symmetric(one: Expansion) -> tuple[Array, Array]:
    """Velocities and R, from the symmetric part of J K."""
    unit = np.linalg.inv(np.linalg.cholesky(one.K))
    moment = unit @ one.J @ one.K @ unit.T
    velocities, vectors = np.linalg.eigh(moment + moment.T)
    return velocities / 2, vectors.T @ unit


def _diagonalised(one: Expansion, blocks: Blocks) -> tuple[Array, Array, Array]:
    """Velocities, R, and the K that has nothing between two velocities."""
    R, together = _as_if_symmetric(one)[1], np.eye(len(one.K), dtype=bool)
    for block in blocks:
        together[np.ix_(block, block)] = True
    for _ in range(_ROUNDS):
        J = R @ one.J @ np.linalg.inv(R)
        v = together @ np.diag(J) / together.sum(axis=1)
        R = R + np.where(together, 0.0, J) / np.where(together, 1.0, v[:, None] - v) @ R
    inverse = np.linalg.inv(R)
    K = inverse @ (together * (R @ one.K @ R.T)) @ inverse.T
    # Velocities about their mean keep the digits that tell a block from its neighbours.
    velocities, R = correlated_eigenmodes(inverse * (v - v.mean()) @ R, K, 0.0)
    return velocities + v.mean(), R, (K + K.T) / 2


def _signed_as(R: Array, other: Array, K: Array) -> Array:
    return R * np.where(np.diag(R @ K @ other.T) < 0, -1.0, 1.0)[:, None]


def _fluid(one: Expansion, velocities: Array, R: Array, diffusion: Array) -> Hydrodynamics:
    inverse = np.linalg.inv(R)
    return Hydrodynamics(
        currents=one.currents,
        K=one.K,
        J=inverse * velocities @ R,
        hessians=one.hessians,
        R=R,
        velocities=velocities,
        G=coupling_matrices(one.hessians, R),
        cubic=np.einsum("ai,ijkl,ja,ka,la->a", R, one.thirds, *[inverse] * 3) / 6,
        bare_diffusion=diffusion,
    )
