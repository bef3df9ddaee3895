"""Models of rules, as whole commands with 16 full batches, and where their time goes."""

import ctypes
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from one_core import ATTEMPTS, compiled, textbook
from timing import Rate, compare, show, steady, timed
from tlmpi import load_config
from tlmpi._dynamics import TASKS
from tlmpi.batch import buffer_words, choose_instruction_set
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.runner.recording import Recording
from tlmpi.team import Team

SIZES = {"L": 32_768, "P": 8192, "M": 2, "tau": 2000, "lags": [2000, 4000], "ensemble": "canonical"}
MODELS: dict[str, dict[str, Any]] = {"ahr": {}, "kls": {}, "abc": {"warm_up": 2000}}
ONE_BATCH: dict[str, Any] = {"P": 512, "batch": 512, "M": 1, "lags": [1000]}
# A child's getrusage would include the peak of the process that started it.
COMMAND = "from tlmpi.cli import main; main(); print(open('/proc/self/status').read())"


def plan_of(preset: str, **changes: Any) -> Plan:
    return make_plan(load_config(preset, SIZES | MODELS[preset] | changes))


def job(preset: str, threads: int = 1, **changes: Any) -> tuple[float, int]:
    """(site updates a second, the most bytes in memory)."""
    plan = plan_of(preset, **changes)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", COMMAND, preset, "-o", str(Path(folder, "run.h5"))]
        command += [f"--set={key}={x}" for key, x in (SIZES | MODELS[preset] | changes).items()]
        started = time.perf_counter()
        done = subprocess.run([*command, f"--threads={threads}"], capture_output=True, text=True)
        seconds = time.perf_counter() - started
    if "Wrote" not in done.stdout:
        raise RuntimeError(done.stderr)
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", done.stdout)[0])
    return plan.P * plan.experiment.L * plan.stages[0].duration / seconds, peak


def rate(preset: str, threads: int = 1, **changes: Any) -> Rate:
    return lambda: job(preset, threads, **changes)[0]


def scalar_ahr() -> Rate:
    """Its hops are held against the exact ones, so that it cannot be fast by being wrong."""
    library, number = compiled("scalar_ahr"), ctypes.c_double
    library.fill(number(0.25), number(0.25))
    library.count.restype = ctypes.c_int64
    arguments = ctypes.c_int64(4 * ATTEMPTS), number(0.5), number(0.5)
    if abs(library.count(*arguments) / (4 * ATTEMPTS) / (3 / 16) - 1) > 0.03:
        raise RuntimeError("the scalar loop does not hop at the rate of the AHR model")
    return lambda: 4 * ATTEMPTS / timed(lambda: library.run(*arguments))


def profile(preset: str) -> None:
    """Of one batch, by the kernel's own clock."""
    plan = plan_of(preset, P=512, batch=512)
    recording = Recording(plan, plan.spans[0], choose_instruction_set(), Team())
    drawing = timed(lambda: plan.experiment.system.start.fill(recording.batch))
    recording.batch.ring.timing = True
    whole = timed(lambda: list(recording.steps()))
    parts = dict(zip(TASKS, recording.batch.ring.seconds, strict=True)) | {"the start": drawing}
    parts["measuring"] = whole - sum(parts.values())
    listed = ", ".join(f"{task} {seconds / whole:.1%}" for task, seconds in parts.items())
    print(f"{'  its time':32}{listed}", flush=True)


def long_rings() -> None:
    """The growth of time and memory with L, for one batch."""
    lengths = 500_000, 4_000_000
    (speed, memory), (later_speed, more) = (job("ahr", L=L, **ONE_BATCH) for L in lengths)
    dynamics = plan_of("ahr").experiment.system.dynamics
    planes = 8 * (buffer_words(dynamics, lengths[1], 512) - buffer_words(dynamics, lengths[0], 512))
    print(
        f"{'ahr, on 8 times the sites':32}{8 * speed / later_speed:.1f} times as long; memory "
        f"grows by {(more - memory) / planes:.2f} times the bit planes",
        flush=True,
    )


def rule_models(rounds: int) -> None:
    baseline, rounds = steady(textbook()), (rounds + 1) // 2
    for preset in MODELS:
        show(preset, compare(rate(preset), baseline, rounds), "textbook")
        profile(preset)
    show("ahr", compare(rate("ahr"), steady(scalar_ahr()), rounds), "its scalar loop")
    show("ahr on 2 threads", compare(rate("ahr", 2), rate("ahr"), rounds), "one thread", 2)
    long_rings()
