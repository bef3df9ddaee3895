"""The key `start`, in all its forms."""

import numpy as np
import pytest
from scipy import stats

import tlmpi
from helpers import plan_for, run_of
from plain_rules import abc, ahr, as_text, lane_changes
from tlmpi import Model, Rules, TlmpiError, load_config
from tlmpi.config import parse_config
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions

TASEP, DEEP = Model([0.5], [1.0]), Model([0.5, 1.0], [1.0, 1.0], m=2)
SECOND_CLASS = Rules({"10 -> 01": 1, "20 -> 02": 1, "12 -> 21": 1})


def drawn(model, start, L=8, P=1, **options):
    return next(tlmpi.snapshots(model, L, [0], P, 1, start=start, **options))


@pytest.mark.parametrize(
    ("model", "start", "text"),
    [
        (TASEP, "step", "11110000"),
        (TASEP, 10, "10101010"),
        (TASEP, ["0", "1 1", 0, "01"], "00110001"),
        (TASEP, [1, 1, 0, 1, 0, 0, 0, 0], "11010000"),
        (TASEP, lambda rng: np.arange(8) == 5, "00000100"),
        (ahr(), ["+-", {"-": 1}], "+-+-----"),
        (abc(0.5), ["AB", "0C"], "ABAB0C0C"),
        (lane_changes(), "Step", "11110000/11110000"),
        (lane_changes(), ["1/0", [0, 1]], "11110000/00001111"),
        (SECOND_CLASS, {"value": "step", "at": {4: "2", "0": 0}}, "01112000"),
    ],
)
def test_a_start_lies_as_it_is_written(model, start, text):
    assert as_text(model, n := drawn(model, start)) == [tuple(text.split("/"))]
    config = load_config(
        {"model": model, "run": {"L": 8, "P": 4, "M": 1, "lags": [0], "start": start}}
    )
    assert np.array_equal(run_of(make_plan(config)).density(0).value, n[0])
    if not callable(start):
        assert parse_config(config.to_toml()).run == config.run


def test_a_lane_models_digits_count_its_particles():
    assert drawn(DEEP, "20/1", 4).tolist() == [[[2, 0, 2, 0], [1, 1, 1, 1]]]
    assert drawn(DEEP, "step", 5).tolist() == [[[2, 2, 0, 0, 0]] * 2]


@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
@pytest.mark.parametrize(
    ("model", "start", "means"),
    [
        (DEEP, [[1.5, 0.25], [0.5, 2]], [[1.5, 0.5], [0.25, 2]]),
        (ahr(), [{"+": 0.5, "-": 0.25}, {"-": 0.75}], [[0.5, 0], [0.25, 0.75]]),
    ],
)
def test_pieces_have_their_densities_on_every_site(model, start, means, ensemble):
    P, mean = 1500, np.repeat(means, 4, axis=1)
    n, variance = drawn(model, start, P=P, ensemble=ensemble), mean * (1 - mean / model.m)
    assert (abs(n.mean(axis=0) - mean) <= stats.norm.isf(1e-6) * np.sqrt(variance / P)).all()
    spread = n[:, 0, :4].sum(axis=1).var() / variance[0, :4].sum()
    assert abs(spread - (ensemble == "grand")) <= (ensemble == "grand") * 4.5 * np.sqrt(2 / P)


def test_short_pieces_are_not_rounded_to_other_densities():
    P, profile = 2000, np.linspace(0.9, 0.05, 8)
    for pieces, mean in ((profile, profile), (profile[::2], profile[::2].repeat(2))):
        found = drawn(TASEP, pieces.tolist(), P=P).mean(axis=0)[0]
        assert (abs(found - mean) < stats.norm.isf(1e-6) * np.sqrt(mean * (1 - mean) / P)).all()


def test_each_configuration_has_a_generator_of_its_own():
    assert len(np.unique(drawn(TASEP, lambda rng: rng.random(64) < 0.5, 64, P=600), axis=0)) == 600


def test_each_configuration_of_a_run_gets_its_own_row_of_an_array():
    """Also across the batches, and the slabs of a wide one."""
    n = np.random.default_rng(0).integers(2, size=(1100, 1, 6))
    for batch in (100, 1024):
        sizes = {"L": 6, "P": 1100, "batch": batch, "lags": [0], "M": 1, "start": n}
        run = run_of(make_plan(load_config({"model": TASEP, "run": sizes})))
        sums = run.result.tally.sums[0]["site density"]
        assert np.array_equal(sums, np.add.reduceat(n, range(0, 1100, batch)))


def test_an_array_outlasts_overrides_and_goes_into_a_config():
    config = load_config("tasep", {"L": 4, "start": np.array([1, 0, 0, 1])})
    assert load_config(config, ["P=64"]).run.start == config.run.start
    assert parse_config(config.to_toml()).run.start == [1, 0, 0, 1]
    assert load_config(config, ["start=step"]).run.start == "step"
    assert load_config(config, {"start": None}).run.start is None


def test_without_a_warm_up_the_start_is_the_only_origin():
    one, several = (plan_for(TASEP, start="step", M=M) for M in (1, 5))
    assert several.samples() == one.samples() and several.stages[0].duration == 1
    assert ["M = 5 is not used" in " ".join(cautions(x)) for x in (one, several)] == [False, True]


def test_a_start_that_is_stationary_is_the_usual_run():
    assert plan_for(TASEP, start="stationary") == plan_for(TASEP)
    run = run_of(plan_for(TASEP, start="10", warm_up=5.0))
    assert run.structure_function(1, "species").value.any() and run.density(1).value.any()
    with pytest.raises(TlmpiError, match="does not start in the stationary state"):
        run.structure_function(1)  # the modes are those of the model's densities, not the start's


@pytest.mark.parametrize(
    ("model", "start", "said"),
    [
        (TASEP, "flat", "'f' in lane 0.*\"step\""),
        (TASEP, "100", "number divides 8"),
        (TASEP, "10/10", "1 lane"),
        (TASEP, ["1", "0", "1"], "multiple of 3"),
        (TASEP, ["110", "0"], "piece 0 of start.*divides 4"),
        (TASEP, [0.5, 1.5], "piece 1 of start: 1.5"),
        (TASEP, [], "no start"),
        (TASEP, 0.5, "no start"),
        (TASEP, {"value": "random", "at": {1: "1"}}, "is random"),
        (TASEP, {"value": "0", "at": {8: "1"}}, "L - 1 = 7"),
        (TASEP, lambda: 0, "one argument"),
        (TASEP, lambda rng: np.random.default_rng().random(8) < 0.5, "same generator"),
        (TASEP, lambda rng: rng.random(8), "whole number"),
        (TASEP, lambda rng: np.ones(7), r"returned has the shape \(7,\)"),
        (TASEP, lambda rng: np.ones((2, 1, 8)), "return one"),
        (ahr(), "step", r'as in \["\+", "-"\]'),
        (ahr(), np.ones((2, 8)), "2 species on one site"),
        (ahr(), [{"+": 0.7, "-": 0.7}], "add up to 1.4"),
    ],
)
def test_mistakes_are_named(model, start, said):
    with pytest.raises(TlmpiError, match=said):
        drawn(model, start)
