"""Stated errors over the scatter between seeds, for models of rules: docs/errors.md.

Models with a theory get the columns of the other tables. For those without, S is between the
species, and `halves` is the root mean square that Student's t should have, over that found for the
differences between early and late origins. `alarms` counts the runs whose sum rules or warm-up were
called suspect.
"""

import argparse
from collections.abc import Iterable

import numpy as np

import error_bars
import error_bars_currents
import error_bars_long_waves
from repeats import pooled, print_rows
from tlmpi.observables.currents import Currents
from tlmpi_analysis import Run, check_sum_rules
from tlmpi_analysis.fits.moments.sum_rules import verdict
from tlmpi_analysis.warm_up import AGREE

FIXED = "ensemble=canonical"
WITH_THEORY = [
    ("ahr", "ahr", "L=1024 P=8192 M=1 lags=[400]"),
    ("ahr, fixed numbers", "ahr", f"L=500 P=200 M=2 tau=8 lags=[4,60] {FIXED}"),
    ("kls", "kls", "L=1024 P=1024 M=2 tau=100 lags=[200]"),
    ("kls, fixed numbers", "kls", f"L=1000 P=512 M=2 tau=100 lags=[200] {FIXED}"),
    ("lane-changes", "lane-changes", "L=1024 P=1024 M=2 tau=100 lags=[300]"),
    ("facilitated", "facilitated", "L=1024 P=1024 M=1 lags=[200]"),
]
RATES = "rules={'A0->0A'=1.4,'0B->B0'=1.4,'AB->BA'=1} densities={A=0.25,B=0.25}"
WITHOUT = [
    ("abc", "abc", "L=48 P=8192 warm_up=2000 M=4 tau=100 lags=[10,100]"),
    ("ahr at rates 1.4", "ahr", f"L=128 P=512 warm_up=2000 M=4 tau=50 lags=[40] {RATES}"),
]
COLUMNS = (
    *error_bars.COLUMNS,
    *("spectrum, real", "imaginary", "Fourier scale"),
    *(f"current's {name}" for name in error_bars_currents.COLUMNS),
    "alarms",
)


def with_theory(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    repeats = list(runs)
    tables = error_bars, error_bars_long_waves, error_bars_currents
    peaks, waves, currents = (table.ratios(repeats) for table in tables)
    alarms = {
        lag: str(sum(not verdict(check_sum_rules(run, lag))[0] for run in repeats)) for lag in peaks
    }
    return {
        lag: [*peaks[lag], *waves[lag][:2], waves[lag][4], *currents[lag], alarms[lag]]
        for lag in peaks
    }


def without_theory(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    repeats, rows = list(runs), dict[float, list[float | str]]()
    checks = [run.warm_up_check for run in repeats if run.warm_up_check]
    for lag in repeats[0].lags:
        found = (run.structure_function(lag, "species") for run in repeats)
        halves = [one for check in checks for one in check.comparisons if one.lag == lag]
        squares = [one.deviation**2 * (one.groups - 3) / (one.groups - 1) for one in halves]
        rows[lag] = [
            pooled(np.array([(s.value.ravel(), s.error.ravel()) for s in found])),
            float(np.mean(squares) ** -0.5),
            str(sum(check.state != AGREE for check in checks)),
        ]
    return rows


def print_table(seeds: int) -> None:
    print_rows(COLUMNS, WITH_THEORY, seeds, with_theory, [Currents()])
    print()
    print_rows(("S", "halves", "alarms"), WITHOUT, seeds, without_theory)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150)
    print_table(**vars(parser.parse_args()))
