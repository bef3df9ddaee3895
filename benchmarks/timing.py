"""What the parts of speed.py share: Example 1 in miniature, and timing things in turn."""

import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from tlmpi.batch import Batch
from tlmpi.config.schema import load_config
from tlmpi.plan import make_plan
from tlmpi.plan.schedule import stops
from tlmpi.team import Team

PAPER = make_plan(load_config("example1"))
SCHEDULE = list(stops(PAPER))
SPAWN = multiprocessing.get_context("spawn")

Rate = Callable[[], float]  # runs something briefly, and returns its site updates a second


def timed(task: Callable[[], Any]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def full_batch(L: int, path: str, threads: int = 1) -> Batch:
    batch = Batch(PAPER.experiment.model, L, PAPER.source, 0, 512, path, Team(threads))
    batch.draw()
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow
    return batch


def miniature(paired: bool) -> tuple[int, int, float, int, bool]:
    """Arguments of `advance` for one shift and the epochs after it, as in the paper's run.

    Their length is the mean of that run's epochs of this kind, and shifts are no rarer than there.
    """
    chosen = [stop for stop in SCHEDULE if stop.epochs and stop.paired == paired]
    epochs = sum(stop.epochs for stop in chosen)
    count = int(epochs / sum(stop.epochs / stop.shift_every for stop in chosen))
    return 0, count, sum(stop.epochs * stop.epoch for stop in chosen) / epochs, count, paired


def kernel(batch: Batch, paired: bool = True) -> Rate:
    _, epochs, epoch, *_ = arguments = miniature(paired)
    updates = 512 * 3 * batch.L * epochs * epoch
    return lambda: updates / timed(lambda: batch.advance(*arguments))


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
        f"{name:24}{np.median(rates[:, 0]):9.3g} /s {median:7.{digits}f} x {against} "
        f"({np.median(rates[:, 1]):.3g} /s); 10% to 90%: {low:.{digits}f} to {high:.{digits}f}",
        flush=True,
    )
