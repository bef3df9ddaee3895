"""What a run is about to do, in words. `run` and `plan` both print it."""

from collections.abc import Sequence

from tlmpi.cost.footprint import Footprint
from tlmpi.plan.cautions import start_in_words
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Stage
from tlmpi.units import show_bytes


def briefing(
    plan: Plan, needs: Footprint, ranks: int, busy: int, threads: int | str, kernel: str
) -> list[str]:
    experiment, first = plan.experiment, plan.stages[0]
    lags, widths = experiment.lags, [grid.width for grid in experiment.grids if grid.bins]
    bins = f", in bins of {_from_to(widths)} site(s)" if widths else ""
    return [
        f"  model   {experiment.system.words}, on L = {experiment.L} sites",
        f"  start   {start_in_words(experiment)}",
        f"  run     P = {first.P}, M = {experiment.M}, tau = {experiment.tau:.12g}, seed "
        f"{first.seed}, up to t = {first.duration:.12g}",
        f"  lags    {len(lags)} from {lags[0]:.12g} to {lags[-1]:.12g}{bins}",
        *(line for stage in plan.stages for line in _stage(stage, several=len(plan.stages) > 1)),
        *([f"  also    {', '.join(dict(experiment.observables))}"] * bool(experiment.observables)),
        f"  ranks   {busy} of {ranks} busy, with {threads} thread(s) each; kernel {kernel}",
        f"  memory  about {show_bytes(needs.memory)} a rank",
        f"  disk    {show_bytes(needs.result)} for the result, and up to "
        f"{show_bytes(checkpoint_space(plan, needs, busy))} of checkpoints",
    ]


def _stage(stage: Stage, several: bool) -> list[str]:
    hops = "single"
    if pairing := stage.pairing:
        hops = f"paired, which is faster, while no lag below {pairing.first_lag:.12g} is under way"
    batches = (
        f"{stage.batches} of up to {min(stage.batch, stage.P)} configurations; "
        f"{stage.groups} group(s) for the errors"
    )
    if not several:
        return [f"  batches {batches}", f"  hops    {hops}"]
    return [
        f"  stage   lag(s) {_from_to(stage.lags)}, up to t = {stage.duration:.6g}",
        f"          batches: {batches}",
        f"          hops: {hops}",
    ]


def _from_to(values: Sequence[float]) -> str:
    return " to ".join(f"{value:.12g}" for value in sorted({min(values), max(values)}))


def checkpoint_space(plan: Plan, needs: Footprint, busy: int) -> int:
    """A new checkpoint is written beside the old one."""
    first = plan.stages[0]
    finished = needs.result * min(first.batches * first.parts / first.groups, 2 * busy)
    return int(2 * busy * needs.checkpoint + finished)
