"""Rules as people type them, and their mistakes."""

import pickle

import numpy as np
import pytest
from hypothesis import given

from plain_rules import abc, ahr
from strategies import rule_sets
from tlmpi import Model, Rules, TlmpiError, load_config
from tlmpi.config import parse_config


@pytest.mark.parametrize(
    "text",
    [
        *("+-->-+", "+- --> -+", " + -\t->  - + ", "+-=>-+", "+- ==> -+", "+- - > -+"),
        *(
            "+-\u2192-+",
            "+\u2212 \u27f6 \u2212+",
            "+\u2013 \u2013> \u2013+",
            "+-\u00a0\u21d2\u00a0-+",
        ),
    ],
)
def test_arrows_and_spaces_are_free(text):
    assert Rules({text: 1}).rules == {"+- -> -+": 1}


@pytest.mark.parametrize("arrow", ["<->", " <=> ", "\u2194", "\u21cc"])
def test_an_arrow_with_two_heads_is_two_rules(arrow):
    assert Rules({f"10{arrow}01": 2}) == Rules({"01 -> 10": 2.0, "10 -> 01": "2"})


@pytest.mark.parametrize(
    ("rule", "rate", "words"),
    [
        ("10 -> 010", 1, r"2 site\(s\), and its right side 3"),
        ("10- -> 01", 1, r"3 site\(s\), and its right side 2"),
        ("10/0 -> 01/0", 1, "have 2 and 1 sites"),
        ("10/.. -> 01", 1, r"2 lane\(s\), and its right side 1"),
        ("1/0 -> 0/1", 1, r'2 lane\(s\), but "11 -> 00" has 1'),
        ("10 01", 1, "no arrow"),
        ("10 -> 01 -> 00", 1, "2 arrows"),
        ("1* -> *1", 1, r"'\*' is no state"),
        ("|0 -> 1|", 1, "wall"),
        ("1. -> .1", 1, "site 0 has . on one side only"),
        ("1.0 -> 1.0", 1, "changes nothing"),
        ("11->00", 2, 'given twice, once as "11 -> 00"'),
        ("00 <-> 11", 2, "given twice"),
        ("1" * 33 + " -> " + "0" * 33, 1, "limits are 32"),
        ("10 -> 01", -1, "is negative"),
        ("10 -> 01", "1 - 4 * q", "is -1 at q = 0.5, which is negative"),
        ("10 -> 01", "1 - Q", "uses Q, but .* only q, L"),
        ("10 -> 01", "1 / (q - 0.5)", "divides by zero at q = 0.5"),
        ("10 -> 01", "log(-q)", "undefined"),
        ("10 -> 01", "(-q) ^ q", "undefined"),
        ("10 -> 01", "9 ** 9 ** 9 ** 9", "too large"),
        ("10 -> 01", float("nan"), "not finite"),
        ("10 -> 01", "1e999", "not finite"),
        ("10 -> 01", "0,5", "decimal point"),
        ("10 -> 01", True, "neither a number nor a formula"),
        ("10 -> 01", [1], "neither a number nor a formula"),
        *(
            ("10 -> 01", text, "no formula that tlmpi can read")
            for text in ("", "2q", "q(2)", "exp", "q // 2", "exp(*q)", "(" * 290, "q.real")
        ),
    ],
)
def test_a_mistake_is_shown_in_its_rule(rule, rate, words):
    with pytest.raises(TlmpiError, match=words) as caught:
        Rules({"11 -> 00": 1, rule: rate}, parameters={"q": 0.5})
    assert str(caught.value).startswith(f'rule "{rule}": ')


def test_a_rate_is_never_executed(tmp_path):
    with pytest.raises(TlmpiError, match="no formula"):
        Rules({"10 -> 01": f"open('{tmp_path / 'proof'}', 'w').write('')"})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2 / 2 / 4", 64),
        ("-lambda^2 + 5", 1),
        ("exp(-log(L)) * sqrt(1e2)", 0.5),
        ("\u03b1\u00b2 \u00d7 (1 \u2212 \u03b1)", 0.009),
        ("1 + 1e20 * (0.3 - \u03b1 - 2 * \u03b1)", 1),
    ],
)
def test_formulas_have_their_usual_meaning(formula, value):
    model = Rules({"10 -> 01": formula}, parameters={"lambda": 2, "\u03b1": 0.1})
    assert model.at_length(20).process().rates == pytest.approx((value,))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"densities": {"a": 0.2}}, 'state "a", but no rule has it; the rules have 0, A, B'),
        ({"densities": {"A": 0.7, "B": 0.4}}, "add up to 1.1"),
        ({"densities": {"A": 0.2, "B": 0.2, "0": 0.2}}, "add up to 0.6"),
        ({"densities": {"A": -0.1}}, "density of A is -0.1"),
        ({"densities": {"A": "x"}}, "density of A uses x"),
        ({"densities": [{"A": 0.1}] * 2}, r"2 lane\(s\), but the rules have 1"),
        ({"densities": 0.5}, "give a table"),
        ({"parameters": {"tau": 1}}, "tau is named like the key tau"),
        ({"parameters": {"Seed": 1}}, "Seed is named like the key seed"),
        ({"parameters": {"L": 1}}, "named like the key L"),
        ({"parameters": {"threads": 1}}, "named like the key threads"),
        ({"parameters": {"exp": 1}}, "named like a function"),
        ({"parameters": {"2q": 1}}, "no formula can use"),
        ({"parameters": {"q": {"x": 2}}}, "a list of L numbers"),
    ],
)
def test_bad_densities_and_parameters_are_named(arguments, words):
    with pytest.raises(TlmpiError, match=words):
        Rules({"A0 -> 0A": 1, "B0 -> 0B": 1}, **arguments)


def test_species_are_all_states_but_the_empty_one():
    assert ahr().species == ((0, "+"), (0, "-"))
    assert Rules({"bB/20 -> Bb/02": 1}).species == ((0, "B"), (0, "b"), (1, "2"))
    assert Model([0.5, 0.5], [1, 1]).species == ((0, "1"), (1, "1"))


@pytest.mark.parametrize("L", [4, 10, 11, 100])
def test_rounded_numbers_fit_the_ring(L):
    typed = Rules(abc(0.5).rules, dict.fromkeys("ABC", 0.333))
    for model, total in ((abc(0.5), 1), (typed, 1), (ahr(densities=(0.5, 0.5)), 1)):
        numbers = model.particles(L)
        assert sum(numbers) == total * L and np.ptp(numbers) <= 1


def test_likely_slips_get_a_note():
    model = Rules(abc(0.5).rules, dict.fromkeys("ABC", 0.33), {"q": 1})
    assert ["parameter q" in model.notes[0], "0 takes the 0.01" in model.notes[1]] == [True, True]
    assert not abc(0.5).notes


@given(rule_sets())
def test_rules_come_back_from_text_and_from_a_pickle(model):
    densities = [{x: 0.1 for own, x in model.species if own == lane} for lane in range(model.lanes)]
    model = Rules(dict.fromkeys(model.rules, "q / L"), densities, {"q": 1 / 3})
    copies = parse_config(model.to_toml()).model, pickle.loads(pickle.dumps(model))
    assert {model, *copies, load_config({"model": model}).model, eval(repr(model))} == {model}


def test_only_a_lane_model_with_one_particle_a_site_has_rules():
    assert Model([0.3], [1], [0.5]).to_rules() == Rules({"10 -> 01": 1, "01 -> 10": 0.5}, 0.3)
    assert Model([0.3, 0.5], [1, 0]).to_rules().species == ((0, "1"), (1, "1"))
    with pytest.raises(TlmpiError, match="m = 2"):
        Model([0.3], [1], m=2).to_rules()
