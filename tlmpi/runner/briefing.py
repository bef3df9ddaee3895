"""What a run is about to do, and how it could use its cores better. `run` and `plan` print both."""

from collections.abc import Sequence

from tlmpi.cluster.placement import Placement
from tlmpi.config.run_table import RunSettings
from tlmpi.cost.footprint import Footprint
from tlmpi.limits import FULL_BATCH
from tlmpi.plan.cautions import start_in_words
from tlmpi.plan.chosen import reasons
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Stage
from tlmpi.units import show_bytes


def briefing(
    plan: Plan,
    run: RunSettings,
    needs: Footprint,
    ranks: int,
    busy: int,
    threads: int | str,
    kernel: str,
    begun: bool = False,
) -> list[str]:
    experiment, first = plan.experiment, plan.stages[0]
    lags, widths = experiment.lags, [grid.width for grid in experiment.grids if grid.bins]
    bins = f", in bins of {_from_to(widths)} site(s)" if widths else ""
    bond = f" across bond {experiment.system.bond}" * (experiment.system.bond is not None)
    names = [*filter(None, [", ".join(experiment.at_sites) + bond]), *dict(experiment.observables)]
    chain = ", between walls" * experiment.system.is_open
    return [
        f"  model   {experiment.system.words}, on L = {experiment.L} sites{chain}",
        *_measured(plan),
        f"  start   {start_in_words(experiment)}",
        f"  run     P = {first.P}, M = {experiment.M}, tau = {experiment.tau:.12g}, seed "
        f"{first.seed}, up to t = {max(stage.duration for stage in plan.stages):.12g}",
        *(f"  {'' if k else 'sizes':8}{line}" for k, line in enumerate(reasons(plan, run, begun))),
        f"  lags    {len(lags)} from {lags[0]:.12g} to {lags[-1]:.12g}{bins}",
        *(line for stage in plan.stages for line in _stage(stage, several=len(plan.stages) > 1)),
        *([f"  {'also   ' if widths else 'records'} {', '.join(names)}"] * bool(names)),
        f"  ranks   {busy} of {ranks} busy, with {threads} thread(s) each; kernel {kernel}",
        f"  memory  about {show_bytes(needs.memory)} a rank",
        f"  disk    {show_bytes(needs.result)} for the result, and up to "
        f"{show_bytes(checkpoint_space(plan, needs, busy))} of checkpoints",
    ]


def _measured(plan: Plan) -> list[str]:
    if not (found := plan.experiment.system.measurement):
        return []
    rings = f"rings of up to {found.rings[-1]} sites"
    return [f"  theory  measured to precision = {found.precision:g}, on {rings}"]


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


def advice(
    plan: Plan, run: RunSettings, batches: int, ranks: int, placement: Placement
) -> list[str]:
    """`batches` counts those that are left to do."""
    if not placement.threads:
        return []
    for_a_batch = max(1, plan.experiment.L // plan.stages[0].tile // 2)
    useful = for_a_batch * -(-batches // len(placement.threads))  # threads, on one rank
    return [
        *_idle_ranks(plan, run, ranks, placement, useful),
        *_idle_cores(placement, useful),
        *_binding(placement, useful),
    ]


def _working(placement: Placement, most: float) -> int:
    """The cores at work, if no rank uses more than `most` threads."""
    used = (
        min(threads, placement.reach[rank], most) for rank, threads in placement.threads.items()
    )
    return max(1, round(sum(used)))


def _idle_ranks(
    plan: Plan, run: RunSettings, ranks: int, placement: Placement, useful: int
) -> list[str]:
    busy = len(placement.threads)
    if busy == ranks:
        return []
    working, full = _working(placement, useful), ranks * min(plan.stages[0].batch, FULL_BATCH)
    note = f"note: {ranks - busy} of {ranks} ranks will stand idle, as a rank takes at least "
    note += f"{FULL_BATCH} configurations" if plan.stages[0].batch > FULL_BATCH else "a whole batch"
    if working > busy and not placement.asked:
        note += "; the busy ranks' threads take over their cores"
    if working < placement.cores:
        note += f". Only about {working} of {placement.cores} cores will work"
        if working < _working(placement, float("inf")):
            note += f", as this ring keeps only about {useful} thread(s) a rank busy"
        elif not placement.asked:
            note += ", as a batch's threads stay on one node"
    if run.P == "auto":
        note += ". A smaller precision would give every rank work"
    elif "M" in run.left_out:
        note += '. P = "auto" would share the same work among more ranks'
    elif full > plan.P:
        note += f'. P = {full} (or "fill") would give every rank a batch'
    return [note]


def _idle_cores(placement: Placement, useful: int) -> list[str]:
    threads, reach = min(placement.threads.values()), int(min(placement.reach.values()))
    if placement.asked and min(reach, useful) >= 2 * threads:
        return [
            f"note: {placement.asked} leaves cores idle; --threads {min(reach, useful)} would use "
            "more"
        ]
    return []


def _binding(placement: Placement, useful: int) -> list[str]:
    """Too many threads for a rank's cores are the binding's fault, where the job has more."""
    threads, reach = max(placement.threads.values()), min(placement.reach.values())
    crowded = any(n > max(1, placement.reach[rank]) for rank, n in placement.threads.items())
    if placement.bound_off and (crowded or (not placement.asked and useful > threads)):
        return [
            f"{'warning' if crowded else 'note'}: the launcher has bound the ranks to "
            f"{placement.cores} of the {placement.cores + placement.bound_off} cores that this job "
            f"may use; `{placement.unbinding}` lifts the binding"
        ]
    if crowded:
        return [
            f"warning: with {placement.asked}, a rank's threads share {reach:.3g} core(s); lower "
            f"--threads to {max(1, int(reach))}"
        ]
    return []
