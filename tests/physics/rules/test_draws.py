"""Starts are exact draws, with fixed or free particle numbers."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from plain_rules import (
    FACILITATED,
    UMBILIC,
    abc,
    ahr,
    as_text,
    assert_drawn_from,
    generator,
    kls,
    ladder_ising,
    lane_changes,
    stationary,
)
from tlmpi import Rules, TlmpiError, snapshots
from tlmpi.batch import Batch, stream_key
from tlmpi.physics.starts import Counted
from tlmpi.seams import system_of
from tlmpi.team import Team

PAIRS = Rules(
    {"+- <-> 00": 1, "+0 <-> 0+": 1, "-0 <-> 0-": 1, "+- <-> -+": 1}, {"+": 0.5, "-": 0.2}
)


def drawn(model, L, P, **options):
    return next(snapshots(model, L, [0], P, seed=1, **options))


@pytest.mark.parametrize(
    ("model", "L", "counted"),
    [
        (ahr(), 7, True),
        (abc(1), 6, True),
        (kls(), 10, True),
        (kls(-0.9), 9, True),
        (FACILITATED, 11, True),
        (Rules({"10.0 -> 01.0": 1}, 0.2), 14, True),
        (lane_changes(), 4, True),
        (UMBILIC, 5, True),
        (PAIRS, 6, True),
        (ladder_ising(), 5, False),
    ],
)
def test_fixed_numbers_are_drawn_from_the_master_equations_stationary_state(model, L, counted):
    assert isinstance(system_of(model, L).start.walk(L), Counted) == counted
    found = as_text(model, drawn(model, L, 16384))
    states, Q = generator(model, found[:1])
    assert_drawn_from(found, states, stationary(Q))


def kls_chain(eps, density):
    """[state, next state], from the weight (1 - eps) / (1 + eps) of a pair 11."""
    x = (1 - eps) / (1 + eps)  # = p00 p11 / p01^2, with p00 = 1 - density - p01
    mixed = min(np.roots([1 - x, -1, density * (1 - density)]), key=abs)
    pairs = np.array([[1 - density - mixed, mixed], [mixed, density - mixed]])
    return pairs / pairs.sum(axis=1, keepdims=True)


def test_free_numbers_close_the_ring():
    chain, states = kls_chain(-0.95, 0.2), list(itertools.product((0, 1), repeat=5))
    weights = np.array([chain[state, np.roll(state, -1)].prod() for state in states])
    found = drawn(kls(-0.95, 0.3, 0.2), 5, 32768, ensemble="grand")[:, 0]
    assert_drawn_from(list(map(tuple, found.tolist())), states, weights)


@pytest.mark.parametrize("lanes", [1, 2])
@pytest.mark.parametrize("L", [128, 203])
def test_a_long_ring_has_the_same_pairs_everywhere(lanes, L):
    """Across its end too, and across the words and stretches in which it is drawn."""
    model = kls() if lanes == 1 else ladder_ising()
    n = drawn(model, L, 8192, ensemble="grand")[:, -1]
    for distance in (1, 2):
        exact = 0.4 * np.linalg.matrix_power(kls_chain(0.6, 0.4), distance)[1, 1]
        pairs = n * np.roll(n, distance, axis=1)
        assert abs(pairs.mean(axis=0) - exact).max() < 4.8 * math.sqrt(exact * (1 - exact) / len(n))
        assert abs(pairs.mean() - exact) < 4 * stats.sem(pairs.mean(axis=1))


def test_a_long_ring_with_fixed_numbers_has_the_exact_number_of_clusters():
    L, N, n = 200, 80, drawn(kls(), 200, 16384)[:, 0]
    starts, clusters = n > np.roll(n, 1, axis=1), range(1, N + 1)
    ways = [L / k * math.comb(N - 1, k - 1) * math.comb(L - N - 1, k - 1) for k in clusters]
    weights = np.array(ways) * 4.0 ** np.array(clusters)
    assert (n.sum(axis=1) == N).all()
    assert_drawn_from(starts.sum(axis=1).tolist(), clusters, weights)
    assert abs(stats.zscore(starts.mean(axis=0))).max() < 4.5


def test_a_random_start_has_the_densities_and_no_correlations():
    n = drawn(ahr(1.4, 1.4, (0.5, 0.125)), 136, 4096, initial="random")
    assert (n.sum(axis=2) == (68, 17)).all() and n.sum(axis=1).max() == 1
    pairs = (n[:, 0] * np.roll(n[:, 1], 1, axis=1)).mean(axis=1)
    assert abs(pairs.mean() - 68 * 17 / (136 * 135)) < 4 * stats.sem(pairs)


@pytest.mark.parametrize("model", [ahr(), UMBILIC, kls(0.6, 0.3, 0.5)])
@pytest.mark.parametrize("ensemble", ["canonical", "grand"])
def test_no_bit_depends_on_the_last_digits_of_the_chain(model, ensemble):
    system, found = system_of(model, 80, ensemble), []
    fluid = system.start.fluid
    for noise in np.random.default_rng(1).normal(1, 2e-15, (4, len(fluid.chain.chances))):
        chain = replace(fluid.chain, chances=fluid.chain.chances * noise)
        batch = Batch(system.dynamics, 80, stream_key(1), 16, 64, "portable", Team())
        replace(system.start, fluid=replace(fluid, chain=chain)).fill(batch)
        found.append(batch.occupations().tobytes())
    assert len(set(found)) == 1


def test_fixed_numbers_that_cannot_be_drawn_name_the_way_out():
    with pytest.raises(TlmpiError, match=r'too long on L = 100000 sites; set ensemble = "grand"'):
        drawn(ladder_ising(), 100_000, 1)
    with pytest.raises(TlmpiError, match="no ring of L = 11 sites has the rounded"):
        drawn(Rules({"10.0 -> 01.0": 1}, 0.33), 11, 1)
