"""The start whose long waves have a given K."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plain_rules import abc, ahr, lane_changes
from tlmpi import Rules
from tlmpi.physics.measured.start import LongWaveStart
from tlmpi.physics.measured.states import States

CASES = {
    "ahr": (ahr(1.4, 1.4), [[0.216, 0.054], [0.054, 0.216]]),
    "no empty site": (abc(1), [[0.4, -0.1], [-0.1, 0.1]]),
    "one field of two species": (lane_changes(), [[0.2]]),
    "a species that begins absent": (Rules({"A0 -> 0B": 1, "B -> A": 1}, {"A": 0.1}), [[0.3]]),
}


class Drawn:
    def __init__(self, name, L, count, free):
        model, K = CASES[name]
        self.L, self.count, self.model, self.K = L, count, model, np.array(K)
        self.skew = np.einsum("i,j,k->ijk", *[np.linspace(0.6, 0.2, len(K))] * 3)
        slopes = self.skew @ np.linalg.inv(K)
        self.start = LongWaveStart(
            states=States.of(model), K=self.K, K_slopes=slopes, free_numbers=free
        )
        self.start.fill(self)

    def draw_each(self, draw):
        rng = np.random.default_rng(1)
        self.n = np.array([draw(rng) for _ in range(self.count)]).astype(int)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("free", [True, False])
def test_the_longest_waves_and_any_free_totals_have_k(name, free):
    drawn = Drawn(name, L := 6001, 300, free)
    states = States.of(drawn.model)
    excess = states.process.fields @ (drawn.n - states.shares[states.species, None])
    waves = np.fft.rfft(excess)[..., :4] / L**0.5
    for own in [waves[..., 1:], waves[..., :1]][: 1 + free]:
        samples = np.einsum("cap,cbp->cab", own, own.conj()).real / own.shape[-1]
        assert (abs(samples.mean(axis=0) - drawn.K) < 4 * samples.std(axis=0) / 300**0.5).all()
    totals = excess.sum(axis=-1)
    assert (abs(totals.mean(axis=0)) < 1 + 4 * totals.std(axis=0) / 300**0.5).all()


def test_the_totals_have_the_third_cumulants_of_ks_slope():
    drawn = Drawn("ahr", 4, 0, free=True)
    steps = drawn.start._steps(np.random.default_rng(1), np.full(200_000, 40))[:, 1:]
    for order, exact in ((2, drawn.K), (3, drawn.skew)):
        samples = np.einsum(*(x for k in range(order) for x in (steps, [9, k])), [9, *range(order)])
        error = samples.std(axis=0) / len(samples) ** 0.5
        assert (abs(samples.mean(axis=0) - 40 * exact) < 4 * error).all()
        assert (error < 4 * exact.max()).all()


@given(st.sampled_from(list(CASES)), st.integers(4, 400))
def test_fixed_numbers_are_exact_on_any_ring(name, L):
    drawn = Drawn(name, L, 4, free=False)
    assert (drawn.n.sum(axis=-1) == drawn.model.particles(L)).all()
    assert drawn.n.sum(axis=1).max() <= drawn.model.lanes
