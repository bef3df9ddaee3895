"""Walls, site rates and counted hops in the kernel, event by event."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import traced_events
from plain_chains import one_way_rules, open_tasep, outcome, rate_at
from plain_rules import ahr, as_text
from strategies import models, uneven_rules
from tlmpi import Model, Rules, TlmpiError, team
from tlmpi.batch import Batch, circuit, gates, stream_key, usable_instruction_sets
from tlmpi.physics.initial import StartArray
from tlmpi.seams import system_of
from tlmpi.team import Team

FASTEST = usable_instruction_sets()[0]


def started(model, L, bond, tile, size, instruction_set=FASTEST, threads=1, first=0):
    """Each configuration at random, and rotated at random."""
    lanes, rng = np.array([lane for lane, _ in model.species]), np.random.default_rng(1)
    states = np.bincount(lanes, minlength=model.lanes)[:, None] * model.m + 1
    n = rng.integers(states, size=(size, model.lanes, L))
    if isinstance(model, Rules):
        n = n[:, lanes] == (np.arange(len(lanes)) - lanes.searchsorted(lanes))[:, None]
    system = system_of(model, L, initial=StartArray(n), bond=bond)
    batch = Batch(
        system.dynamics, L, stream_key(1), tile, size, instruction_set, Team(threads), first
    )
    system.start.fill(batch)
    batch.advance(0, 6, 0.0, 1)
    return batch


@settings(max_examples=50)
@given(st.data(), st.sampled_from([2, 3, 5, 11]), st.booleans())
def test_any_rules_follow_their_text_at_walls_seams_and_the_bond(data, widest, from_a_table):
    L = max(4, widest) + data.draw(st.integers(1, 40))
    model = data.draw(uneven_rules(L, widest=widest))
    bond = data.draw(st.sampled_from([0, 1, L // 2, L - 1, L - (not model.is_open)]))
    tile, size = (
        data.draw(st.integers(max(4, widest), L - 1)),
        data.draw(st.sampled_from([3, 200, 512])),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(circuit, "MOST_GATES", 0 if from_a_table else circuit.MOST_GATES)
        batch = started(model, L, bond, tile, size)
    dynamics, chosen = batch.dynamics, [0, size // 2, size - 1]
    rules, margin = [str(rule) for rule in dynamics.process.rules], dynamics.process.margin

    # [level, rule, first site]
    ranks = np.array([np.roll(one.ranks, -margin) for one in dynamics.ground.profiles])
    acts = dynamics.active[..., None] & (ranks >= dynamics.thresholds[..., None])
    rates = np.tensordot([level.rate for level in dynamics.single.moves], acts, 1)
    for rule, formula in one_way_rules(model):
        written = [rate_at(model, rule, formula, site, L) for site in range(L)]
        assert np.allclose(rates[rules.index(rule)] if rule in rules else 0, written, 1e-12, 0)

    states, flows = as_text(model, batch.occupations()[chosen]), np.zeros((3, len(model.species)))
    for _, number, event, _ in sorted(traced_events(batch, 5 / batch.rate, batch.next_epoch)[0]):
        place = number * tile + (event & 0xFFFF) // (dynamics.planes * batch.words) - 1 - margin
        for k, site in enumerate((place - batch.ring.offsets[chosen]) % L):
            tried = np.flatnonzero(acts[(event >> 16) - 1, :, site])
            found = [one for x in tried if (one := outcome(model, rules[x], states[k], site, bond))]
            ((states[k], flow),) = found or [(states[k], 0)]
            flows[k] += flow
    assert as_text(model, batch.occupations()[chosen]) == states
    assert np.array_equal(batch.ring.flows[chosen, : len(model.species)], flows)


def assert_flows_balance(model, L, bonds, tile, size):
    """What comes in at one bond and has not left at the other lies between them."""
    first, second = batches = [started(model, L, bond, tile, size) for bond in bonds]
    before = first.occupations()
    for batch in batches:
        batch.advance(6, 12, 2 / batch.rate, 1)
    after = first.occupations()
    assert np.array_equal(after, second.occupations())
    gained, flows = (after - before)[..., slice(*bonds)].sum(axis=-1), first.ring.flows[:size]
    assert np.array_equal(flows - second.ring.flows[:size], gained) and flows.any()
    sums, totals = first.profile(first.rows(), 1, size)
    assert np.array_equal(sums, after[1:].sum(axis=0))
    assert np.array_equal(totals.T, after[1:].sum(axis=-1))


@settings(max_examples=25)
@given(
    models(),
    st.sampled_from([4, 5, 63, 64, 65, 130]),
    st.sampled_from([30, 100, 200, 1024]),
    st.data(),
)
def test_a_lane_models_flows_balance_its_particles(model, L, size, data):
    bonds = sorted(
        data.draw(st.sets(st.sampled_from([0, 1, L // 2, L - 1]), min_size=2, max_size=2))
    )
    assert_flows_balance(model, L, bonds, data.draw(st.sampled_from([4, 16, 256])), size)


@pytest.mark.parametrize(("L", "size"), [(6, 2), (12, 100), (64, 256), (97, 512), (128, 1024)])
@pytest.mark.parametrize("from_a_table", [False, True])
def test_flows_balance_on_a_ring_with_no_seam(L, size, from_a_table, monkeypatch):
    """Pairs hop at once, so that counts go up by more than one."""
    monkeypatch.setattr(circuit, "MOST_GATES", 0 if from_a_table else circuit.MOST_GATES)
    more = {"1100 -> 0011": "k", "A.0 <-> 0.A": 0.7, "|00 -> |AA": 0.3, "A| -> 0|": 0.5}
    model = open_tasep(more=more, k=np.linspace(0.5, 1.5, L))
    assert_flows_balance(model, L, (0, L), 128, size)
    assert_flows_balance(model, L, (1, L - 2), 128, size)


def test_counters_carry_over_many_hops():
    """A lone particle crosses the bond once a lap, and is never blocked."""
    for model in (Model([0.25], [1.0]), Rules({"10 -> 01": 1})):
        system = system_of(model, 4, initial="1000", bond=2)
        batch = Batch(system.dynamics, 4, stream_key(1), 4, 512, FASTEST, Team())
        system.start.fill(batch)
        batch.advance(0, 200, 1400.0, 1)
        assert abs(batch.ring.flows - 70_000).max() < 6 * 280_000**0.5 / 4


@pytest.mark.parametrize("tile", [32, 512])
@pytest.mark.parametrize("model", [Model([0.4, 0.5], [1, 1], [0.3, 0], m=2), ahr(), open_tasep()])
def test_threads_slabs_and_instruction_sets_give_the_same_bits(model, tile, monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)

    def later_slab(*options, first=0):
        batch = started(model, 200, 64, tile, 1024, *options, first=first)
        batch.advance(6, 9, 1.5, 2)
        return batch.occupations()[-512:].tobytes(), batch.ring.flows[-512:].tobytes()

    found = {later_slab(name, 3) for name in usable_instruction_sets()}
    assert found == {later_slab(first=512)}


@pytest.mark.parametrize("slip", ["counts", "rank", "cells"])
def test_a_circuit_that_misreads_the_ground_is_never_used(slip, monkeypatch):
    def with_a_slip(dynamics):
        terms = gates.terms_of(dynamics)
        return [
            term._replace(**{slip: getattr(term, slip)[:-1] or term.cells[:1] * (slip == "cells")})
            for term in terms
        ]

    monkeypatch.setattr(circuit, "terms_of", with_a_slip)
    model = open_tasep(more={"10 -> 01": "k"}, k=np.linspace(1, 2, 30))
    with pytest.raises(TlmpiError, match="differ from a plain reading"):
        started(model, 30, 7, 32, 64)


def test_walls_cost_one_plane_and_no_events():
    dynamics = system_of(open_tasep(0.3, 0.6), 500, bond=0).dynamics
    assert (dynamics.planes, dynamics.single.rate) == (2, 1)
