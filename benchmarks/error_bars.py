"""Stated errors over the scatter between seeds, with default settings: docs/errors.md.

A ratio is the root mean square of the stated errors over that of the scatter, pooled over the
modes, and for S over the bins within two widths of each peak. With n seeds one mode's ratio is
good to 1 / sqrt(2 n). The mean position is that under a Gaussian weight as wide as the peak.
"""

import argparse
import importlib
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from repeats import pooled, print_rows
from tlmpi_analysis import (
    Run,
    fit_l1,
    jackknife_error,
    measure_peak,
    measure_second_moment,
    profiles,
)
from tlmpi_analysis.fits.profile import Profile

BOTH_WAYS = "densities=[0.55,0.45,0.05] right=[1,1,0.99] left=[0,0,0.99]"
SLOW_LANE = "densities=[0.25,0.5] right=[1,0.002] left=[0,0.002]"
SLOW_DRIVEN = "densities=[0.5,0.2] right=[1,0.1] left=[1,0]"
CASES = [  # (the row's name, the preset, its settings)
    ("example1", "example1", "L=1000 P=512 M=2 tau=16 lags=[1,4,16]"),
    ("example1", "example1", "L=1000 P=40 M=2 tau=64 lags=[2,8,64]"),
    ("example1", "example1", "L=2000 P=512 M=2 tau=128 lags=[128,256]"),
    ("example1", "example1", "L=4000 P=1000 M=1 lags=[1000,2000]"),
    ("golden", "golden", "L=4000 P=512 M=1 lags=[1500]"),
    ("kpz-levy", "kpz-levy", "L=2048 P=512 M=1 lags=[800]"),
    ("tasep", "tasep", "L=1000 P=256 M=2 tau=30 lags=[1,30]"),
    ("tasep", "tasep", "L=4000 P=512 M=4 tau=500 lags=[1000,4000]"),
    ("tasep at density 0.05", "tasep", "L=4000 P=256 M=1 lags=[2000] densities=[0.05]"),
    # Paired hops, at about the shortest lag that has them.
    ("example1", "example1", "L=4096 P=512 M=1 lags=[7000]"),
    ("tasep", "tasep", "L=4096 P=512 M=1 lags=[7200]"),
    ("three lanes, one both ways", "tasep", f"L=2048 P=512 M=1 lags=[3200] {BOTH_WAYS}"),
    ("ssep", "ssep", "L=2048 P=512 M=1 lags=[800]"),
    ("example1 with b = 0.4", "example1", "L=4000 P=512 M=1 lags=[700] b=0.4"),
    ("example1, in stages", "example1", "L=4000 P=512 M=4 tau=500 lags=[1,10,100,2000]"),
    # Wide batches, on the shortest ring that allows them.
    ("example1", "example1", "L=4096 P=1024 batch=1024 M=1 lags=[3800]"),
    ("example1", "example1", "L=8192 P=2048 batch=2048 M=1 lags=[3800]"),
    ("tasep", "tasep", "L=8192 P=2048 batch=2048 M=1 lags=[3900]"),
    ("weak asymmetry", "tasep", "L=2048 P=512 M=5 tau=500 lags=[2000] left=[0.8]"),
    ("example1, 100 origins", "example1", "L=512 P=64 M=100 tau=3 resolution=2 lags=[120.01]"),
    ("example1, free numbers", "demo", "L=2048 P=512 M=3 tau=500 lags=[1000]"),
    ("tasep, free numbers", "tasep", "L=600 P=128 M=9 tau=100 lags=[400] ensemble=grand"),
    ("a lane 500 times as slow", "tasep", f"L=4096 P=512 M=1 lags=[1500] {SLOW_LANE}"),
    ("a lane 10 times as slow", "tasep", f"L=4096 P=512 M=1 lags=[5000] {SLOW_DRIVEN}"),
    # A plus joins runs that are merged.
    ("tasep, merged with P = 32", "tasep", "L=1000 M=1 lags=[4] P=2048 + P=32"),
]
COLUMNS = ("S, diagonal", "S, off it", "fitted scale", "velocity", "mean position", "second moment")
OTHER_TABLES = ("long-waves", "currents", "rules", "chains")  # each from a module beside this


def ratios(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    """For each lag, stated error over scatter in each of COLUMNS; NaN where there is none."""
    found: dict[float, list[list[np.ndarray]]] = defaultdict(list)
    for run in runs:
        theory, sizes, L = run.theory(), run.sizes, run.L
        for lag in run.lags:
            s = run.structure_function(lag)
            distance = abs((s.x - theory.velocities[:, None] * lag + L / 2) % L - L / 2)
            near = distance <= 2 * sizes.widths(lag)[:, None]
            diagonal = np.eye(run.mode_count, dtype=bool)[:, :, None]
            both, each = np.array([s.value, s.error]), profiles(run, lag)
            fits, peaks = [fit_l1(one, theory) for one in each], map(measure_peak, each)
            found[lag].append(
                [
                    both[:, diagonal & near],
                    both[:, ~diagonal & near],
                    np.array([(fit.scale, fit.scale_error) for fit in fits]).T,
                    np.array([(peak.velocity, peak.velocity_error) for peak in peaks]).T,
                    np.array([position(one, sizes.widths(lag)[one.mode]) for one in each]).T,
                    np.array([(m.value, m.error) for m in map(measure_second_moment, each)]).T,
                ]
            )
    return {
        lag: [pooled(np.array(c)) for c in zip(*rows, strict=True)] for lag, rows in found.items()
    }


def position(profile: Profile, width: float) -> tuple[float, float]:
    """The value and error of sum_x u exp(-u^2 / 2) S(x), with u = (x - v t) / (1 + width)."""
    u = (profile.x - profile.origin) / (1 + width)
    weight = u * np.exp(-(u**2) / 2)
    value = profile.value @ weight
    return value, float(jackknife_error(value, profile.replicas @ weight, profile.weights))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150)
    parser.add_argument("--first", type=int, default=0, help="skip this many cases of the peaks")
    parser.add_argument("--count", type=int, help="and run this many")
    parser.add_argument("--only", choices=["peaks", *OTHER_TABLES], help="one of the tables")
    arguments = parser.parse_args()
    if arguments.only in (None, "peaks"):
        print_rows(COLUMNS, CASES[arguments.first :][: arguments.count], arguments.seeds, ratios)
    for name in (name for name in OTHER_TABLES if arguments.only in (None, name)):
        print()
        importlib.import_module(f"error_bars_{name.replace('-', '_')}").print_table(arguments.seeds)


if __name__ == "__main__":
    main()
