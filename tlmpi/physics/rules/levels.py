"""Rules as events that know nothing of the state, and states as bit planes.

Each rule gets a share of [0, R) as long as its rate. Rules that never match at one place may have
the same share. The ends of all shares cut [0, R) into *levels*. An event is a site and a level,
and in each configuration at most one of that level's rules matches there.

Where a rule's rate depends on the site, its share is as long as the largest, and is cut at each of
the others. At each of its levels the rule then acts on the sites from some rank up: see ground.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from tlmpi.arrays import IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.physics.dynamics import Dynamics, Hops, Level
from tlmpi.physics.rules.ground import Profile, RuleGround
from tlmpi.physics.rules.process import WILD, Process

MOST_RATE = 1e50
MOST_THRESHOLDS = 2**24  # rules times the values of all rates


@dataclass(frozen=True)
class RuleDynamics(Dynamics):
    """A lane has as many planes as its states' numbers need bits."""

    process: Process
    thresholds: IntArray = field(compare=False)  # [level, rule]: the least rank that acts
    ground: RuleGround | None = field(default=None, kw_only=True)

    @property
    def moving_planes(self) -> int:
        return self.first_planes[-1]

    @cached_property
    def planes_are_species(self) -> bool:
        return self.process.species == tuple((lane, 1) for lane in range(self.process.lanes))

    @property
    def fastest_flow(self) -> float:
        crossings = self.ground.crossings if self.ground else ()
        most = max((sum(abs(one.amounts).max() for one in own) for own in crossings), default=0)
        return float(most * self.single.rate)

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
        planes = np.zeros((*n.shape[:-2], self.moving_planes, n.shape[-1]), bool)
        for index, (lane, state) in enumerate(self.process.species):
            for bit in range(state.bit_length()):
                if state >> bit & 1:
                    planes[..., self.first_planes[lane] + bit, :] |= n[..., index, :] > 0
        return planes

    def to_species(self, rows: Words) -> Words:
        found = np.full((len(rows), self.species, rows.shape[2]), ~np.uint64(0))
        for index, (lane, state) in enumerate(self.process.species):
            for plane, bit in self.literals(lane, state):
                found[:, index] &= rows[:, plane] if bit else ~rows[:, plane]
        return found


@lru_cache(maxsize=16)
def rule_dynamics(process: Process, ground: RuleGround | None = None) -> RuleDynamics:
    if not 1 / MOST_RATE < (fastest := max(process.rates)) < MOST_RATE:
        raise TlmpiError(
            f"the largest rate is {fastest:.2g}; choose a unit of time that puts it between "
            f"{1 / MOST_RATE:g} and {MOST_RATE:g}"
        )
    even = [Profile.of(np.array([rate])) for rate in process.rates]
    levels, thresholds = _levels(process, ground.profiles if ground else even)
    hops = Hops(levels, process.lanes, bonds=1)
    return RuleDynamics(len(process.species), 1, hops, hops, process, thresholds, ground=ground)


def _levels(process: Process, profiles: Sequence[Profile]) -> tuple[list[Level], IntArray]:
    """The levels and their thresholds.

    The ends are whole multiples of one unit, so the levels of a rule add up to its rate exactly.
    """
    if (count := sum(len(one.values) for one in profiles)) * len(profiles) > MOST_THRESHOLDS:
        raise TlmpiError(
            f"{len(profiles)} rules have {count} different rates, and the product of those numbers "
            f"may be {MOST_THRESHOLDS} at most; round the parameters, so that fewer differ"
        )
    ratios = [[rate.as_integer_ratio() for rate in one.values.tolist()] for one in profiles]
    unit = max(below for own in ratios for _, below in own)
    lengths = [[above * (unit // below) for above, below in own] for own in ratios]
    starts = _starts(process, [own[-1] for own in lengths], profiles)
    cuts = [[start + x for x in (0, *own)] for start, own in zip(starts, lengths, strict=True)]
    ends = sorted({end for own in cuts for end in own})
    places, levels = {end: place for place, end in enumerate(ends)}, np.arange(len(ends) - 1)
    # 0 before a rule's share, and then 1 more than the number of its rates that have ended.
    passed = np.transpose(
        [np.searchsorted([places[x] for x in own], levels, "right") for own in cuts]
    )
    active = (passed > 0) & (passed < list(map(len, cuts)))
    found = [
        Level(tuple(np.flatnonzero(own).tolist()), (high - low) / unit)
        for own, (low, high) in zip(active, pairwise(ends), strict=True)
    ]
    return found, (passed - 1) * active


def _starts(process: Process, lengths: list[int], profiles: Sequence[Profile]) -> list[int]:
    """The fastest rule comes first, and each takes the lowest share that its rivals leave."""
    anchors = [int.from_bytes(np.packbits(one.acts).tobytes()) for one in profiles]
    before, shares = process.patterns[0], dict[int, tuple[int, int]]()
    for rule in sorted(range(len(lengths)), key=lambda rule: -lengths[rule]):
        cells = np.flatnonzero(before[rule] != WILD)
        theirs = before[:, cells]
        alike = np.flatnonzero(((theirs == before[rule, cells]) | (theirs == WILD)).all(axis=1))
        rivals = (one for one in alike.tolist() if one in shares and anchors[one] & anchors[rule])
        start = 0
        for low, high in sorted(shares[rival] for rival in rivals):
            if low < start + lengths[rule]:
                start = max(start, high)
        shares[rule] = start, start + lengths[rule]
    return [shares[rule][0] for rule in range(len(lengths))]
