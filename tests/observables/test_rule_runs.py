"""Whole runs of rules, from the draw to S and its long waves, against exact answers."""

import itertools

import numpy as np
import pytest
from scipy import stats

import tlmpi
from helpers import observed_run, plan_for, run_of, with_stage
from plain_rules import (
    abc,
    ahr,
    generator,
    kls,
    lane_changes,
    occupations,
    stationary,
    structure_function,
)
from tlmpi import Rules, TlmpiError, load_config, theory
from tlmpi.observables.trials import trial_pairs
from tlmpi.seams import system_of
from tlmpi_analysis import check_sum_rules
from tlmpi_analysis.fits.moments.sum_rules import TESTED, verdict

LANGMUIR = Rules({"10 -> 01": 1, "1 -> 0": 0.3, "0 -> 1": 0.2})
# No mirror image of itself: a site's successor is its next state round the cycle more often.
CHIRAL = {a + b: 1 + 2 * (a + b in "0AB0") for a in "0AB" for b in "0AB"}


def chiral_weight(word):
    return np.prod([CHIRAL[a + b] for a, b in itertools.pairwise(word)])


def chiral(densities=(0.3, 0.4)):
    """Exchanges in detailed balance with those weights."""
    words = ("".join(word) for word in itertools.product("0AB", repeat=4) if word[1] != word[2])
    swapped = {word: word[0] + word[2] + word[1] + word[3] for word in words}
    rates = {f"{a} -> {b}": min(1, chiral_weight(b) / chiral_weight(a)) for a, b in swapped.items()}
    return Rules(rates, dict(zip("AB", densities, strict=True)))


def assert_within_errors(found, exact, precision):
    deviations = abs(found.value - exact) / np.maximum(found.error, 1e-12)
    assert deviations.max() < stats.t.isf(1e-4 / 2 / deviations.size, len(found.weights) - 1)
    assert np.max(found.error) < precision * np.max(abs(exact))


def smoothed(S, s):
    """S[..., site] as the bins of `s` see it."""
    sites = range(1 - s.width, s.width)
    return sum((s.width - abs(k)) / s.width**2 * S[..., (s.x + k) % s.L] for k in sites)


def grand_state(model, L, weight):
    lanes = (map("".join, itertools.product(own, repeat=L)) for own in model.process().states)
    states, Q = generator(model, itertools.product(*lanes))
    weights = np.array([weight(state) for state in states])
    assert abs(weights @ Q).max() < 1e-9 * weights.max()
    return states, Q, weights / weights.sum()


def independent(model):
    """The weight of a product measure at theory's densities."""
    densities = dict(zip(model.species, theory(model).densities, strict=True))
    empty = [
        1 - sum(x for (own, _), x in densities.items() if own == k) for k in range(model.lanes)
    ]
    return lambda state: np.prod(
        [densities.get((k, sign), empty[k]) for k, lane in enumerate(state) for sign in lane]
    )


def kls_weight(state):
    """Of kls(0.8) at half filling, where the fugacity makes up for the pairs."""
    (lane,) = state
    return (1 / 9) ** (sum(a == b for a, b in itertools.pairwise(lane + lane[0])) / 2)


def tiny_run(model, L, **more):
    """Frequent shifts keep a batch on so short a ring from falling into one configuration."""
    sizes = {"P": 2**15, "batch": 256, "M": 8, "tau": 1.0, "lags": (0.0, 0.6)}
    return run_of(with_stage(plan_for(model, L=L, **sizes, **more), shifts=(0.1, 0.1)))


@pytest.mark.parametrize(
    ("model", "start", "more"),
    [
        (ahr(0.3, densities=(2 / 6, 1 / 6)), ("++-000",), {}),
        (kls(), ("1111000000",), {"resolution": 3}),
        (lane_changes(), ("1100", "1000"), {}),
        (ahr(1.4, 1.4, (2 / 6, 1 / 6)), ("++-000",), {"warm_up": 25.0}),
        (abc(0.5), ("AABBCC",), {"warm_up": 40.0}),
        (Rules({"10 -> 01": 1, "11 -> 10": 1, "0 -> 1": 0.5}, 0.2), ("10000",), {"warm_up": 15.0}),
    ],
    ids=["AHR", "KLS", "lane changes", "AHR with no theory", "ABC", "reactions"],
)
def test_s_with_fixed_numbers_follows_the_master_equation(model, start, more):
    run = tiny_run(model, len(start[0]), **more)
    states, Q = generator(model, [start])
    for lag in run.lags:
        s = run.structure_function(lag, "species", canonical_correction=False)
        exact = structure_function(model, states, Q, stationary(Q), lag)
        assert_within_errors(s, smoothed(exact, s), 0.04)
    assert bool(run.warm_up_check) == ("warm_up" in more)


@pytest.mark.parametrize(
    ("model", "L", "weight", "width"),
    [
        (ahr(0.3), 5, independent(ahr(0.3)), 1),
        (kls(0.8, 0.3, 0.5), 7, kls_weight, 2),
        (lane_changes(), 4, independent(lane_changes()), 1),
        (LANGMUIR, 7, lambda state: (2 / 3) ** state[0].count("1"), 3),
    ],
    ids=["AHR", "KLS", "lane changes", "nothing conserved"],
)
def test_s_with_free_numbers_follows_the_master_equation(model, L, weight, width):
    run = tiny_run(model, L, resolution=width, ensemble="grand")
    exact = grand_state(model, L, weight)
    for lag in run.lags:
        s = run.structure_function(lag, "species")
        assert_within_errors(s, smoothed(structure_function(model, *exact, lag), s), 0.03)


def test_a_short_ring_has_its_own_covariance_of_the_totals():
    states, _, weights = grand_state(kls(0.8, 0.3, 0.5), 5, kls_weight)
    totals = np.array([lane.count("1") for (lane,) in states])
    run = run_of(plan_for(kls(0.8, 0.3, 0.5), L=5, ensemble="grand"))
    mass = run.structure_function(1, "species").value.sum()
    assert mass == pytest.approx(weights @ (totals - 2.5) ** 2 / 5) != run.hydrodynamics.K[0, 0]


def test_s_from_a_start_that_is_not_stationary_takes_away_the_means_of_both_times():
    model = Rules({"10 -> 01": 1, "11 -> 10": 1}, 0.8)
    run = run_of(plan_for(model, L=5, P=4096, batch=8, lags=[0.6], warm_up=0.0))
    states, Q = generator(model, [("1" * k + "0" + "1" * (4 - k),) for k in range(5)])
    exact = structure_function(model, states, Q, (np.arange(len(states)) < 5) / 5, 0.6)
    s = run.structure_function(0.6, "species")
    assert_within_errors(s, smoothed(exact, s), 0.1)


def test_the_first_moment_starts_from_that_of_the_stationary_state():
    run = run_of(plan_for(chiral(), L=160, P=2**15, lags=[0.0], ensemble="grand"))
    s, (rule,) = run.structure_function(0), check_sum_rules(run, 0)[5:6]
    moments = s.replicas[:, rule.a, rule.b] @ (s.x * (abs(s.x) < 12))
    assert (
        abs(moments.mean() - rule.expected) < 4 * np.sqrt(31 * moments.var()) < abs(rule.expected)
    )


@pytest.mark.parametrize(
    ("model", "L", "width", "ensemble"),
    [
        (kls(-0.8), 200, 1, "grand"),
        (kls(-0.8), 203, 8, "grand"),
        (kls(-0.8), 205, 8, "canonical"),
        (chiral(), 61, 3, "grand"),
        (chiral(), 60, 1, "canonical"),
        (lane_changes(), 61, 4, "grand"),
    ],
)
def test_long_waves_know_the_mean_of_the_equal_time_sums(model, L, width, ensemble):
    """What they subtract must have the mean zero, or it would bias every spectrum.

    With fixed numbers it is known up to terms in 1/L^2.
    """
    sizes = {"P": 2**16, "batch": 512, "lags": [0.0], "resolution": width, "ensemble": ensemble}
    waves = run_of(plan_for(model, L=L, **sizes)).long_waves(0)
    for a, b in np.ndindex(waves.mass.shape):
        rows = waves._excess("near", a, b)[1][:, :8]
        errors = np.sqrt(31 * rows[1:].var(axis=0))
        allowed = stats.t.isf(1e-6, 31) * errors + 2 / L**2 * (ensemble == "canonical") + 1e-12
        assert (abs(rows[0]) < allowed).all() and errors.max() < 0.002


def test_the_spectrum_of_kls_starts_from_that_of_its_chain():
    run = run_of(plan_for(kls(0.8, 0.3, 0.5), L=64, lags=[0.0], ensemble="grand"))
    found, decay = run.spectrum(0, "species"), -0.5
    exact = (1 - decay**2) / (1 - 2 * decay * np.cos(found.p) + decay**2) / 4
    assert found.value[0, 0] == pytest.approx(exact, abs=1e-9)
    assert run.second_moment(0).value == pytest.approx([2 * decay / (1 - decay) ** 2])


@pytest.mark.parametrize(
    ("model", "ensemble"),
    [(chiral(), "canonical"), (kls(density=0.2), "grand"), (lane_changes(), "canonical")],
)
def test_the_sum_rules_hold(model, ensemble):
    run = run_of(plan_for(model, L=160, P=2**14, M=10, tau=2, lags=[4.0], ensemble=ensemble))
    rules = check_sum_rules(run, 4)
    moments = [rule for rule in rules if rule.rule == "first moment"]
    assert verdict(rules)[0] and all(rule.status == TESTED and rule.error < 0.2 for rule in moments)


def test_fixed_numbers_lower_the_s_of_a_product_measure_by_its_exact_constant():
    own = system_of(ahr(0.3, densities=(0.2, 0.4)), 10).equilibrium
    assert own.covariance == pytest.approx(own.fluid.K * 10 / 9, rel=1e-6)


def test_fixed_numbers_lower_the_s_of_a_markov_measure_to_the_order_of_1_over_l():
    """Two opposite sites, from partition functions whose Fourier coefficient fixes the number."""
    model, L, N = kls(-0.5), 400, 160
    pair = np.array([[1, 1], [1, 3.0]])
    z = np.exp(2j * np.pi * np.arange(L + 1) / (L + 1))[:, None, None] * 0.32
    transfer = pair * np.where([0, 1], z, 1)
    half = np.linalg.matrix_power(transfer / abs(np.linalg.eigvals(transfer[0])).max(), L // 2)
    phases = (z[:, 0, 0] / 0.32) ** -N
    far = (half[:, 1, 1] ** 2 @ phases) / (np.trace(half @ half, axis1=1, axis2=2) @ phases)
    own = system_of(model, L).equilibrium
    exact = -L * (far.real - 0.4**2)
    assert abs(own.covariance[0, 0] - exact) < 0.03 * abs(own.fluid.K[0, 0] - exact)


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_the_papers_model_has_the_same_s_and_currents_as_rules(ensemble):
    model = load_config("example1").model
    sizes = {"L": 200, "P": 4096, "batch": 128, "M": 4, "tau": 20, "lags": [40], "resolution": 4}
    both = [
        observed_run(plan_for(one, **sizes, ensemble=ensemble, seed=seed), "currents")
        for seed, one in enumerate((model, model.to_rules()))
    ]
    for measure in (
        lambda run: run.structure_function(40),
        lambda run: run.spectrum(40, p_max=0.2),
        lambda run: run.currents(40).variance,
    ):
        one, other = map(measure, both)
        errors = np.hypot(one.error, other.error)
        assert (abs(one.value - other.value) < stats.t.isf(1e-5 / errors.size, 62) * errors).all()
        assert errors.max() < 0.03 * abs(one.value).max()


def test_the_current_of_a_mode_of_two_species_has_the_variance_that_s_gives():
    sizes = {"L": 128, "P": 2**15, "batch": 512, "M": 2, "tau": 10, "lags": [10], "resolution": 1}
    run = observed_run(plan_for(lane_changes(), **sizes, ensemble="grand"), "currents")
    s, found = run.structure_function(10), run.currents(10)
    u = abs(s.x - found.shift[0])
    weight = np.minimum(u, 16) * (1 - np.minimum(u, 16) / 128) - 14  # S ends by 16, and sums to 1
    both = found.variance.replicas[:, 0] - s.replicas[:, 0, 0] @ weight - 14
    assert abs(both.mean()) < 4 * np.sqrt(31 * both.var()) < 0.1 * found.variance.value[0]


class Hops(tlmpi.Observable):
    """The places where the model's one rule matches."""

    def measure(self, n, origin):
        signs = next(iter(self.model.rules)).split()[0]
        fits = [np.roll(n[:, 0], -k, axis=1) == int(x) for k, x in enumerate(signs) if x != "."]
        return np.all(fits, axis=0).sum(axis=1)


@pytest.mark.parametrize(
    ("model", "L", "current"),
    [
        (Rules({"10..0 -> 01..0": 1}, 4 / 24), 24, 4 * (24 - 16) / (24 * (24 - 16 + 4 - 1))),
        (Rules({"110 -> 101": 1}, 8 / 12), 12, (12 - 8) * (2 * 8 - 12) / (12 * (8 - 1))),
    ],
    ids=["4 rods of length 4", "facilitated"],
)
def test_a_ring_has_its_exact_current(model, L, current):
    run = observed_run(plan_for(model, L=L, P=2048, batch=8, M=8, tau=4, lags=[4]), Hops)
    assert_within_errors(run.observable("Hops", 4), L * current, 0.01)


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_an_observable_is_tried_only_on_sites_that_can_occur(ensemble):
    for model, least in ((abc(1), 1), (ahr(densities=(0.5, 0.4)), 0)):
        for both in trial_pairs(system_of(model, 30, ensemble)):
            assert set(np.sum(both, axis=2).ravel()) == {least, 1}


def test_what_needs_modes_says_why_there_are_none():
    plan = plan_for(abc(0.5), L=12, warm_up=1.0)
    with pytest.raises(TlmpiError, match=r"currents.* needs the modes.* no product or Markov"):
        observed_run(plan, "currents")
    run = run_of(plan)
    for needs_modes in (run.structure_function, run.spectrum, run.second_moment):
        with pytest.raises(TlmpiError, match="no product or Markov measure"):
            needs_modes(1)
    assert not run.structure_function(1, "species").canonical_correction
    with pytest.raises(TlmpiError, match="do not conserve each species"):
        run_of(plan_for(lane_changes())).spectrum(1, "species")


def test_a_pattern_repeats_round_the_ring():
    (n,) = tlmpi.snapshots(Rules({"AB/1. -> BA/1.": 1}), 8, [0], initial="AB0B / 10")
    model = Rules({"AB/1. -> BA/1.": 1})
    assert np.array_equal(n, occupations(model, [("AB0B" * 2, "10" * 4)]))
    (n,) = tlmpi.snapshots(tlmpi.Model([1], [1], m=2), 6, [0], initial="201")
    assert n.tolist() == [[[2, 0, 1] * 2]]
    for initial, words in (("ABB/1", "does not fit"), ("AC/1", "'C' in lane 0"), ("AB", "2 lane")):
        with pytest.raises(TlmpiError, match=words):
            tlmpi.snapshots(model, 8, [0], initial=initial)
    with pytest.raises(TlmpiError, match="2 species on one site"):
        tlmpi.snapshots(model, 8, [0], initial=np.ones((3, 8)))
    with pytest.warns(UserWarning, match="cannot start in its stationary state"):
        tlmpi.snapshots(abc(0.5), 9, [0])
