"""Speed and memory on Example 1, each as a ratio of things timed in turn. `make bench` runs it."""

import argparse
import platform
import re
from pathlib import Path

from one_core import one_core
from two_cores import two_cores
from whole_job import whole_job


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
