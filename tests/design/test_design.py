import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from helpers import share_of_further_stages
from tlmpi import Model, TlmpiError, classify, load_config, theory
from tlmpi.cli import main
from tlmpi.config.schema import parse_config
from tlmpi.design.chain import chain_values
from tlmpi.design.classes import ModeClass, forbidden, parse_classes
from tlmpi.design.lanes import Lanes
from tlmpi.design.run import EVENTS, design_run, events
from tlmpi.design.search import blur
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.moves import event_rate
from tlmpi.plan import make_plan
from tlmpi.plan.cautions import cautions


def names(found):
    return [str(ModeClass(mode.z, mode.kind)) for mode in found.modes]


@pytest.fixture
def design(capsys):
    """Run the command, and read what it prints as a config."""

    def run(options):
        assert main(["design", *options.split()]) == 0
        return parse_config(capsys.readouterr().out)

    return run


def assert_ready_to_run(config, further=0.0):
    """Exact densities, exact zeros, peaks that have parted and not met, and minutes of work."""
    model, run, plan = config.model, config.run, make_plan(config)
    found = theory(model, run.L, zero=1e-9)
    said = [one for one in cautions(plan) if run.ensemble == "grand" or "fixed particle" not in one]
    assert share_of_further_stages(plan) <= further
    assert all("as slow as" in one for one in said)
    assert not found.warnings
    assert names(found) == names(theory(model))
    assert all(round(density, 3) == density for density in model.densities)
    assert len(run.lags) >= 5
    assert 16 * run.lags[0] <= run.lags[-1] < plan.experiment.system.equilibrium.meeting_time
    widths = found.spreading.widths(run.lags[-1])
    assert np.all(np.diff(found.velocities) * run.lags[-1] > 3 * (widths[1:] + widths[:-1]))
    assert events(plan) <= EVENTS
    return found


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("1.5, KPZ,3/2", ["KPZ"] * 3),
        ("2,2.0,diffusive", ["diffusive"] * 3),
        ("2,modified-kpz,mKPZ", ["diffusive", "modified KPZ", "modified KPZ"]),
        ("2,3/2-Lévy,levy-1.5", ["diffusive", "3/2-Levy", "3/2-Levy"]),
        ("kpz,1.67,1.666,1.6,1.625", ["KPZ", "5/3-Levy", "5/3-Levy", "8/5-Levy", "13/8-Levy"]),
        ("golden,phi,1.618,1.62", ["golden-Levy"] * 4),
    ],
)
def test_classes_have_several_spellings(text, meant):
    assert [str(wanted) for wanted in parse_classes(text)] == meant


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("5/3", "needs another mode with z = 3/2"),
        ("3/2,8/5", "needs another mode with z = 5/3"),
        ("golden,kpz", "needs another mode with z = golden"),
        ("3/2-levy,kpz", "needs another mode with z = 2"),
        ("modified-kpz", "modified only by a diffusive mode"),
        *[(word, "is no class") for word in ("7/4", "1.7", "1/0", "-2", "2-levy", "", "kpz,")],
        ("2,2,2,2,2,2,2", "asks for 7 modes"),
    ],
)
def test_impossible_classes_are_refused_with_the_rule(text, said):
    with pytest.raises(TlmpiError, match=said):
        parse_classes(text)


def test_a_set_is_accepted_exactly_if_some_couplings_give_it():
    def classes_of(coupled):
        modes = classify([0, 1, 3], np.reshape(coupled, (3, 3, 1)) * np.eye(3))
        return tuple(ModeClass(round(mode.z, 9), mode.kind) for mode in modes)

    possible = {classes_of(coupled) for coupled in itertools.product((0, 1), repeat=9)}
    words = ("2", "kpz", "mkpz", "3/2-levy", "5/3", "8/5", "13/8", "golden")
    accepted = set()
    for choice in itertools.product(words, repeat=3):
        try:
            classes = parse_classes(",".join(choice))
        except TlmpiError:
            continue
        accepted.add(made := classes_of(~forbidden(classes)))
        assert made == tuple(ModeClass(round(wanted.z, 9), wanted.kind) for wanted in classes)
    assert accepted == possible


@given(st.integers(1, 4), st.integers(0, 2**32))
def test_lanes_become_a_model_with_their_hydrodynamics_at_the_least_event_rate(N, seed):
    random = np.random.default_rng(seed)
    x = np.concatenate([random.uniform(0.1, 0.9, 2 * N), random.normal(size=N * (N + 3) // 2)])
    lanes = Lanes.unpack(x, N)
    model = lanes.model()
    fluid = hydrodynamics(model)
    velocities, _, G, _ = lanes.modes(like=fluid.R)
    assert_allclose(velocities, fluid.velocities, atol=1e-10)
    assert_allclose(G, fluid.G, atol=1e-8)
    fastest = abs(lanes.tilt) + abs(lanes.g).sum(axis=1) / 2 + lanes.jitter
    assert event_rate(model) == pytest.approx(fastest.sum())


@pytest.mark.parametrize(
    ("wanted", "starts"),
    [("2", 1), ("3/2,5/3", 4), ("2,3/2-levy", 4), ("2,modified-kpz", 4), ("8/5,3/2,5/3", 6)],
)
def test_a_design_has_the_classes_wanted_and_is_ready_to_run(design, wanted, starts):
    config = design(f"--z {wanted} --starts {starts}")
    found = names(assert_ready_to_run(config))
    assert sorted(found) == sorted(map(str, parse_classes(wanted)))
    assert ", ".join(found) in config.text.splitlines()[0]


def test_a_designed_golden_pair_is_nearer_its_asymptote_than_one_with_only_its_zeros_tuned(design):
    def judged(model):
        fluid, clock = hydrodynamics(model), event_rate(model) / 2
        rates = (fluid.velocities, fluid.G, fluid.bare_diffusion)
        return blur(*(values / clock for values in rates), parse_classes("golden,golden"))

    config = design("--z golden,golden --starts 4")
    assert names(assert_ready_to_run(config)) == ["golden-Levy"] * 2
    plain = Model([0.25, 0.2], right=[1, 0.625], right_coupling=[[0, 2.5], [2.5, 0]])
    assert judged(config.model) < 1 < judged(plain)


def test_the_command_in_the_heading_repeats_the_design(design):
    first = design("--z kpz --seed 7 --starts 2")
    assert design(first.text.splitlines()[1].partition("design")[2]).text == first.text
    assert first.run.seed == 7


def test_the_papers_couplings_are_matched_at_no_more_cost_than_its_own(design):
    config = design("--v 0.35465 --G+++ -0.2139 --G0++ 0.0854 --starts 8")
    assert_ready_to_run(config)
    assert_allclose(abs(chain_values(config.model)), [0.35465, 0.2139, 0.0854], rtol=1e-9)
    assert event_rate(config.model) <= 1.01 * event_rate(load_config("example1").model)
    assert "\nrho0 = " in config.text


def test_a_chain_is_matched_for_any_m_and_unit_of_time(design):
    config = design("--velocity 3000 --g-self 1500 --g-heat 900 --m 3 --starts 4")
    assert_ready_to_run(config)
    assert config.model.m == 3
    assert_allclose(abs(chain_values(config.model)), [3000, 1500, 900], rtol=1e-9)


def test_peaks_that_minutes_cannot_part_are_warned_of():
    plan, warnings = design_run(Model([0.3, 0.31], right=[1, 1]), seed=1)
    assert "still overlap" in warnings[0]
    assert EVENTS / 2 < events(plan) <= EVENTS


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--v 1e-9 --G+++ 1 --G0++ 1 --starts 1", "The nearest has v = "),
        ("", "add --z"),
        ("--v 1 --G+++ 1", "add --g-heat"),
        ("--z 3/2 --m 2", "give one or the other"),
        ("--v 0 --G+++ 1 --G0++ 1", "v = 0 is the speed of sound"),
        ("--v 1 --G+++ nan --G0++ 1", "must be of size below"),
        ("--v 1 --G+++ 1 --G0++ 1 --m 0", "--m 0"),
        ("--z 3/2 --seed -1", "--seed -1"),
        ("--z 3/2 --starts 0", "--starts 0"),
    ],
)
def test_a_failure_prints_no_config_and_says_why(capsys, options, said):
    assert main(["design", *options.split()]) == 1
    out, err = capsys.readouterr()
    assert out == ""
    assert said in err


def test_a_search_that_ends_short_of_the_zeros_says_how_near_it_came(capsys, monkeypatch):
    monkeypatch.setattr("tlmpi.design.search.STEPS", 0)
    assert main(["design", "--z", "golden,golden", "--starts", "2"]) == 1
    assert "the couplings that must vanish were down to 0." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("preset", "classes"),
    [
        ("kpz-levy", ["5/3-Levy", "KPZ"]),
        ("fibonacci", ["5/3-Levy", "8/5-Levy", "KPZ"]),
        ("partial-exclusion", ["5/3-Levy", "KPZ", "KPZ"]),
    ],
)
def test_the_designed_presets_are_ready_to_run(preset, classes):
    config = load_config(preset)  # its lags are fixed for good, so that stored runs go on
    assert sorted(names(assert_ready_to_run(config, further=0.1))) == classes
    assert config.run.P == 512
