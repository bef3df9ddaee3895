"""From sums to S: bases, the canonical correction and the errors."""

import numpy as np
import pytest
from scipy import stats

from helpers import plan_for, plan_of, run_of, sums_of
from tlmpi import TlmpiError, paper_model
from tlmpi_analysis import jackknife_error


@pytest.fixture(scope="module")
def run():
    model = paper_model(a=0.4, b=0.3, d=0.1, rho=0.55, rho0=1.2, m=2)
    return run_of(plan_for(model, L=90, P=1024, M=3, tau=4.0, lags=[0.0, 4.0], resolution=1))


def test_the_mass_on_the_ring_is_exact_with_and_without_the_correction(run):
    raw = run.structure_function(4, "lanes", canonical_correction=False)
    assert np.allclose(raw.value.sum(axis=2), 0, atol=1e-13)
    assert np.allclose(
        run.structure_function(4).value.sum(axis=2), np.eye(3) * 180 / 179, atol=1e-12
    )


def test_at_lag_0_the_correction_leaves_nothing_away_from_the_origin(run):
    s = run.structure_function(0)
    exact = np.eye(3)[:, :, None] * (s.x == 0) * 180 / 179
    assert (abs(s.value - exact) < stats.t.isf(1e-7, len(s.weights) - 1) * s.error).all()
    assert np.array_equal(s.x, np.arange(-45, 45))


def test_errors_of_equal_groups_are_the_standard_error_of_their_mean(run):
    tally, s = run.result.tally, run.structure_function(4)
    R = run.hydrodynamics.R
    means = np.einsum("ai,bj,gijx->gabx", R, R, sums_of(tally)[1]) / tally.samples[4][0] / run.L
    assert np.allclose(s.error, stats.sem(means), rtol=1e-8)


def test_the_jackknife_is_unbiased_for_unequal_groups():
    sizes, trials = np.array([1, 2, 40, 0, 7, 100]), 20_000
    sums = np.random.default_rng(0).normal(size=(6, trials)) * np.sqrt(sizes)[:, None]
    replicas = (sums.sum(axis=0) - sums) / (sizes.sum() - sizes)[:, None]
    variances = jackknife_error(sums.sum(axis=0) / sizes.sum(), replicas, sizes) ** 2
    assert abs(variances.mean() - 1 / sizes.sum()) < 4 * stats.sem(variances)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [(dict(P=1), "P = 1"), (dict(P=64, batch=64), "one batch are correlated")],
)
def test_where_no_honest_error_exists_it_is_nan_with_the_reason(settings, cause):
    run = run_of(plan_of(L=100, M=2, tau=1, lags=[1], **settings))
    with pytest.warns(UserWarning, match=f"Errors are NaN.*{cause}"):
        s = run.structure_function(1)
    assert np.isnan(s.error).all() and np.isfinite(s.value).all() and cause in run.notes[0]


def test_a_missing_lag_or_basis_is_named(run):
    with pytest.raises(TlmpiError, match="no lag 5; its lags are 0, 4"):
        run.structure_function(5)
    with pytest.raises(TlmpiError, match="'eigen' is unknown"):
        run.structure_function(4, basis="eigen")
