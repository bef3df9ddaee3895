"""Speed and memory, each as a ratio of things timed in turn. `make bench` runs it."""

import argparse
import platform
import re
from pathlib import Path

from analyses import analyses
from one_core import one_core
from open_chains import open_chains
from rule_models import rule_models
from runs import settings, whole_runs
from to_an_error import time_to_an_error
from two_cores import two_cores
from whole_job import whole_job

PARTS = {
    "errors": time_to_an_error,
    "runs": whole_runs,
    "kernel": one_core,
    "threads": two_cores,
    "settings": settings,
    "analysis": analyses,
    "rules": rule_models,
    "chains": open_chains,
    "job": whole_job,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=PARTS, help="job is run only if it is named here")
    arguments = parser.parse_args()
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{named[1] if named else platform.machine()}; rates are site updates a second")
    for name in [arguments.only] if arguments.only else [name for name in PARTS if name != "job"]:
        PARTS[name](arguments.rounds)


if __name__ == "__main__":
    main()
