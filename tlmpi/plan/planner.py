"""Resolving a config's automatic choices into a plan."""

import math
import secrets
from dataclasses import replace
from typing import Any

from tlmpi.config.run_table import DENSITY, FLOW, RunSettings
from tlmpi.config.schema import Config, stored_precision
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH, MOST_BATCHES, MOST_UNLIKE_SITES
from tlmpi.plan.experiment import Experiment, Plan, check_overflow
from tlmpi.plan.grids import choose_grids
from tlmpi.plan.noise import expected_error
from tlmpi.plan.schedule import MOST_EPOCHS
from tlmpi.plan.sizes import (
    choose_configurations,
    choose_origins,
    needed_ring,
    require_theory,
    round_ring,
)
from tlmpi.plan.staging import choose_stages, with_origins
from tlmpi.seams import Given, system_of


def make_plan(config: Config, ranks: int = 1, whole_batches: bool = False) -> Plan:
    """`ranks` matters only for P = "fill". With `whole_batches`, no batch is cut into groups."""
    run = config.require_run()
    L = run.L or round_ring(needed_ring(config))
    settings = config.model, L, run.ensemble, run.warm_up, run.start
    system = system_of(*settings)
    if config.measurement:
        system = system_of(*settings, measurement=config.measurement)
        system = replace(system, warm_up=system.usual_warm_up) if run.warm_up is None else system
    unasked = system.initial is not None or not system.is_uniform
    if unasked or run.asks_for(FLOW) or run.bond is not None:
        usual = 0 if system.is_open else L // 2
        system = replace(system, bond=usual if run.bond is None else run.bond)
    if system.bond is not None and L > MOST_UNLIKE_SITES:
        raise TlmpiError(
            f"L = {L} is too long for walls, site rates, a start or a flow, with which the "
            f"limit is {MOST_UNLIKE_SITES}; lower L"
        )
    if run.left_out:
        require_theory(system, run)
    system.require_runnable()
    density = unasked or run.asks_for(DENSITY)
    whole_batches |= density
    for_precision = run.P == "auto"
    P = run.given_P or ranks * (run.batch or FULL_BATCH)
    M, tau = choose_origins(system, run, None if for_precision else P)
    grids = choose_grids(system, M, tau, run.lags, run.resolution, density)
    experiment = Experiment(system, M, tau, run.resolution, grids)
    if for_precision:
        P = choose_configurations(experiment, run.wanted_error, run.batch)
    seed = secrets.randbits(48) if run.seed is None else run.seed
    stages = choose_stages(experiment, P, seed, run.batch, whole_batches, None, for_precision)
    experiment = with_origins(experiment, stages, P)
    return _checked(Plan(experiment, stages, config.name, config.text, whole_batches))


def on_its_ring(config: Config, old: Plan | None) -> Config:
    """The config, with the ring and the origins of `old` where it leaves them out."""
    run = config.require_run()
    if old is None or old.experiment.system.model != config.model:
        return config
    experiment, lag = old.experiment, run.lags[-1]
    longer = run.L is None and lag > experiment.lags[-1]
    if longer and (needed := needed_ring(config)) > experiment.L:
        raise TlmpiError(
            f"the lag {lag:.12g} needs a longer ring, of L = {round_ring(needed)}, and the run in "
            f"this output has L = {experiment.L}; choose another -o for a new run"
        )
    sizes = {"L": experiment.L, "M": experiment.M, "tau": experiment.tau}
    kept: dict[str, Any] = {key: sizes[key] for key in run.left_out if key in sizes}
    return replace(config, run=replace(run, **kept))


def extended(plan: Plan, old: Plan, config: Config) -> Plan:
    """`plan`, made to keep an earlier run's choices. Lags that are new get stages of their own."""
    run = config.require_run()
    longer = run.lags[-1] > old.experiment.lags[-1]
    if run.P != "auto" or not (longer or asks_for_more(old, run)):
        return _extended(plan, old, run, run.given_P or old.P)
    error, batch = expected_error(_extended(plan, old, run, old.P)), old.stages[0].batch
    needed = float(f"{old.P * (error / run.wanted_error) ** 2 / batch:.3g}")
    return _extended(plan, old, run, max(old.P, batch * math.ceil(needed)))


def asks_for_more(old: Plan, run: RunSettings) -> bool:
    """Whether its precision is finer than any that `old` was sized for."""
    return run.wanted_error < (stored_precision(old.config_text) or math.inf)


def _extended(plan: Plan, old: Plan, run: RunSettings, P: int) -> Plan:
    experiment = old.experiment
    stages = tuple(replace(stage, P=-(-stage.P * P // old.P)) for stage in old.stages)
    if grids := tuple(one for one in plan.experiment.grids if one.lag not in experiment.grid_at):
        new, longest = replace(experiment, grids=grids), plan.experiment.grids[-1]
        seed, for_precision = stages[0].seed, run.P == "auto"
        added = choose_stages(new, P, seed, run.batch, plan.whole_batches, longest, for_precision)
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
            "lower P, or raise batch or precision, and merge runs with other seeds for more"
        )
    return plan
