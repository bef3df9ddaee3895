"""The whole chain, from the initial draw to S, against exact answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special, stats

import master_equation
from helpers import plan_for, run_of, with_stage
from strategies import models
from tlmpi import Model, paper_model, three_lane_model
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.moves import single_hops
from tlmpi.plan.stage import Pairing

EVERY_RATE = dict(a0=0.7, a1=0.9, a2=0.8, b1=-0.3, b2=0.5, d1=-0.4, d2=0.6)
TWO_LANES = dict(
    right=[1.5, 0.9],
    left=[0.2, 0.7],
    right_coupling=[[-0.3, 0.5], [0.2, 0.4]],
    left_coupling=[[0.2, 0.1], [-0.2, 0.0]],
)
CASES = {
    "example 1": (paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.5), 4),
    "negative b and d": (paper_model(a=0.4, b=-0.6, d=-0.5, rho=0.4, rho0=0.6), 5),
    "every rate": (three_lane_model([0.2, 0.4, 0.6], **EVERY_RATE), 5),
    "m = 2": (paper_model(a=0.3, b=-0.25, d=0.35, rho=0.5, rho0=1.0, m=2), 4),
    "two lanes, m = 2": (Model([0.6, 1.2], m=2, **TWO_LANES), 5),
    "m = 9, too many variants for the table": (Model([3.0], [1.0], [1.0], [[-0.1]], [[0.2]], 9), 4),
    "six lanes": (Model([0.25] * 6, [1.0] * 6, right_coupling=np.eye(6, k=1) + np.eye(6, k=-1)), 4),
}


FREE_CASES = {  # No density is a multiple of 1/L, and the last lane would be rounded to empty.
    "every rate": (three_lane_model([0.2, 0.45, 0.6], **EVERY_RATE), 4, 1),
    "two lanes, m = 2": (Model([0.6, 1.3], m=2, **TWO_LANES), 4, 1),
    "m = 3, in bins that do not tile the ring": (Model([1.1], [1.0], [0.2], [[0.3]], m=3), 7, 2),
    "a thin lane, in bins that do not tile the ring": (Model([0.37, 0.08], **TWO_LANES), 7, 3),
}


def assert_agrees(s, exact, precision=0.02):
    """Every entry within the band that all of them keep 9999 times in 10000, and no bias."""
    dof = np.count_nonzero(s.weights) - 1
    deviations = (s.value - exact) / np.maximum(s.error, 1e-13)
    assert abs(deviations).max() < stats.t.isf(1e-4 / 2 / deviations.size, dof)
    assert s.error.max() < precision * abs(exact).max()


def lanes(run, lag):
    return run.structure_function(lag, "lanes", canonical_correction=False)


@pytest.mark.parametrize("name", CASES)
def test_tiny_rings_follow_the_master_equation(name):
    model, L = CASES[name]
    tick = single_hops(model).tick
    lags = (0.0, 0.3 * tick, 1.1 * tick)
    run = run_of(
        plan_for(model, L=L, P=2**14, batch=64, M=18, tau=1.1 * tick, lags=lags, resolution=1)
    )
    for lag, exact in zip(lags, master_equation.structure_functions(model, L, lags), strict=True):
        s = lanes(run, lag)
        assert sorted(s.x % L) == list(range(L))
        assert_agrees(s, exact[:, :, s.x % L])


@pytest.mark.parametrize("epoch", [0.15, 1.0])
def test_a_ring_of_several_tiles_follows_the_master_equation(epoch):
    model, L = Model([5 / 13], [1.0], [0.6], [[1.5]], [[-0.5]]), 13
    plan = plan_for(model, L=L, P=2**14, batch=64, M=12, tau=1.0, lags=[1.0], resolution=1)
    s = lanes(run_of(with_stage(plan, tile=4, epoch=epoch, shifts=(2 * epoch,))), 1.0)
    assert_agrees(s, master_equation.structure_functions(model, L, [1.0])[0][:, :, s.x % L])


COUPLINGS = [[-0.3, 0.5], [0.2, 0.4]], [[0, 0.1], [-0.2, 0]]
PAIRED_CASES = {
    "catalysed, one way": (Model([2 / 12] * 2, [0.0, 0.5], None, [[0, 0.5], [0.5, 0]]), 12),
    "two lanes, both ways": (Model([2 / 12, 10 / 12], [1.5, 0.9], [0.2, 0.7], *COUPLINGS), 12),
    "one lane, odd blocks": (Model([5 / 14], [1.0], [0.6], [[1.5]], [[-0.5]]), 14),
}


@pytest.mark.parametrize("name", PAIRED_CASES)
def test_paired_hops_follow_the_master_equation(name):
    model, L = PAIRED_CASES[name]
    plan = plan_for(model, L=L, P=2**14, batch=64, M=6, tau=1.0, lags=[1.0], resolution=1)
    s = lanes(run_of(with_stage(plan, shifts=(0.5,), pairing=Pairing(0.0, 0.5))), 1.0)
    assert_agrees(s, master_equation.structure_functions(model, L, [1.0])[0][:, :, s.x % L])


@pytest.mark.parametrize("width", [2, 3])
def test_bins_smooth_with_a_triangular_window_whether_or_not_they_tile_the_ring(width):
    model, L = Model([0.3], [1.0], [0.1], [[0.5]]), 10
    s = lanes(
        run_of(plan_for(model, L=L, P=2**14, batch=64, M=12, lags=[1.5], resolution=width)), 1.5
    )
    exact = master_equation.structure_functions(model, L, [1.5])[0]
    window = range(1 - width, width)
    assert_agrees(s, sum((width - abs(k)) * exact[:, :, (s.x + k) % L] for k in window) / width**2)


@settings(max_examples=10)
@given(models(most_lanes=2, most_m=2))
def test_the_binomial_measure_is_stationary(model):
    _, weights, Q = master_equation.chain(model, 4)
    assert abs(weights @ Q).max() < 1e-13


@pytest.mark.parametrize("m", [1, 2])
def test_symmetric_exclusion_spreads_like_one_random_walker(m):
    """S(x, t) = kappa exp(-2t) I_x(2t) at all times, here on three tiles of odd size."""
    model, L, lags = Model([0.3 * m], [1.0], [1.0], m=m), 9001, (0.5, 7.0, 60.0)
    run = run_of(plan_for(model, L=L, P=512, M=8, tau=15.0, lags=lags))
    kappa = hydrodynamics(model.on_ring(L)).K[0, 0]
    for lag in lags:
        s = run.structure_function(lag, "lanes")
        window = range(1 - s.width, s.width)
        walker = (
            sum((s.width - abs(k)) * special.ive(s.x + k, 2 * lag) for k in window) / s.width**2
        )
        assert_agrees(s, kappa * m * L / (m * L - 1) * walker)


@pytest.mark.parametrize("name", FREE_CASES)
def test_free_particle_numbers_follow_the_master_equation(name):
    model, L, width = FREE_CASES[name]
    lags, K = [0.0, 0.4, 1.5], hydrodynamics(model).K
    sizes = dict(L=L, P=2**16, M=4, tau=1.0, batch=256, resolution=width)
    run = run_of(plan_for(model, **sizes, lags=lags, ensemble="grand"))
    assert run.model == model
    exact_answers = master_equation.structure_functions(model, L, lags, grand=True)
    for lag, exact in zip(lags, exact_answers, strict=True):
        s = run.structure_function(lag, "lanes")
        window = [(width - abs(k)) * exact[:, :, (s.x + k) % L] for k in range(1 - width, width)]
        assert_agrees(s, sum(window) / width**2)
        assert not s.canonical_correction and np.allclose(exact.sum(axis=-1), K)
        assert np.array_equal(s.value, run.structure_function(lag, "lanes", False).value)
        if width == 1 and lag < 1:  # later it has all but died out
            spectrum = run.spectrum(lag, "lanes")
            assert_agrees(spectrum, exact @ np.exp(-1j * np.outer(np.arange(L), spectrum.p)), 0.05)
