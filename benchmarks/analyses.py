"""The commands of the analysis, on all cores and on one."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from runs import LEFT_OUT, THIRTY_LAGS, simulate
from timing import timed

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "report of the demo": ("report", LEFT_OUT | {"lags": [1000, 2000, 3000, 5000, 8000]}),
    "report of 30 lags": ("report", THIRTY_LAGS),
    "fit of 300 lags": ("fit", LEFT_OUT | {"lags": "{from = 10, to = 6000, count = 300}"}),
}


def analyses(rounds: int) -> None:
    for name, (command, keys) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            simulating = simulate(result := Path(folder, "run.h5"), threads=2, **keys)
            words = [sys.executable, "-m", "tlmpi_analysis", command, str(result)]
            words += ["-o", folder] * (command == "report")
            alone = ["taskset", "-c", str(min(os.sched_getaffinity(0))), *words]
            run = partial(subprocess.run, check=True, capture_output=True)
            seconds = [
                [timed(partial(run, one)) for one in (words, alone)]
                for _ in range((rounds + 1) // 2)
            ]
        together, one_core = np.median(seconds, axis=0)
        print(
            f"{name:32}{together:6.1f} s, or {one_core:.1f} s on one core; its run took "
            f"{simulating:.1f} s on two",
            flush=True,
        )
