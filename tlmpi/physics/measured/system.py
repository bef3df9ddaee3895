"""A model of rules with measured hydrodynamics, as a system."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.physics.equilibrium import Doubts, Equilibrium
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.measured.record import KEY, Measurement
from tlmpi.physics.measured.start import LongWaveStart
from tlmpi.physics.measured.states import States
from tlmpi.physics.measured.theory import measured_theory, modes_in
from tlmpi.physics.peak_sizes import Details
from tlmpi.physics.rules.system import RuleSystem

# The warm-up takes so many half lives of a wave that is so many of the start's blocks long. What
# is then left of the blocks in any wave is below 1% of the difference between K and that of random
# sites. A longer wave is taken to relax by diffusion.
HALF_LIVES, BLOCKS = 2, 10


@dataclass(frozen=True)
class MeasuredSystem(RuleSystem):
    measured: Measurement = field(kw_only=True)

    @property
    def measurement(self) -> Measurement:
        return self.measured

    @cached_property
    def equilibrium(self) -> Equilibrium:
        found, states = modes_in(self.measurement), self.measurement.states
        change = self.measurement.change_to(self.densities)
        theory = partial(measured_theory, self.measurement, change)
        known, value = theory(degenerate=True), self.measurement.value.at(change)
        R, reach, span = known.R, self.measurement.reach, self.dynamics.span
        # Fixed numbers lower a product measure's S by K / (L - 1), and any other's by about that.
        K = known.K * self.L / (self.L - self._fixed)
        return Equilibrium(
            fluid=Hydrodynamics(**{name: vars(known)[name] for name in vars(found.fluids[0])}),
            theory=theory,
            L=self.L,
            ensemble=self.ensemble,
            clock=found.clock,
            densities=value.densities,
            fields=states.process.fields.astype(float),
            response=value.response,
            covariance=K,
            mass=R @ K @ R.T,
            moment_velocity=(known.J @ K).copy,
            short_range=(np.zeros(1, np.int64), np.zeros((1, *K.shape))),
            details=Details(
                grain=max(span, reach),
                order=math.floor(reach),
                relaxation=found.independent.relaxation_time,
                speed=self.dynamics.single.rate * span,
            ),
            doubts=Doubts(
                mass=known.shifts_of(lambda other: R @ other.K @ R.T),
                moment_velocity=known.shifts_of(lambda other: R @ other.J @ other.K @ R.T),
                velocities=known.shifts_of(lambda other: other.velocities),
            ),
        )

    @property
    def sampled_equilibrium(self) -> Equilibrium:
        return self.equilibrium

    @property
    def why_no_theory(self) -> str:
        return ""

    @cached_property
    def usual_start(self) -> LongWaveStart:
        K, slopes = modes_in(self.measurement).fluids[0].K, self.measurement.value.K_slopes
        return LongWaveStart(
            states=self._states, K=K, K_slopes=slopes, free_numbers=not self._fixed
        )

    @property
    def usual_warm_up(self) -> float:
        """A power of two, so that two measurements mostly give the same."""
        measurement = self.measurement
        longer = max(1.0, BLOCKS * self.usual_start.block / measurement.rings[-1])
        return float(2.0 ** math.ceil(math.log2(HALF_LIVES * measurement.half_life * longer**2)))

    @property
    def densities(self) -> Array:
        """At the start."""
        states = self._states
        return np.divide(self.particles, self.L) if self._fixed else states.shares[states.species]

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {KEY: self.measurement.text.encode()}

    @property
    def notes(self) -> list[str]:
        return self.model.rounding_notes(self.L) * self._fixed + self.model.notes

    def __reduce__(self) -> tuple[Any, ...]:
        *settings, measured = super().__reduce__()[1]
        return partial(MeasuredSystem, measured=measured), tuple(settings)

    @cached_property
    def _states(self) -> States:
        """At this model's own densities: those of the measurement agree only in the fields."""
        return States.of(self._at_length)
