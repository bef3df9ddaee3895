"""What a run measures, and the plan that does it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.config.run_table import DENSITY, FLOW
from tlmpi.errors import TlmpiError
from tlmpi.plan.grids import FLOW_POWERS, PROFILE, Grid
from tlmpi.plan.stage import Span, Stage
from tlmpi.seams import System


@dataclass(frozen=True)
class Experiment:
    """What is measured. Resolution None is "auto"."""

    system: System
    M: int
    tau: float
    resolution: int | None
    grids: tuple[Grid, ...]
    observables: tuple[tuple[str, str], ...] = ()  # each one's name and fingerprint

    @property
    def L(self) -> int:
        return self.system.L

    @property
    def lags(self) -> tuple[float, ...]:
        return tuple(grid.lag for grid in self.grids)

    @property
    def at_sites(self) -> tuple[str, ...]:
        """Which of "density" and "flow" it measures."""
        pairs = (DENSITY, PROFILE), (FLOW, FLOW_POWERS)
        return tuple(name for name, sums in pairs if self.grids[0].has(sums))

    @cached_property
    def grid_at(self) -> dict[float, Grid]:
        return {grid.lag: grid for grid in self.grids}

    def grids_of(self, stage: Stage) -> list[Grid]:
        return [self.grid_at[timing.lag] for timing in stage.timings]

    def centres(self, width: int) -> IntArray:
        """Each species' mean count in a bin, rounded. The sums are of count - centre."""
        L = self.L
        return np.array([(2 * width * count + L) // (2 * L) for count in self.system.particles])


@dataclass(frozen=True)
class Plan:
    """An experiment, the stages that do it, and the config that asked for it.

    Each lag belongs to one stage of a seed. Only merged runs have several seeds.
    """

    experiment: Experiment
    stages: tuple[Stage, ...]
    name: str = ""
    config_text: str = ""
    whole_batches: bool = False  # an observable allows no smaller groups

    @property
    def seeds(self) -> list[int]:
        return [stage.seed for stage in self.stages if stage.number == 0]

    @property
    def P(self) -> int:
        return sum(stage.P for stage in self.stages if stage.number == 0)

    @property
    def spans(self) -> list[Span]:
        return [stage.span for stage in self.stages]

    @property
    def batches(self) -> int:
        return sum(stage.batches for stage in self.stages)

    @property
    def groups(self) -> int:
        return max(stage.groups for stage in self.stages)

    def samples(self) -> dict[float, int]:
        """The configurations times origins that each lag gets."""
        counts = dict.fromkeys(self.experiment.lags, 0)
        for stage in self.stages:
            for timing in stage.timings:
                counts[timing.lag] += stage.P * timing.origins
        return counts


def check_overflow(plan: Plan) -> None:
    """Refuse a run whose S could leave 64 bits, even with every bin as far off as can be.

    That covers the squares of free particle numbers, which average m L / 4 at most.
    """
    L, m = plan.experiment.L, plan.experiment.system.dynamics.capacity
    for grid, samples in zip(plan.experiment.grids, plan.samples().values(), strict=True):
        largest = grid.width * m
        bound = samples * (L // grid.width) * max(largest**2, 64)  # long waves' weights
        if grid.bins and (bound >= 2**63 or largest >= 2**31):
            raise TlmpiError(
                f"the sums at lag {grid.lag:g} could overflow: (P * origins) * L * bin * m^2 = "
                f"{samples} * {L} * {grid.width} * {m**2} is {float(bound):.2g}, and must stay "
                "below 2^63 = 9.2e18; lower P, M, L or resolution, or raise precision"
            )
