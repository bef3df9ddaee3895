"""What the kernel knows of a model: one-bit cells, and moves on them at constant rates.

A site holds `capacity` cells for each species. A move picks a cell on each side of a bond. If they
differ, the particle hops across, provided that the gate for its direction is open. A right and a
left hop exclude each other, so one move serves both. Two hops in one direction on neighbouring
bonds exclude each other too, and a *paired* move serves those instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Catalyst:
    """A gate that is open if a cell of `species`, `site` sites from the bond's left end, is full.

    With `must_be_empty` it is open if that cell is empty.
    """

    species: int
    site: int
    must_be_empty: bool


Gate = Catalyst | bool  # True is always open, False never


@dataclass(frozen=True)
class Move:
    species: int
    right: Gate
    left: Gate
    rate: float  # on each bond or pair of bonds, summed over the choices of cell


class Hops:
    """Moves that add up to a model's rates, where each event serves `bonds` bonds."""

    def __init__(self, moves: Sequence[Move], cells: int, bonds: int) -> None:
        self.moves, self.bonds = moves, bonds
        self.rate = sum(move.rate for move in moves) / bonds  # events for each bond, in unit time
        self.tick = cells / self.rate  # the mean time between events, for each cell of a site


@dataclass(frozen=True)
class Dynamics:
    species: int  # the second index of n[configuration, species, site]
    capacity: int  # the most particles of one species on a site
    single: Hops
    paired: Hops

    @property
    def cells(self) -> int:
        """On a site: the bit planes of a batch."""
        return self.species * self.capacity

    def hops(self, paired: bool) -> Hops:
        return self.paired if paired else self.single
