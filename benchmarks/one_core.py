"""The kernel against the textbook loop and the bound, and where its time goes."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from timing import MODEL, SYSTEM, Rate, compare, full_batch, kernel, show, timed
from tlmpi._dynamics import TASKS
from tlmpi.batch import Batch, choose_instruction_set, usable_instruction_sets

ATTEMPTS = 5 * 10**7
# (paired hops, the shortest lag). A wide batch needs long lags, and longer ones need fewer shifts.
FULL_CASES = (True, 1000), (False, 1000)
WIDE_CASES = (True, 21_000), (True, 55_000)


def compiled(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, str(source), "-o", built], check=True)
        return ctypes.CDLL(built)


def textbook() -> Rate:
    library, model, number = compiled("textbook"), MODEL, ctypes.c_double
    library.fill(*map(number, model.densities[:2]))
    arguments = ctypes.c_int64(ATTEMPTS), number(model.right[2]), number(model.right_coupling[2][1])
    return lambda: ATTEMPTS / timed(lambda: library.run(*arguments))


def bound() -> Rate:
    """The bare move, with as many events for a site update as single hops need."""
    library, events = compiled("bound"), 2**27
    library.fill()
    updates = events * 512 * 3 / SYSTEM.dynamics.single.rate
    return lambda: updates / timed(lambda: library.run(ctypes.c_int64(events)))


def shares(batch: Batch, rate: Rate) -> None:
    """By the kernel's own clock, which costs a few percent, and stops tasks from overlapping."""
    before = np.array(batch.ring.seconds)
    batch.ring.timing = True
    rate()
    batch.ring.timing, seconds = False, batch.ring.seconds - before
    listed = (
        f"{task} {part:.1%}" for task, part in zip(TASKS, seconds / sum(seconds), strict=True)
    )
    print(f"{'  its time':32}{', '.join(listed)}", flush=True)


def one_core(rounds: int) -> None:
    baseline = textbook()
    show("bound", compare(bound(), baseline, rounds), "textbook")
    for instruction_set in usable_instruction_sets():
        chosen = instruction_set == choose_instruction_set()
        for size in (512, 1024, 2048) if chosen else (512,):
            batch = full_batch(10**6, instruction_set, size=size)
            for paired, first_lag in FULL_CASES if size == 512 else WIDE_CASES:
                rate, hops = kernel(batch, paired, first_lag), "paired" if paired else "single"
                name = f"{instruction_set} {hops} {size}, lag {first_lag}"
                show(name, compare(rate, baseline, rounds if chosen else 3), "textbook")
                if chosen:
                    shares(batch, rate)
