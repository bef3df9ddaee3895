"""Configs from dicts, and back to TOML."""

from dataclasses import asdict, replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strategies import models
from tlmpi import TlmpiError, load_config
from tlmpi.config import parse_config, preset_names, stored_config

PAPER = {"a": 0.5, "b": 0.25, "rho": 0.25, "rho0": 0.3}
RUN = {"L": 1000, "P": 64, "M": 3, "tau": 2.5, "lags": [10, 20], "seed": 2**62 + 1}


def meaning(config):
    return config.model, config.run


@given(models(), st.lists(st.floats(0, 1e30), min_size=1, max_size=4))
def test_toml_reads_back_exactly(model, lags):
    assert parse_config(model.to_toml()).model == model
    config = load_config({"model": model, "run": RUN | {"lags": lags}})
    assert config.model == model and set(config.run.lags) == set(lags)
    assert meaning(parse_config(config.to_toml())) == meaning(config)


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_is_written_with_its_overrides_and_in_its_own_spelling(name):
    config = load_config(name, ["P=fill", "batch=8", 'observables=["a \\"b\\"/c.py:D"]'])
    again = parse_config(config.to_toml())
    assert meaning(again) == meaning(config) and again.model_keys == config.model_keys


@pytest.mark.parametrize("source", ["demo", {"model": PAPER, "run": RUN}, PAPER | RUN])
@pytest.mark.parametrize(
    ("overrides", "typed"),
    [
        ({"b": np.float64(0.1), "P": np.int32(32)}, ["b=0.1", "P=32"]),
        ({"rho": Fraction(1, 8), "run": {"L": 1e4}}, ["rho=0.125", "L=10000"]),
        ({"lags": range(10, 40, 10)}, ["lags=[10, 20, 30]"]),
        ({"lags": np.array([0.5, 2])}, ["lags=[0.5, 2]"]),
        ({"lags": (np.float32(0.5), 7)}, ["lags=[0.5, 7]"]),
        ({"lags": {"from": 1, "to": np.int64(100), "count": 3}}, ["lags=[1, 10, 100]"]),
        ({"P": None, "batch": None}, ["P=fill"]),
        ({"observables": ("a.py:B", "currents")}, ["observables=[a.py:B,currents]"]),
    ],
)
def test_a_dict_of_overrides_means_what_set_means_and_is_stored(source, overrides, typed):
    config = load_config(source, overrides)
    assert meaning(config) == meaning(load_config(source, typed))
    assert meaning(stored_config(config.text)) == meaning(config)


def test_none_leaves_a_key_out():
    config = load_config("demo", {"seed": None})
    assert config.run.seed is None and stored_config(config.text).run.seed is None


def test_a_config_takes_more_overrides_even_after_a_change_by_hand(tmp_path):
    (tmp_path / "a.toml").write_text("# mine\n" + load_config(PAPER | RUN).to_toml())
    first = load_config(tmp_path / "a.toml", ["P=8"])
    second = load_config(first, {"M": 7})
    assert (second.run.P, second.run.M, second.folder) == (8, 7, tmp_path)
    assert second.text == first.text + "# run with --set M=7\n"
    changed = replace(first, model=load_config("tasep").model, run=replace(first.run, L=50))
    assert meaning(stored_config(load_config(changed).text)) == meaning(changed)
    assert meaning(load_config({"model": first.model, "run": asdict(first.run)})) == meaning(first)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((load_config("demo").model,), '"model": model'),
        ((None,), "NoneType"),
        ((b"demo",), "bytes"),
        (("a\0b",), "no file name"),
        (("demo", 3), "overrides = 3"),
        (("demo", [("P", 3)]), "an override"),
        (("demo", {1: 2}), "a key = 1"),
        (("demo", {"P": object()}), "P = .* type object"),
        (("demo", {"P": True}), "P = True"),
        (("demo", {"tau": np.nan}), "tau = nan"),
        (("demo", {"lags": [1j]}), "complex"),
        (("demo", {"lags": [None]}), "lags = None"),
        (("demo", {"lags": range(10**12)}), "more than"),
        (("demo", {"model": load_config("tasep").model}), "single keys"),
        (("demo", {"observables": [3]}), "observables holds 3"),
        (("demo", {"observables": "pairs.py"}), "pairs.py:Pairs"),
        (({"model": 3},), "model = 3"),
        (({"model": PAPER, "a": 1},), "twice"),
        (({"model": PAPER | {"L": 4}},), "belongs in"),
        (({},), r"no \[model\]"),
    ],
)
def test_wrong_arguments_are_named(arguments, said):
    with pytest.raises(TlmpiError, match=said):
        load_config(*arguments)
