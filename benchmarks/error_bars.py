"""Stated errors over the scatter between seeds, with default settings: the tables of the manual.

A ratio is the root mean square of the stated errors over that of the scatter, pooled over the
modes, and for S over the bins within two widths of each peak. With n seeds one mode's ratio is
good to 1 / sqrt(2 n).
"""

import argparse
import importlib
from collections.abc import Sequence

import numpy as np

from tlmpi.batch import kernel_path
from tlmpi.config.schema import load_config
from tlmpi.observables.tally import Result
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan import make_plan
from tlmpi.plan.experiment import Plan
from tlmpi.runner.trajectory import simulate
from tlmpi_analysis import Run, fit_l1, measure_peak, profiles

BOTH_WAYS = "densities=[0.55,0.45,0.05] right=[1,1,0.99] left=[0,0,0.99]"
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
    ("example1", "example1", "L=4096 P=1000 M=1 lags=[3000]"),
    ("tasep", "tasep", "L=4096 P=512 M=1 lags=[6800]"),
    # A lane that hops both ways, in the widest batch that is then paired.
    ("three lanes, one both ways", "tasep", f"L=2048 P=48 batch=48 M=1 lags=[3200] {BOTH_WAYS}"),
    ("ssep", "ssep", "L=2048 P=512 M=1 lags=[800]"),
    # About the shortest lag at which catalysts allow a full batch.
    ("example1 with b = 0.4", "example1", "L=4000 P=512 M=1 lags=[700] b=0.4"),
    ("example1, in stages", "example1", "L=4000 P=512 M=4 tau=500 lags=[1,10,100,2000]"),
    # Wide batches, at about the shortest lag and ring that allow them.
    ("example1", "example1", "L=4096 P=1024 batch=1024 M=1 lags=[3800]"),
    ("example1", "example1", "L=8192 P=2048 batch=2048 M=1 lags=[3800]"),
    ("tasep", "tasep", "L=8192 P=2048 batch=2048 M=1 lags=[3900]"),
]
COLUMNS = ("S, diagonal", "S, off it", "fitted scale", "velocity")
OTHER_TABLES = ("long-waves", "currents")  # each from a module beside this one


def ratios(plans: Sequence[Plan]) -> dict[float, list[float]]:
    """For each lag, stated error over scatter in each of COLUMNS; NaN where there is none."""
    experiment = plans[0].experiment
    found: dict[float, list[list[np.ndarray]]] = {lag: [] for lag in experiment.lags}
    for plan in plans:
        run = Run(Result.of(plan, simulate(plan, kernel_path())))
        theory, sizes, L = run.theory(), PeakSizes(experiment.model, run.L), run.L
        for lag in run.lags:
            s = run.structure_function(lag)
            distance = abs((s.x - theory.velocities[:, None] * lag + L / 2) % L - L / 2)
            near = distance <= 2 * sizes.widths(lag)[:, None]
            diagonal = np.eye(run.model.lanes, dtype=bool)[:, :, None]
            both, each = np.array([s.value, s.error]), profiles(run, lag)
            fits, peaks = [fit_l1(one, theory) for one in each], map(measure_peak, each)
            found[lag].append(
                [
                    both[:, diagonal & near],
                    both[:, ~diagonal & near],
                    np.array([(fit.scale, fit.scale_error) for fit in fits]).T,
                    np.array([(peak.velocity, peak.velocity_error) for peak in peaks]).T,
                ]
            )
    return {
        lag: [_pooled(np.array(c)) for c in zip(*rows, strict=True)] for lag, rows in found.items()
    }


def _pooled(samples: np.ndarray) -> float:
    """`samples` is [seed, (value, error), quantity]. Each quantity has the same weight."""
    samples = samples[:, :, np.isfinite(samples).all(axis=(0, 1))]
    if not samples.size:
        return np.nan
    return float(
        np.mean(samples[:, 0].var(axis=0, ddof=1) / np.mean(samples[:, 1] ** 2, axis=0)) ** -0.5
    )


def print_table(seeds: int, cases: Sequence[tuple[str, str, str]]) -> None:
    print("| model | P | batch | groups | lag |", " | ".join(COLUMNS), "|")
    print("|---" * (5 + len(COLUMNS)) + "|")
    for name, preset, settings in cases:
        configs = (load_config(preset, [*settings.split(), f"seed={k}"]) for k in range(seeds))
        plans = list(map(make_plan, configs))
        sources = {lag: one.source for one in plans[0].stages for lag in one.experiment.lags}
        for lag, row in ratios(plans).items():
            source = sources[lag]
            model = name + ", paired" * (source.paired_from <= lag)
            groups = "batches" if source.parts == 1 else "parts"
            cells = " | ".join("" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in row)
            print(
                f"| {model} | {source.P} | {source.batch} | {groups} | {lag:g} | {cells} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150)
    parser.add_argument("--first", type=int, default=0, help="skip this many cases of the peaks")
    parser.add_argument("--only", choices=["peaks", *OTHER_TABLES], help="one of the tables")
    arguments = parser.parse_args()
    if arguments.only in (None, "peaks"):
        print_table(arguments.seeds, CASES[arguments.first :])
    for name in (name for name in OTHER_TABLES if arguments.only in (None, name)):
        print()
        importlib.import_module(f"error_bars_{name.replace('-', '_')}").print_table(arguments.seeds)


if __name__ == "__main__":
    main()
