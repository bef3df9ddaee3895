"""Which runs rest on measured hydrodynamics."""

from dataclasses import replace

from tlmpi.config.run_table import MEASURE, RunSettings
from tlmpi.config.schema import Config
from tlmpi.physics.measured.obstacles import unmeasurable
from tlmpi.physics.rules.model import Rules
from tlmpi.physics.rules.survey import survey
from tlmpi.plan.experiment import Plan

# Every run of a config then has the same hydrodynamics, and so the same sizes, and they merge.
SEED = 0
OFFER = f'hydrodynamics = "{MEASURE}"'


def is_by_hand(run: RunSettings) -> bool:
    """Whether it needs no theory."""
    return run.warm_up is not None and not run.left_out


def model_to_measure(config: Config) -> Rules | None:
    """With the rates of its L, if the run is to have measured hydrodynamics."""
    model, run = config.model, config.require_run()
    if why_unmeasured(config) or (is_by_hand(run) and not run.hydrodynamics):
        return None
    assert isinstance(model, Rules)
    return model.at_length(run.L) if run.L else model


def names_measurement(config: Config) -> bool:
    """Whether it takes its hydrodynamics from a file."""
    named = config.run and config.run.hydrodynamics not in (None, MEASURE)
    return bool(named) and not why_unmeasured(config)


def why_unmeasured(config: Config) -> str:
    """Empty if measured hydrodynamics could serve this run."""
    model, run = config.model, config.require_run()
    if not isinstance(model, Rules):
        return "this model has an exact theory"
    if model.unevenness or (model.depends_on_length and not run.L):
        return model.unevenness or "its rates depend on L"
    if run.start is not None:
        return "this run has a start of its own"
    found = survey(model.at_length(run.L) if run.L else model)
    if not len(found.process.fields):
        return "the rules conserve nothing"
    return (found.obstacle or "this model has an exact theory") if found.fluid else ""


def offer(config: Config) -> list[str]:
    """A note, for a run by hand that could have measured hydrodynamics."""
    model, L = config.model, config.require_run().L
    if (
        config.measurement
        or not (isinstance(model, Rules) and L)
        or unmeasurable(model.at_length(L))
    ):
        return []
    return [f"note: with warm_up and every size given, no theory is measured; {OFFER} adds one"]


def with_stored_measurement(config: Config, old: Plan | None) -> Config:
    """A run that has begun keeps its own, and the warm-up that followed from it."""
    run, system = config.require_run(), old and old.experiment.system
    if not (system and system.measurement and system.model == config.model):
        return config
    if why_unmeasured(config):
        return config
    warm_up = system.warm_up if run.warm_up is None else run.warm_up
    return replace(config, run=replace(run, warm_up=warm_up), measurement=system.measurement)
