"""The memory and disk that a plan needs, by counting: nothing is allocated."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.batch import buffer_words
from tlmpi.limits import WIDEST_BATCH
from tlmpi.observables.probe import Probe
from tlmpi.observables.recorders import recorders_of
from tlmpi.plan.dealing import Task, at_once
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import Grid
from tlmpi.plan.stage import Stage, Timing

PROGRAM = 95e6  # bytes of Python, the libraries and MPI
ORIGINS_FOLLOWED = 200_000  # to find the most origins that wait at once


@dataclass(frozen=True)
class Footprint:
    """All in bytes."""

    working: int  # the memory of a rank with a batch, beyond PROGRAM
    result: int  # the sums, which every rank holds at the end, and the file
    checkpoint: int  # of the batches under way, at their largest

    @property
    def memory(self) -> float:
        return PROGRAM + self.working


def footprint(
    plan: Plan,
    threads: int,
    probes: Sequence[Probe] = (),
    widest: int = WIDEST_BATCH,
    tasks: Sequence[Task] = (),
) -> Footprint:
    """Of a rank with these tasks, whose batches hold at most `widest` configurations."""
    batches = at_once(plan, tasks, threads)
    threads = -(-threads // batches)
    result = plan.groups * _group_bytes(plan.experiment.grids)

    def of_batch(stage: Stage) -> tuple[int, int]:
        """(the memory of a batch under way, its checkpoint)."""
        experiment, size = plan.experiment, min(stage.batch, stage.P, widest)
        recorders = recorders_of(experiment, stage, probes)
        state = 8 * buffer_words(experiment.system.dynamics, experiment.L, size)
        waiting = size * _waiting_bytes(stage, (kept for one in recorders for kept in one.kept()))
        sums = min(stage.parts, stage.groups) * _group_bytes(experiment.grids_of(stage))
        workspace = min(threads, size) * max((one.workspace() for one in recorders), default=0)
        clocks = 2 * experiment.L * bool(stage.pairing)
        return 2 * state + clocks + waiting + workspace + sums, state + waiting + sums

    running, checkpoint = map(max, zip(*map(of_batch, plan.stages), strict=True))
    return Footprint(max(batches * running, result) + result, result, batches * checkpoint)


def _group_bytes(grids: Iterable[Grid]) -> int:
    return 8 * sum(math.prod(shape) for grid in grids for _, shape in grid.shapes)


def _waiting_bytes(stage: Stage, kept: Iterable[tuple[int, Sequence[Timing]]]) -> int:
    """The most bytes of stored origins for one configuration."""
    count = max((one.origins - 1) * one.stride + 1 for one in stage.timings)
    origins = np.arange(min(count, ORIGINS_FOLLOWED))
    times: list[np.ndarray] = [np.zeros(1)]
    changes, bound = times.copy(), 0
    for size, timings in kept:
        wait = np.full(len(origins), -1.0)
        for one in timings:
            wait[: one.origins * one.stride : one.stride] = one.lag
            at_once = min(one.origins, int(one.lag / one.stride / stage.tau) + 1)
            bound += at_once * size
        starts = origins[wait >= 0] * stage.tau
        times += [starts, starts + wait[wait >= 0] + 1e-6 * stage.tau]
        changes += [np.full(len(starts), sign * float(size)) for sign in (1, -1)]
    if count > ORIGINS_FOLLOWED < 2 * stage.lags[-1] / stage.tau:
        return bound
    return int(np.concatenate(changes)[np.argsort(np.concatenate(times))].cumsum().max())
