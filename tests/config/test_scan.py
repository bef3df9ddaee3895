"""A scan's values, names and seeds, and the parameters of lane models."""

import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tlmpi import Model, TlmpiError, load_config, paper_model
from tlmpi.config import parse_config, stored_config
from tlmpi.config.scan import points_of, read_scan

TEXT = """
[model]
densities = [0.75, "1 - h"]
parameters = {g = -0.8, h = 0.25, idle = 1}
right = [1, "1/2 + 1/2"]
right_coupling = [[0, "g"], ["g", 0]]
[run]
lags = [10]
seed = 1
"""
CONFIG = parse_config(TEXT)


def configs(scan, config=CONFIG):
    return {point.name: point.config(config) for point in points_of(read_scan(scan, config))}


@given(st.floats(-1, 100))
def test_one_parameter_sets_several_rates_and_survives_every_way_of_copying(g):
    config = load_config(CONFIG, {"g": g})
    assert config.model == Model([0.75, 0.75], [1, 1], right_coupling=[[0, g], [g, 0]])
    for copy in (
        parse_config(config.to_toml()),
        stored_config(config.text),
        load_config(config, {"seed": None}),
    ):
        assert copy.model == config.model
        assert load_config(copy, ["g=-0.8"]).model == CONFIG.model


def test_the_papers_keys_take_formulas_and_an_idle_parameter_gets_a_note():
    model = {"a": "1 - g", "b": "g", "rho": 0.25, "rho0": 0.3, "parameters": {"g": 0.25}}
    config = load_config({"model": model})
    assert config.model == paper_model(a=0.75, b=0.25, rho=0.25, rho0=0.3) and not config.notes
    assert CONFIG.notes == ["nothing uses the parameter idle"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"1 - h"', '"1 - k"', "in densities, '1 - k' .* uses k"),
        ('"1 - h"', '"1 / L"', "depends on L"),
        ("h = 0.25", "h = [1, 2, 3, 4]", "depends on the site"),
        ("idle = 1", "rho = 1", "named like the key rho"),
        (
            "idle = 1}",
            "\nidle = 1}",
            r"line 4: .* cannot run over several lines.*\[model.parameters",
        ),
        (
            "[run]",
            'rules = {\n"10 -> 01" = 1,\n}\n[run]',
            r"line 7: .*several lines.*\[model.rules",
        ),
        ("[10]", "[\n{from = 1, # }\nto = 9}]", "line 9: .*several lines; put it on one line$"),
        ("[run]", "alpha = 1\n[run]", "'alpha' in .model.; the keys .* parameters = {alpha"),
        ("seed", "steps", "'steps' in .run.; the keys"),
        ("seed", "warmup", "did you mean 'warm_up'"),
        ("[run]", "[output]", "the tables are"),
    ],
)
def test_a_fault_is_named_and_only_a_close_key_is_suggested(old, new, words):
    with pytest.raises(TlmpiError, match=words):
        parse_config(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("scan", "values"),
    [
        ("g=0, 0.40,8e-1,0.4", ["0", "0.4", "0.8"]),
        ("g=-0.3,-0.2,...,0.1,5", ["-0.3", "-0.2", "-0.1", "0", "0.1", "5"]),
        ("g=[1,0.5,...,0]", ["1", "0.5", "0"]),
        ({"g": np.arange(4) * 0.1}, ["0", "0.1", "0.2", "0.3"]),
        ({"parameters.g": -0.0}, ["0"]),
    ],
)
def test_values_are_named_as_one_would_type_them(scan, values):
    assert list(configs(scan)) == [f"g={value}" for value in values]


@given(st.lists(st.floats(-1, 1e30), min_size=1, max_size=4), st.floats(0.01, 0.99))
def test_a_points_name_gives_its_model_and_its_seed_whatever_the_other_points(values, h):
    grid = configs({"g": values, "h": [h, 0.5]})
    assert len({config.run.seed for config in grid.values()}) == len(grid)
    for name, config in grid.items():
        assert shlex.quote(name) == name
        assert configs(name.split("_")[::-1])[name].run == config.run
        assert load_config(CONFIG, name.split("_")).model == config.model


def test_seeds_are_pinned_and_may_be_scanned_or_left_out():
    """A stored scan resumes only if its points keep their seeds."""
    assert configs("g=0.4")["g=0.4"].run.seed == 163104394571549
    assert [one.run.seed for one in configs("seed=7,9007199254740993").values()] == [7, 2**53 + 1]
    assert len({one.run.seed for one in configs(["seed=1,2", "g=0,1"]).values()}) == 4
    assert configs("g=0", load_config(CONFIG, {"seed": None}))["g=0"].run.seed is None


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        ("g", "KEY=VALUES"),
        ("g=0,h=1", "a --scan for each key"),
        ("g=0:1:5", "not a number"),
        ("g=nan", "not a finite"),
        ("g=0,...,1", "two values before"),
        ("g=0,0.3,...,1", "do not land on 1"),
        ("g=1,1,...,2", "do not land"),
        ("g=0,1,...,1e12", "the limit is 10000"),
        (["g=0", "parameters.g=1"], "twice"),
        ("idle=1,2", "nothing uses the parameter idle"),
        ("gamma=1", "unknown key"),
        ({"g": []}, "no value of g"),
        ({}, "is empty"),
        (3, "give a dict"),
    ],
)
def test_a_bad_scan_is_refused(scan, words):
    with pytest.raises(TlmpiError, match=words):
        read_scan(scan, CONFIG)
