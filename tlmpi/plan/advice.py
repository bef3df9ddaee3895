"""Settings that make a run much slower than it need be, each with its cheaper choice."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

from tlmpi.config.schema import Config, RunSettings
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH
from tlmpi.plan.effort import run_effort
from tlmpi.plan.excess import worth
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import FEWEST_GROUPS, SITES_PER_CONFIGURATION, has_parts
from tlmpi.plan.planner import make_plan
from tlmpi.seams import AnyModel

COSTLY = 1.5  # times the time of the cheaper choice, to the same error
COSTLY_LAGS = 2.0  # the same for leaving out lags, which also gives less
SHORT_RUN = 2e9  # an effort that is not worth a word
SPARED_SHARE = 0.25  # of P, at most, that advice gives up


def costly_settings(plan: Plan, share_left: float | None = None) -> list[str]:
    """`share_left` is of the work, where batch is "auto" and the plan may be an earlier run's."""
    experiment, system = plan.experiment, plan.experiment.system
    if run_effort(experiment, plan.stages) < SHORT_RUN:
        return []
    if experiment.at_sites:  # only the run itself can tell what a wider batch is worth to these
        full = FEWEST_GROUPS * FULL_BATCH
        return [
            f"note: batches of {plan.stages[0].batch} take over half as long as full ones, which "
            f'are often worth several times as much; P = {full} with batch = "auto" fills them'
        ] * (plan.stages[0].batch < FULL_BATCH // 4 and plan.batches < 2 * FEWEST_GROUPS)
    run = RunSettings(
        system.L, plan.P, experiment.M, experiment.tau, experiment.lags, plan.seeds[0],
        experiment.resolution, None, (), system.ensemble, system.warm_up,
    )  # fmt: skip

    def plan_with(whole_batches: bool = plan.whole_batches, **changes: Any) -> Plan:
        with contextlib.suppress(TlmpiError):
            config = Config(cast(AnyModel, system.model), replace(run, **changes), "", "")
            return make_plan(config, 1, whole_batches)
        return plan

    def slowness(one: Plan, other: Plan) -> float:
        """The time to a given error, at the lag where `other` gains the least."""
        mine, theirs = _worths(one), _worths(other)
        gain = min(theirs[lag] / mine[lag] for lag in theirs)
        effort, less = (run_effort(each.experiment, each.stages) for each in (one, other))
        return gain * (effort / less)

    automatic = plan_with()
    factor = slowness(plan, automatic)
    found = [(factor, COSTLY, f"batch = {plan.stages[0].batch}", 'batch = "auto"')]
    if share_left is not None:
        kept = "keeping the batches that it began with"
        found = [(share_left * factor, COSTLY, kept, "a new one, with another seed, to merge")]
    for setting, cheaper, changes in _alternatives(plan):
        costly = COSTLY_LAGS if "lags" in changes else COSTLY
        found.append((slowness(automatic, plan_with(**changes)), costly, setting, cheaper))
    if not has_parts(system) and (full := FEWEST_GROUPS * FULL_BATCH) > plan.P:
        filled = plan_with(P=full)
        factor = slowness(automatic, filled) * filled.P / plan.P
        cheaper = f"P = {full} with fewer origins or sites, which fills its {FEWEST_GROUPS} batches"
        found.append((factor, COSTLY, f"for a given error, P = {plan.P}", cheaper))
    return [
        f"note: {setting} makes this run about {factor:.1f} times as slow as {cheaper}"
        for factor, costly, setting, cheaper in found
        if factor > costly
    ]


def _worths(plan: Plan) -> dict[float, float]:
    tick = plan.experiment.system.dynamics.single.tick
    return {lag: worth(lag, min(one.batch, one.P), tick) for one in plan.stages for lag in one.lags}


def _alternatives(plan: Plan) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """(the setting, the cheaper choice, the changes that make it)."""
    experiment, stage = plan.experiment, plan.stages[0]
    L, lags = experiment.L, experiment.lags
    if L % 2 and has_parts(experiment.system):
        yield f"the odd L = {L}", f"L = {L + 1}, which allows paired hops", {"L": L + 1}
    if experiment.resolution:
        yield f"resolution = {experiment.resolution}", 'resolution = "auto"', {"resolution": None}
    if plan.whole_batches and has_parts(experiment.system):
        yield (
            "an observable that needs whole batches as groups",
            "one with parts_are_independent = True (see docs/observables.md for when that holds)",
            {"whole_batches": False},
        )
    if 0 < (rest := stage.P % stage.batch) <= SPARED_SHARE * stage.P:
        yield (
            f"P = {stage.P}",
            f"P = {stage.P - rest}, which fills its batches",
            {"P": stage.P - rest},
        )
    shortest = min(stage.pairing.first_lag, lags[-1] / 4) if stage.pairing else stage.lags[0]
    fast = [lag for lag in lags if lag >= shortest]
    if len(fast) < len(lags):
        short = len(lags) - len(fast)
        yield (
            f"having {short} lag(s) below {fast[0]:.12g}",
            "leaving them out",
            {"lags": tuple(fast)},
        )
    parted = has_parts(experiment.system) and not plan.whole_batches
    if stage.batch < min(stage.P, FULL_BATCH) and parted:
        wide = SITES_PER_CONFIGURATION * FULL_BATCH
        if wide > L:
            yield f"the short ring L = {L}, which narrows the batches,", f"L = {wide}", {"L": wide}
