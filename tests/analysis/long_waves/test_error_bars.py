"""Stated errors against the scatter: a quick version of benchmarks/error_bars_long_waves.py."""

import numpy as np

import error_bars_long_waves as study
from helpers import plan_of, run_of, with_stage

SEEDS = 60
TOLERANCE = 3.5 / np.sqrt(2 * SEEDS)
COLUMNS = ("spectrum, real", "imaginary", "second moment", "Fourier scale")


def plans(seeds):
    return [plan_of("tasep", L=1024, P=128, M=1, lags=[300], seed=seed) for seed in range(seeds)]


def ratios(plans):
    return dict(zip(study.COLUMNS, study.ratios(map(run_of, plans))[300], strict=False))


def test_errors_match_the_scatter_when_parts_of_a_batch_are_the_groups():
    runs = plans(SEEDS)
    assert runs[0].stages[0].parts > 1
    found = ratios(runs)
    assert all(abs(np.log(found[column])) < TOLERANCE for column in COLUMNS)


def test_without_shifts_they_would_not():
    found = ratios(with_stage(plan, shifts=(np.inf,)) for plan in plans(20))
    assert np.log(found["second moment"]) < -TOLERANCE
