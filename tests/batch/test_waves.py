"""Paired hops: they follow the same process, and no order of work may show in the bits."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from helpers import batch_of, cells, plan_for, plan_of
from strategies import models
from tlmpi import Model, _dynamics, paper_model, team
from tlmpi.batch import usable_instruction_sets
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.moves import paired_hops, single_hops
from tlmpi.plan.excess import velocities_by_move
from tlmpi.plan.schedule import stops

EXAMPLE = paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.3)
REACHING = Model([0.4, 0.6], [1.0, 0.3], [0.5, 0.0], [[-0.5, 0.2], [0.2, 0.7]], [[-0.4, 0], [0, 0]])
TASEP = Model([0.5], [1.0])


def lasting(model, events_per_pair):
    return events_per_pair / (2 * paired_hops(model).rate)


def traced_epoch(batch, duration, epoch=0):
    """Run an epoch. Return its events as (time, pair, cells, flags), and each pair's next time.

    Times come from the traced factors alone, in units of the mean wait of a pair.
    """
    batch.ring.trace = trace = []
    batch.advance(epoch, 1, duration, 0, paired=True)
    lanes, pairs = batch.dynamics.species, batch.L // 2
    clocks, events = np.zeros(pairs, np.float32), []
    for kind, first, data in trace:
        if kind == "clocks":
            clocks[first : first + len(data)] = data
            continue
        pair, factor, event, flags = (first + data[0]) % pairs, *data[1:]
        offsets = [(event >> shift & 0xFFFF) // batch.words for shift in (0, 16, 32, 48)]
        offsets.append((offsets[0] + offsets[1]) // 2)
        where = [((2 * first - 1) * lanes + offset) % (batch.L * lanes) for offset in offsets]
        events.append((np.log(2.0**126 / float(clocks[pair])), pair, where, flags))
        clocks[pair] *= np.float32(factor)
    return events, np.log(2.0**126 / clocks.astype(float))


def in_time_order(state, events):
    for _, _, (source, sink, entry, exit, middle), flags in sorted(events, key=lambda e: e[0]):
        hops_in = state[source] & ~state[middle] & (state[entry] ^ -flags)
        hops_out = state[middle] & ~state[sink] & (state[exit] ^ -flags)
        state[source] ^= hops_in
        state[middle] ^= hops_in | hops_out
        state[sink] ^= hops_out
    return state


def assert_equals_time_order(model, L, tile, events_per_pair, size=64, seed=1):
    duration = lasting(model, events_per_pair)
    traced, plain = (batch_of(model, L, size, tile, seed) for _ in range(2))
    before = cells(traced)
    events, next_times = traced_epoch(traced, duration)
    plain.advance(0, 1, duration, 0, paired=True)
    assert cells(plain) == cells(traced) == in_time_order(before, events)
    assert max((event[0] for event in events), default=0) < events_per_pair + 1e-6
    assert next_times.min() > events_per_pair - 1e-6
    return plain.waves


@pytest.mark.parametrize("model", [EXAMPLE, REACHING])
def test_waves_equal_time_order_on_tiles_of_uneven_size(model):
    waves = assert_equals_time_order(model, 3 * 512 + 202, 512, 25, size=512)
    assert (waves.tiles, waves.extra_rounds) == (4, 0)


def test_waves_equal_time_order_over_the_longest_epoch_and_many_rounds():
    waves = assert_equals_time_order(EXAMPLE, 150, 32, _dynamics.MOST_WAVE_EVENTS - 1e-9, size=512)
    assert waves.extra_rounds > 3


@given(
    models(most_lanes=3, most_m=1),
    st.integers(6, 150),
    st.sampled_from([24, 37, 64, 256]),
    st.floats(0.1, 25),
    st.sampled_from([1, 64, 100, 200, 512]),
    st.integers(0, 2**40),
)
def test_waves_equal_time_order_for_any_model_and_ring(model, pairs, tile, events, size, seed):
    assume(len(paired_hops(model).moves) <= _dynamics.MOST_PAIRED_MOVES)
    assert_equals_time_order(model, 2 * pairs, tile, events, size, seed)


def test_every_pair_has_a_poisson_process_of_its_own():
    pairs, mean, epochs = 96, 8.0, 60
    batch = batch_of(TASEP, 2 * pairs, tile=64)
    events = [traced_epoch(batch, lasting(TASEP, mean), epoch)[0] for epoch in range(epochs)]
    times = [event[0] / mean for epoch in events for event in epoch]
    assert stats.kstest(times, "uniform").pvalue > 1e-4
    counts = np.array([np.bincount([e[1] for e in epoch], minlength=pairs) for epoch in events])
    excess, limit = counts - mean, 4 / np.sqrt(counts.size)
    assert abs(excess.mean()) < limit * np.sqrt(mean)
    assert abs(np.mean(excess**2) - mean) < limit * np.sqrt(2 * mean**2 + mean)
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 1e-4
    for distance, axis in ((1, 1), (32, 1), (1, 0)):  # a neighbour, the next tile, the next epoch
        assert abs(np.mean(excess * np.roll(excess, distance, axis))) < limit * mean


def test_a_move_too_rare_for_sixteen_bits_still_has_its_rate():
    """Lane 1 moves in one of 10^5 events. No two of its cells are alike, so both hops show."""
    L, rate, seeds = 512, 1e-5, 300
    model, moved = Model([0.5, 1 / L], [1.0, rate]), 0
    for seed in range(seeds):
        batch = batch_of(model, L, size=1, tile=512, seed=seed)
        batch.ring.state[1 : 2 * L : 2] = np.uint64(1) << (np.arange(L, dtype=np.uint64) % 64)
        before = batch.ring.state[1 : 2 * L : 2].copy()
        batch.advance(0, 4, 100.0, 0, paired=True)
        moved += np.bitwise_count(before ^ batch.ring.state[1 : 2 * L : 2]).sum() // 4
    expected = rate * L / 2 * 400 * seeds
    assert abs(moved - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("size", [1, 65, 130, 512])
@pytest.mark.parametrize("model", [EXAMPLE, REACHING, TASEP])
def test_paths_threads_and_width_leave_the_bits_alone(model, size, monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)
    batches = [
        batch_of(model, 2002, size, 128, instruction_set=instruction_set)
        for instruction_set in usable_instruction_sets()
    ]
    batches += [batch_of(model, 2002, 512, 128, threads=threads) for threads in (2, 7, 100)]
    for batch in batches:
        batch.advance(0, 3, lasting(model, 8), 2, paired=True)
        batch.advance(3, 1, lasting(model, 40), 1, paired=True)
    first = batches[0].occupations()
    assert (first.sum(axis=2) == model.particles(2002)).all()
    for batch in batches[1:]:
        assert np.array_equal(batch.occupations()[:size], first)


def test_hops_are_paired_only_while_no_short_lag_is_under_way():
    plan = plan_of("example1", lags=[1000, 8000, 233_000])
    short = plan.experiment.grids[0]
    every = short.stride * plan.experiment.tau
    (stage,) = plan.stages
    assert stage.pairing.first_lag == 8000 and every > 1000
    for stop in stops(stage):
        if stop.epochs:
            under_way = stop.time < short.origins * every and 0 < stop.time % every <= 1000
            assert stop.paired != under_way
            assert stop.epoch <= (stage.pairing.epoch if stop.paired else stage.epoch)


@pytest.mark.parametrize(
    ("model", "L"),
    [
        (EXAMPLE, 20_001),
        (EXAMPLE, 200),
        (replace(TASEP, m=2), 20_000),
        (Model([0.5], [1.0], [1.0]), 20_000),
    ],
    ids=["odd ring", "short ring", "m = 2", "no events saved"],
)
def test_hops_stay_single_where_pairs_do_not_fit_or_pay(model, L):
    assert plan_for(TASEP, L=20_000, lags=[8000.0]).stages[0].pairs(8000)
    assert not any(stop.paired for stop in stops(plan_for(model, L=L, lags=[8000.0]).stages[0]))


@given(models())
def test_the_moves_parts_of_the_velocities_add_up(model):
    fluid = hydrodynamics(model)
    for moves in (single_hops(model).moves, paired_hops(model).moves):
        parts = velocities_by_move(model, fluid, moves)
        assert np.allclose(parts.sum(axis=0), fluid.velocities, atol=1e-9)


def test_a_lane_that_hops_both_ways_is_paired_only_if_its_errors_stay_true():
    """Paired, its two directions have separate events, which shake all of a batch alike."""
    model = Model([0.55, 0.45, 0.05], [1.0, 1.0, 0.99], [0.0, 0.0, 0.99])
    in_parts, whole = (plan_for(model, L=2048, P=P, lags=[3200.0]).stages[0] for P in (512, 2**14))
    assert (in_parts.batch, in_parts.parts, in_parts.pairing) == (512, 32, None)
    assert (whole.batch, whole.parts, whole.pairing.first_lag) == (1024, 1, 3200)
