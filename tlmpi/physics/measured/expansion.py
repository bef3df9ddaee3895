"""The stationary state near some densities of the fields, as a Taylor series."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array


class Expansion(NamedTuple):
    """All arrays may have further axes in front, for several estimates."""

    currents: Array  # [field]
    J: Array  # [field, field]
    hessians: Array  # [field, field, field]
    thirds: Array  # [field, field, field, field]: the third derivatives of the currents
    K: Array  # [field, field]
    K_slopes: Array  # [field, field, field]: K's derivative by the last
    densities: Array  # [species]
    response: Array  # [species, field]: the derivative of one density by the other

    @staticmethod
    def shapes(species: int, fields: int) -> list[tuple[int, ...]]:
        return [*((fields,) * rank for rank in (1, 2, 3, 4, 2, 3)), (species,), (species, fields)]

    def at(self, change: Array) -> "Expansion":
        """At slightly other densities of the fields."""
        return self._replace(
            currents=self.currents + self.J @ change,
            J=self.J + self.hessians @ change,
            hessians=self.hessians + self.thirds @ change,
            K=self.K + self.K_slopes @ change,
            densities=self.densities + self.response @ change,
        )

    def rows(self) -> list["Expansion"]:
        """Along the first axis."""
        return [Expansion(*row) for row in zip(*self, strict=True)]


def each(function: Callable[..., Array], *expansions: Expansion) -> Expansion:
    """The function of their currents, that of their J, and so on."""
    return Expansion(*map(function, *expansions))


def stacked(expansions: list[Expansion]) -> Expansion:
    return each(lambda *rows: np.array(rows), *expansions)
