"""Densities and flows against the master equation and exact values."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import tlmpi
from helpers import observed_run, plan_for, run_of
from master_equation import chain
from plain_chains import Chain, assert_within_errors, cumulants, open_tasep
from plain_rules import FACILITATED, lane_changes
from strategies import uneven_rules
from tlmpi import Model, Rules
from tlmpi_analysis.estimate import mean_of

pytestmark = pytest.mark.filterwarnings("error")

TASEP, TASEP_RULES = Model([0.5], [1.0]), Rules({"10 -> 01": 1})
RATES = [1.0, 0.3, 2.0, 0.7, 1.3, 0.5]
CUMULANTS = "mean", "variance", "skewness", "kurtosis"
CHAINS = {
    "reservoirs both ways": (
        Rules({"|0 -> |1": 0.9, "|1 -> |0": 0.2, "10 -> 01": 1, "01 -> 10": 0.4, "1| <-> 0|": 0.3}),
        "00000",
        0,
    ),
    "site rates, at the exit": (
        open_tasep(0.8, "k", {"10 -> 01": "k"}, k=RATES),
        "110100",
        6,
    ),
    "evaporation, in the bulk": (
        open_tasep(0.7, 0.4, {"1 -> 0": "w", "0 -> 1": "1 / L"}, w={"value": 0.1, "at": {2: 1}}),
        "00000",
        3,
    ),
    "rods that leave whole": (
        Rules(
            {"|000 -> |100": 1.5, "10.0 -> 01.0": "k", "1..| -> 0..|": "k"}, None, {"k": RATES * 2}
        ),
        "0" * 12,
        2,
    ),
    "two species from two walls": (
        Rules(
            {
                "|0 -> |+": 1,
                "+| -> 0|": 1,
                "0| -> -|": 0.5,
                "|- -> |0": 1,
                "+0 -> 0+": 1,
                "0- -> -0": 1,
                "+- -> -+": 2,
            }
        ),
        "0000",
        0,
    ),
    "a ring with a slow bond": (
        Rules({"10 -> 01": "k", "1.0 -> 0.1": 0.3}, None, {"k": {"value": 1, "at": {6: 0.2}}}),
        "1110000",
        0,
    ),
    "lane changes": (lane_changes(), "1100/1000", 1),
}


@pytest.mark.parametrize("name", CHAINS)
def test_density_and_flow_follow_the_master_equation(name):
    model, start, bond = CHAINS[name]
    L, lags = len(start.split("/")[0]), [0.75, 2.5]
    exact = Chain(model, tuple(start.split("/")), bond)
    run = run_of(plan_for(model, L=L, P=96 * 512, lags=lags, start=start, bond=bond))
    for lag in lags:
        assert_within_errors(density := run.density(lag), exact.density(lag), least=2e-3)
        assert density.error.max() < 0.025  # 0.05 if each batch moved as one
    flow = run.flow(lags[-1])
    for a in range(len(model.species)):
        J, chances = exact.flow(a, lags[-1], values=20)
        for found, value in zip(CUMULANTS, cumulants(J, chances), strict=True):
            assert_within_errors(getattr(flow, found)[a], value)
        expected = np.interp(flow.J[a], J, chances)
        assert_within_errors(flow.histogram[a], expected, least=2e-3)
        assert flow.histogram.value[a].sum() == pytest.approx(1)


@settings(max_examples=12)
@given(uneven_rules(4, widest=3, most_lanes=1, states="01A"), st.integers(0, 3), st.data())
def test_any_uneven_rules_follow_the_master_equation(model, bond, data):
    states = "0" + "".join(state for _, state in model.species)
    start = data.draw(st.text(states, min_size=4, max_size=4))
    exact = Chain(model, (start,), bond)
    assume(len(exact.states) > 1)
    sizes = {"L": 4, "P": 64 * 128, "batch": 128, "lags": [1.2], "start": start, "bond": bond}
    run = run_of(plan_for(model, **sizes))
    assert_within_errors(run.density(1.2), exact.density(1.2), least=0.01)
    J, chances = exact.flow(0, 1.2, values=24)
    assert_within_errors(run.flow(1.2).mean[0], chances @ J, least=0.01)


def test_a_lane_models_density_and_flow_follow_the_master_equation():
    """On 4 sites, the flow across a bond follows from the current's mean at all times."""
    model, lag = Model([0.75], [1.0], [0.3], [[-0.2]], m=2), 1.5
    states, _, Q = chain(model, 4)
    n, Q, first = states[:, 0], Q.toarray(), (states[:, 0] == [2, 1, 0, 0]).all(axis=1)
    change = n[None] - n[:, None]
    across = (change[..., 0] * change[..., 3] == -1) * change[..., 0]  # bond 0
    ends = expm(lag * np.block([[Q, Q * across], [0 * Q, Q]]))[: len(Q)][first][0]
    run = run_of(plan_for(model, L=4, P=256 * 64, batch=64, lags=[lag], start="2100", bond=0))
    assert_within_errors(run.density(lag)[0], ends[: len(Q)] @ n)
    assert_within_errors(mean := run.flow(lag).mean[0], ends[len(Q) :].sum())
    assert mean.error < 0.015


def test_origins_after_a_warm_up_average_over_their_own_times():
    """The chain is still filling, so that each origin differs."""
    model, times = open_tasep(0.9, 0.2), np.array([1.0, 2.5, 4.0])
    exact = Chain(model, ("00000",), 2)
    sizes = {
        "L": 5,
        "P": 64 * 512,
        "warm_up": 1.0,
        "M": 3,
        "tau": 1.5,
        "lags": [0.0, 2.0],
        "bond": 2,
    }
    run = run_of(plan_for(model, **sizes))
    with pytest.warns(UserWarning, match="warm-up of 1 is too short"):
        for lag in run.lags:
            assert_within_errors(
                run.density(lag), np.mean([exact.density(t + lag) for t in times], 0)
            )
        flow, none = run.flow(2.0), run.flow(0.0)
    J, chances = np.mean([exact.flow(0, 2.0, since=t, values=16) for t in times], axis=0)
    for name, value in zip(CUMULANTS, cumulants(J, chances), strict=True):
        assert_within_errors(getattr(flow, name)[0], value)
    assert not none.mean.value and np.isnan(none.skewness.value) and none.histogram.value == 1


RODS = Rules({"10.0 -> 01.0": 1}, 0.2)
SLOW_BOND = Rules({"10 -> 01": "k"}, 0.5, {"k": {"value": 1, "at": {7: 0.5}}})


@pytest.mark.parametrize(
    ("model", "L", "sizes", "exact"),
    [
        (open_tasep(), 20, {"warm_up": 400.0}, 22 / 82),
        (open_tasep(0.3, 0.6), 8, {"warm_up": 200.0, "bond": 8}, 0.20935715),
        (RODS, 20, {"observables": ("flow",)}, 4 * 8 / (20 * 11)),
        (FACILITATED, 20, {"observables": ("flow",)}, 6 * 8 / (20 * 13)),
        (TASEP, 20, {"observables": ("flow",)}, 10 * 10 / (20 * 19)),
        (SLOW_BOND, 300, {"warm_up": 9000.0}, 0.23758),
    ],
)
def test_steady_currents_are_the_exact_ones(model, L, sizes, exact):
    run = run_of(plan_for(model, L=L, P=16 * 256, M=2, tau=4000.0, lags=[4000.0], **sizes))
    current = run.flow(4000).mean.apply(lambda mean: mean[0] / 4000)
    assert_within_errors(current, exact)
    assert current.error < 0.002 * exact


def test_the_flows_variance_grows_at_its_exact_rate():
    sizes = {"L": 8, "P": 32 * 512, "warm_up": 200.0, "M": 40, "tau": 200.0, "lags": [100.0, 200.0]}
    run = run_of(plan_for(open_tasep(0.3, 0.6), **sizes))
    early, late = (run.flow(lag).variance[0] for lag in run.lags)
    growth = type(late).from_replicas(
        (late.value - early.value) / 100, (late.replicas - early.replicas) / 100, late.weights
    )
    assert_within_errors(growth, 0.08286662)
    assert growth.error < 0.001


@pytest.mark.parametrize("model", [TASEP, TASEP_RULES], ids=["lanes", "rules"])
@pytest.mark.parametrize(
    ("start", "L", "mean", "variance"),
    [("step", 2100, 256.561475, 12.970631), ("10", 1000, 252.526508, 10.136438)],
)
def test_taseps_flow_at_a_finite_time_is_that_of_the_fredholm_determinant(
    model, start, L, mean, variance
):
    flow = run_of(plan_for(model, L=L, P=64 * 512, lags=[1000.0], start=start)).flow(1000)
    assert flow.bond == L // 2
    assert_within_errors(flow.mean, mean)
    assert_within_errors(flow.variance, variance)
    assert flow.mean.error < 0.1 and flow.variance.error < 0.25


class Blocked(tlmpi.Observable):
    """Pairs 11 on each bond of the chain, where the first site was empty at the origin."""

    def remember(self, n):
        return n[:, 0, :1] == 0

    def measure(self, n, origin):
        return n[:, 0, :-1] * n[:, 0, 1:] * origin


def test_a_users_observable_sees_the_chain_as_it_lies():
    model = open_tasep(0.8, 0.3, {"10 -> 01": "k"}, k=RATES)
    exact, plan = (
        Chain(model, ("0" * 6,)),
        plan_for(model, L=6, P=64 * 512, warm_up=3.0, lags=[2.0]),
    )
    later = (exact.chances(3.0) * (exact.n[:, 0, 0] == 0)) @ expm(2 * exact.generator())
    found = observed_run(plan, Blocked).observable("Blocked", 2)
    assert_within_errors(found, later @ (exact.n[:, 0, :-1] * exact.n[:, 0, 1:]), least=2e-4)


@pytest.mark.parametrize(("L", "batch"), [(8, 1), (30, 64)])
def test_snapshots_take_walls_starts_and_a_warm_up(L, batch):
    """Symmetric exclusion between reservoirs has the mean density of independent walkers."""
    model = Rules({"|0 -> |1": 1, "10 <-> 01": 1, "1| -> 0|": 1})
    A = np.eye(L, k=1) + np.eye(L, k=-1) - 2 * np.eye(L)
    steady, start = np.arange(L, 0, -1) / (L + 1), np.arange(L) >= L // 2
    exact, groups = steady + expm(3.0 * A) @ (start - steady), 600 // int(batch**0.5)
    (n,) = tlmpi.snapshots(
        model, L, [1.0], groups * batch, 1, start=["0", "1"], warm_up=2, batch=batch
    )
    sums = n.reshape(groups, batch, L).sum(axis=1)
    assert_within_errors(mean_of(sums, np.full(groups, batch)), exact, least=0.004)
    assert not next(tlmpi.snapshots(model, L, [0])).any()
