"""[model.rules], its parameters as keys, and `theory` of them."""

import json

import pytest

from tlmpi import Rules, TlmpiError, load_config, simulate
from tlmpi.cli import main
from tlmpi.config import parse_config, stored_config

TEXT = """
[model]
densities = {"+" = 0.25, "-" = "p / 2"}
parameters = {alpha = 0.6, p = 0.5}

[model.rules]
"+0 -> 0+" = "1 - alpha"
"0- -> -0" = "alpha"
"+- -> -+" = 1

[run]
L = 100
P = 16
M = 1
lags = [1]
"""


@pytest.mark.parametrize(
    "overrides", [["alpha=0.3", "p=0.2", "P=8"], {"alpha": 0.3, "parameters.p": 0.2, "P": 8}]
)
def test_a_parameter_is_set_like_a_key_and_the_result_records_it(overrides):
    config = parse_config(TEXT, overrides=overrides)
    assert (config.model.parameters, config.run.P) == ({"alpha": 0.3, "p": 0.2}, 8)
    assert config.model.particles(100) == (25, 10)
    for again in (stored_config(config.text), parse_config(config.to_toml()), load_config(config)):
        assert (again.model, again.run) == (config.model, config.run)


def test_simulate_takes_parameters_and_names_an_unknown_one(output):
    with pytest.raises(TlmpiError, match="its rate '1 - alpha' is -1 at alpha = 2"):
        simulate(parse_config(TEXT), output, alpha=2)
    with pytest.raises(TlmpiError, match="no keyword 'alfa'"):
        simulate(parse_config(TEXT), output, alfa=2)
    with pytest.raises(TlmpiError, match="did you mean 'alpha'"):
        parse_config(TEXT, overrides=["alfa=2"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"0- -> -0"', '"+0 -> 0+"', r'`"\+0 -> 0\+" = "alpha"`.*given twice'),
        ('"0- -> -0"', "0- -> -0", "put the rule in quotes"),
        ('"1 - alpha"', "1 - alpha", "and a formula too"),
        ("[model.rules]", "[rules]", r"did you mean \[model.rules\]"),
        ("[model.rules]", "", r"put \[model.rules\] above it"),
        ("[run]", "", r"L stands under \[model.rules\].*\[run\]"),
        ("[model.rules]", "right = [1]\n[model.rules]", "mixes rules with right"),
        ("L = 100", "L = 100\nwarm_up = -1", "warm_up = -1"),
        ("p = 0.5", "p = 0.5, M = 1", "M is named like the key M"),
    ],
)
def test_a_slip_in_a_config_of_rules_is_named(old, new, words):
    with pytest.raises(TlmpiError, match=words):
        parse_config(TEXT.replace(old, new))


def test_a_rule_must_fit_the_ring(output):
    with pytest.raises(TlmpiError, match=r'rule "1\.\.\.0 -> 0\.\.\.1".*raise L to 5'):
        simulate(Rules({"1...0 -> 0...1": 1}, 0.5), output, L=4, P=1, M=1, lags=[1])


def test_theory_has_the_same_keys_with_and_without_a_measure(capsys):
    documents = []
    for name in ("tasep", "kls", "abc"):
        assert main(["theory", name, "--json"]) == 0
        documents.append(json.loads(capsys.readouterr().out))
    lanes, known, unknown = documents
    assert [one["measure"] for one in documents] == ["product", "markov", "unknown"]
    assert set(lanes) < set(known) == set(unknown)
    assert known["modes"][0]["scale"] == pytest.approx(1.67164, abs=1e-5)
    assert unknown["modes"] == [] and unknown["G"] is None and "warm_up" in unknown["notes"][-1]


def test_theory_names_the_fields_and_the_measure(capsys):
    assert (
        main(["theory", "lane-changes"])
        == main(["theory", "facilitated", "--set=densities=0.4"])
        == 0
    )
    text = " ".join(capsys.readouterr().out.split())
    assert "0: n(1 in lane 0) + n(1 in lane 1)" in text and "measure: product, proven" in text
    assert "measure: unknown" in text and "freezes" in text
