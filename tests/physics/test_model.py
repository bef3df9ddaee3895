import itertools

import numpy as np
import pytest
from hypothesis import given

from master_equation import hop_rate
from strategies import models
from tlmpi import Model, TlmpiError, paper_model, three_lane_model
from tlmpi.physics.dynamics import Catalyst
from tlmpi.physics.moves import event_rate, single_hops


@given(models())
def test_moves_add_up_to_the_hop_rates(model):
    """On the bond (1, 2) of a ring of four sites, averaged over the channels."""
    n = np.random.default_rng(0).integers(0, model.m + 1, (20, model.lanes, 4))

    def open_share(gate, full):
        if not isinstance(gate, Catalyst):
            return float(gate)
        return abs(gate.must_be_empty - full[gate.species, 1 + gate.site])

    for state, lane in itertools.product(n, range(model.lanes)):
        full = state / model.m
        moves = [move for move in single_hops(model).moves if move.species == lane]
        right = sum(move.rate * open_share(move.right, full) for move in moves)
        left = sum(move.rate * open_share(move.left, full) for move in moves)
        here, there = full[lane, 1:3]
        assert right * here * (1 - there) == pytest.approx(hop_rate(model, state, lane, 1, 1))
        assert left * there * (1 - here) == pytest.approx(hop_rate(model, state, lane, 2, -1))


def test_one_event_serves_both_directions():
    assert event_rate(paper_model(a=0.5, b=0.5, rho=0.25, rho0=0.3)) == pytest.approx(2.5)
    assert event_rate(Model([0.5], [1.0], [1.0])) == 1


def test_the_three_lanes_have_the_rates_that_the_paper_prints():
    a0, a1, a2, b1, b2, d1, d2 = rates = 2, 3, 5, 7, 11, 13, 17
    names = ("a0", "a1", "a2", "b1", "b2", "d1", "d2")
    model = three_lane_model([1, 1, 1], m=4, **dict(zip(names, rates, strict=True)))
    minus, zero, plus = n = np.array([[1, 3, 2, 1, 4], [4, 1, 3, 2, 0], [2, 0, 1, 3, 1]])
    braces = {
        (0, 1): a1 + b1 / 2 * (zero[2] + zero[3]) + d1 / 2 * (minus[1] + minus[4]),
        (0, -1): a2 + b2 / 2 * (zero[2] + zero[1]) + d2 / 2 * (minus[3] + minus[0]),
        (1, 1): a0 + b1 / 2 * (minus[2] + minus[3]) + b2 / 2 * (plus[2] + plus[3]),
        (1, -1): a0 + b1 / 2 * (plus[2] + plus[1]) + b2 / 2 * (minus[2] + minus[1]),
        (2, 1): a2 + b2 / 2 * (zero[2] + zero[3]) + d2 / 2 * (plus[1] + plus[4]),
        (2, -1): a1 + b1 / 2 * (zero[2] + zero[1]) + d1 / 2 * (plus[3] + plus[0]),
    }
    for (lane, step), value in braces.items():
        expected = value * n[lane, 2] * (1 - n[lane, 2 + step] / 4)
        assert hop_rate(model, n, lane, 2, step) == pytest.approx(expected)


def test_the_choice_of_rates_scales_with_m():
    model = paper_model(a=0.1, b=-0.2, d=-0.3, rho=1, rho0=1, m=3)
    assert model.right == pytest.approx((1.5, 0.6, 1.6))


def test_rates_inside_the_papers_range_can_still_be_negative():
    with pytest.raises(TlmpiError, match=r"rate -0.4 with a2 = 0.1.*raise a2 to 0.5 or more"):
        three_lane_model([0.5] * 3, a2=0.1, b2=0.5, d2=-0.5)
