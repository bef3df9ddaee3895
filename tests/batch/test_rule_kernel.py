"""Compiled rules against their text: event by event, and through the master equation."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.linalg import expm_multiply

from helpers import traced_events
from plain_rules import abc, ahr, applied, as_text, generator, kls, occupations
from strategies import rule_sets
from tlmpi import Rules, TlmpiError, load_config, simulate, team
from tlmpi.batch import Batch, circuit, gates, stream_key, usable_instruction_sets
from tlmpi.physics.rules.levels import rule_dynamics
from tlmpi.team import Team

FASTEST = usable_instruction_sets()[0]


def any_configurations(model, L, count, rng):
    lanes = (rng.choice(list(states), (count, L)) for states in model.process().states)
    return [tuple(map("".join, one)) for one in zip(*lanes, strict=True)]


def placed(model, start, tile, size, seed=1, instruction_set=FASTEST, threads=1, first=0):
    dynamics, key = rule_dynamics(model.process()), stream_key(seed)
    batch = Batch(
        dynamics, len(start[0][0]), key, tile, size, instruction_set, Team(threads), first
    )
    batch.place(occupations(model, start))
    return batch


def assert_equals_time_order(model, L, tile, events_per_site, size=64, seed=1):
    """The first and the last configuration of a batch, followed in the rules' own text."""
    start = any_configurations(model, L, size, np.random.default_rng(seed))
    traced, plain = (placed(model, start, tile, size, seed) for _ in range(2))
    dynamics, duration = plain.dynamics, events_per_site / plain.rate
    events, _ = traced_events(traced, duration)
    plain.advance(0, 1, duration, 0)
    assert np.array_equal(traced.ring.state, plain.ring.state)
    texts = [str(rule) for rule in dynamics.process.rules]
    margin = min(
        len(x) - len(x.lstrip(".")) for rule in dynamics.process.rules for x in rule.before
    )
    ends = [start[0], start[-1]]
    for _, number, event, _ in sorted(events):
        site = number * tile + (event & 0xFFFF) // (dynamics.planes * plain.words) - 1 - margin
        rules = dynamics.single.moves[(event >> 16) - 1].rules
        for k, before in enumerate(ends):
            outcomes = [after for rule in rules if (after := applied(texts[rule], before, site))]
            (ends[k],) = outcomes or [before]
    assert as_text(model, plain.occupations()[[0, -1]]) == ends
    return plain.ring


@settings(max_examples=60)
@given(st.sampled_from([2, 3, 5, 9, 16, 32]).flatmap(rule_sets), st.data())
def test_tiles_seams_and_the_rings_end_equal_time_order_for_any_rules(model, data):
    least = max(4, model.process().width)
    L, tile = (least + data.draw(st.integers(0, most)) for most in (150, 40))
    events = data.draw(st.sampled_from([0.05, 0.3, 1, 6]))
    size, seed = data.draw(st.sampled_from([1, 100, 200, 512, 1024])), data.draw(st.integers(0, 99))
    assert_equals_time_order(model, L, tile, events, size, seed)


@pytest.mark.parametrize(("events", "met"), [(0.5, False), (30, True)])
def test_wide_rules_equal_time_order_whether_or_not_the_zones_meet(events, met):
    model = Rules({f"1{'.' * 14}0 -> 0{'.' * 14}1": 1, "10 -> 01": 0.5, "0 -> 1": 0.01})
    ring = assert_equals_time_order(
        model, 3 * 512 + 300 if not met else 150, 512 if not met else 32, events
    )
    assert ring.meetings == ring.tiles * met and ring.tiles > 3


def test_rules_at_the_limits_equal_time_order():
    """256 rules of 16 sites, 8 lanes and 16 states are too many for one circuit."""
    rng, rules = np.random.default_rng(1), {}
    while len(rules) < 256:
        sides = np.full((2, 8, 16), ".")
        sides[:, rng.integers(8, size=2), [0, 15]] = rng.choice(list("0123456789ABCDEF"), (2, 2))
        sides[:, 0, 1] = "0123456789ABCDEF"[len(rules) % 16] if rng.random() < 0.2 else "."
        if (sides[0] != sides[1]).any():
            rules[" -> ".join("/".join(map("".join, side)) for side in sides)] = rng.random()
    model = Rules(rules)
    assert "literals" in circuit.code_of(rule_dynamics(model.process()), 8).text
    assert_equals_time_order(model, 70, 16, 20, size=512)


@pytest.mark.parametrize("count", [3, 40])
def test_each_rule_is_tried_at_its_rate(count):
    """With few levels, and with so many that they are drawn from a table."""
    rates = np.random.default_rng(0).uniform(0.05, 1, count)
    model = Rules({f"{k:06b}1 -> {k:06b}0": rate for k, rate in enumerate(rates)})
    batch, duration = placed(model, [("0" * 100,)], 64, 1), 600.0
    levels = [(event >> 16) - 1 for _, _, event, _ in traced_events(batch, duration)[0]]
    tried, expected = np.bincount(levels) @ batch.dynamics.active, 100 * duration * rates
    assert (abs(tried - expected) < 4.5 * np.sqrt(expected)).all()


def assert_follows_the_master_equation(model, start, states, Q, tile, time):
    """Each site's densities and each bond's pairs, with errors from whole batches."""
    L, batches = len(start[0]), 1000
    chances = expm_multiply(time * Q.T, np.eye(len(states))[0])

    def measures(n):
        total = n.sum(axis=1, keepdims=True)
        return np.hstack([n, total * np.roll(total, 1, axis=-1)]).reshape(len(n), -1)

    batch, means = placed(model, [start], tile, 64), []
    first = [array.copy() for array in batch.frozen()]
    for number in range(batches):
        batch.thaw(*first)
        batch.advance(20 * number, 8, 0.0, 1)
        batch.advance(20 * number + 8, 12, time / 12, 1)
        means.append(measures(batch.occupations()).mean(axis=0))
    values = measures(occupations(model, states))
    exact = chances @ values
    # Shared clocks only add to the error of independent configurations.
    least = np.sqrt(np.maximum(0, chances @ values**2 - exact**2) / (64 * batches))
    errors = np.maximum(stats.sem(means), least) + values.max() / (64 * batches)
    assert (abs(np.mean(means, axis=0) - exact) < stats.norm.isf(1e-6 / L) * errors).all()


@settings(max_examples=20)
@given(rule_sets(widest=5, most_lanes=2, states="01A", most_rules=4), st.data())
def test_any_rules_follow_the_master_equation(model, data):
    least, bits = max(4, model.process().width), np.log2(model.process().sizes).sum()
    L = data.draw(st.integers(least, max(least, int(9 / bits))))
    (start,) = any_configurations(model, L, 1, np.random.default_rng(data.draw(st.integers(0, 9))))
    assume((found := generator(model, [start], most=600)) and len(found[0]) > 1)
    time = 1.5 / max(model.rules.values())
    assert_follows_the_master_equation(model, start, *found, least, time)


def test_wide_rules_follow_the_master_equation_across_tiles_and_the_rings_end():
    dots = "." * 14
    rules = {
        f"1{dots}0 -> 0{dots}1": 1,
        f"0{dots}A -> A{dots}0": 0.3,
        "1A -> A1": 2,
        "A0 -> 0A": 0.7,
    }
    start = ("0" * 15 + "A" + "0" * 30 + "1" + "0" * 3,)
    model = Rules(rules)
    assert_follows_the_master_equation(model, start, *generator(model, [start]), 16, 4.0)


@pytest.mark.parametrize("model", [kls(), abc(0.5), load_config("example1").model.to_rules()])
def test_bits_depend_on_no_instruction_set_thread_slab_or_kind_of_circuit(model, monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)
    start = any_configurations(model, 700, 1, np.random.default_rng(0))

    def end(size=600, **options):
        batch = placed(model, start, 64, size, **options)
        batch.advance(0, 12, 1.0, 3)
        return batch.occupations()

    usual = end()
    assert len(np.unique(usual, axis=0)) > 20
    for instruction_set in usable_instruction_sets():
        assert np.array_equal(end(instruction_set=instruction_set, threads=3), usual)
    assert np.array_equal(end(first=512), usual[512:]) and np.array_equal(end(70), usual[:70])
    monkeypatch.setattr(circuit, "MOST_GATES", 0)
    monkeypatch.setattr("tlmpi.batch.driver.compiled", circuit.compiled.__wrapped__)
    assert np.array_equal(end(), usual)


@settings(max_examples=60)
@given(st.dictionaries(st.text("01.", min_size=3, max_size=3), st.integers(1, 3), min_size=1))
def test_the_logic_of_one_hop_in_any_surroundings_passes_its_own_check(rates):
    rules = {f"{x[0]}10{x[1:]} -> {x[0]}01{x[1:]}": rate for x, rate in rates.items()}
    assert circuit.compiled(rule_dynamics(Rules(rules).process()), 1, FASTEST).address


def test_rules_that_exclude_each_other_share_their_events():
    paper = load_config("example1").model.to_rules()
    rates = [rule_dynamics(one.process()).single.rate for one in (ahr(), abc(0.3), kls(), paper)]
    assert rates[:3] == pytest.approx([1, 1, 1.6]) and rates[3] < 2.5


@pytest.mark.parametrize("rule", range(3))
def test_a_wrong_circuit_is_never_used(rule, monkeypatch):
    def with_a_slip(dynamics):
        terms = gates.terms_of(dynamics)
        terms[rule] = terms[rule]._replace(flips=terms[rule].flips[1:])
        return terms

    monkeypatch.setattr(circuit, "terms_of", with_a_slip)
    with pytest.raises(TlmpiError, match="differ from a plain reading"):
        circuit.compiled.__wrapped__(rule_dynamics(ahr().process()), 2, FASTEST)


def test_levels_whose_rules_match_at_once_are_never_used():
    dynamics = replace(rule_dynamics(Rules({"10 -> 01": 1, "1. -> 0.": 1}).process()))
    vars(dynamics)["active"] = np.array([[True, True], [False, False]])
    with pytest.raises(TlmpiError, match="differ from a plain reading"):
        circuit.compiled.__wrapped__(dynamics, 1, FASTEST)


def test_only_a_run_of_rules_needs_llvmlite(tmp_path):
    path = simulate(ahr(), tmp_path / "rules.h5", L=64, P=16, M=1, lags=[2], quiet=True)
    script = f"""
import sys
sys.modules["llvmlite"] = None
import tlmpi, tlmpi_analysis
tlmpi.simulate("tasep", "lanes.h5", L=64, P=16, M=1, lags=[2], quiet=True)
print(tlmpi_analysis.analyse(tlmpi_analysis.load({str(path)!r})).theory.measure)
next(tlmpi.snapshots("ahr", 8, [1]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "product\n" and "rules needs llvmlite" in done.stderr.splitlines()[-1]
