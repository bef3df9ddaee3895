"""Sizes that are left out: what is chosen, and that it gives the precision."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import run_of, with_theory
from strategies import models
from tlmpi import Model, TlmpiError, load_config, simulate
from tlmpi.config import parse_config, preset_names
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import start_in_words
from tlmpi.plan.chosen import reasons, unmet_precision, within_reach
from tlmpi.plan.dealing import deal
from tlmpi.plan.dealing import load as load_of
from tlmpi.plan.effort import run_effort
from tlmpi.plan.noise import MISSED, expected_error
from tlmpi.plan.sizes import round_ring
from tlmpi_analysis import analyse, fit_l1, load, profiles
from tlmpi_analysis.fits.verdict import advice
from tlmpi_analysis.fits.verdict.case import Case

LEFT_OUT = dict.fromkeys(("L", "P", "M", "tau", "ensemble"))
NO_THEORY = {
    "abc",
    "flat",
    "langmuir",
    "open-tasep",
    "ribosomes",
    "second-class",
    "slow-bond",
    "step",
}


def config_of(preset, **keys):
    return with_theory(load_config(preset, LEFT_OUT | {"seed": 1} | keys))


def sized(preset, ranks=1, **keys):
    return make_plan(config_of(preset, **keys), ranks)


@pytest.mark.parametrize("preset", sorted(set(preset_names()) - NO_THEORY))
def test_every_preset_with_a_theory_gets_whole_batches_on_a_ring_that_holds_its_peaks(preset):
    plan = sized(preset, precision=0.004)
    system, lag = plan.experiment.system, plan.experiment.lags[-1]
    needed = system.equilibrium.sizes.light_cone(lag) + 8 * system.equilibrium.sizes.widest(lag)
    assert system.ensemble == "grand" and needed <= system.L <= 2.4 * needed
    assert all(stage.parts == 1 and stage.groups >= 16 for stage in plan.stages)
    assert plan.stages[0].batch >= 512 and 0.0036 < expected_error(plan) < 0.00402
    assert plan == sized(preset, 512, precision=0.004)
    assert not unmet_precision(plan, config_of(preset, precision=0.004).run)


@pytest.mark.parametrize("preset", sorted(NO_THEORY))
@pytest.mark.parametrize("key", ["L", "P", "M"])
def test_without_a_theory_the_sizes_are_asked_for(preset, key):
    with pytest.raises(TlmpiError, match=rf"lacks {key}\b.*only from a theory"):
        make_plan(load_config(preset, {key: "auto"}))


@pytest.mark.parametrize(
    ("preset", "lag", "keys"),
    [
        ("demo", 1000, {"precision": 0.008}),
        ("golden-balanced", 600, {"precision": 0.008}),
        ("ssep", 300, {"precision": 0.008}),
        ("kls", 400, {"precision": 0.006}),
        ("two-lane-umbilic", 200, {"precision": 0.007}),
        ("tasep", 500, {"precision": 0.006, "P": 8192}),
        ("ssep", 200, {"precision": 0.015, "P": 256}),
    ],
)
def test_the_error_reached_is_the_one_asked_for(preset, lag, keys):
    """A stated error scatters by a fifth or more, so three seeds are pooled."""
    plans = [sized(preset, lags=[lag], seed=seed, **keys) for seed in (1, 2, 3)]
    assert plans[0].P > 8192 or plans[0].experiment.M > 1  # the floor does not decide
    analyses = [analyse(run_of(plan)) for plan in plans]
    ratios = [max(mode.precision for mode in one.modes) / keys["precision"] for one in analyses]
    assert 1 / MISSED < math.sqrt(np.mean(np.square(ratios))) < MISSED
    for analysis, ratio in zip(analyses, ratios, strict=True):
        assert all(mode.second_moments[-1].status == "ok" for mode in analysis.modes)
        assert any("precision" in note for note in analysis.notes) == (ratio > MISSED)


def test_the_chosen_ring_gives_the_scale_of_a_long_one():
    def sound(**keys):
        run = run_of(sized("demo", lags=[400], **keys))
        fits = [fit_l1(profiles(run, 400)[mode], run.theory()) for mode in (0, 2)]
        return np.mean([one.ratio for one in fits]), math.hypot(*(one.error for one in fits)) / 2

    (short, error), (long, other) = sound(precision=0.005), sound(L=8192, precision=0.005)
    assert abs(short - long) < 4 * math.hypot(error, other) < 0.03


def test_a_missed_precision_is_named_with_one_that_would_do():
    config = config_of("tasep", lags=[100], precision=0.003)
    plan = make_plan(config)
    starved = replace(plan, stages=(replace(plan.stages[0], P=8192, batch=512),))
    (note,) = (note for note in analyse(run_of(starved)).notes if "precision" in note)
    assert "where precision = 0.003 was asked for" in note
    assert float(note.rpartition("= ")[2].rstrip(".")) < 0.003 / MISSED


@pytest.mark.parametrize(
    "given", [{"L": 9001}, {"P": 700}, {"M": 5}, {"tau": 7}, {"batch": 96}, {"L": 9000, "M": 3}]
)
def test_a_size_that_is_given_is_kept(given):
    plan = sized("demo", precision=0.005, **given)
    found = vars(plan.experiment) | vars(plan.stages[0]) | {"L": plan.experiment.L}
    assert {key: found[key] for key in given} == given
    assert expected_error(plan) == pytest.approx(0.005, rel=0.15)
    assert plan.experiment.system.ensemble == ("canonical" if "L" in given else "grand")


def test_the_chosen_sizes_set_by_hand_give_the_same_run():
    plan = sized("ahr", lags=[4000], precision=0.003)
    keys = {"L": plan.experiment.L, "P": plan.P, "M": 1, "ensemble": "grand"}
    assert sized("ahr", lags=[4000], **keys).stages == plan.stages


def test_fixed_numbers_get_a_ring_on_which_their_bias_is_below_the_precision():
    system = sized("demo", ensemble="canonical", precision=0.005).experiment.system
    assert 0.003 < abs(system.equilibrium.sizes.ring_bias(8000)).max() < 0.00505


def test_currents_get_a_ring_that_takes_less_of_their_variance_than_the_precision(tmp_path):
    """On an endless ring it would be the sum of |x - v t| S(x, t)."""
    keys = LEFT_OUT | {"lags": [200], "seed": 1, "observables": ["currents"], "precision": 0.01}
    run = load(simulate("tasep", tmp_path / "run.h5", **keys))
    (mode,), variance = analyse(run).modes, run.currents(200).variance.value[0]
    assert mode.second_moments[0].value / run.L < 0.01 * variance
    assert mode.currents[0].status == "ok"


def test_a_peak_with_fine_detail_is_warned_of_and_more_samples_are_not_advised():
    config = config_of("facilitated", densities={"1": 0.52}, lags=[150])
    plan = make_plan(config)
    assert "precision may be missed" in unmet_precision(plan, config.run)[0]
    (note,) = (note for note in analyse(run_of(plan)).notes if "precision" in note)
    assert "finer detail" in note and "repeat" not in note


def test_the_verdicts_advice_leaves_the_sizes_to_tlmpi():
    run = run_of(sized("tasep", lags=[20, 40]))
    analysis = analyse(run)
    case = Case(run, run.theory(), analysis.lags, analysis.modes[0])
    assert advice.longer_lags(case, 400) == "extend the lags to about 400, in a new run"
    assert advice.longer_ring(case, 2).endswith('ensemble = "grand"')
    finer = float(advice.more_samples(case, 3).removeprefix("lower precision to "))
    assert pytest.approx(9 * run.P, rel=0.2) == sized("tasep", lags=[40], precision=finer).P


def test_a_lane_that_never_moves_gets_sizes_without_a_numerical_fault():
    model = Model([0.25, 0.25], right=[1, 0])
    with np.errstate(all="raise", under="ignore"):
        plan = make_plan(load_config({"model": model, "run": {"lags": [100]}}))
        assert "free" in start_in_words(plan.experiment)


def test_short_lags_cost_little():
    many, few = (sized("kls", lags=lags) for lags in ({"from": 1, "to": 8000, "count": 30}, [8000]))
    efforts = [run_effort(plan.experiment, plan.stages) for plan in (many, few)]
    assert len(many.stages) > 1 and many.P == few.P and efforts[0] < 3 * efforts[1]


def test_many_ranks_are_busy_if_the_work_allows_and_else_told_what_they_could_reach():
    assert len(deal(sized("demo", precision=0.001), 512)) > 450
    config = config_of("demo")
    plan = make_plan(config)
    offered = float(within_reach(config, plan, 512).split("precision = ")[1].split(",")[0])
    now, then = (deal(one, 512) for one in (plan, sized("demo", precision=offered)))
    assert len(now) == 16 and len(then) > 400 and load_of(then[0]) < 1.1 * load_of(now[0])
    finer = config_of("demo", precision=offered)
    assert within_reach(finer, make_plan(finer), 512).startswith("no finer")


def test_each_size_that_is_left_out_gets_its_reason():
    config = config_of("demo", M=3)
    said = reasons(make_plan(config), config.run)
    assert [line.split()[0] for line in said] == ["chosen", "L", "tau", "P"]
    assert not reasons(make_plan(by_hand := load_config("example1")), by_hand.run)


def test_a_precision_that_cannot_act_is_not_passed_over():
    def said(config):
        return " ".join(unmet_precision(make_plan(config), config.run))

    assert "every size is given" in said(load_config("example1", {"precision": 0.001}))
    assert "has no modes" in said(load_config("open-tasep", {"precision": 0.001}))
    assert "and not precision = 0.01" in said(config_of("demo", P=64, M=1))
    assert not said(load_config("example1")) and not said(config_of("demo", P=512))


@pytest.mark.parametrize("value", [0, 1, 5, -0.01, 1e-9, "1%", "nan"])
def test_a_precision_out_of_range_is_refused(value):
    with pytest.raises(TlmpiError, match="precision = "):
        load_config("demo", {"precision": value})


def test_a_precision_beyond_the_limits_is_named_as_the_cause():
    with pytest.raises(TlmpiError, match="precision = 1e-06 needs"):
        sized("demo", precision=1e-6)


@pytest.mark.parametrize("keys", [{}, {"P": "fill"}, {"ensemble": "canonical"}, {"M": 2, "L": 99}])
def test_sizes_that_are_left_out_stay_so_in_a_written_config(keys):
    config = config_of("demo", **keys)
    assert parse_config(config.to_toml()).run == config.run


@given(st.floats(64, 1e12))
def test_a_ring_is_little_longer_than_needed(least):
    assert least <= round_ring(least) <= 1.2 * least + 1


@settings(max_examples=15)
@given(models(), st.sampled_from([0, 0.3, 40, 3000]))
def test_any_lane_model_gets_sizes(model, lag):
    plan = make_plan(load_config({"model": model, "run": {"lags": [lag], "precision": 0.02}}))
    assert plan.groups >= 16 and plan.stages[0].parts == 1 and expected_error(plan) < 0.0201
