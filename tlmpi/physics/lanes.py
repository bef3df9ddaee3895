"""A lane model as a system. Each lane is one species, and one conserved field."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_CELLS
from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL, rounding_ring
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model
from tlmpi.physics.moves import paired_hops, single_hops
from tlmpi.physics.starts import FixedNumbers, FreeNumbers, Start, nearest_numbers
from tlmpi.physics.system import System


@dataclass(frozen=True)
class LaneSystem(System):
    model: Model

    @cached_property
    def dynamics(self) -> Dynamics:
        model = self.model
        if model.lanes * model.m > MOST_CELLS:
            raise TlmpiError(
                f"{model.lanes} lane(s) with m = {model.m} make {model.lanes * model.m} cells a "
                f"site, and the kernel handles {MOST_CELLS}; lower m"
            )
        return Dynamics(model.lanes, model.m, single_hops(model), paired_hops(model))

    @cached_property
    def equilibrium(self) -> Equilibrium | None:
        predict = partial(theory, self.model, rounding_ring(self.L, self.ensemble))
        mass = 1 + self._fixed / (self.model.m * self.L - 1)
        return Equilibrium(hydrodynamics(self.realised), predict, self.L, self.ensemble, mass)

    @property
    def start(self) -> Start:
        return (FixedNumbers if self._fixed else FreeNumbers)(self.realised.densities)

    @cached_property
    def realised(self) -> Model:
        return self.model.on_ring(self.L) if self._fixed else self.model

    @cached_property
    def particles(self) -> tuple[int, ...]:
        return nearest_numbers(self.model.densities, self.L)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(vars(self.model))

    @property
    def words(self) -> str:
        return f"{self.model.lanes} lane(s), m = {self.model.m}"

    @property
    def notes(self) -> list[str]:
        return self.model.rounding_notes(self.L) if self._fixed else []

    @property
    def _fixed(self) -> bool:
        return self.ensemble == CANONICAL
