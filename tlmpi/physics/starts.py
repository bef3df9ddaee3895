"""How the configurations of a batch begin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tlmpi.arrays import Array, IntArray, Words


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
    size: int
    number: int  # of its first configuration, in the run

    def scatter(self, particles: Sequence[int]) -> None: ...
    def toss(self, densities: Sequence[float]) -> None: ...
    def place(self, n: Iterable[np.ndarray]) -> None: ...
    def draw_each(self, draw: Callable[[np.random.Generator], np.ndarray]) -> None: ...
    def walk(self, walk: Walk) -> None: ...


class Start(ABC):
    words: str
    stationary: bool = True  # if not, only a warm-up gives a structure function
    free_numbers: bool = False  # whether the particle numbers differ at random

    @abstractmethod
    def fill(self, batch: Fillable) -> None: ...


class Placed(Start):
    """A start that a user has laid out, whatever the model's densities."""

    stationary = False

    @property
    @abstractmethod
    def profile(self) -> Array | None:
        """[species, site]: the mean of n, if all configurations have the same and it is known."""

    @property
    def is_definite(self) -> bool:
        """Whether every configuration begins as the `profile`."""
        return False

    def leaves_empty(self, lanes: IntArray) -> IntArray:
        """The lanes in which a site may begin empty, given that of each species."""
        if (profile := self.profile) is None:
            return np.unique(lanes)
        filled = {lane: profile[lanes == lane].sum(axis=0).min() for lane in lanes.tolist()}
        return np.array([lane for lane, least in filled.items() if least < 1 - 1e-9], np.int64)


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
class Given(Placed):
    """n[configuration, species, site], for each of a run's configurations or one for all."""

    n: np.ndarray
    words = "given occupation numbers"

    def fill(self, batch: Fillable) -> None:
        batch.place(self.n[batch.number :][: batch.size] if len(self.n) > 1 else self.n)

    @property
    def profile(self) -> Array | None:
        return self.n[0].astype(float) if self.is_definite else None

    @property
    def is_definite(self) -> bool:
        return len(self.n) == 1


def nearest_numbers(densities: Sequence[float], L: int) -> tuple[int, ...]:
    return tuple(math.floor(density * L + 0.5) for density in densities)
