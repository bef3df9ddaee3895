"""Speed and memory on Example 1, each as a ratio of things timed in turn. `make bench` runs it."""

import argparse
import ctypes
import multiprocessing
import os
import platform
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from tlmpi._dynamics import TASKS
from tlmpi.batch import Batch, kernel_path, kernel_paths
from tlmpi.config import load_config
from tlmpi.moves import event_rate
from tlmpi.plan import Plan, make_plan
from tlmpi.schedule import stops
from tlmpi.team import Team
from tlmpi.trajectory import Trajectory

PAPER = make_plan(load_config("example1"))
SCHEDULE = list(stops(PAPER))
ATTEMPTS = 5 * 10**7
SPAWN = multiprocessing.get_context("spawn")


def timed(task: Callable[[], Any]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def compiled(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, str(source), "-o", built], check=True)
        return ctypes.CDLL(built)


def textbook() -> Callable[[], float]:
    """A function that runs the baseline briefly, and returns its site updates a second."""
    library, model, number = compiled("textbook"), PAPER.experiment.model, ctypes.c_double
    library.fill(*map(number, model.densities[:2]))
    arguments = ctypes.c_int64(ATTEMPTS), number(model.right[2]), number(model.right_coupling[2][1])
    return lambda: ATTEMPTS / timed(lambda: library.run(*arguments))


def bound() -> Callable[[], float]:
    """Likewise for the bare move, with as many events for a site update as the kernel needs."""
    library, events = compiled("bound"), 2**27
    library.fill()
    updates = events * 512 * 3 / event_rate(PAPER.experiment.model)
    return lambda: updates / timed(lambda: library.run(ctypes.c_int64(events)))


def full_batch(L: int, path: str, threads: int = 1) -> Batch:
    batch = Batch(PAPER.experiment.model, L, PAPER.source, 0, 512, path, Team(threads))
    batch.draw()
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow
    return batch


def miniature() -> tuple[int, float, int]:
    """(epochs, their length, epochs between shifts) with two shifts, as in the paper's run.

    The length is that run's mean, and the share of epochs with a shift is no less than there.
    """
    epochs = sum(stop.epochs for stop in SCHEDULE)
    shifts = sum(stop.epochs / stop.shift_every for stop in SCHEDULE)
    count = int(2 * epochs / shifts)
    return count, PAPER.experiment.duration / epochs, -(-count // 2)


def kernel(batch: Batch) -> Callable[[], float]:
    """Likewise for a full batch."""
    epochs, epoch, shift_every = miniature()
    updates = 512 * 3 * batch.L * epochs * epoch
    return lambda: updates / timed(lambda: batch.advance(0, epochs, epoch, shift_every))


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


def shares(batch: Batch, rounds: int) -> None:
    """Where the kernel's time goes, by its own clock. Reading that costs a few percent."""
    batch.ring.timing = True
    for _ in range(rounds):
        batch.advance(0, *miniature())
    batch.ring.timing, seconds = False, np.array(batch.ring.seconds)
    listed = (
        f"{task} {part:.1%}" for task, part in zip(TASKS, seconds / sum(seconds), strict=True)
    )
    print(f"{'the time of the kernel':24}{', '.join(listed)}", flush=True)


def serial_share(batch: Batch, threads: int) -> None:
    """Time what one thread does alone in an epoch that is cut up for this many threads."""
    ring, sweeps = batch.ring, batch.sweeps(threads)
    pool, serial, whole = Team(threads), 0.0, 0.0
    for epoch in range(8):
        serial += timed(partial(ring.begin, epoch, PAPER.source.epoch, 4))
        whole += sum(timed(partial(ring.sweep, *sweep)) for sweep in sweeps)
        serial += timed(partial(pool.each, max, sweeps, 1e12))  # handing out the work
        serial += timed(ring.finish)
    share, longest = serial / (serial + whole), -(-ring.tiles // threads) / ring.tiles
    print(
        f"{f'cut for {threads} threads':24}serial share {share:.2%}, which allows "
        f"{1 / (share + (1 - share) * longest):.0f} x one thread",
        flush=True,
    )


def keep_busy(orders: Connection) -> None:
    """Run the kernel from each order until the next, and answer both."""
    batch = full_batch(10**6, kernel_path())
    while orders.recv():
        orders.send(None)
        while not orders.poll():
            batch.advance(0, 1, PAPER.source.epoch, 1)
        orders.send(orders.recv())


def beside_another(alone: Callable[[], float], rounds: int) -> None:
    orders, theirs = SPAWN.Pipe()
    other = SPAWN.Process(target=keep_busy, args=(theirs,))
    other.start()

    def switch() -> None:
        orders.send(True)
        orders.recv()

    def beside() -> float:
        switch()
        rate = alone()
        switch()
        return rate

    beside()
    show("both cores busy", compare(beside, alone, rounds), "alone", 2)
    orders.send(False)
    other.join()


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
    for stop in SCHEDULE:
        estimator.measure(stop, batch.rows())
    measuring = time.perf_counter() - started
    # Not getrusage: its peak includes that of the process which started this one.
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return drawing, measuring, 1024 * int(peak)


def whole_job(rounds: int) -> None:
    """The job evolves for hours, so that part comes from the kernel's rate; the rest is run."""
    sizes, totals = (10**6, 10**5), []
    large, small = (kernel(full_batch(L, kernel_path())) for L in sizes)
    rates = compare(large, small, rounds)
    for L, rate in zip(sizes, np.median(rates, axis=0), strict=True):
        with ProcessPoolExecutor(1, SPAWN) as fresh:
            drawing, measuring, memory = fresh.submit(all_but_evolving, L).result()
        evolving = 512 * 3 * L * PAPER.experiment.duration / rate
        totals.append((drawing + measuring + evolving, memory))
        print(
            f"whole job, L = {L:<9}evolving {evolving:.0f} s, measuring {measuring:.1f} s, drawing "
            f"{drawing:.1f} s: {evolving / totals[-1][0]:.1%} of the kernel's rate; "
            f"{memory / 1e9:.2f} GB",
            flush=True,
        )
    time_ratio, memory_ratio = np.divide(totals[0], totals[1])
    print(f"{'ten times L':24}{time_ratio:.1f} x the time, {memory_ratio:.1f} x the memory")


def one_core(rounds: int) -> None:
    baseline = textbook()
    show("bound", compare(bound(), baseline, rounds), "textbook")
    for path in kernel_paths():
        rates = compare(kernel(full_batch(10**6, path)), baseline, rounds)
        show(f"kernel, {path}", rates, "textbook")
    shares(full_batch(10**6, kernel_path()), 2)


def two_cores(rounds: int) -> None:
    one, two = (full_batch(10**6, kernel_path(), threads) for threads in (1, 2))
    beside_another(kernel(one), rounds)
    show("2 threads", compare(kernel(two), kernel(one), rounds), "one thread", 2)
    serial_share(one, 64)


def main() -> None:
    parts = {"kernel": one_core, "threads": two_cores, "job": whole_job}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{named[1] if named else platform.machine()}; rates are site updates a second")
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(arguments.rounds)


if __name__ == "__main__":
    main()
