"""Wide batches, checkpoints and the guard on epoch numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import batch_of
from strategies import models
from tlmpi import Model, TlmpiError, paper_model, team
from tlmpi.batch import usable_instruction_sets
from tlmpi.limits import MOST_PAIRED_MOVES
from tlmpi.physics.moves import paired_hops

EXAMPLE = paper_model(a=0.5031056, b=0.4968944, rho=0.25, rho0=0.3)


def moved(model, L, tile, events, first, size, instruction_set=None, threads=1):
    batch = batch_of(model, L, size, tile, 1, instruction_set, threads, 3, first)
    batch.advance(0, 3, events / batch.rate, 2)
    if model.m == 1 and len(paired_hops(model).moves) <= MOST_PAIRED_MOVES:
        batch.advance(3, 3, events / batch.rate, 2, paired=True)
    return batch


@settings(max_examples=25)
@given(
    models(most_lanes=3, most_m=2) | st.just(EXAMPLE),
    st.integers(6, 200),
    st.sampled_from([24, 64, 128]),
    st.floats(0.1, 25),
    st.sampled_from([513, 1000, 1100, 2048]),
    st.sampled_from(usable_instruction_sets()),
    st.sampled_from([1, 3]),
)
def test_a_wide_batch_has_the_bits_of_its_parts_run_alone(
    model, pairs, tile, events, size, instruction_set, threads
):
    case = model, 2 * pairs, tile, events
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(team, "SMALLEST_SHARE", 1)
        whole = moved(*case, 0, size, instruction_set, threads).occupations()
    for first in range(0, size, 512):
        alone = moved(*case, first, min(size, first + 512))
        assert np.array_equal(alone.occupations(), whole[first : first + 512])
    assert np.array_equal(moved(*case, 512, size).occupations(), whole[512:])


def test_every_shift_parts_the_slabs_and_is_undone_when_counting():
    batch = batch_of(EXAMPLE, 1001, 2048)
    before = batch.occupations()
    assert len(np.unique(before[:, 0], axis=0)) == 2048
    batch.advance(0, 1, 0.0, 1)
    assert len(set(batch.frozen()[1])) == 8
    batch.advance(1, 9, 0.0, 1)
    assert np.array_equal(batch.occupations(), before)


@given(st.integers(4, 400), st.integers(1, 3), st.integers(1, 70), st.integers(-500, 500))
def test_bins_hold_the_sums_of_what_was_placed(L, m, width, site):
    n = np.random.default_rng(L).integers(0, m + 1, (5, 1, L))
    width, batch = min(width, L), batch_of(Model([0.5], [1.0], m=m), L, 5)
    batch.place(n)
    batch.advance(0, 4, 0.0, 1)
    for each in (1, width):
        bins = 2 * L // each
        sums = n[:, :, (site + np.arange(bins * each)) % L].reshape(5, 1, bins, each).sum(axis=3)
        assert np.array_equal(batch.counts(batch.rows(), 0, 5, site, each, bins), sums)


@pytest.mark.parametrize("size", [100, 700])
def test_a_thawed_batch_goes_on_as_the_frozen_one(size):
    straight, resumed = (batch_of(EXAMPLE, 200, size) for _ in range(2))
    straight.advance(0, 3, 1.0, 1)
    resumed.thaw(*straight.frozen())
    for batch in (straight, resumed):
        batch.advance(3, 2, 1.0, 1)
    assert np.array_equal(straight.occupations(), resumed.occupations())


def test_an_epoch_cannot_be_used_twice():
    batch = batch_of(Model([0.5], [1.0]), 100)
    batch.advance(first_epoch=0, epochs=10, duration=5.0, shift_every=1)
    before = batch.occupations()
    for epoch in (0, 9):
        with pytest.raises(TlmpiError, match="repeats its random numbers"):
            batch.advance(first_epoch=epoch, epochs=10, duration=5.0, shift_every=1)
    assert np.array_equal(batch.occupations(), before)
    batch.advance(batch.next_epoch, 10, 5.0, 1)
    assert batch.next_epoch == 20


def test_a_failure_in_one_thread_ends_the_others():
    batch = batch_of(EXAMPLE, 20_000, 1, tile=256, threads=3)
    with pytest.raises(ValueError, match="too long for paired hops"):
        batch.advance(0, 2, 1000.0, 0, paired=True)
