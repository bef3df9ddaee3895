"""Which lags share their configurations."""

from tlmpi.plan.experiment import Experiment
from tlmpi.plan.independence import choose_source
from tlmpi.plan.source import Source


def choose_stages(
    experiment: Experiment, P: int, seed: int, batch: int | None, whole_batches: bool
) -> tuple[Source, ...]:
    model, L = experiment.model, experiment.L
    return (choose_source(model, L, P, experiment.grids, seed, batch, whole_batches),)
