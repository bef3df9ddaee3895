from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import master_equation
from helpers import observed_run, plan_for
from tlmpi import Model, TlmpiError, paper_model
from tlmpi.observables import currents
from tlmpi.physics import lanes
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi_analysis import baik_rains, jackknife_error
from tlmpi_analysis.scaling.baik_rains import KURTOSIS, SKEWNESS, VARIANCE

TWO_LANES = Model([1.0, 0.5], m=2, right=[1, 0.4], left=[0, 0.2], right_coupling=[[0, 1], [1, 0]])
UMBILIC = Model([0.5] * 3, right=[1] * 3, right_coupling=(0.5 - 0.5 * np.eye(3)).tolist())


def observable(model, L, lag):
    found = currents.Currents()
    found.model, found.L, found.lag = model.on_ring(L), L, lag
    return found


def random_states(model, L, count, rng):
    cells = np.arange(L * model.m) < np.array(model.particles(L))[:, None]
    cells = rng.permuted(np.tile(cells, (count, 1, 1)), axis=-1)
    return cells.reshape(count, model.lanes, L, model.m).sum(axis=-1).astype(np.int8)


def plain_currents(real, lag, earlier, later):
    """J[..., mode, x] as the manual defines it, from the running sums of the modes."""
    fluid = hydrodynamics(real)
    modes = (fluid.R @ (n - n.mean(axis=-1, keepdims=True)) for n in (earlier, later))
    before, after = (np.cumsum(phi, axis=-1) - phi for phi in modes)
    for a, v in enumerate(fluid.velocities):
        after[..., a, :] = np.roll(after[..., a, :], -int(np.floor(v * lag + 0.5 + 1e-9)), axis=-1)
    return before - after - (before - after).mean(axis=-1, keepdims=True)


def assert_within_errors(estimate, expected):
    assert np.all(abs(estimate.value - expected) < 4 * estimate.error), (estimate, expected)


@settings(max_examples=40, deadline=None)
@example(L=2**18 + 5, m=1, lag=5000.0)
@given(
    L=st.integers(8, 700),
    m=st.sampled_from([1, 2, 5, 127]),
    lag=st.sampled_from([0.0, 0.3, 7.0, 310.0, 5000.0]),
)
def test_samples_are_the_moments_of_the_plainly_summed_current(L, m, lag):
    model = Model(
        [0.25 * m, 0.6 * m], m=m, right=[1, 1], right_coupling=[[0, 0.7 / m], [0.7 / m, 0]]
    )
    earlier, later = np.split(random_states(model, L, 4, np.random.default_rng(L)), 2)
    measuring = observable(model, L, lag)
    try:
        sample = measuring.measure(later, measuring.remember(earlier))
    except TlmpiError:  # unrelated states, which no run would connect in so short a time
        assert m == 127 and lag < 1
        return
    rays = sample[0, 0, currents.RAYS]
    J = plain_currents(model.on_ring(L), lag, earlier, later)[..., np.arange(rays) * L // rays]
    J /= sample[..., currents.UNIT, None] / currents.ONE
    for power, found in enumerate(np.moveaxis(sample[..., currents.POWERS], -1, 0), start=2):
        size = (abs(J) ** power).mean(axis=-1)
        assert np.all(abs(found / currents.ONE - (J**power).mean(axis=-1)) < 1e-4 * size + 1e-8)
    assert np.all(sample[..., currents.HISTOGRAM].sum(axis=-1) == rays)


@pytest.mark.parametrize(
    ("model", "ensemble"), [(TWO_LANES, "canonical"), (Model([0.7], [2], m=3), "grand")]
)
def test_cumulants_are_those_of_the_master_equation(model, ensemble):
    L, lag = 4, 0.8
    states, weights, Q = master_equation.chain(model, L, ensemble == "grand")
    J = plain_currents(model, lag, states[:, None], states[None])
    pairs = weights[:, None] * expm(lag * Q.toarray())
    second, third, fourth = (np.einsum("ij,ijax->a", pairs, J**k) / L for k in (2, 3, 4))
    plan = plan_for(model, L=L, P=8192, batch=64, M=10, lags=[0, lag], ensemble=ensemble)
    run = observed_run(plan, "currents")
    found = run.currents(lag)
    assert found.shift.any()
    assert_within_errors(found.variance, second)
    assert_within_errors(found.skewness, third / second**1.5)
    assert_within_errors(found.kurtosis, fourth / second**2 - 3)
    still = run.currents(0)
    assert not still.variance.value.any() and np.isnan(still.skewness.value).all()


def test_symmetric_exclusion_has_its_exact_variance_and_no_skew():
    L, lag = 1001, 40.0
    run = observed_run(
        plan_for(Model([0.3], right=[1], left=[1]), L=L, P=512, M=4, tau=lag, lags=[lag]),
        "currents",
    )
    rate = 4 * np.sin(np.pi * np.arange(1, L) / L) ** 2  # at which each wave relaxes
    assert_within_errors(run.currents(lag).variance, np.mean(2 * -np.expm1(-rate * lag) / rate))
    assert_within_errors(run.currents(lag).skewness, 0)


@pytest.fixture(scope="module")
def moving_tasep():
    """The peak moves by 1000 sites, 5.5 times its width (lambda t)^(2/3).

    Whole batches are the groups, as parts understate the error of TASEP's variance by a tenth.
    """
    plan = plan_for(Model([0.25], right=[1]), L=16384, P=1024, batch=64, lags=[2000])
    return observed_run(plan, "currents").currents(2000), (np.sqrt(1.5) * 2000) ** (2 / 3)


def test_moving_tasep_has_the_baik_rains_moments(moving_tasep):
    found, width = moving_tasep
    lost_with_the_mean = 0.510523 * width**2 / 16384
    assert_within_errors(found.variance, VARIANCE / 2 * width - lost_with_the_mean)
    # At this lag the skewness is still about 0.02 short of its limit: see docs/currents.md.
    assert abs(found.skewness.value + SKEWNESS) < 0.02 + 4 * found.skewness.error
    assert_within_errors(found.kurtosis, KURTOSIS)
    assert found.skewness.error[0] < 0.02


def test_histogram_lies_on_baik_rains_and_has_the_cumulants_of_the_sums(moving_tasep):
    found, width = moving_tasep
    J, unit = found.J[0], -np.sqrt(width / 2)
    core = abs(J / unit) < 3
    assert_within_errors(found.histogram[0][core], baik_rains(J[core] / unit) / abs(unit))
    shares = found.histogram.value[0] * (J[1] - J[0])
    assert shares.sum() + found.outside[0] == pytest.approx(1)
    histogram, variance = found.histogram[0], found.variance[0]
    binned = histogram.apply(lambda density: density @ J**2 * (J[1] - J[0]))
    surplus = binned.value - variance.value, binned.replicas - variance.replicas
    assert abs(surplus[0] - found.smoothing[0]) < 4 * jackknife_error(*surplus, variance.weights)


def test_currents_beyond_the_histogram_count_in_full():
    model, L = Model([0.5], right=[1]), 400
    step = (np.arange(L) < L // 2).astype(np.int8)[None, None]
    measuring = observable(model, L, 1.0)
    sample = measuring.measure(1 - step, measuring.remember(step))[0, 0]
    assert sample[currents.HISTOGRAM][[0, -1]].min() > 30
    variance = sample[currents.POWERS][0] * (sample[currents.UNIT] / currents.ONE) ** 2
    assert variance / currents.ONE == pytest.approx(
        plain_currents(model.on_ring(L), 1, step, 1 - step).var()
    )


@pytest.mark.parametrize(
    ("model", "lag"),
    [
        (paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.3), 100.0),
        pytest.param(UMBILIC, 100.0, id="v t is a half"),
        pytest.param(Model([0.5], right=[1], left=[1]), 50.0, id="the width is whole"),
    ],
)
def test_bits_do_not_depend_on_the_last_digits_of_the_eigenvectors(model, lag, monkeypatch):
    earlier, later = np.split(random_states(model, 400, 8, np.random.default_rng(0)), 2)
    fluid, samples = hydrodynamics(model.on_ring(400)), []
    for factor in (1 - 1e-13, 1 + 1e-13):
        names = "R", "G", "velocities", "bare_diffusion"
        other = replace(fluid, **{name: factor * getattr(fluid, name) for name in names})
        monkeypatch.setattr(lanes, "hydrodynamics", lambda _, other=other: other)
        monkeypatch.setattr(
            currents, "_rays", getattr(currents._rays, "__wrapped__", currents._rays)
        )
        measuring = observable(model, 400, lag)
        samples.append(measuring.measure(later, measuring.remember(earlier)))
    assert np.array_equal(*samples)


def test_sites_too_full_for_its_type_are_refused_with_a_way_out():
    plan = plan_for(Model([100.0], m=200, right=[1]), L=8, P=16)
    with pytest.raises(TlmpiError, match=r"m = 200.*int32"):
        observed_run(plan, "currents")

    class Wide(currents.Currents):
        dtype = np.int32

    assert observed_run(plan, Wide).currents(1).variance.value > 0


def test_parts_of_a_batch_give_true_errors_on_half_filled_tasep():
    """There the counts of the clocks explain the most of a current's noise."""
    model, seeds = Model([0.5], right=[1]), range(100)
    plans = [plan_for(model, L=512, P=128, lags=[1000], seed=seed) for seed in seeds]
    assert plans[0].stages[0].parts > 1 and plans[0].batches == 1
    found = [observed_run(plan, "currents").currents(1000).variance for plan in plans]
    stated = np.sqrt(np.mean([one.error**2 for one in found]))
    scatter = np.std([one.value for one in found], ddof=1)
    assert abs(np.log(stated / scatter)) < 4 / np.sqrt(2 * (len(seeds) - 1))
