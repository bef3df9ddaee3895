"""Tiles, seams, shifts, paths and threads: none of them may show in the bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import batch_of, cells, plan_for, run_of, traced_events, with_stage
from strategies import models
from tlmpi import Model, _dynamics, paper_model, team
from tlmpi.batch import usable_instruction_sets
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.moves import event_rate
from tlmpi_analysis import jackknife_error

EXAMPLE = paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.3)
HARD = paper_model(a=0.4, b=-0.6, d=0.5, rho=0.6, rho0=1.1, m=2)


def traced_epoch(batch, tile, duration, epoch=0):
    """Run an epoch, and return its events as (time, cells, flags), and the stops' times."""
    (traced, stops), per_site, events = (
        traced_events(batch, duration, epoch),
        batch.dynamics.cells,
        [],
    )
    for time, number, event, flags in traced:
        offsets = [(event >> shift & 0xFFFF) // batch.words for shift in (0, 16, 32, 48)]
        where = [((number * tile - 1) * per_site + o) % (batch.L * per_site) for o in offsets]
        events.append((time, where, flags))
    return events, stops


def in_time_order(state, events):
    for _, (near, far, right, left), flags in sorted(events):
        right_open = ~state[right] if flags & 1 else state[right]
        left_open = ~state[left] if flags & 2 else state[left]
        hops = state[near] & ~state[far] & right_open | state[far] & ~state[near] & left_open
        state[near] ^= hops
        state[far] ^= hops
    return state


def assert_equals_time_order(model, L, tile, events_per_bond, size=64, seed=1):
    duration = events_per_bond / event_rate(model)
    traced, plain = (batch_of(model, L, size, tile, seed) for _ in range(2))
    before = cells(traced)
    events, _ = traced_epoch(traced, tile, duration)
    plain.advance(0, 1, duration, 0)
    assert cells(plain) == cells(traced) == in_time_order(before, events)
    return plain.ring


@pytest.mark.parametrize("model", [EXAMPLE, HARD])
def test_seams_equal_time_order_with_a_last_tile_of_odd_size(model):
    ring = assert_equals_time_order(model, 3 * 256 + 201, 256, 15, size=512 // model.m**2)
    assert (ring.tiles, ring.meetings) == (4, 0)


def test_seams_equal_time_order_where_some_zones_meet():
    ring = assert_equals_time_order(EXAMPLE, 30 * 32 + 7, 32, 14)
    assert 3 < ring.meetings < ring.tiles - 3


def test_seams_equal_time_order_where_all_zones_meet():
    ring = assert_equals_time_order(HARD, 43, 8, 60)
    assert ring.meetings == ring.tiles == 5


@given(
    models(),
    st.integers(4, 150),
    st.sampled_from([4, 5, 8, 16, 37, 64]),
    st.floats(0.1, 25),
    st.sampled_from([1, 64, 100, 200, 512]),
    st.integers(0, 2**40),
)
def test_seams_equal_time_order_for_any_model_and_ring(model, L, tile, events, size, seed):
    assert_equals_time_order(model, L, tile, events, size, seed)


def test_the_events_of_a_seam_are_a_poisson_process_in_time():
    batch = batch_of(Model([0.5], [1.0]), 64, tile=16)
    epochs = [traced_epoch(batch, 16, 3.0, epoch)[1] for epoch in range(400)]
    assert stats.kstest(np.concatenate(epochs), "uniform").pvalue > 1e-4
    # Two bonds of each of four tiles touch a shared site, so half an epoch holds Poisson(12).
    early = np.array([sum(time < 0.5 for time in times) for times in epochs])
    assert abs(early.mean() - 12) < 4 * np.sqrt(12 / 400)
    assert abs(early.var(ddof=1) - 12) < 4 * np.sqrt((2 * 12**2 + 12) / 400)


def test_every_bond_of_an_odd_tile_gets_its_share_of_events():
    """65536 = 16 * 4001 + 1520, so 16 random bits cannot be spread evenly over these bonds."""
    L, duration = 4001, 60.0
    events, _ = traced_epoch(batch_of(Model([0.5], [1.0]), L, tile=4096), 4096, duration)
    counts = np.bincount([where[0] for _, where, _ in events], minlength=L)
    assert abs(counts.mean() - duration) < 4 * np.sqrt(duration / L)
    favoured = np.bincount(np.arange(65536) * L >> 16) == 17
    gap = counts[favoured].mean() - counts[~favoured].mean()
    assert abs(gap) < 4 * np.sqrt(duration / 1520 + duration / (L - 1520))


def test_a_move_too_rare_for_sixteen_bits_still_has_its_rate():
    """Lane 1 moves in one of 10^5 events. No two of its cells are alike, so each hop shows."""
    L, rate, duration, seeds = 512, 1e-5, 2000.0, 300
    model = Model([0.5, 1 / L], [1.0, rate])
    hops = 0
    for seed in range(seeds):
        batch = batch_of(model, L, size=1, tile=512, seed=seed)
        batch.ring.state[1 : 2 * L : 2] = np.uint64(1) << (np.arange(L, dtype=np.uint64) % 64)
        before = batch.ring.state[1 : 2 * L : 2].copy()
        batch.advance(0, 10, duration / 100, 0)
        hops += np.bitwise_count(before ^ batch.ring.state[1 : 2 * L : 2]).sum() // 2
    expected = rate * L * duration / 10 * seeds
    assert abs(hops - expected) < 4 * np.sqrt(expected)


@given(models(), st.integers(4, 700), st.sampled_from([1, 65, 130, 512]), st.integers(0, 3))
def test_every_path_gives_the_same_bits_and_keeps_the_particles(model, L, size, shift_every):
    results = []
    for instruction_set in usable_instruction_sets():
        batch = batch_of(model, L, size, 64, instruction_set=instruction_set)
        batch.advance(0, 4, 5 / event_rate(model), shift_every)
        results.append(batch.occupations())
        assert np.array_equal(results[0], results[-1])
    assert (results[0].sum(axis=2) == model.particles(L)).all()
    assert 0 <= results[0].min() <= results[0].max() <= model.m


@pytest.mark.parametrize("events", [3, 14])
def test_threads_give_the_same_bits(events, monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)
    batches = [batch_of(EXAMPLE, 2003, 100, 32, threads=threads) for threads in (1, 2, 7, 100)]
    for batch in batches:
        batch.advance(0, 6, events / event_rate(EXAMPLE), 2)
        assert cells(batch) == cells(batches[0])


def test_a_configuration_does_not_depend_on_how_many_share_its_batch():
    narrow, wide = (batch_of(HARD, 301, size) for size in (3, 400))
    for batch in (narrow, wide):
        batch.advance(0, 5, 0.7, 1)
    assert np.array_equal(narrow.occupations(), wide.occupations()[:3])


def test_shifts_are_undone_when_counting():
    batch = batch_of(EXAMPLE, 1001, 512)
    before = batch.occupations()
    batch.advance(0, 20, 0.0, 1)
    assert len(set(batch.ring.offsets)) > 300
    assert np.array_equal(batch.occupations(), before)


def test_initial_configurations_are_uniform_and_independent():
    """With m = 2 and two particles on four sites, a pair of cells is one of C(8, 2) = 28."""
    model = Model([0.5, 0.5], [1.0, 1.0], m=2)
    drawn = np.concatenate([batch_of(model, 4, 512, seed=seed).occupations() for seed in range(40)])
    codes = drawn @ 3 ** np.arange(4)
    kinds, first = np.unique(codes[:, 0], return_index=True)
    chance = np.where(drawn[first, 0].max(axis=1) == 2, 1, 4) / 28
    assert chance.sum() == pytest.approx(1)
    kind = np.searchsorted(kinds, codes)
    for a, b in (kind.T, kind[:, 0].reshape(-1, 2).T):  # two lanes, and two configurations
        observed = np.bincount(a * len(kinds) + b, minlength=len(kinds) ** 2)
        assert stats.chisquare(observed, np.outer(chance, chance).ravel() * len(a)).pvalue > 1e-4


@pytest.mark.parametrize("model", [EXAMPLE, HARD], ids=["example", "hard"])
def test_mass_and_first_moment_on_a_ring_of_many_tiles(model):
    L, lag = 20_011, 6.0
    plan = with_stage(plan_for(model, L=L, P=1024, M=4, tau=lag, lags=[lag]), tile=128)
    s = run_of(plan).structure_function(lag, "lanes")
    fluid = hydrodynamics(model.on_ring(L))
    inside = abs(s.x) <= 30
    for power, exact in enumerate([fluid.K, fluid.J @ fluid.K * lag]):
        weight = s.width * s.x**power * inside
        error = jackknife_error(s.value @ weight, s.replicas @ weight, s.weights)
        assert (abs(s.value @ weight - exact) < stats.t.isf(1e-5, len(s.weights) - 1) * error).all()
        assert error.max() < 0.05 * abs(exact).max()


def test_streams_are_seeded_by_philox():
    key, counter = np.array([2**63 + 5, 77], np.uint64), [4, 2**40, 3, 1]
    reference = np.random.Philox(counter=[counter[0] - 1, *counter[1:]], key=key)
    assert _dynamics.stream_seed(key, *counter) == reference.random_raw(4).tolist()
