"""Which rank does what, with how many threads, so that it fits the machines."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from tlmpi.cluster.mpi import Refused, World
from tlmpi.cluster.placement import Placement, placed
from tlmpi.cost import preflight
from tlmpi.cost.footprint import Footprint, footprint
from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.observables.probe import Probe
from tlmpi.plan.dealing import Task
from tlmpi.runner.output import Claim
from tlmpi.runner.worker import shares_left
from tlmpi.storage.checkpoints import Entry


@dataclass(frozen=True)
class Allotment:
    """The same on every rank."""

    shares: dict[int, list[Task]]  # of each busy rank
    placement: Placement
    needs: Footprint


@contextmanager
def allotted(
    world: World, claim: Claim, entries: list[Entry], probes: Sequence[Probe], threads: int | None
) -> Iterator[Allotment]:
    """Collective. Where memory is short, wide batches are cut first, and then threads given up."""
    widest = WIDEST_BATCH
    while True:
        shares = shares_left(claim.plan, entries, claim.done, world.size, widest)
        held = max((task.span.size for tasks in shares for task in tasks), default=1)
        most, width = max(shares, key=len, default=[]), max(held, FULL_BATCH)
        needs_with = partial(footprint, claim.plan, probes=probes, widest=width, tasks=most)
        last = min(held, widest) <= FULL_BATCH
        with placed(world, len(shares), threads) as offer:
            try:
                placement, needs = preflight.fit_memory(world, offer, needs_with, last)
            except Refused:
                if last:
                    raise
                widest //= 2
                continue
            yield Allotment(dict(zip(placement.threads, shares, strict=True)), placement, needs)
            return
