"""All that can be proven of a model's stationary state, and its theory where that follows."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.physics.mode_coupling import MARKOV, PRODUCT, UNKNOWN, Theory, theory_of
from tlmpi.physics.rules import hidden_laws
from tlmpi.physics.rules.fluid import Fluid
from tlmpi.physics.rules.levels import rule_dynamics
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.process import Process
from tlmpi.physics.rules.search import stationary_families

MOST_FIELDS = 32  # whose couplings are worked out
LONGEST_CORRELATION = 1e4  # sites


@dataclass(frozen=True, eq=False)
class Survey:
    """Of a process at the densities asked for. Without a `fluid`, no measure is known there."""

    process: Process
    asked: tuple[float, ...] | None  # of the species
    fluid: Fluid | None
    shortest_ring: int = 0

    @property
    def measure(self) -> str:
        return UNKNOWN if not self.fluid else PRODUCT if self.fluid.chain.is_product else MARKOV

    @property
    def clock(self) -> float:
        """Events on a cell in unit time: the yardstick for velocities and couplings."""
        return rule_dynamics(self.process).single.rate / self.process.lanes

    @cached_property
    def obstacle(self) -> str:
        """Why there is no theory. It is empty if there is one."""
        process, count = self.process, len(self.process.fields)
        if not self.fluid and (absent := self._absent):
            return (
                f"the densities leave no site in the state {absent}, which no rule makes, and the "
                "measure that tlmpi seeks needs every state of the rules"
            )
        if not self.fluid:
            found = "no product or Markov measure was found to be stationary"
            if stationary_families(process):
                found = (
                    "the product or Markov measure of these rules does not reach these densities"
                )
            fate = hidden_laws.fate(
                process, process.fields @ (self.asked or [0] * len(process.names))
            )
            return f"{found}{f', and {fate}' * bool(fate)}"
        if not count:
            return "the rules conserve nothing, so there are no hydrodynamic modes"
        if law := hidden_laws.further_law(process, self.fluid.chain.language):
            return law
        if count > MOST_FIELDS:
            return f"the rules conserve {count} fields, and theory handles {MOST_FIELDS}"
        if (length := self.fluid.chain.correlation_length) > LONGEST_CORRELATION:
            return f"the correlation length is {length:.2g} sites, beyond any run's peaks"
        return ""

    @property
    def _absent(self) -> str:
        """The first state that never occurs, if any."""
        process = self.process
        shares = dict(zip(process.species, self.asked or (), strict=False))
        cells = process.patterns.reshape(2, len(process.rules), -1, process.lanes)
        for lane, states in enumerate(process.states if shares else ()):
            rest = 1 - sum(share for (own, _), share in shares.items() if own == lane)
            for number, state in enumerate(states):
                before, after = (cells[..., lane] == number).sum(axis=2)
                if shares.get((lane, number), rest) < 1e-12 and (after <= before).all():
                    return state + f" in lane {lane}" * (process.lanes > 1)
        return ""

    @property
    def notes(self) -> list[str]:
        """On the stationary state."""
        if not self.fluid:
            return []
        notes, process, language = [], self.process, self.fluid.chain.language
        if self.asked and not np.allclose(self.fluid.densities, self.asked, rtol=0, atol=1e-9):
            pairs = zip(process.names, self.fluid.densities, strict=True)
            notes.append(
                "the rules change the numbers of some species, so their stationary densities are "
                f"not those given: {', '.join(f'{x:.6g} for {name}' for name, x in pairs)}"
            )
        if not language.is_full:
            notes.append(
                "some patterns never occur in this stationary state, since no rule makes them. At "
                "densities that need them, the rules may freeze or behave otherwise"
            )
            if hidden_laws.has_rivals(process, language):
                notes.append(
                    "a random start does not reach this state: the rules have others, which keep "
                    "those patterns. Theory and runs describe only the state without them"
                )
        if not self.obstacle and hidden_laws.further_law(process, language) is None:
            notes.append(
                "theory assumes that the rules conserve nothing but these fields. These rules have "
                "too many configurations to try that on a small ring"
            )
        return notes

    def on_ring(self, model: Rules, L: int) -> Fluid | None:
        """At the rounded densities."""
        assert self.fluid
        if not len(self.process.fields):
            return self.fluid
        return self.fluid.at(self.process.fields @ model.particles(L) / L)


def survey(model: Rules) -> Survey:
    process = model.process()
    shares = model.require_shares() if len(process.fields) else model.shares()
    asked = shares and tuple(shares[lane][state] for lane, state in model.species)
    return survey_at(process, asked or None)


@lru_cache(maxsize=16)
def survey_at(process: Process, asked: tuple[float, ...] | None) -> Survey:
    """At these densities of the species."""
    rule_dynamics(process)  # refuses rates that are out of range
    densities = process.fields @ (asked or [math.nan] * len(process.species))
    for family in stationary_families(process):
        if fluid := Fluid(process, family.chain).at(densities):
            return Survey(process, asked, fluid, family.shortest_ring)
    return Survey(process, asked, None)


def rule_theory(
    model: Rules, L: int | None = None, zero: float | None = None, *, degenerate: bool = False
) -> Theory:
    """As `theory` for a lane model."""
    if model.unevenness:
        raise TlmpiError(
            f"these rules have no theory, which needs a uniform ring: {model.unevenness}. They can "
            "still be simulated"
        )
    found = survey(model if L is None else model.at_length(L))
    if found.obstacle or not found.fluid:
        raise TlmpiError(
            f"these rules have no theory: {found.obstacle}. They can still be simulated"
        )
    fluid = found.fluid if L is None else found.on_ring(model, L)
    if not fluid:
        raise TlmpiError(
            f"on a ring of L = {L} the rounded densities leave some species no particle or no "
            "room, and there is no theory; raise L or change the densities"
        )
    return theory_of(
        found.fluid.hydrodynamics,
        fluid.hydrodynamics,
        found.clock,
        zero,
        degenerate,
        found.notes,
        measure=found.measure,
        fields=found.process.fields.copy(),
        densities=fluid.densities.copy(),
    )
