"""The hydrodynamics of a process, exactly, from its stationary chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.hydrodynamics import Hydrodynamics, correlated_eigenmodes
from tlmpi.physics.rules.chain import Chain
from tlmpi.physics.rules.levels import rule_dynamics
from tlmpi.physics.rules.process import WILD, Cells, Process

LEAST_VARIANCE = 1e-10  # of a field: below this its density is at the end of its range
_MOST_STEPS, _LONGEST_STEP = 100, 1.5  # in the chemical potentials
_AT_ONCE = 2**22  # numbers in a Taylor series


@dataclass(frozen=True, eq=False)
class Fluid:
    """A process in one stationary state of the infinite system."""

    process: Process
    chain: Chain

    @cached_property
    def counts(self) -> Array:
        """[species, edge]: 1 if the edge's last cell is of that species."""
        lanes, states = np.transpose(self.process.species)[:, :, None]
        return 1.0 * ((self.chain.language.lane == lanes) & (self.chain.language.state == states))

    @property
    def amounts(self) -> Array:
        """[field, edge]."""
        return self.process.fields @ self.counts

    @cached_property
    def densities(self) -> Array:
        """Of the species."""
        return self.counts @ self.chain.frequencies

    @cached_property
    def susceptibility(self) -> Array:
        """[species, field]: the covariance of their totals, for each site."""
        return self.chain.expansion(self.amounts, self._sites, 1)[1].T

    @property
    def K(self) -> Array:
        K = self.process.fields @ self.susceptibility
        return (K + K.T) / 2

    @property
    def response(self) -> Array:
        """[species, field]: the derivative of a species' density by a field's."""
        return self.susceptibility @ np.linalg.inv(self.K)

    @property
    def moment_velocity(self) -> Array:
        """J K: the derivative of each current by each chemical potential."""
        return self._flows @ self.chain.expansion(self.amounts, self.process.patterns[0], 1)[1].T

    def at(self, densities: np.ndarray) -> "Fluid | None":
        """The state whose fields have these densities, if there is one, by Newton's method."""
        fluid, fields = self, self.process.fields
        if not len(fields):
            return self
        for _ in range(_MOST_STEPS):
            K, lacking, chain = fluid.K, densities - fields @ fluid.densities, fluid.chain
            if not (least := np.linalg.eigvalsh(K)[0]) > 1e-4 * LEAST_VARIANCE:
                break
            step = np.linalg.solve(K, lacking)
            size = abs(step @ self.amounts).max()
            for share in _LONGEST_STEP / max(_LONGEST_STEP, size) / 2.0 ** np.arange(30):
                fluid = Fluid(self.process, chain.tilted(share * step @ self.amounts))
                overshoot = (fields @ fluid.densities - densities) @ step
                if size < 1e-8 or overshoot < 0.1 * lacking @ step:
                    break
            if size < 1e-8:
                return fluid if least > LEAST_VARIANCE else None
        return None

    @cached_property
    def hydrodynamics(self) -> Hydrodynamics:
        K, rate = self.K, rule_dynamics(self.process).single.rate / self.process.lanes
        J = self.moment_velocity @ np.linalg.inv(K)
        velocities, R = correlated_eigenmodes(J, K, rate)
        N, inverse = len(K), np.linalg.inv(R)

        # Along the potentials of mode a plus those of mode b, the currents bend by G[a + b, a + b].
        a, b = np.triu_indices(N)
        rho, j = self._series((R[a] + (a != b)[:, None] * R[b]) @ self.amounts)
        beyond = (j - rho @ J.T) @ R.T  # [power, direction, mode], less what is linear in rho
        bends = np.zeros((N, N, N))
        bends[:, a, b] = bends[:, b, a] = beyond[2].T
        own = np.einsum("abb->ab", bends)
        G = np.where(np.eye(N, dtype=bool), bends, (bends - own[:, None] - own[..., None]) / 2)
        alone = a == b
        cubic = np.diag(beyond[3, alone]) - 2 * np.einsum("aac,ac->a", G, rho[2, alone] @ R.T)
        return Hydrodynamics(
            currents=j[0, 0],
            K=K,
            J=J,
            hessians=2 * np.einsum("ia,abc,bj,ck->ijk", inverse, G, R, R, optimize=True),
            R=R,
            velocities=velocities,
            G=G,
            cubic=cubic,
            bare_diffusion=self.diffusion(R),
        )

    @property
    def relaxation_time(self) -> float:
        """Of the slowest species' number that is not conserved, in all or on a sublattice."""
        process, times = self.process, []
        events = self.chain.expansion(self.counts, process.patterns[0], 0)[0, 0] * process.rates
        covariance = self.chain.expansion(self.counts, self._sites, 1)[1]
        unconserved = covariance - self.response @ self.susceptibility.T
        for period in range(1, self._longest_hop + 1):
            changes = np.exp(2j * np.pi * (np.arange(process.width) % period) / period)
            changes = changes @ process.changes
            slowness = np.linalg.pinv(changes.conj().T * events @ changes / 2, 1e-13, True)
            times += [*np.linalg.eigvals(slowness @ (covariance if period > 1 else unconserved))]
        return max(0.0, *np.real(times).tolist())

    @property
    def _longest_hop(self) -> int:
        """The distance between the first and the last site that a rule changes, or 1."""
        return max(1, *(int(np.ptp(np.nonzero(rule)[0])) for rule in self.process.changes))

    @property
    def _sites(self) -> Cells:
        """A pattern for each species."""
        patterns = np.full((len(self.process.species), self.process.lanes), WILD, np.int8)
        for pattern, (lane, state) in zip(patterns, self.process.species, strict=True):
            pattern[lane] = state
        return patterns

    @property
    def _flows(self) -> Array:
        """[field, rule]: the current, if the rule matched everywhere."""
        return self.process.transports * self.process.rates

    def _series(self, tilts: Array) -> tuple[Array, Array]:
        """The fields' densities and currents, as [power, tilt, field]."""
        before, expansion = self.process.patterns[0], self.chain.expansion
        parts = np.array_split(tilts, 1 + tilts.size * len(before) // _AT_ONCE)
        chances = np.concatenate([expansion(one, before, 3) for one in parts if len(one)], axis=1)
        return expansion(tilts, self._sites, 3) @ self.process.fields.T, chances @ self._flows.T

    def diffusion(self, R: Array) -> Array:
        """That of the hops, and Taylor's: species that turn into each other differ in velocity."""
        process = self.process
        chances, slopes = self.chain.expansion(self.counts, process.patterns[0], 1)
        events, changes = chances[0] * process.rates, process.changes.sum(axis=1)
        carried = R @ (self._flows @ slopes.T - self.moment_velocity @ self.response.T)
        relaxation = np.linalg.pinv(changes.T * events @ changes / 2, 1e-13, hermitian=True)
        taylor = np.einsum("as,st,at->a", carried, relaxation, carried)
        return (R @ process.transports) ** 2 @ events / 2 + taylor
