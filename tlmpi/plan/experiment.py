"""What a run measures, and the plan that does it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlmpi.arrays import IntArray
from tlmpi.errors import TlmpiError
from tlmpi.physics import ensembles
from tlmpi.physics.model import Model
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan.grids import Grid
from tlmpi.plan.source import STAGE, Origins, Source, Span


@dataclass(frozen=True)
class Experiment:
    """What is measured. `model` has the densities asked for; resolution None is "auto"."""

    model: Model
    L: int
    M: int
    tau: float
    resolution: int | None
    grids: tuple[Grid, ...]
    observables: tuple[tuple[str, str], ...] = ()  # each one's name and fingerprint
    ensemble: str = ensembles.CANONICAL

    @property
    def realised(self) -> Model:
        """The model at the mean densities that the ring has."""
        return ensembles.realised(self.model, self.L, self.ensemble)

    @property
    def particles(self) -> tuple[int, ...]:
        """Each lane's fixed particle number, or the whole number nearest to its mean."""
        return ensembles.usual_particles(self.model, self.L, self.ensemble)

    @property
    def mass(self) -> float:
        """The sum over the ring of a mode's S, with any canonical correction."""
        return ensembles.ring_mass(self.model, self.L, self.ensemble)

    def peak_sizes(self) -> PeakSizes:
        return PeakSizes(self.model, self.L, self.ensemble)

    @property
    def lags(self) -> tuple[float, ...]:
        return tuple(grid.lag for grid in self.grids)

    @property
    def duration(self) -> float:
        """The time for which each configuration runs."""
        return max((grid.origins - 1) * grid.stride * self.tau + grid.lag for grid in self.grids)

    def centres(self, width: int) -> IntArray:
        """Each lane's mean count in a bin, rounded. The sums are of count - centre."""
        return np.array([(2 * width * count + self.L) // (2 * self.L) for count in self.particles])

    def measured_by(self, source: Source) -> "Experiment":
        """The part of this experiment that one source does, at its own origins."""
        if not source.origins:
            return self
        known = {grid.lag: grid for grid in self.grids}
        grids = (replace(known[lag], stride=stride, origins=n) for lag, stride, n in source.origins)
        return replace(self, tau=source.tau, grids=tuple(grids))

    def samples(self, sources: Iterable[Source]) -> list[int]:
        """For each lag, the configurations times origins that these sources give it."""
        counts = dict.fromkeys(self.lags, 0)
        for source in sources:
            for grid in self.measured_by(source).grids:
                counts[grid.lag] += source.P * grid.origins
        return list(counts.values())

    def pinned(self, source: Source) -> Source:
        """The source with its lags and origins listed, so that it can join a larger experiment."""
        own = self.measured_by(source)
        origins = tuple(Origins(grid.lag, grid.stride, grid.origins) for grid in own.grids)
        return replace(source, tau=own.tau, origins=origins)


@dataclass(frozen=True)
class Plan:
    """An experiment, the configurations to do it on, and the config that asked for it.

    Each lag is measured by one stage: by `source`, which is stage 0, or by one of `further`.
    """

    experiment: Experiment
    source: Source
    name: str = ""
    config_text: str = ""
    further: tuple[Source, ...] = ()
    whole_batches: bool = False  # an observable allows no smaller groups

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.source, *self.further

    @property
    def batches(self) -> int:
        return sum(source.batches for source in self.sources)

    @property
    def groups(self) -> int:
        return max(source.groups for source in self.sources)

    @cached_property
    def stages(self) -> tuple["Plan", ...]:
        """Each stage as a plan of its own."""
        return tuple(
            Plan(self.experiment.measured_by(source), replace(source, tau=0.0, origins=()))
            for source in self.sources
        )

    def stage_of(self, span: Span) -> "Plan":
        return self.stages[span[0] // STAGE]


def check_overflow(experiment: Experiment, sources: Iterable[Source]) -> None:
    """Refuse a run whose sums could leave 64 bits, even with every bin as far off as can be.

    That covers the squares of free particle numbers, which average m L / 4 at most.
    """
    for grid, samples in zip(experiment.grids, experiment.samples(sources), strict=True):
        largest = grid.width * experiment.model.m
        bound = samples * (experiment.L // grid.width) * max(largest**2, 64)  # long waves' weights
        if bound >= 2**63 or largest >= 2**31:
            raise TlmpiError(
                f"the sums at lag {grid.lag:g} could overflow: (P * origins) * L * bin * m^2 = "
                f"{samples} * {experiment.L} * {grid.width} * {experiment.model.m**2} "
                f"is {float(bound):.2g}, and must stay below 2^63 = 9.2e18; lower P, M, L or "
                "resolution"
            )
