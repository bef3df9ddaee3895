"""tlmpi.snapshots against the master equation and known profiles, and under misuse."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.sparse.linalg import expm_multiply

from master_equation import chain
from tlmpi import Model, TlmpiError, team
from tlmpi.runner.snapshots import snapshots

TASEP = Model([0.5], [1.0])
TWO_LANES = Model([0.5, 0.25], [1.0, 0.6], [0.3, 0.0], [[-0.2, 0.4], [0.4, 0.0]], m=2)


def step(L):
    return np.arange(L) < L // 2


def test_independent_configurations_follow_the_master_equation_from_a_given_start():
    P, times, start = 1500, [0.4, 0.9], [[2, 0, 0, 0], [0, 1, 0, 0]]
    states, _, Q = chain(TWO_LANES, 4)
    first = (states == start).all(axis=(1, 2)).astype(float)
    for time, n in zip(times, snapshots(TWO_LANES, 4, times, P, 1, start), strict=True):
        expected = P * expm_multiply(time * Q.T, first)
        seen = (n[:, None] == states).all(axis=(2, 3)).sum(axis=0)
        rare = expected < 10
        pooled = [[*counts[~rare], counts[rare].sum()] for counts in (seen, expected)]
        assert stats.chisquare(*pooled).pvalue > 1e-4


def test_shared_clocks_spread_a_step_as_the_heat_equation_says():
    """The mean density of symmetric exclusion is exactly that of independent walkers."""
    L, time, batches, model = 120, 25.0, 40, Model([0.5], [1.0], [1.0])
    (n,) = snapshots(model, L, [time], 64 * batches, 2, step(L), batch=64)
    distance = abs(np.arange(L)[:, None] - np.arange(L))
    exact = special.ive(np.minimum(distance, L - distance), 2 * time) @ step(L)
    means, middle = n.reshape(batches, 64, L).mean(axis=1), abs(exact - 0.5) < 0.45
    error = means.std(axis=0, ddof=1)[middle] / np.sqrt(batches)
    assert (abs(means.mean(axis=0) - exact)[middle] < stats.t.isf(1e-6, batches - 1) * error).all()
    assert error.max() < 0.02  # 0.08 if all of a batch moved as one


def test_the_front_of_a_tasep_step_makes_poisson_hops_however_often_it_is_looked_at():
    P, L = 200, 128
    *_, n = snapshots(TASEP, L, np.linspace(0, 20, 11), P, 3, step(L))
    hops = L // 2 - n[:, 0, ::-1].argmax(axis=1)
    assert abs(hops.mean() - 20) < 4 * np.sqrt(20 / P)
    assert abs(hops.var(ddof=1) - 20) < 4 * np.sqrt((2 * 20**2 + 20) / P)


@pytest.mark.parametrize(("P", "batch"), [(3, 1), (70, 32), (515, 512)])
def test_a_stationary_start_keeps_its_particles_and_differs_between_configurations(P, batch):
    first, again, last = snapshots(TWO_LANES, 50, [0, 0, 7.5], P, 4, batch=batch)
    assert np.array_equal(first, again) and not np.array_equal(first, last)
    for n in (first, last):
        assert len(np.unique(n, axis=0)) == P
        assert (n.sum(axis=2) == TWO_LANES.particles(50)).all()


def test_a_seed_fixes_the_result_whatever_the_caller_does_to_the_arrays(monkeypatch):
    monkeypatch.setattr(team, "SMALLEST_SHARE", 1)
    start = np.random.default_rng(0).integers(0, 2, (3, 1, 9000))
    expected = list(snapshots(TASEP, 9000, [0, 3, 6], seed=5, initial=start))
    assert np.array_equal(expected[0], start)
    again = snapshots("tasep", 9000, [0, 3, 6], seed=5, initial=start, threads=2)
    start[:] = 0
    for n, other in zip(again, expected, strict=True):
        assert np.array_equal(n, other)
        n[:] = 0
    assert not np.array_equal(*(next(snapshots(TASEP, 100, 0)) for _ in range(2)))


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"model": 3}, "not a model"),
        ({"L": 3}, "L = 3"),
        ({"L": "long"}, "whole number"),
        ({"L": 10**12}, "GB"),
        ({"P": 2.5}, "P = 2.5"),
        ({"seed": -1}, "seed = -1"),
        ({"batch": 513}, "batch = 513"),
        ({"times": [2, 1]}, "1 after 2"),
        ({"times": [-1]}, "from 0 up"),
        ({"times": [np.nan]}, "from 0 up"),
        ({"times": []}, "no array of numbers"),
        ({"times": "soon"}, "no array of numbers"),
        ({"initial": np.ones((8, 1))}, r"shape \(8, 1\)"),
        ({"initial": np.full(8, 0.5)}, "holds 0.5"),
        ({"initial": np.full(8, 2)}, "holds 2"),
        ({"initial": np.ones((3, 1, 8)), "P": 2}, "holds 3 configurations"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(wrong, said):
    with pytest.raises(TlmpiError, match=said):
        snapshots(**{"model": TASEP, "L": 8, "times": [1]} | wrong)
