"""What theory knows of the stationary state of a ring."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import rounding_ring
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.peak_sizes import PeakSizes, frozen


@dataclass(frozen=True, eq=False)
class Equilibrium:
    fluid: Hydrodynamics  # at the densities that the ring has
    theory: Callable[..., Theory]  # takes `zero` and `degenerate`, as tlmpi.theory does
    L: int
    ensemble: str
    mass: float  # the sum over the ring of a mode's S, with any canonical correction

    def __post_init__(self) -> None:
        object.__setattr__(self, "fluid", frozen(self.fluid))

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
        return PeakSizes(self.fluid, predicted, rounding_ring(self.L, self.ensemble))
