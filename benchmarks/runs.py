"""Whole runs of Example 1 as a user starts them, start-up and the file included."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tlmpi_analysis
from one_core import textbook
from pairs import Pairs
from timing import compare, show, steady, timed

SMALL = {"L": 40_000, "P": 512, "M": 12, "tau": 1000, "lags": [3000, 10_000]}
LEFT_OUT = dict.fromkeys(("L", "P", "M", "tau"), "auto") | {"ensemble": "grand"}
WHOLE_RUNS: dict[str, dict[str, Any]] = {
    "lag 8000, precision 0.003": LEFT_OUT | {"lags": [8000], "precision": 0.003},
    "L = 10^6, P = 1024, lag 4000": {"L": 10**6, "P": 1024, "M": 1, "lags": [4000]},
    "L = 10^6, lags 1000 and 3000": {"L": 10**6, "M": 3, "lags": [1000, 3000]},
}
THIRTY_LAGS = {"M": 6, "lags": "{from = 10, to = 6000, count = 30}"}


@dataclass(frozen=True)
class Done:
    seconds: float
    run: tlmpi_analysis.Run

    @property
    def updates(self) -> float:
        """The site updates that a textbook loop needs for the same P, origins and lags."""
        run = self.run
        return run.P * run.model.lanes * run.L * ((run.M - 1) * run.tau + run.lags[-1])


def simulate(output: Path, ranks: int = 1, threads: int = 1, **changes: Any) -> float:
    """The seconds of the small run, with these keys changed. Under mpirun, tlmpi sets threads."""
    command = [sys.executable, "-m", "tlmpi", "example1", "-o", str(output)]
    command += [f"--set={key}={value}" for key, value in (SMALL | changes).items()]
    if ranks > 1:
        command = ["mpirun", "-n", str(ranks), *command]
    else:
        command += ["--threads", str(threads)]
    environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    return timed(lambda: subprocess.run(command, check=True, capture_output=True, env=environment))


def job(**changes: Any) -> Done:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "run.h5"
        return Done(simulate(output, **changes), tlmpi_analysis.load(output))


def show_rows(rows: dict[str, dict[str, Any]], rounds: int, own: float = 0.0) -> None:
    """Run the rows in turn, and give each one's time over that of the first.

    The others' times lose `own` seconds first.
    """
    seconds = np.array([[job(**row).seconds for row in rows.values()] for _ in range(rounds)])
    seconds[:, 1:] -= own
    for name, column in zip(rows, seconds.T, strict=True):
        low, median, high = np.percentile(column / seconds[:, 0], [0, 50, 100])
        print(f"{name:32}{np.median(column):6.1f} s {median:6.2f} x the first;", end=" ")
        print(f"{low:.2f} to {high:.2f}", flush=True)


def numpy_seconds(run: tlmpi_analysis.Run) -> float:
    """What the methods of Pairs take by themselves, on as many samples."""
    n, pairs = np.ones((2, run.model.lanes, run.L), np.int64), Pairs()
    origin, calls = pairs.remember(n), 500
    remembering = timed(lambda: [pairs.remember(n).shape for _ in range(calls)])
    measuring = timed(lambda: [pairs.measure(n, origin) for _ in range(calls)])
    samples = sum(run.result.plan.samples().values())
    return (run.P * run.M * remembering + samples * measuring) / calls / len(n)


def settings(rounds: int) -> None:
    rounds, chosen = (rounds + 1) // 2, LEFT_OUT | {"lags": SMALL["lags"]}
    long_lags = THIRTY_LAGS | {"lags": [1600, 2000, 2500, 3100, 3900, 4800, 6000]}
    show_rows({"7 lags from 1600": long_lags, "30 lags from 10": THIRTY_LAGS}, rounds)
    observed = chosen | {"observables": f"{Path(__file__).with_name('pairs.py')}:Pairs"}
    rows = {"sizes left out": chosen, "with Pairs, less its NumPy": observed}
    show_rows(rows, rounds, numpy_seconds(job(**chosen).run))
    cores = {"two threads": chosen | {"threads": 2}, "mpirun -n 2": chosen | {"ranks": 2}}
    show_rows({"sizes left out": chosen} | cores, 1)
    long_ring = {"L": 400_000, "M": 1, "lags": [3000]}
    show_rows({"L = 400000": long_ring, "L = 400000, mpirun -n 2": long_ring | {"ranks": 2}}, 1)


def whole_runs(rounds: int) -> None:
    """On one core, each between two timings of the textbook loop."""
    baseline = steady(textbook())
    for name, keys in WHOLE_RUNS.items():

        def rate(keys: dict[str, Any] = keys) -> float:
            return (done := job(**keys)).updates / done.seconds

        show(name, compare(rate, baseline, (rounds + 1) // 2), "textbook")
