"""Which recorders a stage has."""

from collections.abc import Iterable

from tlmpi.observables.at_sites import Density, Flow
from tlmpi.observables.chunks import Chunks
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorder import Recorder
from tlmpi.observables.structure_function import ParticleNumbers, StructureFunction
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.stage import Stage

BUILT_IN = (StructureFunction, ParticleNumbers, Density, Flow)


def recorders_of(experiment: Experiment, stage: Stage, probes: Iterable[Probe]) -> list[Recorder]:
    """The built-in ones for whose sums the plan has room, and one for each observable."""
    names = {name for grid in experiment.grids_of(stage) for name, _ in grid.shapes}
    built_in: list[Recorder] = [kind(experiment, stage) for kind in BUILT_IN if kind.name in names]
    return built_in + [Chunks(experiment, stage, probe) for probe in probes]
