"""Stated errors against the scatter over seeds: a quick version of benchmarks/error_bars.py."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from helpers import plan_of, with_source

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "error_bars.py"
spec = importlib.util.spec_from_file_location("error_bars", SCRIPT)
error_bars = importlib.util.module_from_spec(spec)
spec.loader.exec_module(error_bars)


def tolerance(seeds):
    """20%, or 3.5 standard errors where so few seeds cannot tell that."""
    return max(0.2, 3.5 / np.sqrt(2 * seeds))


def assert_true_errors(plans):
    for lag, (S, off_diagonal, scale, velocity) in error_bars.ratios(plans).items():
        assert np.isfinite([S, scale]).all()
        worst = np.nanmax(abs(np.array([S, off_diagonal, scale, velocity]) - 1))
        assert worst < tolerance(len(plans)), lag


@pytest.mark.parametrize(
    ("preset", "settings", "seeds"),
    [
        ("example1", dict(L=400, P=256, lags=[2]), 80),
        ("tasep", dict(L=400, P=64, lags=[1]), 150),
        ("tasep", dict(L=2048, P=512, lags=[800]), 100),
    ],
)
def test_errors_match_the_scatter_over_seeds(preset, settings, seeds):
    assert_true_errors([plan_of(preset, M=1, seed=seed, **settings) for seed in range(seeds)])


def test_parts_of_a_wide_batch_would_give_false_errors_at_a_short_lag():
    plans = [
        plan_of("tasep", L=400, P=512, M=1, lags=[2], batch=512, seed=seed) for seed in range(30)
    ]
    ratios = error_bars.ratios([with_source(plan, parts=32) for plan in plans])
    assert ratios[2][0] < 1 - tolerance(len(plans))
