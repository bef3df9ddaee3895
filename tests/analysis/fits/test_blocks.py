"""Modes of equal velocity, which are analysed by their block's trace."""

import json
from dataclasses import replace

import numpy as np
import pytest

from helpers import plan_for, run_of
from tlmpi.physics.model import Model
from tlmpi_analysis import analyse, profiles
from tlmpi_analysis.cli import main
from tlmpi_analysis.fits.profile import profiles_of

UMBILIC = Model([0.5] * 3, right=[1] * 3, right_coupling=0.5 * (1 - np.eye(3)))


@pytest.fixture(scope="module")
def umbilic():
    return run_of(plan_for(UMBILIC, L=4000, P=32, M=20, tau=50.0, lags=[0.0, 50.0, 200.0]))


def test_two_independent_taseps_give_the_width_and_z_of_one():
    def measured(lanes):
        model, lags = Model([0.5] * lanes, right=[1] * lanes), [25.0, 200.0]
        plan = plan_for(model, L=6000, P=256, M=10, tau=25.0, lags=lags, seed=lanes)
        return analyse(run_of(plan))

    one, two = measured(1), measured(2)
    single, block = one.modes[0].peaks[-1], two.modes[0].peaks[-1]
    assert not block.overlap
    assert abs(block.width - single.width) < 4 * np.hypot(block.width_error, single.width_error)
    single, block = one.modes[0].second_moments[0], two.modes[1].second_moments[0]
    assert abs(block.value - single.value) < 4 * np.hypot(block.error, single.error)
    assert block.error < 0.02 * block.value
    a, b = one.verdicts[0], two.verdicts[0]
    assert abs(a.z - b.value) < 4 * np.hypot(a.z_error, b.error) < 0.15
    assert (two.modes[1].collapse_z, two.modes[1].z_is) == (b.value, "measured")


def test_trace_is_the_same_in_any_basis_of_the_block(umbilic):
    s, turn = umbilic.structure_function(200), np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    value, replicas = (
        np.einsum("ai,bj,...ijx->...abx", turn, turn, S) for S in (s.value, s.replicas)
    )
    turned = profiles_of(umbilic, replace(s, value=value, replicas=replicas), [(0, 1), (2,)])[0]
    trace = profiles(umbilic, 200, trace=True)[1]
    assert turned.value == pytest.approx(trace.value) and turned.error == pytest.approx(trace.error)
    assert trace.value != pytest.approx(profiles(umbilic, 200)[1].value)


def test_fit_gives_a_block_no_theory_and_the_other_mode_its_own(umbilic, saved, capsys):
    assert main(["fit", saved(umbilic), "--json", "--z", "1.6"]) == 0
    first, second, third = json.loads(capsys.readouterr().out)["modes"]
    for mode in (first, second):
        assert (mode["class"], mode["z"], mode["scale"]) == ("degenerate", None, None)
        assert (mode["block"], mode["collapse_z"]) == ([0, 1], 1.6)
        assert mode["peaks"][-1]["width"] > 0 and mode["l1"][-1]["scale"] is None
    assert (third["class"], third["collapse_z"]) == ("KPZ", 1.5)
    assert third["scale"] == pytest.approx(1.5**0.5) and third["l1"][-1]["ratio"] > 0
    verdict = first["verdict"]  # the peaks still overlap, which must not hide the block's z
    assert verdict["state"] == "not converged" and 1.4 < verdict["value"] < 1.8
