"""Walls, rates that depend on the site, and the bond of a flow, as planes that never change.

All come down to one thing. A rule acts from its first site, its *anchor*, at a rate that depends on
that. An open chain is a ring on which a rule has rate 0 wherever it would cross the ends, and a
rule with a wall has a rate at one anchor alone. The planes hold the *rank* of each rule's rate
among its values, in binary.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.dynamics import Ground
from tlmpi.physics.rules.process import Process


class Profile(NamedTuple):
    """A rule's rate at anchor x is values[ranks[x]]."""

    values: Array  # ascending
    ranks: np.ndarray

    @classmethod
    def of(cls, rates: Array) -> "Profile":
        values, ranks = np.unique(rates, return_inverse=True)
        return cls(values, ranks.astype(np.min_scalar_type(len(values))))

    @property
    def acts(self) -> np.ndarray:
        """For each anchor, whether the rate is above 0."""
        return (self.values > 0)[self.ranks]


class Literal(NamedTuple):
    """Holds where a plane of the ground has this bit, so many sites from the anchor."""

    site: int
    plane: int
    bit: int


class Crossing(NamedTuple):
    """At this anchor, which `mark` tells from all others, a rule carries some over the bond."""

    anchor: int
    mark: Literal
    amounts: IntArray  # [flow], to the right


@dataclass(frozen=True, eq=False)
class RuleGround(Ground):
    """Each of these goes by rule. Anchors are the first sites of `Process.patterns`."""

    profiles: tuple[Profile, ...]
    digits: tuple[tuple[Literal, ...], ...]  # of the rank, from the lowest
    crossings: tuple[tuple[Crossing, ...], ...]


def ground_of(
    process: Process, profiles: Sequence[Profile], bond: int | None, carried: IntArray | None = None
) -> RuleGround:
    """`profiles` go by the first site of each rule as it is written."""
    L, N = len(profiles[0].ranks), len(process.species)
    profiles = [one._replace(ranks=np.roll(one.ranks, process.margin)) for one in profiles]
    if carried is None:
        carried = np.eye(N, dtype=np.int64)[: N * (bond is not None)]
        if bond is not None and len(process.fields) == 1 and np.count_nonzero(process.fields) > 1:
            carried = np.vstack([carried, process.fields])  # whose flow has a law of its own
    amounts = [
        [
            (anchor, amount)
            for anchor, amount in (
                () if bond is None else _carrying(process, rule, bond, L, carried)
            )
            if amount.any() and profile.acts[anchor]
        ]
        for rule, profile in enumerate(profiles)
    ]

    # A plane that marks one site serves all anchors within a rule's width of it.
    planes, sites = _Planes(process.width), np.arange(L)
    walled = [any(rule.walls) for rule in process.rules]
    if any(walled):
        planes.literal(sites == process.margin)
    if any(own and not wall for own, wall in zip(amounts, walled, strict=True)):
        planes.literal(sites == (bond or 0) % L)
    digits = tuple(
        tuple(planes.literal(ranks >> bit & 1 > 0) for bit in range((len(values) - 1).bit_length()))
        for values, ranks in profiles
    )
    crossings = tuple(
        tuple(Crossing(anchor, planes.literal(sites == anchor), amount) for anchor, amount in own)
        for own in amounts
    )
    held = np.array(planes.held, bool).reshape(-1, L)
    return RuleGround(held, carried, tuple(profiles), digits, crossings)


def _carrying(
    process: Process, rule: int, bond: int, L: int, carried: IntArray
) -> Iterator[tuple[int, IntArray]]:
    """(anchor, [flow]). What a rule with a wall makes or takes has come through that wall."""
    changes, (left, right) = process.changes[rule] @ carried.T, process.rules[rule].walls
    if left or right:
        anchor = process.margin + right * (L - process.rules[rule].width)
        beyond = anchor + np.arange(process.width) >= bond
        yield anchor, changes[beyond].sum(axis=0) if left else -changes[~beyond].sum(axis=0)
        return
    conserved = changes.sum(axis=0) == 0
    for site in range(1, process.width):
        yield (bond - site) % L, conserved * changes[site:].sum(axis=0)


class _Planes:
    """As few as will do: each may be read at any site of a rule, and for either bit."""

    def __init__(self, width: int) -> None:
        self.width, self.held = width, list[np.ndarray]()
        self._known: dict[bytes, Literal] = {}

    def literal(self, anchors: np.ndarray) -> Literal:
        """One that holds at just these."""
        if (key := np.packbits(anchors).tobytes()) not in self._known:
            for site, bit in np.ndindex(self.width, 2):
                seen = np.packbits(np.roll(anchors, -site) == bit).tobytes()
                self._known.setdefault(seen, Literal(site, len(self.held), bit))
            self.held.append(anchors)
        return self._known[key]
