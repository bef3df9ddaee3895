"""What theory knows of the stationary state of a ring."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tlmpi.arrays import Array, IntArray, read_only
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import rounding_ring
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.peak_sizes import Details, PeakSizes, frozen


class Doubts(NamedTuple):
    """How a measured equilibrium may be off, in its modes: each is a `Theory.shifts_of`."""

    mass: Array
    moment_velocity: Array
    velocities: Array


@dataclass(frozen=True, eq=False)
class Equilibrium:
    fluid: Hydrodynamics  # at the densities that the ring has
    theory: Callable[..., Theory]  # takes `zero` and `degenerate`, as tlmpi.theory does
    L: int
    ensemble: str
    clock: float  # the events on a cell in unit time
    densities: Array  # of the species
    fields: Array  # [field, species]
    response: Array  # [species, field]: the derivative of one density by the other
    covariance: Array  # [field, field]: the sum of S over this ring, with any canonical correction
    mass: Array  # [mode, mode]: the same between the modes
    moment_velocity: Callable[[], Array]  # [field, field]: the growth of the first moment of S
    # (x, [x, mode, mode]): what S(x, 0) has beyond `mass` at x = 0. It sums to zero.
    short_range: tuple[IntArray, Array]
    details: Details
    doubts: Doubts | None = None  # None if all is exact. If not, `short_range` is unknown.

    def __post_init__(self) -> None:
        object.__setattr__(self, "fluid", frozen(self.fluid))
        object.__setattr__(self, "short_range", tuple(map(read_only, self.short_range)))
        for name in ("densities", "fields", "response", "covariance", "mass"):
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def projection(self) -> Array:
        """[mode, species]: R, for the species."""
        return self.fluid.R @ self.fields

    @property
    def meeting_time(self) -> float:
        """L / (v_max - v_min): when the outermost modes meet round the ring."""
        spread = float(np.ptp(self.fluid.velocities))
        return self.L / spread if spread > 0 else math.inf

    @cached_property
    def sizes(self) -> PeakSizes:
        predicted = None
        with contextlib.suppress(TlmpiError):  # as for equal velocities
            predicted = self.theory()
        return PeakSizes(self.fluid, predicted, rounding_ring(self.L, self.ensemble), self.details)
