"""Speed and memory on Example 1, each as a ratio of things timed in turn. `make bench` runs it."""

import argparse
import ctypes
import multiprocessing
import os
import platform
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tlmpi.batch import Batch, kernel_path, kernel_paths
from tlmpi.calibration import evolving_seconds
from tlmpi.config import load_config
from tlmpi.plan import Plan, make_plan
from tlmpi.schedule import stops
from tlmpi.team import Team
from tlmpi.trajectory import Trajectory

PAPER = make_plan(load_config("example1"))
ATTEMPTS = 10**7


def timed(task: Callable[[], Any]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def textbook() -> Callable[[], float]:
    """A function that runs the baseline briefly, and returns its site updates a second."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("textbook.c"), f"{folder}/textbook.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, str(source), "-o", built], check=True)
        library = ctypes.CDLL(built)
    model, number = PAPER.experiment.model, ctypes.c_double
    library.fill(*map(number, model.densities[:2]))
    arguments = ctypes.c_int64(ATTEMPTS), number(model.right[2]), number(model.right_coupling[2][1])
    return lambda: ATTEMPTS / timed(lambda: library.run(*arguments))


def kernel(L: int, path: str, threads: int = 1) -> Callable[[], float]:
    """Likewise for a full batch, over the mix of epochs and shifts in the paper's run."""
    batch = Batch(PAPER.experiment.model, L, PAPER.source, 0, 512, path, Team(threads))
    batch.draw()
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow
    schedule, updates = list(stops(PAPER)), 512 * 3 * L * PAPER.experiment.duration
    return lambda: updates / evolving_seconds(batch, schedule, 0.0)


def compare(task: Callable[[], float], reference: Callable[[], float], rounds: int) -> np.ndarray:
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


def paper_on(L: int) -> Plan:
    """The paper's bins, origins and epochs on another ring, with the windows scaled to it."""
    grids = tuple(
        replace(grid, bins=max(1, grid.bins * L // PAPER.experiment.L))
        for grid in PAPER.experiment.grids
    )
    return replace(PAPER, experiment=replace(PAPER.experiment, L=L, grids=grids))


def all_but_evolving(L: int) -> tuple[float, float, float]:
    """Seconds to draw a batch, seconds for all of the paper's measurements, and peak bytes."""
    plan = paper_on(L)
    trajectory = Trajectory(plan, (0, 512), kernel_path(), Team())
    batch, estimator = trajectory.batch, trajectory.estimator
    drawing = timed(batch.draw)
    batch.advance(0, 2, plan.source.epoch, 1)
    started = time.perf_counter()
    for stop in stops(plan):
        estimator.measure(stop, batch.rows())
    measuring = time.perf_counter() - started
    return drawing, measuring, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def whole_job(rounds: int) -> None:
    """The job evolves for hours, so that part comes from the kernel's rate; the rest is run."""
    totals = []
    for L in (10**5, 10**6):
        rate = kernel(L, kernel_path())
        rates = [rate() for _ in range(rounds)]
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            drawing, measuring, memory = fresh.submit(all_but_evolving, L).result()
        rates += [rate() for _ in range(rounds)]
        evolving = 512 * 3 * L * PAPER.experiment.duration / float(np.median(rates))
        totals.append((drawing + measuring + evolving, memory))
        print(
            f"whole job, L = {L:<9}evolving {evolving:.0f} s, measuring {measuring:.1f} s, drawing "
            f"{drawing:.1f} s: {evolving / totals[-1][0]:.1%} of the kernel's rate; "
            f"{memory / 1e9:.2f} GB",
            flush=True,
        )
    time_ratio, memory_ratio = np.divide(totals[1], totals[0])
    print(f"{'ten times L':24}{time_ratio:.1f} x the time, {memory_ratio:.1f} x the memory")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--kernel-only", action="store_true")
    arguments = parser.parse_args()
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{named[1] if named else platform.machine()}; rates are site updates a second")

    baseline, rounds = textbook(), arguments.rounds
    for path in kernel_paths():
        show(f"kernel, {path}", compare(kernel(10**6, path), baseline, rounds), "textbook")
    if not arguments.kernel_only:
        one, two = (kernel(10**6, kernel_path(), threads) for threads in (1, 2))
        show("kernel, 2 threads", compare(two, one, rounds), "one thread", 2)
        del one, two
        whole_job(rounds // 3 + 1)


if __name__ == "__main__":
    main()
