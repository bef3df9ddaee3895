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
from timing import compare, show, timed

FIRST_ROW = {"L": 40_000, "P": 512, "M": 12, "tau": 1000, "lags": [3000, 10_000]}
SHORT_LAGS = [1, 3, 10, 30, 100, 300, 1000]
WANTED_ERROR = 0.001
WHOLE_RUNS: dict[str, dict[str, Any]] = {  # on the paper's ring
    "lags 1000 and 3000": {"M": 3, "lags": [1000, 3000]},
    "lag 4000, P = 1024": {"P": 1024, "M": 1, "lags": [4000]},
    "lag 21000": {"M": 1, "lags": [21_000]},
}


@dataclass(frozen=True)
class Done:
    seconds: float
    run: tlmpi_analysis.Run

    @property
    def updates(self) -> float:
        """The site updates that a textbook loop needs for the same P, origins and lags."""
        run = self.run
        return run.P * run.model.lanes * run.L * ((run.M - 1) * run.tau + run.lags[-1])


def job(ranks: int = 1, threads: int = 1, **changes: Any) -> Done:
    """The first row, with these keys changed. Under mpirun, tlmpi chooses the threads."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "run.h5"
        command = [sys.executable, "-m", "tlmpi", "example1", "-o", str(output)]
        command += [f"--set={key}={value}" for key, value in (FIRST_ROW | changes).items()]
        if ranks > 1:
            command = ["mpirun", "-n", str(ranks), *command]
        else:
            command += ["--threads", str(threads)]
        environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
        seconds = timed(
            lambda: subprocess.run(command, check=True, capture_output=True, env=environment)
        )
        return Done(seconds, tlmpi_analysis.load(output))


def show_rows(rows: dict[str, dict[str, Any]], rounds: int) -> None:
    """Run the rows in turn, and give each one's time over that of the first."""
    seconds = np.array([[job(**row).seconds for row in rows.values()] for _ in range(rounds)])
    for name, own in zip(rows, seconds.T, strict=True):
        low, median, high = np.percentile(own / seconds[:, 0], [0, 50, 100])
        print(
            f"{name:32}{np.median(own):6.1f} s {median:6.2f} x the first; {low:.2f} to {high:.2f}",
            flush=True,
        )


def settings(rounds: int) -> None:
    slower = {"b": 0.4, "lags": [1000, 3000, 10_000]}
    long_ring = {"L": 400_000, "M": 1, "lags": [3000]}
    show_rows(
        {
            "lags 3000 and 10000": {},
            "and seven short lags": {"lags": [*SHORT_LAGS, 3000, 10_000]},
            "two threads": {"threads": 2},
            "mpirun -n 2": {"ranks": 2},
        },
        (rounds + 1) // 2,
    )
    show_rows({"b = 0.4, P = 488": slower | {"P": 488}, "b = 0.4, P = 512": slower}, 1)
    show_rows({"L = 400000": long_ring, "L = 400000, mpirun -n 2": long_ring | {"ranks": 2}}, 1)


def whole_runs(rounds: int) -> None:
    """On one core, each between two timings of the textbook loop."""
    baseline = textbook()
    for name, keys in WHOLE_RUNS.items():

        def rate(keys: dict[str, Any] = keys) -> float:
            return (done := job(L=10**6, **keys)).updates / done.seconds

        show(name, compare(rate, baseline, 1), "textbook")


def relative_errors(done: Done, long_waves: bool) -> dict[str, float]:
    """Of the fits at the last lag. The two sound modes give one lambda between them."""
    fourier = tlmpi_analysis.FourierSettings(long_waves=long_waves)
    modes = tlmpi_analysis.analyse(done.run, fourier=fourier).modes
    left, heat, right = (mode.l1[-1].error / mode.l1[-1].ratio for mode in modes)
    waves = modes[1].fourier_by_first_lag[0]
    return {
        "lambda, L1": float(np.hypot(left, right)) / 2,
        "E0, L1": heat,
        "E0, Fourier": waves.error / waves.ratio,
    }


def time_to_an_error(rounds: int) -> None:
    """Errors fall as one over the root of the work.

    The textbook loop would take hours. So the error of the paper's estimator, with every site and
    every origin, comes from tlmpi, and is charged at that loop's rate with its measuring free.
    """
    ours, papers = job(lags=[3000]), job(lags=[3000], resolution=1)
    baseline = textbook()
    slow = papers.updates / np.median([baseline() for _ in range(rounds)])
    theirs = relative_errors(papers, long_waves=False)
    for name, error in relative_errors(ours, long_waves=True).items():
        own = ours.seconds * (error / WANTED_ERROR) ** 2
        other = slow * (theirs[name] / WANTED_ERROR) ** 2
        print(
            f"{f'{name} to {WANTED_ERROR:.1%}':32}{own:6.0f} core-seconds; textbook {other:.3g}: "
            f"{other / own:.0f} x. Errors reached: {error:.2%} and {theirs[name]:.2%}",
            flush=True,
        )
