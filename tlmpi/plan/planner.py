"""Resolving a config's automatic choices into a plan."""

import secrets
from dataclasses import replace

from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_BATCHES, MOST_CELLS
from tlmpi.physics.ensembles import realised
from tlmpi.plan.experiment import Experiment, Plan, check_overflow
from tlmpi.plan.grids import choose_grids
from tlmpi.plan.schedule import MOST_EPOCHS
from tlmpi.plan.source import STAGE, Source
from tlmpi.plan.stages import choose_stages, with_origins


def make_plan(config: Config, ranks: int = 1, whole_batches: bool = False) -> Plan:
    """`ranks` matters only for P = "fill". With `whole_batches`, no batch is cut into groups."""
    model, run = config.model, config.require_run()
    realised(model, run.L, run.ensemble)
    if model.lanes * model.m > MOST_CELLS:
        raise TlmpiError(
            f"{model.lanes} lane(s) with m = {model.m} make {model.lanes * model.m} cells a site, "
            f"and the kernel handles {MOST_CELLS}; lower m"
        )
    grids = choose_grids(model, run.L, run.M, run.tau, run.lags, run.resolution, run.ensemble)
    experiment = Experiment(model, run.L, run.M, run.tau, run.resolution, grids, (), run.ensemble)
    P = run.P or ranks * (run.batch or FULL_BATCH)
    seed = secrets.randbits(48) if run.seed is None else run.seed
    sources = choose_stages(experiment, P, seed, run.batch, whole_batches)
    experiment = with_origins(experiment, sources, P)
    return _checked(
        Plan(experiment, sources[0], config.name, config.text, sources[1:], whole_batches)
    )


def extended(plan: Plan, old: Experiment, sources: tuple[Source, ...], config: Config) -> Plan:
    """`plan`, made to keep an earlier run's choices. Lags that are new get stages of their own."""
    run, known = config.require_run(), set(old.lags)
    P = run.P or sources[0].P
    sources = tuple(replace(one, P=-(-one.P * P // sources[0].P)) for one in sources)
    if grids := tuple(grid for grid in plan.experiment.grids if grid.lag not in known):
        new, longest = replace(old, grids=grids), plan.experiment.grids[-1]
        added = choose_stages(new, P, sources[0].seed, run.batch, plan.whole_batches, longest)
        grids = with_origins(new, added, P).grids
        sources = (
            *map(old.pinned, sources),
            *(replace(new.pinned(one), stage=len(sources) + one.stage) for one in added),
        )
        old = replace(old, grids=tuple(sorted(old.grids + grids, key=lambda grid: grid.lag)))
    return _checked(replace(plan, experiment=old, source=sources[0], further=sources[1:]))


def _checked(plan: Plan) -> Plan:
    for stage in plan.stages:
        duration, source = stage.experiment.duration, stage.source
        if duration / min(source.epoch, *source.shifts) > MOST_EPOCHS:
            raise TlmpiError(
                f"the run would last until t = {duration:g}, more than 2^50 epochs, "
                "and never end; lower the longest lag, M or tau"
            )
    check_overflow(plan.experiment, plan.sources)
    if max(source.P for source in plan.sources) >= STAGE:
        raise TlmpiError(
            f"P = {plan.source.P} needs over {STAGE:.0e} configurations in a stage; lower it"
        )
    if plan.batches > MOST_BATCHES:
        raise TlmpiError(
            f"P = {plan.source.P} makes {plan.batches} batches, and the limit is {MOST_BATCHES}; "
            "lower P or raise batch, and merge runs with other seeds for more"
        )
    return plan
