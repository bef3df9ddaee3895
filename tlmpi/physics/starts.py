"""How the configurations of a batch begin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np


class Fillable(Protocol):
    """A batch, as a start sees it. Each method sets all its configurations, from its seed."""

    L: int

    def scatter(self, particles: Sequence[int]) -> None: ...
    def toss(self, densities: Sequence[float]) -> None: ...
    def place(self, n: np.ndarray) -> None: ...


class Start(ABC):
    words: ClassVar[str]
    stationary: ClassVar[bool] = True  # only then is there a structure function
    free_numbers: ClassVar[bool] = False  # whether the particle numbers differ at random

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


def nearest_numbers(densities: Sequence[float], L: int) -> tuple[int, ...]:
    return tuple(math.floor(density * L + 0.5) for density in densities)
