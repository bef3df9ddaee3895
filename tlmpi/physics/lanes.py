"""A lane model as a system. Each lane is one species, and one conserved field."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_CELLS
from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL, rounding_ring
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.hydrodynamics import channel_rate, hydrodynamics
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model
from tlmpi.physics.moves import paired_hops, single_hops
from tlmpi.physics.peak_sizes import Details
from tlmpi.physics.starts import FixedNumbers, FreeNumbers, Start, nearest_numbers
from tlmpi.physics.system import System


@dataclass(frozen=True)
class LaneSystem(System):
    model: Model

    divisible = True

    @cached_property
    def dynamics(self) -> Dynamics:
        model = self.model
        counts = self.bond is not None
        if (cells := (model.lanes + counts) * model.m) > MOST_CELLS:
            raise TlmpiError(
                f"{model.lanes} lane(s){' and a flow' * counts} with m = {model.m} make {cells} "
                f"cells a site, and the kernel handles {MOST_CELLS}; lower m"
            )
        dynamics = Dynamics(model.lanes, model.m, single_hops(model), paired_hops(model))
        return dynamics if self.bond is None else dynamics.counting_at(self.bond, self.L)

    @cached_property
    def equilibrium(self) -> Equilibrium | None:
        predict = partial(theory, self.model, rounding_ring(self.L, self.ensemble))
        fluid, unit = hydrodynamics(self.realised), np.eye(self.model.lanes)
        mass = 1 + self._fixed / (self.model.m * self.L - 1)
        fixed_moment = partial(moment_velocity, self.realised, self.L)
        return Equilibrium(
            fluid=fluid,
            theory=predict,
            L=self.L,
            ensemble=self.ensemble,
            clock=channel_rate(self.model),
            densities=np.array(self.realised.densities),
            fields=unit,
            response=unit,
            covariance=mass * fluid.K,
            mass=mass * unit,
            moment_velocity=fixed_moment if self._fixed else (fluid.J @ fluid.K).copy,
            short_range=(np.zeros(1, np.int64), 0 * unit[None]),
            details=Details(),
        )

    @property
    def usual_start(self) -> Start:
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
        return self.model.words

    @property
    def notes(self) -> list[str]:
        return self.model.rounding_notes(self.L) if self._fixed else []

    @property
    def _fixed(self) -> bool:
        """Whether the model's densities fix the particle numbers."""
        return self.ensemble == CANONICAL and not self.is_placed


def moment_velocity(model: Model, L: int) -> Array:
    """d/dt sum_x x S[i, j] on a ring with fixed particle numbers. It tends to J K as L grows.

    The continuity equation makes it -L cov(current of lane i, n^j) at two points outside each
    other's light cone, where the covariance keeps its value at t = 0. The current is a polynomial
    in the occupations of distinct channels, and these are hypergeometric.
    """
    m, cells, filled = model.m, model.m * L, model.particles(L)
    g = np.subtract(model.right_coupling, model.left_coupling)
    velocity = np.zeros((model.lanes, model.lanes))
    for i in range(model.lanes):
        drift: list[tuple[float, list[int]]] = [(model.right[i] - model.left[i], [])]
        drift += [(m * g[i, j], [j]) for j in range(model.lanes)]
        for (rate, catalyst), (sign, own) in product(drift, [(1, [i]), (-1, [i, i])]):
            powers = Counter(own + catalyst)
            mean = math.prod(
                (filled[j] - k) / (cells - k) for j, power in powers.items() for k in range(power)
            )
            for j, power in powers.items():
                holes = m * (cells - filled[j]) / (cells - power)
                velocity[i, j] += sign * rate * mean * power * holes
    return velocity
