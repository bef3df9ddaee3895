"""Sharing out the configurations that are left among the ranks. No bit depends on it."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.plan.effort import batch_effort
from tlmpi.plan.experiment import Plan
from tlmpi.plan.stage import Span, Stage
from tlmpi.plan.staging import WIDTHS
from tlmpi.seams import StartFunction

TILES_FOR_A_THREAD = 8  # with fewer, the threads of one batch often wait for each other
LEAST_EFFORT = 1e7  # of a batch that gets a thread; a smaller one is mostly Python, under its lock


class Task(NamedTuple):
    span: Span
    progress: float  # what a checkpoint holds of it
    effort: float  # of all of it


def spans_left(
    stage: Stage, taken: Iterable[Span] = (), widest: int = WIDEST_BATCH
) -> Iterator[Span]:
    """The configurations outside `taken`, cut where batches, or pieces of them that wide, end."""
    own, first = sorted(span[1:] for span in taken if span.stage == stage.number), 0
    for low, high in [*own, (stage.P, stage.P)]:
        while first < low:
            place = first % stage.batch
            stop = min(low, first - place + min(stage.batch, (place // widest + 1) * widest))
            yield Span(stage.number, first, stop)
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
    batch is cut where ranks would stand idle, and into no piece wider than `widest`.
    """
    begun = begun or {}
    taken = [*finished, *begun]

    @cache
    def effort(number: int, size: int) -> float:
        stage = plan.stages[number]
        return batch_effort(plan.experiment, stage, max(size, min(stage.batch, FULL_BATCH)))

    def hands(width: int) -> list[list[Task]]:
        fresh = {span: 0.0 for stage in plan.stages for span in spans_left(stage, taken, width)}
        left = {**begun, **fresh}
        return _balanced(
            [Task(span, left[span], effort(span.stage, span.size)) for span in left], ranks
        )

    widest = min(widest, max(stage.batch for stage in plan.stages))
    choices = map(hands, [widest, *(width for width in WIDTHS[::-1] if width < widest)])
    return min(choices, key=lambda choice: max(map(load, choice), default=0.0))


def at_once(plan: Plan, tasks: Sequence[Task], threads: int) -> int:
    """How many batches a rank moves side by side, each with an equal share of its threads.

    That is one, unless the ring is too short for so many threads. A user's function that draws the
    start may not expect a second thread.
    """
    experiment = plan.experiment
    if isinstance(experiment.system.initial, StartFunction):
        return 1
    sharing = max(1, experiment.L // plan.stages[0].tile // TILES_FOR_A_THREAD)
    worthy = sum(task.effort > LEAST_EFFORT for task in tasks)
    return max(1, min(worthy, threads // sharing))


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
