"""What a run is about to do, in words. `run` and `plan` both print it."""

from tlmpi.cost.footprint import Footprint
from tlmpi.physics.ensembles import GRAND, NOTABLE_BIAS, SLIGHT_BIAS
from tlmpi.plan.cautions import ring_bias
from tlmpi.plan.experiment import Experiment, Plan
from tlmpi.units import show_bytes


def briefing(
    plan: Plan, needs: Footprint, ranks: int, busy: int, threads: int | str, path: str
) -> list[str]:
    experiment, source = plan.experiment, plan.source
    lags, widths = experiment.lags, [grid.width for grid in experiment.grids]
    return [
        f"  model   {experiment.model.lanes} lane(s), m = {experiment.model.m}, on L = "
        f"{experiment.L} sites",
        f"  start   {_start(experiment)}",
        f"  run     P = {source.P}, M = {experiment.M}, tau = {experiment.tau:.12g}, seed "
        f"{source.seed}, up to t = {plan.stages[0].experiment.duration:.12g}",
        f"  lags    {len(lags)} from {lags[0]:.12g} to {lags[-1]:.12g}, "
        f"in bins of {' to '.join(map(str, sorted({min(widths), max(widths)})))} site(s)",
        *(line for stage in plan.stages for line in _stage(stage, several=bool(plan.further))),
        *([f"  also    {', '.join(dict(experiment.observables))}"] * bool(experiment.observables)),
        f"  ranks   {busy} of {ranks} busy, with {threads} thread(s) each; kernel path {path}",
        f"  memory  about {show_bytes(needs.memory)} a rank",
        f"  disk    {show_bytes(needs.result)} for the result, and up to "
        f"{show_bytes(checkpoint_space(plan, needs, busy))} of checkpoints",
    ]


def _start(experiment: Experiment) -> str:
    """A larger bias is among the cautions."""
    if experiment.ensemble == GRAND:
        return "free particle numbers"
    bias, words = ring_bias(experiment)
    return "fixed particle numbers" + f", which {words}" * (SLIGHT_BIAS <= bias < NOTABLE_BIAS)


def _stage(stage: Plan, several: bool) -> list[str]:
    source, lags, hops = stage.source, stage.experiment.lags, "single"
    if source.paired_from <= lags[-1]:
        hops = f"paired, which is faster, while no lag below {source.paired_from:.12g} is under way"
    batches = (
        f"{source.batches} of up to {min(source.batch, source.P)} configurations; "
        f"{source.groups} group(s) for the errors"
    )
    if not several:
        return [f"  batches {batches}", f"  hops    {hops}"]
    served = " to ".join(f"{lag:.12g}" for lag in sorted({lags[0], lags[-1]}))
    return [
        f"  stage   lag(s) {served}, up to t = {stage.experiment.duration:.6g}",
        f"          batches: {batches}",
        f"          hops: {hops}",
    ]


def checkpoint_space(plan: Plan, needs: Footprint, busy: int) -> int:
    """A new checkpoint is written beside the old one."""
    finished = needs.result * min(
        plan.source.batches * plan.source.parts / plan.source.groups, 2 * busy
    )
    return int(2 * busy * needs.checkpoint + finished)
