"""What the parts of speed.py share: Example 1 in miniature, and timing things in turn."""

import math
import multiprocessing
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tlmpi.batch import Batch, stream_key
from tlmpi.config.schema import load_config
from tlmpi.physics.model import require_model
from tlmpi.plan import make_plan
from tlmpi.plan.schedule import stops
from tlmpi.team import Team

PAPER = make_plan(load_config("example1"))
SYSTEM, (STAGE,) = PAPER.experiment.system, PAPER.stages
MODEL = require_model(SYSTEM.model)
EPOCHS = 5  # in a round
SPAWN = multiprocessing.get_context("spawn")

Rate = Callable[[], float]  # runs something briefly, and returns its site updates a second


def timed(task: Callable[[], Any]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def full_batch(L: int, instruction_set: str, threads: int = 1, size: int = 512) -> Batch:
    batch = Batch(
        SYSTEM.dynamics, L, stream_key(1), STAGE.tile, size, instruction_set, Team(threads)
    )
    SYSTEM.start.fill(batch)
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow
    return batch


@cache
def miniature(P: int, paired: bool, first_lag: int) -> tuple[int, float]:
    """(how many of EPOCHS epochs begin with a shift, their length), as in the paper's run.

    Their length is the mean of that run's epochs of this kind, and shifts are no rarer than there.
    One site less on the ring makes all of its hops single. Its lags begin at `first_lag`.
    """
    lags = [lag for lag in PAPER.experiment.lags if lag >= first_lag]
    keys = {"P": P, "batch": P, "L": 10**6 - (not paired), "lags": lags}
    (stage,) = make_plan(load_config("example1", keys)).stages
    if stage.parts == 1:
        raise RuntimeError(f"one batch of {P} would give the paper's run no errors")
    chosen = [stop for stop in stops(stage) if stop.epochs and stop.paired == paired]
    epochs = sum(len(stop.epochs) for stop in chosen)
    shifts = math.ceil(
        EPOCHS * sum(len(stop.epochs) / stop.shift_every for stop in chosen) / epochs
    )
    return shifts, sum(len(stop.epochs) * stop.epoch for stop in chosen) / epochs


def kernel(batch: Batch, paired: bool = True, first_lag: int = 0) -> Rate:
    shifts, epoch = miniature(batch.size, paired, first_lag)

    def run() -> None:
        batch.advance(batch.next_epoch, shifts, epoch, 1, paired)
        batch.advance(batch.next_epoch, EPOCHS - shifts, epoch, 0, paired)

    return lambda: batch.size * MODEL.lanes * batch.L * EPOCHS * epoch / timed(run)


def steady(brief: Rate) -> Rate:
    """The machine's speed changes within seconds, so a job is held against many brief timings."""
    return lambda: 1 / float(np.mean([1 / brief() for _ in range(6)]))


def compare(task: Rate, reference: Rate, rounds: int) -> np.ndarray:
    """[round, (task, reference)], with the reference timed just before and just after."""
    rows, before = [], reference()
    for _ in range(rounds):
        rate, after = task(), reference()
        rows.append((rate, (before + after) / 2))
        before = after
    return np.array(rows)


def show(name: str, rates: np.ndarray, against: str, digits: int = 0) -> None:
    low, median, high = np.percentile(rates[:, 0] / rates[:, 1], [10, 50, 90])
    print(
        f"{name:32}{np.median(rates[:, 0]):9.3g} /s {median:7.{digits}f} x {against} "
        f"({np.median(rates[:, 1]):.3g} /s); 10% to 90%: {low:.{digits}f} to {high:.{digits}f}",
        flush=True,
    )
