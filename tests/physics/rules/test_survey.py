"""Theory from the rules alone, against closed forms and the master equation."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plain_rules import FACILITATED, UMBILIC, abc, ahr, generator, kls, lane_changes
from strategies import models, rule_sets
from tlmpi import Rules, TlmpiError, load_config, theory
from tlmpi.physics.rules.balance import Balance
from tlmpi.physics.rules.language import Language
from tlmpi.physics.rules.search import stationary_families
from tlmpi.physics.rules.survey import survey


def test_ahr_has_a_product_measure_with_correlated_fields():
    found = theory(ahr(0.5))
    assert found.measure == "product"
    assert pytest.approx(np.array([[3, -1], [-1, 3]]) / 16) == found.K
    assert pytest.approx(np.eye(2)) == found.R @ found.K @ found.R.T
    assert pytest.approx(found.velocities[:, None] * found.R) == found.R @ found.J
    assert found.velocities == pytest.approx([-0.353553, 0.353553], abs=1e-6)
    assert [mode.scale for mode in found.modes] == pytest.approx([0.707107] * 2, abs=1e-6)


def test_kls_has_a_markov_measure():
    found = theory(kls(0.6, 0.3, 0.4))
    assert found.measure == "markov" and found.modes[0].kind == "KPZ"
    numbers = found.currents[0], found.K[0, 0], found.modes[0].scale
    assert numbers == pytest.approx((0.28054024, 0.126996, 1.67164), rel=3e-6)


@pytest.mark.parametrize("eps", [-0.9999, -0.5, 0.3, 0.999])
def test_a_pair_of_kls_weighs_what_its_rates_say(eps):
    empty, leaves, enters, full = survey(kls(eps)).fluid.chain.chances
    assert empty * full / (leaves * enters) == pytest.approx((1 - eps) / (1 + eps), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "rho", "current", "K"),
    [
        (FACILITATED, 0.7, lambda x: (1 - x) * (2 * x - 1) / x, 0.7 * 0.3 * 0.4),
        (Rules({"10...0 -> 01...0": 1}, 0.1), 0.1, lambda x: x * (1 - 5 * x) / (1 - 4 * x), 0.03),
    ],
    ids=["facilitated", "rods of length 5"],
)
def test_measures_that_forbid_patterns_give_the_known_currents(model, rho, current, K):
    found, h = theory(model), 1e-4
    below, here, above = map(current, (rho - h, rho, rho + h))
    assert found.measure == "markov" and "never occur" in found.notes[0]
    assert (found.currents[0], found.K[0, 0]) == pytest.approx((here, K), rel=1e-12)
    assert found.J[0, 0] == pytest.approx((above - below) / (2 * h), rel=1e-5)
    assert found.hessians[0, 0, 0] == pytest.approx((above - 2 * here + below) / h**2, rel=1e-5)


def test_lane_changes_leave_one_field_and_set_the_lanes_densities():
    found = theory(lane_changes(up=0.6, down=0.2, slow=0.4))
    first, second = found.densities
    assert found.fields.tolist() == [[1, 1]] and first + second == pytest.approx(0.75)
    assert 0.6 * first * (1 - second) == pytest.approx(0.2 * second * (1 - first))
    assert found.currents[0] == pytest.approx(first * (1 - first) + 0.4 * second * (1 - second))
    assert "not those given" in found.notes[0]


def test_slow_lane_changes_spread_a_peak_as_taylor_says():
    """The lanes' velocities at density 1/4 are 1/2 and 1/4."""
    slow, fast = (theory(lane_changes(rate, rate, 0.5, (0.25, 0.25))) for rate in (1e-3, 1e3))
    extra = slow.bare_diffusion[0] - fast.bare_diffusion[0]
    assert extra == pytest.approx(0.25**2 / 8 * (1e3 - 1e-3))


def test_a_product_measure_may_tie_the_lanes_of_a_site():
    found = theory(UMBILIC, degenerate=True)
    assert (found.measure, found.blocks) == ("product", ((0, 1),))
    assert found.K[0, 1] == pytest.approx((1 - 3**0.5) / (1 + 3**0.5) / 4)


def test_a_lane_that_is_never_empty_has_one_field_less():
    found = theory(abc(1), degenerate=True)
    assert found.fields.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert pytest.approx(np.array([[2, -1], [-1, 2]]) / 9) == found.K


def assert_same_theory(model):
    own, of_rules = (theory(one, degenerate=True) for one in (model, model.to_rules()))
    for name in ("currents", "K", "J", "hessians", "R", "G", "cubic", "bare_diffusion"):
        assert getattr(of_rules, name) == pytest.approx(getattr(own, name), abs=1e-9), name
    assert [mode.kind for mode in of_rules.modes] == [mode.kind for mode in own.modes]


@pytest.mark.parametrize("name", ["example1", "example2", "fibonacci"])
def test_a_preset_has_the_same_theory_as_rules(name):
    assert_same_theory(load_config(name).model)


@settings(max_examples=12)
@given(models(most_lanes=5, most_m=1))
def test_any_lane_model_has_the_same_theory_as_rules(model):
    assert_same_theory(model)


def single_file(letters):
    return Rules({f"{x}0 -> 0{x}": 1 for x in letters}, dict.fromkeys(letters, 0.1))


@pytest.mark.parametrize(
    ("model", "measure", "words"),
    [
        (ahr(1.4, 1.4), "unknown", "no product or Markov measure"),
        (ahr(0.5, 0.5 + 1e-9), "unknown", "no product or Markov measure"),
        (abc(0.5), "unknown", "no product or Markov measure"),
        (Rules({"10 -> 01": 1, "10 -> 11": 1e-14}, 0.5), "unknown", "no product or Markov"),
        (Rules(FACILITATED.rules, 0.4), "unknown", "not reach these densities.* always freezes"),
        (Rules({"1 -> 0": 1, "10 -> 11": 5}, 0.5), "unknown", "always freezes"),
        (Rules({"1 -> 0": 1, "0 -> 1": 2, "10 -> 01": 1}), "product", "conserve nothing"),
        (single_file("AB"), "product", "reach each other"),
        (
            Rules({"110 <-> 101": 1, "010 <-> 100": 1}, 0.5),
            "product",
            "reach each other",
        ),  # Fredkin
        (single_file("ABCDE"), "product", "reach each other"),
        (ahr(densities=(0.5, 0)), "unknown", "no site in the state -, which no rule makes"),
        (ahr(densities=(0.5, 0.5)), "unknown", "no site in the state 0, which no rule makes"),
        (Rules({"1001 <-> 0110": 1, "10001 <-> 01010": 1}, 0.5), "product", "centre of mass"),
        (Rules({f"1{'.' * 14}0 -> 0{'.' * 14}1": 1}, 0.3), "product", "sites that are 3 apart"),
    ],
)
def test_nothing_pretends_to_a_theory_that_it_lacks(model, measure, words):
    assert survey(model).measure == measure
    with pytest.raises(TlmpiError, match=f"no theory: .*{words}"):
        theory(model, degenerate=True)


def test_a_ring_with_no_room_to_show_a_further_law_does_not_count_as_a_trial():
    assert "too many configurations to try" in survey(single_file("ABCDEFG")).notes[0]


def test_a_state_that_a_random_start_does_not_reach_is_called_so():
    keeps_pairs = Rules({"0100 -> 0010": 1, "1101 -> 1011": 1}, 0.4)
    for model, rivals in ((keeps_pairs, 1), (FACILITATED, 0), (Rules({"100 -> 010": 1}, 0.4), 0)):
        assert sum("a random start does not reach" in x for x in theory(model).notes) == rivals


def test_rates_that_depend_on_the_length_need_one():
    model = Rules({"10 -> 01": "1 + 8 / L", "01 -> 10": 1}, 0.25)
    assert theory(model, L=16).currents == pytest.approx([0.5 * 3 / 16])
    with pytest.raises(TlmpiError, match=r'rule "10 -> 01".*give L'):
        theory(model)


def assert_stationary(model, chain, L):
    process = model.process()
    lanes = (map("".join, itertools.product(states, repeat=L)) for states in process.states)
    states, Q = generator(model, itertools.product(*lanes))
    numbers = [
        [[*map(s.index, x)] for s, x in zip(process.states, one, strict=True)] for one in states
    ]
    edges = chain.language.edges_round(np.swapaxes(numbers, 1, 2).reshape(len(states), -1))
    weights = np.where(edges < 0, 0, chain.chances[edges]).prod(axis=1)
    assert abs(weights @ Q).max() < 1e-10 * weights.max()


@settings(max_examples=25)
@given(rule_sets(widest=3, most_lanes=1, states="01A", most_rules=3), st.data())
def test_rules_in_detailed_balance_with_any_pair_weights_get_a_true_measure(model, data):
    """Each rule gets its neighbours, and a reverse at the rate that the weights ask for."""
    states, rules = model.process().states[0], {}
    weight = {a + b: data.draw(st.sampled_from([1, 1, 0.3, 4])) for a in states for b in states}
    for text, (first, last) in itertools.product(model.rules, weight):
        old, new = (first + side.replace(".", states[0]) + last for side in text.split(" -> "))
        for one, other in ((old, new), (new, old)):
            rules[f"{one} -> {other}"] = np.prod(
                [weight[a + b] for a, b in itertools.pairwise(other)]
            )
    (family,) = stationary_families((model := Rules(rules)).process())
    assert_stationary(model, family.chain, 5)


@settings(max_examples=25)
@given(rule_sets(widest=3, most_lanes=1, states="01A", most_rules=4))
def test_whatever_measure_is_found_solves_the_master_equation(model):
    for family in stationary_families(model.process()):
        assert_stationary(model, family.chain, max(5, family.shortest_ring))


@pytest.mark.parametrize("memory", [0, 1])
@pytest.mark.parametrize("beta", [0.7, 0.7 + 1e-8])
def test_both_proofs_tell_a_stationary_measure_from_one_that_nearly_is(memory, beta):
    process = ahr(0.3, beta).process()
    language = Language.full(process.sizes, memory)
    assert Balance(process, language).telescopes(0.3 * language.state) == (beta == 0.7)


def test_a_rare_wide_rule_spoils_a_measure_among_many_states():
    letters = "123456789ABCDEF"
    rules = {f"{a}{b} <-> {b}{a}": 1 for a, b in itertools.combinations("0" + letters, 2)}
    densities, wide = dict.fromkeys(letters, 1 / 16), f"0{letters} -> {letters}0"
    assert survey(Rules(rules | {wide.replace("->", "<->"): 1}, densities)).measure == "product"
    assert survey(Rules(rules | {wide: 1}, densities)).measure == "unknown"
