"""Stated errors against the scatter: a quick version of benchmarks/error_bars_long_waves.py."""

import importlib.util
from pathlib import Path

import numpy as np

from helpers import plan_of, with_source

SCRIPT = Path(__file__).parents[3] / "benchmarks" / "error_bars_long_waves.py"
spec = importlib.util.spec_from_file_location("error_bars_long_waves", SCRIPT)
study = importlib.util.module_from_spec(spec)
spec.loader.exec_module(study)

SEEDS = 60
TOLERANCE = 3.5 / np.sqrt(2 * SEEDS)
COLUMNS = ("spectrum, real", "imaginary", "second moment", "Fourier scale")


def plans(seeds):
    return [plan_of("tasep", L=1024, P=128, M=1, lags=[300], seed=seed) for seed in range(seeds)]


def test_errors_match_the_scatter_when_parts_of_a_batch_are_the_groups():
    runs = plans(SEEDS)
    assert runs[0].source.parts > 1
    found = study.samples(runs)[300]
    assert all(abs(np.log(study.ratio(found[column]))) < TOLERANCE for column in COLUMNS)


def test_without_shifts_they_would_not():
    found = study.samples([with_source(plan, shifts=(np.inf,)) for plan in plans(20)])[300]
    assert np.log(study.ratio(found["second moment"])) < -TOLERANCE
