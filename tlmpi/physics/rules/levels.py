"""Rules as events that know nothing of the state, and states as bit planes.

Each rule gets a share of [0, R) as long as its rate. Rules that never match at one place may have
the same share. The ends of all shares cut [0, R) into *levels*. An event is a site and a level,
and in each configuration at most one of that level's rules matches there.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from tlmpi.arrays import Words
from tlmpi.errors import TlmpiError
from tlmpi.physics.dynamics import Dynamics, Hops, Level
from tlmpi.physics.rules.notation import EMPTY
from tlmpi.physics.rules.process import WILD, Process

MOST_RATE = 1e50


@dataclass(frozen=True)
class RuleDynamics(Dynamics):
    """A lane has as many planes as its states' numbers need bits."""

    process: Process

    @property
    def planes(self) -> int:
        return self.first_planes[-1]

    @property
    def span(self) -> int:
        return max(1, self.process.width - 1)

    @property
    def conserves_species(self) -> bool:
        return self.process.conserves_species

    @property
    def lanes_of_species(self) -> list[int]:
        return [lane for lane, _ in self.process.species]

    @property
    def fillers(self) -> set[int]:
        return set(range(self.species)) - set(self.process.independent)

    @cached_property
    def first_planes(self) -> list[int]:
        """Of each lane, and then the number of all."""
        return [0, *accumulate(max(1, (size - 1).bit_length()) for size in self.process.sizes)]

    @cached_property
    def active(self) -> NDArray[np.bool_]:
        """[level, rule]."""
        found = np.zeros((len(self.single.moves), len(self.process.rules)), bool)
        for row, level in zip(found, self.single.moves, strict=True):
            assert isinstance(level, Level)
            row[list(level.rules)] = True
        return found

    def literals(self, lane: int, state: int) -> list[tuple[int, int]]:
        """(plane, its bit): the fewest that tell this state from the lane's others."""
        first, stop = self.first_planes[lane : lane + 2]
        size = self.process.sizes[lane]
        bits = (bit for bit in range(stop - first) if state ^ 1 << bit < size)
        return [(first + bit, state >> bit & 1) for bit in bits]

    def to_planes(self, n: np.ndarray) -> np.ndarray:
        planes = np.zeros((self.planes, n.shape[1]), bool)
        for (lane, state), present in zip(self.process.species, n, strict=True):
            for bit in range(state.bit_length()):
                if state >> bit & 1:
                    planes[self.first_planes[lane] + bit] |= present > 0
        return planes

    def to_species(self, rows: Words) -> Words:
        found = np.full((len(rows), self.species, rows.shape[2]), ~np.uint64(0))
        for index, (lane, state) in enumerate(self.process.species):
            for plane, bit in self.literals(lane, state):
                found[:, index] &= rows[:, plane] if bit else ~rows[:, plane]
        return found

    def holding(self, n: np.ndarray) -> "RuleDynamics":
        process, lanes = self.process, np.array(self.lanes_of_species)
        dynamics = self
        for lane, states in enumerate(process.states):
            filled = n[:, lanes == lane].sum(axis=1)
            if (filled > 1).any():
                raise TlmpiError(
                    f"initial puts {filled.max()} species on one site of lane {lane}, but a site "
                    "has one state; give each site at most one"
                )
            if EMPTY not in states and not filled.all():
                dynamics = rule_dynamics(process.with_empty_sites())
        return dynamics


@lru_cache(maxsize=16)
def rule_dynamics(process: Process) -> RuleDynamics:
    if not 1 / MOST_RATE < (fastest := max(process.rates)) < MOST_RATE:
        raise TlmpiError(
            f"the largest rate is {fastest:.2g}; choose a unit of time that puts it between "
            f"{1 / MOST_RATE:g} and {MOST_RATE:g}"
        )
    levels = Hops(_levels(process), process.lanes, bonds=1)
    return RuleDynamics(len(process.species), 1, levels, levels, process)


def _levels(process: Process) -> list[Level]:
    """The fastest rule comes first, and each takes the lowest share that its rivals leave.

    The ends are whole multiples of one unit, so the levels of a rule add up to its rate exactly.
    """
    unit = max(Fraction(rate).denominator for rate in process.rates)
    lengths = [int(Fraction(rate) * unit) for rate in process.rates]
    before, shares = process.patterns[0], dict[int, tuple[int, int]]()
    for rule in sorted(range(len(lengths)), key=lambda rule: -lengths[rule]):
        cells = np.flatnonzero(before[rule] != WILD)
        theirs = before[:, cells]
        rivals = np.flatnonzero(((theirs == before[rule, cells]) | (theirs == WILD)).all(axis=1))
        start = 0
        for low, high in sorted(shares[rival] for rival in rivals.tolist() if rival in shares):
            if low < start + lengths[rule]:
                start = max(start, high)
        shares[rule] = start, start + lengths[rule]
    ends = sorted({end for share in shares.values() for end in share})
    return [
        Level(
            tuple(rule for rule, share in sorted(shares.items()) if share[0] <= low < share[1]),
            (high - low) / unit,
        )
        for low, high in pairwise(ends)
    ]
