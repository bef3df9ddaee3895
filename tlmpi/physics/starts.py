"""How the configurations of a batch begin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tlmpi.arrays import Array, IntArray, Words
from tlmpi.errors import TlmpiError


@dataclass(frozen=True, eq=False)
class Walk:
    """A graph whose closed walks are rings, with a cell for each edge. See rules/draws.py."""

    lane: IntArray  # that follows each node, ascending. Those of lane 0 are *roots*.
    first_edges: IntArray  # of each node, and then the number of all
    head: IntArray  # the node to which each edge leads
    state: IntArray  # that it gives its cell
    odds: Words  # 2^64 times its chance, given that no earlier edge of its node is taken


@dataclass(frozen=True, eq=False)
class Stepwise(Walk):
    starts: Array  # of each root
    stretch: int  # the sites before the last stretch, a multiple of 64
    closing: Array  # [the node there, root]: the chance to keep the walk
    amounts: IntArray  # [total, lane, state]
    totals: IntArray


@dataclass(frozen=True, eq=False)
class Counted(Walk):
    """counts[pivots] = base + slopes @ counts[free]."""

    means: Array  # of each edge's count
    free: IntArray
    pivots: IntArray
    base: Array
    slopes: Array


class Fillable(Protocol):
    """A batch, as a start sees it. Each method sets all its configurations, from its seed."""

    L: int

    def scatter(self, particles: Sequence[int]) -> None: ...
    def toss(self, densities: Sequence[float]) -> None: ...
    def place(self, n: np.ndarray) -> None: ...
    def walk(self, walk: Walk) -> None: ...


class Start(ABC):
    words: str
    stationary: bool = True  # if not, only a warm-up gives a structure function
    free_numbers: bool = False  # whether the particle numbers differ at random

    @abstractmethod
    def fill(self, batch: Fillable) -> None: ...


@dataclass(frozen=True)
class FixedNumbers(Start):
    """The canonical product measure."""

    densities: tuple[float, ...]
    words = "fixed particle numbers"

    def fill(self, batch: Fillable) -> None:
        batch.scatter(nearest_numbers(self.densities, batch.L))


@dataclass(frozen=True)
class FreeNumbers(Start):
    """The grand canonical product measure."""

    densities: tuple[float, ...]
    words, free_numbers = "free particle numbers", True

    def fill(self, batch: Fillable) -> None:
        batch.toss(self.densities)


@dataclass(frozen=True, eq=False)
class Given(Start):
    """n[configuration, species, site], repeated as often as the batch needs."""

    n: np.ndarray
    words, stationary = "given occupation numbers", False

    def fill(self, batch: Fillable) -> None:
        batch.place(self.n)


def repeated(pattern: str, species: Sequence[tuple[int, str]], lanes: int, m: int, L: int) -> Given:
    """A pattern such as "1100/1000", round the ring. With m > 1, digits count particles."""
    rows = "".join(pattern.split()).split("/")
    if len(rows) != lanes or not all(row and L % len(row) == 0 for row in rows):
        raise TlmpiError(
            f"the pattern {pattern!r:.80} does not fit {lanes} lane(s) of L = {L} sites; give each "
            "lane, with / between them, states whose number divides L"
        )
    n = np.zeros((len(species), L), np.min_scalar_type(m))
    for lane, row in enumerate(rows):
        known = {state: (index, 1) for index, (own, state) in enumerate(species) if own == lane}
        known |= {str(number): (lane, number) for number in range(2, min(m, 9) + 1)}
        for site, state in enumerate(row):
            if state in known:
                n[known[state][0], site :: len(row)] = known[state][1]
            elif state != "0":
                raise TlmpiError(
                    f"the pattern {pattern!r:.80} has {state!r} in lane {lane}, which is no state "
                    f"of this model there; write {', '.join(['0', *known])}"
                )
    return Given(n[None])


def nearest_numbers(densities: Sequence[float], L: int) -> tuple[int, ...]:
    return tuple(math.floor(density * L + 0.5) for density in densities)
