"""Settings that make a run much slower than it need be, each with its cheaper choice."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

from tlmpi.config.schema import Config, RunSettings
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH
from tlmpi.plan.effort import run_effort
from tlmpi.plan.excess import worth
from tlmpi.plan.experiment import Plan
from tlmpi.plan.independence import FEWEST_GROUPS, SITES_PER_CONFIGURATION, has_parts
from tlmpi.plan.planner import make_plan
from tlmpi.seams import AnyModel
from tlmpi.units import show_duration

COSTLY = 1.5  # times the time of the cheaper choice, to the same error
COSTLY_LAGS = 2.0  # the same for leaving out lags, which also gives less
SLIGHT = 1.1  # the same, below which timings differ by chance
SHORT_RUN = 2e9  # an effort that is not worth a word
SPARED_SHARE = 0.25  # of P, at most, that advice gives up


class Choice(NamedTuple):
    """A setting of the plan `slow`, and the `cheaper` one that `fast` has."""

    setting: str
    cheaper: str
    slow: Plan
    fast: Plan
    costly: float = COSTLY
    share: float = 1.0  # of the slow plan's work that counts against all of the fast one's


def costly_settings(
    plan: Plan,
    share_left: float | None = None,
    run: RunSettings | None = None,
    seconds: Callable[[Plan], float] | None = None,
) -> list[str]:
    """`share_left` is of the work, where batch is "auto" and the plan may be an earlier run's.

    Counted effort leaves out start-up and observables, and so gives only a bound. Whoever states
    the plan's time passes its source as `seconds`, and then every factor comes from that too.
    """
    experiment = plan.experiment
    if run_effort(experiment, plan.stages) < SHORT_RUN:
        return []
    if experiment.at_sites:  # only the run itself can tell what a wider batch is worth to these
        full = FEWEST_GROUPS * FULL_BATCH
        return [
            f"note: batches of {plan.stages[0].batch} take over half as long as full ones, which "
            f'are often worth several times as much; P = {full} with batch = "auto" fills them'
        ] * (plan.stages[0].batch < FULL_BATCH // 4 and plan.batches < 2 * FEWEST_GROUPS)
    notes, for_precision = [], bool(run and run.P == "auto")
    for choice in _choices(plan, share_left, run if for_precision else None):
        slow, fast = choice.slow, choice.fast
        mine, theirs = _worths(slow), _worths(fast)
        # At the lag where it gains the least. Plans for one precision have made up for their worth.
        gain = choice.share * (1 if for_precision else min(theirs[t] / mine[t] for t in theirs))
        efforts = [run_effort(one.experiment, one.stages) for one in (slow, fast)]
        if (factor := gain * efforts[0] / efforts[1]) <= choice.costly:
            continue
        said, than = f"note: {choice.setting} makes this run", f"times as slow as {choice.cheaper}"
        if seconds is None:
            notes.append(f"{said} up to {factor:.1f} {than}; `plan` times both")
        elif (factor := gain * seconds(slow) / (less := seconds(fast))) > SLIGHT:
            took = f"; the same error would then take about {show_duration(less / gain)}"
            notes.append(f"{said} about {factor:.1f} {than}{took}")
        else:
            notes.append(f"{said} hardly any slower here than {choice.cheaper}")
    return notes


def _choices(plan: Plan, share_left: float | None, sized: RunSettings | None) -> Iterator[Choice]:
    """`sized` are the run's settings, if they leave P to the precision."""
    experiment, system = plan.experiment, plan.experiment.system
    run = RunSettings(
        system.L, plan.P, experiment.M, experiment.tau, experiment.lags, plan.seeds[0],
        experiment.resolution, None, (), system.ensemble, system.warm_up,
    )  # fmt: skip
    if sized:
        run = replace(run, P="auto", precision=sized.precision)

    def plan_with(whole_batches: bool = plan.whole_batches, **changes: Any) -> Plan:
        with contextlib.suppress(TlmpiError):
            config = Config(cast(AnyModel, system.model), replace(run, **changes), "", "")
            return make_plan(replace(config, measurement=system.measurement), 1, whole_batches)
        return plan

    automatic = plan_with()
    if share_left is None:
        yield Choice(f"batch = {plan.stages[0].batch}", 'batch = "auto"', plan, automatic)
    else:
        kept = "keeping the batches that it began with"
        new = "a new one, with another seed, to merge"
        yield Choice(kept, new, plan, automatic, share=share_left)
    for setting, cheaper, changes in _alternatives(plan):
        costly = COSTLY_LAGS if "lags" in changes else COSTLY
        yield Choice(setting, cheaper, automatic, plan_with(**changes), costly)
    if not has_parts(system) and (full := FEWEST_GROUPS * FULL_BATCH) > plan.P:
        filled = plan_with(P=full)
        cheaper = f"P = {full} with fewer origins or sites, which fills its {FEWEST_GROUPS} batches"
        setting = f"for a given error, P = {plan.P}"
        yield Choice(setting, cheaper, automatic, filled, share=filled.P / plan.P)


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
