"""Stated errors of the currents' cumulants over their scatter between seeds: docs/errors.md.

Each case has a full batch, with its parts as the groups, unless its lags are too short for that.
Ratios are pooled over the modes, and the histogram's over the bins within two standard deviations.
With n seeds one mode's ratio is good to 1 / sqrt(2 n).
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from repeats import pooled, print_rows
from tlmpi.observables.currents import Currents
from tlmpi_analysis import Run

SLOW_LANE = "densities=[0.5,0.5] right=[1,0.002] left=[1,0.002]"
CASES = [
    ("tasep", "tasep", "L=2048 P=512 M=4 tau=500 lags=[1000,4000]"),
    ("example1", "example1", "L=2048 P=512 M=1 lags=[1000]"),
    ("example1", "example1", "L=4096 P=512 M=1 lags=[7000]"),
    ("ssep", "ssep", "L=2048 P=512 M=2 tau=400 lags=[800]"),
    ("tasep at density 0.25", "tasep", "L=4000 P=512 M=1 lags=[2000] densities=[0.25]"),
    ("example2", "example2", "L=2048 P=512 M=1 lags=[1500]"),
    ("kpz-levy", "kpz-levy", "L=2048 P=512 M=1 lags=[800]"),
    ("tasep", "tasep", "L=500 P=128 M=1 lags=[2,16]"),
    ("weak asymmetry", "tasep", "L=2048 P=512 M=5 tau=500 lags=[2000] left=[0.8]"),
    ("example1, free numbers", "demo", "L=4096 P=512 M=1 lags=[2000]"),
    ("a lane 500 times as slow", "ssep", f"L=2048 P=512 M=1 lags=[1500] {SLOW_LANE}"),
]
COLUMNS = ("variance", "skewness", "kurtosis", "histogram")


def ratios(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    """For each lag, stated error over scatter in each of COLUMNS."""
    repeats, rows = list(runs), defaultdict[float, list[float | str]](list)
    for lag in repeats[0].lags:
        found = [run.currents(lag) for run in repeats]
        core = 4 * (found[0].variance.value + found[0].smoothing)[:, None] > found[0].J ** 2
        for name in COLUMNS:
            both = np.array([(getattr(one, name).value, getattr(one, name).error) for one in found])
            rows[lag].append(pooled(both[..., core] if name == "histogram" else both))
    return rows


def print_table(seeds: int, first: int = 0) -> None:
    print_rows(COLUMNS, CASES[first:], seeds, ratios, [Currents()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="skip this many cases")
    print_table(**vars(parser.parse_args()))
