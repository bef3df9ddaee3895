"""`run.second_moment` against exact answers."""

import numpy as np
import pytest

from helpers import plan_for, plan_of, run_of
from tlmpi import Model, TlmpiError
from tlmpi_analysis import measure_second_moment, profiles


@pytest.mark.parametrize(
    ("L", "t", "resolution", "m"),
    [
        (4000, 200, None, 1),
        (4003, 200, None, 1),
        (2000, 32, 7, 1),  # the bins add a sixth
        (1009, 3, 1, 1),
        (1000, 0.5, None, 3),
        (90, 32, None, 1),  # the peak all but fills the ring
    ],
)
def test_symmetric_exclusion_has_a_second_moment_of_2_D_t(L, t, resolution, m):
    model, D, P = Model([0.3 * m], [0.7], [0.7], m=m), 0.7, 256 if L > 100 else 8192
    plan = plan_for(model, L=L, P=P, batch=P // 32, M=4, tau=t, lags=[0, t], resolution=resolution)
    run = run_of(plan)
    moment, diffusion = run.second_moment(t), run.diffusion(t)
    assert abs(moment.value[0] - 2 * D * t) < 4 * moment.error[0] < 0.08 * 2 * D * t
    assert np.allclose(
        [diffusion.value, diffusion.error], np.array([moment.value, moment.error]) / t / 2
    )
    assert run.second_moment(0).value == 0
    with pytest.raises(TlmpiError, match="lag 0"):
        run.diffusion(0)


def test_tasep_has_the_second_moment_of_the_kpz_function():
    L, t, rho = 2**15, 2000, 0.3
    run = run_of(plan_for(Model([rho], right=[1]), L=L, P=512, M=8, tau=t / 2, lags=[t]))
    width = (2**1.5 * np.sqrt(rho * (1 - rho)) * t) ** (2 / 3)
    # Fixed particle numbers take away the variance of the velocity, 4 rho (1 - rho) / L.
    exact = 0.510523 * width**2 - 4 * rho * (1 - rho) / L * t**2
    moment = run.second_moment(t)
    assert run.hydrodynamics.velocities[0] * t > 4 * width
    assert abs(moment.value[0] - exact) < 4 * moment.error[0] < 0.04 * exact


@pytest.mark.parametrize("L", [4096, 330])
def test_lanes_that_move_apart_each_keep_their_own_second_moment(L):
    """The symmetric lane lies at the edge of the light cone, and a short ring leaves it no room."""
    model, t = Model([0.5, 0.1], right=[0.5, 1], left=[0.5, 0]), 128
    P = 2**21 // L // 32 * 32
    run = run_of(plan_for(model, L=L, P=P, batch=P // 32, M=2, tau=t, lags=[t]))
    moment = run.second_moment(t)
    assert abs(moment.value[0] - t) < 4 * moment.error[0] < (0.1 if L > 330 else 0.8) * t


def test_a_light_cone_that_closes_round_the_ring_gives_no_second_moment():
    run = run_of(plan_of("example1", L=100, P=16, M=1, lags=[1, 100]))
    with pytest.raises(TlmpiError, match="raise L from 100 to"):
        run.second_moment(100)
    early, late = (measure_second_moment(profiles(run, lag)[1]) for lag in run.lags)
    assert early.status == "ok" and early.value == run.second_moment(1).value[1]
    assert "closes round the ring" in late.status and np.isnan(late.value)


def test_a_peak_far_narrower_than_its_asymptotic_law_keeps_a_small_error():
    """At this lag, the Lévy scale of theory makes mode 1 several times too wide."""
    moment = run_of(plan_of("golden", L=20_000, P=32, M=2, tau=300, lags=[300])).second_moment(300)
    assert np.all(moment.error < 0.2 * moment.value)
