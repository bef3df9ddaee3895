"""The time and memory of a whole batch of the paper's run, at two sizes of the ring."""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from timing import SPAWN
from tlmpi.batch import choose_instruction_set
from tlmpi.config.schema import load_config
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.plan.grids import S
from tlmpi.plan.long_waves import NAME as LONG_WAVES
from tlmpi.plan.schedule import stops
from tlmpi.runner.recording import Recording
from tlmpi.team import Team


def paper_on(L: int) -> Plan:
    """The paper's bins, origins and epochs on another ring, with the windows scaled to it."""
    paper = make_plan(load_config("example1", {"P": 512}))
    grids = []
    for grid in paper.experiment.grids:
        scaled = replace(grid, bins=max(1, grid.bins * L // paper.experiment.L))
        shapes = (S, (3, 3, scaled.bins)), (LONG_WAVES, (3, 3, scaled.layout(L).size))
        grids.append(replace(scaled, shapes=shapes))
    system = replace(paper.experiment.system, L=L)
    return replace(paper, experiment=replace(paper.experiment, system=system, grids=tuple(grids)))


def one_batch(L: int) -> tuple[float, float, float, int]:
    """CPU seconds for evolving, measuring and drawing, and the peak bytes.

    Evolving takes an hour, so each kind of epoch is timed for three shifts only.
    """
    plan = paper_on(L)
    recording = Recording(plan, plan.spans[0], choose_instruction_set(), Team())
    batch, started = recording.batch, time.process_time()
    plan.experiment.system.start.fill(batch)
    drawing, evolving, measuring = time.process_time() - started, 0.0, 0.0
    batch.advance(0, 2, 0.0, 1)  # the first touch of memory is slow
    epoch_seconds: dict[tuple[float, int, bool], float] = {}
    for stop in stops(plan.stages[0]):
        kind = stop.epoch, stop.shift_every, stop.paired
        if stop.epochs and kind not in epoch_seconds:
            started = time.process_time()
            batch.advance(batch.next_epoch, 3 * stop.shift_every, *kind)
            epoch_seconds[kind] = (time.process_time() - started) / (3 * stop.shift_every)
        evolving += len(stop.epochs) * epoch_seconds.get(kind, 0.0)
        started = time.process_time()
        recording.sampling.record(stop, recording.recorders)
        measuring += time.process_time() - started
    # Not getrusage: its peak includes that of the process which started this one.
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    return evolving, measuring, drawing, 1024 * int(peak)


def whole_job(rounds: int) -> None:
    for L in (10**5, 10**6):
        with ProcessPoolExecutor(1, SPAWN) as fresh:
            *seconds, memory = fresh.submit(one_batch, L).result()
        print(
            f"{f'whole job, L = {L}':32}{sum(seconds) / 60:.1f} min, of which measuring "
            f"{seconds[1] / sum(seconds):.1%}, drawing {seconds[2] / sum(seconds):.2%}; "
            f"{memory / 1e9:.2f} GB",
            flush=True,
        )
