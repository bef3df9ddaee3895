"""Stated errors over the scatter between seeds, for densities and flows: docs/errors.md.

`worth` is the median of what the runs say that a batch was worth to the flow, over what the scatter
shows. `alarms` counts the runs whose warm-up was called too short.
"""

import argparse
import warnings
from collections.abc import Iterable

import numpy as np

from repeats import pooled, print_rows
from tlmpi import Observable
from tlmpi_analysis import Run
from tlmpi_analysis.warm_up import DIFFER

SHOCK = "alpha=0.3 beta=0.3"
CASES = [
    ("open TASEP", "open-tasep", "L=100 P=8192 warm_up=2000 M=4 tau=250"),
    ("low density", "open-tasep", "L=100 P=512 alpha=0.2 warm_up=1000 M=4 tau=250"),
    ("coexistence", "open-tasep", f"L=50 P=8192 {SHOCK} warm_up=6000 M=8 tau=250"),
    ("coexistence, still filling", "open-tasep", f"L=200 P=2048 {SHOCK} warm_up=1500 M=4 tau=250"),
    ("langmuir", "langmuir", "L=100 P=2048 warm_up=3000 M=4 tau=250 lags=[250]"),
    ("slow bond", "slow-bond", "L=500 P=1024 warm_up=2000 M=1 lags=[250]"),
    ("ribosomes", "ribosomes", "P=2048 warm_up=150 M=4"),
    ("step", "step", "L=512 P=8192 lags=[200]"),
    ("flat", "flat", "L=512 P=512 lags=[200]"),
]
COLUMNS = (
    *("density", "mean density", "flow's mean", "variance", "skewness", "kurtosis", "histogram"),
    *("an observable", "worth", "alarms"),
)


class Pairs(Observable):
    """A sum over the chain of something local, to which a batch is worth little."""

    dtype = np.int8

    def measure(self, n: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return (n[:, 0, :-1] > n[:, 0, 1:]).sum(axis=1)


def ratios(runs: Iterable[Run]) -> dict[float, list[float | str]]:
    rows, worths, alarms, common = [], [], 0, None
    for run in runs:
        with warnings.catch_warnings(action="ignore"):
            (lag,) = run.lags
            density, flow, own = run.density(lag), run.flow(lag), run.observable("Pairs", lag)
        if common is None:  # the sites that vary, and the values that every run sees
            sites = (density.value > 0.01) & (density.value < 0.99)
            common = flow.J[0, flow.histogram.value[0] > 0.02]
        found = [density[sites], density.apply(np.mean), flow.mean, flow.variance, flow.skewness]
        found += [flow.kurtosis, flow.histogram[0, np.isin(flow.J[0], common)], own]
        rows.append([np.array([np.ravel(one.value), np.ravel(one.error)]) for one in found])
        worths.append((run.worth("flow", lag), flow.mean.value[0], flow.variance.value[0]))
        alarms += bool(run.warm_up_check and run.warm_up_check.state == DIFFER)
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    cells = [pooled(one) if one[:, 1].mean() > 1e-12 else np.nan for one in columns]
    said, means, variances = np.transpose(worths)
    shown = variances.mean() / means.var(ddof=1) / run.result.plan.batches  # of one origin
    return {lag: [*cells, float(np.median(said) / shown) if run.M == 1 else np.nan, str(alarms)]}


def print_table(seeds: int) -> None:
    print_rows(COLUMNS, CASES, seeds, ratios, [Pairs()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150)
    print_table(**vars(parser.parse_args()))
