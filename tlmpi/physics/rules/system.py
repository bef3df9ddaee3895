"""A model of rules as a system."""

import json
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CANONICAL, rounding_ring
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.peak_sizes import Details
from tlmpi.physics.placing import placed
from tlmpi.physics.rules.draws import ChainStart, independent_cells
from tlmpi.physics.rules.fluid import Fluid
from tlmpi.physics.rules.ground import ground_of
from tlmpi.physics.rules.levels import RuleDynamics, rule_dynamics
from tlmpi.physics.rules.model import Rules, require_room
from tlmpi.physics.rules.notation import EMPTY
from tlmpi.physics.rules.survey import Survey, rule_theory, survey
from tlmpi.physics.starts import FixedNumbers, FreeNumbers, Placed, Start
from tlmpi.physics.system import System

_STEP = 1e-3  # in the modes' amplitudes, of the differences that give the terms in 1/L
_FAINT = 1e-4  # a static correlation of the modes that bins may blur


@dataclass(frozen=True)
class RuleSystem(System):
    model: Rules

    @cached_property
    def dynamics(self) -> RuleDynamics:
        profiles = None
        if self.is_uniform and self.bond is None:
            process = self._at_length.process()
        else:
            process, profiles = self.model.profiles(self.L)
        require_room(max(process.rules, key=lambda rule: rule.width), process.width, self.L)
        if self.is_placed and isinstance(self.start, Placed):
            lanes = np.array([lane for lane, _ in self.model.species])
            process = process.with_empty_sites(self.start.leaves_empty(lanes))
        return rule_dynamics(process, ground_of(process, profiles, self.bond) if profiles else None)

    @property
    def is_open(self) -> bool:
        return self.model.is_open

    @cached_property
    def is_uniform(self) -> bool:
        return not self.model.unevenness

    @cached_property
    def survey(self) -> Survey:
        return survey(self._at_length)

    @cached_property
    def equilibrium(self) -> Equilibrium | None:
        if self.why_no_theory or not (fluid := self._fluid):
            return None
        found, reach = fluid.hydrodynamics, fluid.chain.reach

        def sums(state: Fluid) -> tuple[IntArray, Array, Array]:
            return *state.chain.covariances(state.amounts, self.L, reach), state.moment_velocity

        x, covariances, moment = sums(fluid)
        if self._fixed:
            # A local mean lacks half its second derivative along each mode, over L (Lebowitz,
            # Percus and Verlet). With L - 1, the covariances of a product measure are exact.
            usual, centre = fluid.process.fields @ fluid.densities, sums(fluid)
            step = _STEP * min(1.0, float(np.linalg.eigvalsh(found.K)[0]) ** 0.5)
            for change in step * np.linalg.inv(found.R).T:
                for side in filter(None, (fluid.at(usual + change), fluid.at(usual - change))):
                    weight, there = 0.5 / step**2 / (self.L - 1), sums(side)
                    covariances = covariances - weight * (there[1] - centre[1])
                    moment = moment - weight * (there[2] - centre[2])
        R, total = found.R, covariances.sum(axis=0)
        ring, span = rounding_ring(self.L, self.ensemble), self.dynamics.span
        felt = abs(R @ covariances @ R.T).max(axis=(1, 2)) > _FAINT
        details = Details(
            grain=max(span, reach / 10),
            order=int(abs(x[felt]).max(initial=0)),
            relaxation=fluid.relaxation_time,
            speed=self.dynamics.single.rate * span,
        )
        return Equilibrium(
            fluid=found,
            theory=partial(rule_theory, self._at_length, ring),
            L=self.L,
            ensemble=self.ensemble,
            clock=self.survey.clock,
            densities=fluid.densities,
            fields=fluid.process.fields.astype(float),
            response=fluid.response,
            covariance=total,
            mass=R @ total @ R.T,
            moment_velocity=moment.copy,
            short_range=(x, R @ (covariances - (x == 0)[:, None, None] * total) @ R.T),
            details=details,
        )

    @property
    def why_no_theory(self) -> str:
        if not self.is_uniform:
            return f"theory needs a uniform ring, and {self.model.unevenness}"
        if not self._is_exact and self.survey.fluid:
            return f"the stationary measure holds only from L = {self.survey.shortest_ring} on"
        if not self.survey.obstacle and not self._fluid:
            return "the rounded densities leave some species no particle or no room"
        return self.survey.obstacle

    @cached_property
    def usual_start(self) -> Start:
        if self.is_open:
            return placed("/".join(EMPTY * self.model.lanes), self.model, self.L, False)
        if not (self._is_exact and (fluid := self.survey.fluid)):
            return self.random_start
        words = f"exact draws of the {self.survey.measure} measure".replace("markov", "Markov")
        return self._start(fluid, fluid.process.fields, words, stationary=True)

    @property
    def random_start(self) -> ChainStart:
        fluid = independent_cells(self.dynamics.process, self.model.require_shares())
        every = np.eye(len(self.model.species), dtype=np.int64)
        return self._start(fluid, every, "random sites", stationary=False)

    def require_runnable(self) -> None:
        super().require_runnable()
        unasked = self.initial is None and self.is_uniform
        if unasked and not self.start.stationary and self.warm_up is None:
            raise TlmpiError(
                f"this model cannot start in its stationary state, since {self.why_no_theory}. It "
                "starts at random instead, and needs time to settle: add warm_up to [run], a few "
                "times the longest lag or more"
            )
        if isinstance(self.start, ChainStart):
            self.start.walk(self.L)

    @cached_property
    def realised(self) -> Rules:
        rounds = self._fixed and self.model.densities is not None and not self.is_placed
        return self.model.on_ring(self.L) if rounds else self._at_length

    @cached_property
    def particles(self) -> tuple[int, ...]:
        if self.model.densities is None:
            return (0,) * len(self.model.species)
        return self.model.particles(self.L)

    @property
    def densities(self) -> Array:
        """Of the species: the stationary ones if those are known, and else those of the start."""
        assert isinstance(self.start, ChainStart)
        if self.start.stationary and self._fluid:
            return self._fluid.densities
        return np.divide(self.particles, self.L) if self._fixed else self.start.fluid.densities

    @property
    def parameters(self) -> dict[str, Any]:
        return {"rules": json.dumps(self.model.table()).encode()}

    @property
    def words(self) -> str:
        return self.model.words

    @property
    def notes(self) -> list[str]:
        rounds = isinstance(self.start, ChainStart) and len(self.start.fixed)
        rounding = self.model.rounding_notes(self.L) if rounds else []
        surveyed = self.is_uniform and self.initial is None
        return rounding + self.model.notes + (self.survey.notes if surveyed else [])

    @cached_property
    def _at_length(self) -> Rules:
        return self.model.at_length(self.L)

    @property
    def _fixed(self) -> bool:
        return self.ensemble == CANONICAL

    @property
    def _is_exact(self) -> bool:
        return self.is_uniform and bool(self.survey.fluid) and self.survey.shortest_ring <= self.L

    @cached_property
    def _fluid(self) -> Fluid | None:
        """At the densities that the ring has."""
        return self.survey.on_ring(self.model, self.L) if self._fixed else self.survey.fluid

    def _start(self, fluid: Fluid, conserved: IntArray, words: str, stationary: bool) -> ChainStart:
        fixed = conserved[: len(conserved) * self._fixed]
        numbers = f", with {(FixedNumbers if self._fixed else FreeNumbers).words}"
        return ChainStart(
            fluid=fluid,
            fixed=fixed,
            shares=self.model.shares(),
            words=words + numbers * bool(len(conserved)),
            stationary=stationary,
            free_numbers=not len(fixed),
        )
