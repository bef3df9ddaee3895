"""What the kernel knows of a model: one-bit cells, and moves on them at constant rates.

A site holds `capacity` cells for each species. A move picks a cell on each side of a bond. If they
differ, the particle hops across, provided that the gate for its direction is open. A right and a
left hop exclude each other, so one move serves both. Two hops in one direction on neighbouring
bonds exclude each other too, and a *paired* move serves those instead.

A model of rules has *levels* in place of moves: see rules/levels.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from tlmpi.arrays import IntArray, Words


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


@dataclass(frozen=True)
class Level:
    rules: tuple[int, ...]  # no two of them match at one place
    rate: float  # on each site


Kind = TypeVar("Kind", Move, Level)


class Hops(Generic[Kind]):
    """Moves that add up to a model's rates, where each event serves `bonds` bonds."""

    def __init__(self, moves: Sequence[Kind], cells: int, bonds: int) -> None:
        self.moves: Sequence[Kind] = moves
        self.bonds = bonds
        self.rate = sum(move.rate for move in moves) / bonds  # events for each bond, in unit time
        self.tick = cells / self.rate  # the mean time between events, for each cell of a site


@dataclass(frozen=True, eq=False)
class Ground:
    """What tells the sites apart, as bit planes that no move changes. They follow the other planes.

    A shift rotates them with their configuration. So an event need not know where a wall, a defect
    or the bond of a flow lies, and shifts stay exact.
    """

    planes: np.ndarray  # bool [plane, site]
    carried: IntArray  # [flow, species]: the sums of species whose hops across the bond are counted


@dataclass(frozen=True)
class Dynamics:
    species: int  # the second index of n[configuration, species, site]
    capacity: int  # the most particles of one species on a site
    single: Hops
    paired: Hops
    ground: Ground | None = field(default=None, kw_only=True)

    @property
    def cells(self) -> int:
        """On a site: the bit planes of a batch."""
        return self.planes * self.capacity

    @property
    def planes(self) -> int:
        """The rows of bits that hold a configuration, each with `capacity` cells for a site."""
        return self.moving_planes + (len(self.ground.planes) if self.ground else 0)

    @property
    def moving_planes(self) -> int:
        return self.species

    @property
    def planes_are_species(self) -> bool:
        """Whether `to_species` would only pick the first planes."""
        return True

    @property
    def flows(self) -> int:
        """How many are counted. The first are those of the species."""
        return len(self.ground.carried) if self.ground else 0

    @property
    def fastest_flow(self) -> float:
        """A bound on the mean of any flow's hops, either way, in unit time."""
        return self.single.rate

    @property
    def span(self) -> int:
        """The sites from the first that an event changes to the last, at most."""
        return 1

    @property
    def conserves_species(self) -> bool:
        return True

    @property
    def lanes_of_species(self) -> list[int]:
        """Two species of one lane never share a site."""
        return list(range(self.species))

    @property
    def fillers(self) -> set[int]:
        """The last species of each lane that is never empty."""
        return set()

    def to_planes(self, n: np.ndarray) -> np.ndarray:
        """From n[..., species, site] to the full cells of each [..., moving plane, site]."""
        return n

    def to_species(self, rows: Words) -> Words:
        """From the bits of [configuration, plane, word] to those of the species."""
        return np.ascontiguousarray(rows[:, : self.species])

    def counting_at(self, bond: int, L: int) -> "Dynamics":
        """These moves, with a mark on the site left of the bond."""
        mark = np.arange(L) == (bond - 1) % L
        return replace(self, ground=Ground(mark[None], np.eye(self.species, dtype=np.int64)))

    def hops(self, paired: bool) -> Hops:
        return self.paired if paired else self.single
