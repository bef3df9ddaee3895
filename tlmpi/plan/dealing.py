"""Sharing out the configurations that are left among the ranks. No bit depends on it."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.plan.effort import batch_effort
from tlmpi.plan.experiment import Plan
from tlmpi.plan.source import STAGE, Source, Span
from tlmpi.plan.stages import WIDTHS


class Task(NamedTuple):
    span: Span
    progress: float  # what a checkpoint holds of it
    effort: float  # of all of it


def spans_left(source: Source, taken: Iterable[Span] = (), block: int = STAGE) -> Iterator[Span]:
    """The source's configurations outside `taken`, cut where batches, or blocks in them, end."""
    start, end = source.span
    first = start
    for low, high in [*sorted(span for span in taken if start <= span[0] < end), (end, end)]:
        while first < low:
            place = (first - start) % source.batch
            stop = min(low, first - place + min(source.batch, (place // block + 1) * block))
            yield first, stop
            first = stop
        first = max(first, high)


def deal(
    plan: Plan,
    ranks: int,
    finished: Iterable[Span] = (),
    begun: Mapping[Span, float] | None = None,
    widest: int = WIDEST_BATCH,
) -> list[list[Task]]:
    """The tasks of each rank that gets any, the busiest first. `begun` gives each one's progress.

    A rank takes batches under way first, so that their checkpoints leave the disk soon. A wide
    batch is cut into blocks where ranks would stand idle, and into none wider than `widest`.
    """
    begun = begun or {}
    taken = [*finished, *begun]

    @cache
    def effort(stage: int, size: int) -> float:
        part = plan.stages[stage]
        return batch_effort(
            part.experiment, part.source, max(size, min(part.source.batch, FULL_BATCH))
        )

    def hands(block: int) -> list[list[Task]]:
        fresh = {span: 0.0 for one in plan.sources for span in spans_left(one, taken, block)}
        tasks = [
            Task(span, progress, effort(span[0] // STAGE, span[1] - span[0]))
            for span, progress in {**begun, **fresh}.items()
        ]
        return _balanced(tasks, ranks)

    widest = min(widest, max(source.batch for source in plan.sources))
    choices = map(hands, [widest, *(width for width in WIDTHS[::-1] if width < widest)])
    return min(choices, key=lambda choice: max(map(load, choice), default=0.0))


def load(tasks: Iterable[Task]) -> float:
    return sum(task.effort * (1 - task.progress) for task in tasks)


def _balanced(tasks: list[Task], ranks: int) -> list[list[Task]]:
    """Long tasks go first, each to the rank with the least so far.

    Short stages get no more ranks than they can keep busy: an idle rank lends its core instead.
    """
    if not tasks:
        return []
    busy = min(ranks, round(sum(task.effort for task in tasks) / max(t.effort for t in tasks)))
    hands: list[list[Task]] = [[] for _ in range(busy)]
    loads = [(0.0, rank) for rank in range(busy)]
    for task in sorted(tasks, key=lambda task: (-load([task]), task.span)):
        held, rank = loads[0]
        heapq.heapreplace(loads, (held + load([task]), rank))
        hands[rank].append(task)
    ordered = (sorted(hand, key=lambda task: (not task.progress, task.span)) for hand in hands)
    return sorted(filter(None, ordered), key=lambda hand: -load(hand))
