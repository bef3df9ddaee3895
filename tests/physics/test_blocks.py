"""Equal velocities: the basis inside a block, and what theory keeps beside one."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from helpers import plan_for
from strategies import models
from tlmpi import Model, TlmpiError, classify, theory
from tlmpi.physics.hydrodynamics import hydrodynamics

UMBILIC = Model([0.5] * 3, [1] * 3, right_coupling=0.5 * (1 - np.eye(3)))


def modes_for(velocities, *couplings):
    G = np.zeros((len(velocities),) * 3)
    for a, b, c in couplings:
        G[a, b, c] = G[a, c, b] = 0.3
    return classify(velocities, G, degenerate=True)


def test_equal_velocities_raise_unless_a_block_is_asked_for():
    fluid = hydrodynamics(UMBILIC)
    for refused in (lambda: theory(UMBILIC), lambda: classify(fluid.velocities, fluid.G, 1e-9)):
        with pytest.raises(TlmpiError, match="modes 0 and 1 have equal velocities"):
            refused()
    found = theory(UMBILIC, degenerate=True)
    assert found.blocks == ((0, 1),) and found.velocities == pytest.approx([-1 / 8, -1 / 8, 1 / 4])
    for mode in found.modes[:2]:
        assert (mode.kind, mode.z, mode.scale, mode.block) == ("degenerate", None, None, (0, 1))
    # The sum of the lanes has j = (1 + rho) rho (1 - rho) in each, so |G| = |j''| / (4 sqrt 3).
    assert found.modes[2].kind == "KPZ"
    assert found.modes[2].scale == pytest.approx(2**1.5 * 3 / (4 * np.sqrt(3)))
    assert "provided that modes 0 and 1" in found.notes[1] and not found.warnings


def test_the_basis_of_a_block_follows_the_lanes():
    expected = 2 * np.array([[-2, 1, 1] / np.sqrt(6), [0, -1, 1] / np.sqrt(2)])
    np.testing.assert_allclose(hydrodynamics(UMBILIC).R[:2], expected, atol=1e-14)
    np.testing.assert_allclose(hydrodynamics(Model([0.5] * 3, [1, 2, 3])).R, 2 * np.eye(3))


@pytest.mark.parametrize("seed", range(3))
def test_neither_R_nor_the_plan_depends_on_the_basis_that_lapack_returns(seed, monkeypatch):
    model = Model([0.5] * 3, [1, 2, 4], right_coupling=UMBILIC.right_coupling, left=[0.5, 0, 3])
    R, plan = hydrodynamics(model).R, plan_for(model, L=10**5, lags=[30, 3000])
    eigh = np.linalg.eigh

    def another_lapack(matrix):
        values, vectors = eigh(matrix)
        vectors[:, :2] = vectors[:, :2] @ ortho_group.rvs(2, random_state=seed)
        return values, vectors

    monkeypatch.setattr(np.linalg, "eigh", another_lapack)
    np.testing.assert_allclose(hydrodynamics(model).R, R, atol=1e-13)
    assert plan_for(model, L=10**5, lags=[30, 3000]) == plan


def test_a_mode_that_a_block_drives_gets_no_exponent_nor_does_one_that_it_drives():
    modes = modes_for([0, 0, 1, 2], (2, 0, 1), (3, 2, 2))
    assert [(mode.z, mode.scale, mode.asymmetry) for mode in modes] == [(None, None, None)] * 4


def test_modes_that_feel_no_block_keep_their_whole_theory():
    modes = modes_for([0, 1, 2, 2], (0, 0, 0), (1, 0, 0), (2, 0, 0), (1, 0, 2))
    assert modes[:2] == modes_for([0, 1], (0, 0, 0), (1, 0, 0)) and modes[1].sum_rule_scale


def test_a_self_coupled_mode_is_kpz_only_beside_a_block_that_cannot_be_diffusive():
    felt = (2, 2, 2), (2, 0, 1), (0, 0, 0)
    assert modes_for([0, 0, 1], *felt, (1, 1, 1))[2].kind == "KPZ"
    doubtful = modes_for([0, 0, 1], *felt)[2]
    assert (doubtful.z, doubtful.scale) == (1.5, None)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), max_size=12), st.integers(0, 99))
def test_no_basis_of_a_block_changes_a_prediction(couplings, seed):
    G, turn, velocities = np.zeros((5, 5, 5)), np.eye(5), [1, 0, 2, 0, 3]
    for a, b, c in couplings:
        G[a, b, c] = G[a, c, b] = 0.3
    turn[np.ix_([1, 3], [1, 3])] = ortho_group.rvs(2, random_state=seed)
    turned = np.einsum("ai,bj,ck,ijk->abc", turn, turn, turn, G)
    before, after = (classify(velocities, g, 1e-9, degenerate=True) for g in (G, turned))
    assert [replace(m, scale=0) for m in before] == [replace(m, scale=0) for m in after]
    assert [m.scale for m in before] == pytest.approx([m.scale for m in after])


@given(models(most_lanes=2))
def test_two_copies_of_any_model_are_all_blocks_and_still_diagonalise_j(model):
    twice = {key: np.kron(np.eye(2), getattr(model, key)) for key in vars(model) if "coup" in key}
    doubled = Model(model.densities * 2, model.right * 2, model.left * 2, m=model.m, **twice)
    found = theory(doubled, 1000, degenerate=True)
    assert {mode.kind for mode in found.modes} == {"degenerate"}
    R = found.R
    np.testing.assert_allclose(R @ found.K @ R.T, np.eye(len(R)), atol=1e-9)
    np.testing.assert_allclose(R @ found.J, found.velocities[:, None] * R, atol=1e-7)
