"""Compare the fitted scales of two runs at the lags that they share.

Usage: python compare_runs.py A.h5 B.h5

The last column takes the runs as independent, so give them different seeds.
"""

import math
import sys

import tlmpi_analysis as ta
from tlmpi import TlmpiError


def compare(first: ta.Run, second: ta.Run) -> None:
    lags = sorted(set(first.lags) & set(second.lags) - {0.0})
    if not lags or first.mode_count != second.mode_count:
        raise TlmpiError("the runs must have the same number of lanes, and a lag in common")
    print(f"{'mode':>4} {'lag':>8} {'first':>20} {'second':>20} {'difference / error':>19}")
    for mode in range(first.mode_count):
        for lag in lags:
            a, b = (ta.fit_l1(ta.profiles(run, lag)[mode], run.theory()) for run in (first, second))
            apart = (b.scale - a.scale) / math.hypot(a.scale_error, b.scale_error)
            scales = [f"{fit.scale:.5f} +- {fit.scale_error:.5f}" for fit in (a, b)]
            doubts = "; ".join(fit.status for fit in (a, b) if fit.status != "ok")
            print(f"{mode:4} {lag:8g} {scales[0]:>20} {scales[1]:>20} {apart:19.1f} {doubts}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        compare(ta.load(sys.argv[1]), ta.load(sys.argv[2]))
    except TlmpiError as error:
        sys.exit(f"error: {error}")
