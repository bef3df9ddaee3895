"""Sharing out the points of a scan among squads of ranks. No bit depends on it."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from tlmpi.limits import FULL_BATCH
from tlmpi.plan.dealing import spans_left
from tlmpi.plan.effort import run_effort
from tlmpi.plan.experiment import Plan

_AS_GOOD = 1.05  # fewer squads may take this much longer: the efforts are rough anyway


class Load(NamedTuple):
    """What is left of one point."""

    effort: float
    pieces: int  # into which it can be cut, for as many ranks

    def time_on(self, ranks: int) -> float:
        return self.effort * -(-self.pieces // ranks) / self.pieces


def load_of(plan: Plan, done: float = 0.0) -> Load:
    efforts = [run_effort(plan.experiment, [stage]) for stage in plan.stages]
    longest = plan.stages[efforts.index(max(efforts))]
    pieces = sum(1 for _ in spans_left(longest, (), FULL_BATCH))
    return Load(max(1e-3, 1 - done) * sum(efforts), pieces)


def dealt(loads: Sequence[Load], ranks: int) -> list[list[int]]:
    """The points of each squad. There are as few squads as keep the ranks busy.

    Rank r belongs to squad r * squads // ranks.
    """
    fewest_pieces = min(load.pieces for load in loads)
    most = min(len(loads), ranks, 2 * -(-ranks // fewest_pieces))
    counts = {ranks // size for size in range(1, ranks + 1)} | {most}
    options = [_for_squads(loads, ranks, count) for count in sorted(counts) if count <= most]
    soonest = min(time for time, _ in options)
    return next(hands for time, hands in options if time <= _AS_GOOD * soonest)


def _for_squads(loads: Sequence[Load], ranks: int, count: int) -> tuple[float, list[list[int]]]:
    """(when the last is done, their points). Long points go first, to the squad that is free."""
    hands: list[list[int]] = [[] for _ in range(count)]
    free = [(0.0, squad) for squad in range(count)]
    for point in sorted(range(len(loads)), key=lambda point: -loads[point].effort):
        time, squad = free[0]
        heapq.heapreplace(free, (time + loads[point].time_on(ranks // count), squad))
        hands[squad].append(point)
    return max(free)[0], list(map(sorted, hands))
