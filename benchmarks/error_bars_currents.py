"""Stated errors of the currents' cumulants over their scatter between seeds: docs/currents.md.

Each case has a full batch, with its parts as the groups, unless its lags are too short for that.
Ratios are pooled over the modes, and the histogram's over the bins within two standard deviations.
With n seeds one mode's ratio is good to 1 / sqrt(2 n).
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np

from tlmpi.batch import kernel_path
from tlmpi.config.schema import load_config
from tlmpi.observables.currents import Currents
from tlmpi.observables.probe import Probe, observing, tried
from tlmpi.observables.tally import Result
from tlmpi.plan import make_plan
from tlmpi.runner.trajectory import simulate
from tlmpi_analysis import Run

SLOW_LANE = "densities=[0.5,0.5] right=[1,0.002] left=[1,0.002]"
CASES = [
    ("tasep", "tasep", "L=2048 P=512 M=4 tau=500 lags=[1000,4000]"),
    ("example1", "example1", "L=2048 P=512 M=1 lags=[1000]"),
    ("example1, paired", "example1", "L=4096 P=512 M=1 lags=[7000]"),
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


def runs(preset: str, settings: str, seeds: Sequence[int]) -> Iterator[Run]:
    probes: list[Probe] = []
    for seed in seeds:
        plan = make_plan(load_config(preset, [*settings.split(), f"seed={seed}"]))
        probes = probes or tried([Currents()], plan)
        plan = observing(plan, probes)
        yield Run(Result.of(plan, simulate(plan, kernel_path(), probes=probes)))


def ratios(repeats: Sequence[Run], lag: float) -> list[float]:
    """Stated error over scatter in each of COLUMNS."""
    found = [run.currents(lag) for run in repeats]
    core = 4 * (found[0].variance.value + found[0].smoothing)[:, None] > found[0].J ** 2
    pooled = []
    for name in COLUMNS:
        samples = np.array([(getattr(one, name).value, getattr(one, name).error) for one in found])
        values, errors = np.moveaxis(samples[..., core] if name == "histogram" else samples, 1, 0)
        pooled.append(np.mean(values.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)) ** -0.5)
    return pooled


def print_table(seeds: int, first: int = 0) -> None:
    print("| model | P | batch | groups | lag |", " | ".join(COLUMNS), "|")
    print("|---" * (5 + len(COLUMNS)) + "|")
    for name, preset, settings in CASES[first:]:
        repeats = list(runs(preset, settings, range(seeds)))
        for lag in repeats[0].lags:
            source = repeats[0].result.sources[0]
            groups = "batches" if source.parts == 1 else "parts"
            cells = " | ".join(f"{ratio:.2f}" for ratio in ratios(repeats, lag))
            print(
                f"| {name} | {source.P} | {source.batch} | {groups} | {lag:g} | {cells} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="skip this many cases")
    print_table(**vars(parser.parse_args()))
