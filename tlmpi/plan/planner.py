"""Resolving a config's automatic choices into a plan."""

import secrets
from dataclasses import replace

from tlmpi.config.run_table import DENSITY, FLOW
from tlmpi.config.schema import Config
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_BATCHES, MOST_UNLIKE_SITES
from tlmpi.plan.experiment import Experiment, Plan, check_overflow
from tlmpi.plan.grids import choose_grids
from tlmpi.plan.schedule import MOST_EPOCHS
from tlmpi.plan.staging import choose_stages, with_origins
from tlmpi.seams import Given, system_of


def make_plan(config: Config, ranks: int = 1, whole_batches: bool = False) -> Plan:
    """`ranks` matters only for P = "fill". With `whole_batches`, no batch is cut into groups."""
    run = config.require_run()
    system = system_of(config.model, run.L, run.ensemble, run.warm_up, run.start)
    unasked = system.initial is not None or not system.is_uniform
    if unasked or run.asks_for(FLOW) or run.bond is not None:
        usual = 0 if system.is_open else run.L // 2
        system = replace(system, bond=usual if run.bond is None else run.bond)
    if system.bond is not None and run.L > MOST_UNLIKE_SITES:
        raise TlmpiError(
            f"L = {run.L} is too long for walls, site rates, a start or a flow, with which the "
            f"limit is {MOST_UNLIKE_SITES}; lower L"
        )
    system.require_runnable()
    density = unasked or run.asks_for(DENSITY)
    whole_batches |= density
    grids = choose_grids(system, run.M, run.tau, run.lags, run.resolution, density)
    experiment = Experiment(system, run.M, run.tau, run.resolution, grids)
    P = run.P or ranks * (run.batch or FULL_BATCH)
    seed = secrets.randbits(48) if run.seed is None else run.seed
    stages = choose_stages(experiment, P, seed, run.batch, whole_batches)
    experiment = with_origins(experiment, stages, P)
    return _checked(Plan(experiment, stages, config.name, config.text, whole_batches))


def extended(plan: Plan, old: Plan, config: Config) -> Plan:
    """`plan`, made to keep an earlier run's choices. Lags that are new get stages of their own."""
    run, experiment = config.require_run(), old.experiment
    P = run.P or old.P
    stages = tuple(replace(stage, P=-(-stage.P * P // old.P)) for stage in old.stages)
    if grids := tuple(one for one in plan.experiment.grids if one.lag not in experiment.grid_at):
        new, longest = replace(experiment, grids=grids), plan.experiment.grids[-1]
        added = choose_stages(new, P, stages[0].seed, run.batch, plan.whole_batches, longest)
        grids = experiment.grids + with_origins(new, added, P).grids
        experiment = replace(experiment, grids=tuple(sorted(grids, key=lambda grid: grid.lag)))
        stages += tuple(replace(stage, number=len(stages) + stage.number) for stage in added)
    return _checked(replace(plan, experiment=experiment, stages=stages))


def _checked(plan: Plan) -> Plan:
    for stage in plan.stages:
        if stage.duration / min(stage.epoch, *(one.shift for one in stage.timings)) > MOST_EPOCHS:
            raise TlmpiError(
                f"the run would last until t = {stage.duration:g}, more than 2^50 epochs, "
                "and never end; lower the longest lag, M or tau, or any warm_up"
            )
    check_overflow(plan)
    if isinstance(start := plan.experiment.system.start, Given) and len(start.n) not in (1, plan.P):
        raise TlmpiError(
            f"start holds {len(start.n)} configurations, but P = {plan.P}; give one for each, or "
            "one [species, site] array for all"
        )
    if plan.batches > MOST_BATCHES:
        raise TlmpiError(
            f"P = {plan.P} makes {plan.batches} batches, and the limit is {MOST_BATCHES}; "
            "lower P or raise batch, and merge runs with other seeds for more"
        )
    return plan
