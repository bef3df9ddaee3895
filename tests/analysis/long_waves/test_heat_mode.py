"""The prediction that tools/heat_mode.py draws beside the data."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from tlmpi.physics.universality import M2_PS, SUM_RULE_FACTOR
from tlmpi_analysis import MemoryFit, profiles
from tlmpi_analysis.scaling.kpz import prahofer_spohn_transform


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "tools")
    return importlib.import_module("heat_mode")


def test_the_memory_at_finite_momentum_is_the_curvature_of_the_kpz_peak_in_time(tool):
    k, factor = (array[20:800:60] for array in tool._momentum_factor())
    step = 1e-3
    S = [prahofer_spohn_transform(k * s ** (2 / 3)) for s in (1 - step, 1, 1 + step)]
    curvature = (S[0] - 2 * S[1] + S[2]) / step**2
    assert np.allclose(factor, -curvature / (2 / 9 * M2_PS * k**2), atol=1e-4)


def test_drivers_too_narrow_for_the_momenta_to_resolve_give_the_sum_rule(tool, synthetic_waves):
    run = synthetic_waves(lambda theory, a, p, t: np.exp(-t * p**2), L=2**15)
    theory, shrink = run.theory(), 1e-3
    fit = MemoryFit(4000.0, "ok", p_max=0.028)

    def width(s):
        return shrink * (theory.modes[0].scale * s) ** (2 / 3)

    A = tool.predicted(theory, profiles(run, 4000)[1], fit, width)[0]
    assert shrink * A == pytest.approx(SUM_RULE_FACTOR, rel=1e-4)
