"""The time and memory of a whole batch of the paper's run, at two sizes of the ring."""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from timing import PAPER, SCHEDULE, SPAWN, compare, full_batch, kernel, timed
from tlmpi.batch import kernel_path
from tlmpi.plan.experiment import Plan
from tlmpi.runner.trajectory import Trajectory
from tlmpi.team import Team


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
    batch = trajectory.batch
    drawing = timed(batch.draw)
    batch.advance(0, 2, plan.source.epoch, 1)
    started = time.perf_counter()
    for stop in SCHEDULE:
        trajectory.measure(stop)
    measuring = time.perf_counter() - started
    # Not getrusage: its peak includes that of the process which started this one.
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return drawing, measuring, 1024 * int(peak)


def whole_job(rounds: int) -> None:
    """The job evolves for hours, so that part comes from the kernel's rates; the rest is run."""
    duration, totals = PAPER.experiment.duration, []
    unpaired = sum(stop.epochs * stop.epoch for stop in SCHEDULE if not stop.paired)
    for L in (10**6, 10**5):
        batch = full_batch(L, kernel_path())
        rates = compare(kernel(batch), kernel(batch, paired=False), rounds)
        paired, single = 512 * 3 * L / np.median(rates, axis=0)  # seconds for a unit of time
        with ProcessPoolExecutor(1, SPAWN) as fresh:
            drawing, measuring, memory = fresh.submit(all_but_evolving, L).result()
        evolving = paired * (duration - unpaired) + single * unpaired
        totals.append((drawing + measuring + evolving, memory))
        print(
            f"whole job, L = {L:<9}evolving {evolving:.0f} s, measuring {measuring:.1f} s, drawing "
            f"{drawing:.1f} s: {paired * duration / totals[-1][0]:.1%} of the rate of paired hops; "
            f"{memory / 1e9:.2f} GB",
            flush=True,
        )
    time_ratio, memory_ratio = np.divide(totals[0], totals[1])
    print(f"{'ten times L':24}{time_ratio:.1f} x the time, {memory_ratio:.1f} x the memory")
