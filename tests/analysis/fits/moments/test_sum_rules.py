from itertools import combinations, product

import numpy as np
import pytest

from helpers import plan_of, run_of
from tlmpi import Model
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.lanes import moment_velocity
from tlmpi_analysis import Run, check_sum_rules
from tlmpi_analysis.fits.moments.sum_rules import verdict

COUPLED = Model(
    [1 / 3, 1 / 2],
    right=[1.0, 0.3],
    left=[0.2, 0.6],
    right_coupling=[[0.7, 0.5], [0.9, 0.0]],
    left_coupling=[[0.0, 0.1], [0.5, 0.4]],
)


def test_moment_velocity_is_the_covariance_found_by_listing_all_configurations():
    L, lanes = 6, []
    for number in COUPLED.particles(L):
        lanes.append([np.isin(range(L), sites) for sites in combinations(range(L), number)])
    n = np.array(list(product(*lanes)), float)
    expected = np.zeros((2, 2))
    for i, j in np.ndindex(2, 2):
        around = n[:, :, 1] + n[:, :, 2]
        around[:, i] = n[:, i, 0] + n[:, i, 3]
        right = (COUPLED.right[i] + around @ COUPLED.right_coupling[i] / 2) * n[:, i, 1]
        left = (COUPLED.left[i] + around @ COUPLED.left_coupling[i] / 2) * n[:, i, 2]
        current = right * (1 - n[:, i, 2]) - left * (1 - n[:, i, 1])
        expected[i, j] = -L * np.cov(current, n[:, j, 5], bias=True)[0, 1]
    assert moment_velocity(COUPLED, L) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("m", [1, 3])
def test_moment_velocity_tends_to_the_jacobian_times_the_covariance(m):
    model = Model(**vars(COUPLED) | {"m": m})
    fluid = hydrodynamics(model)
    assert moment_velocity(model, 6 * 10**8) == pytest.approx(fluid.J @ fluid.K, abs=1e-7)


def test_short_ring_obeys_the_finite_size_moment_and_not_the_infinite_one(tmp_path):
    config = tmp_path / "drifting.toml"
    config.write_text("[model]\ndensities = [0.125]\nright = [1]\n")
    run = run_of(plan_of(str(config), L=128, P=8192, M=100, tau=20, lags=[30], seed=1))
    mass, moment = check_sum_rules(run, 30)
    assert verdict([mass, moment])[0]
    assert abs(moment.deviation) < 4 < abs(moment.value - 0.75 * 30) / moment.error


def test_mass_is_exact_on_a_tiled_ring_and_the_moment_is_not_tested_once_the_cone_fills_it():
    run = run_of(plan_of(L=6, P=64, M=5, tau=1, lags=[0.5], seed=1))
    rules = check_sum_rules(run, 0.5)
    assert {(rule.rule, rule.status) for rule in rules} == {
        ("mass", "exact"),
        ("first moment", "not tested: the light cone fills the ring"),
    }
    run.result.tally.arrays()[0][:, 0, 0, 2] += 1
    assert not verdict(check_sum_rules(Run(run.result), 0.5))[0]


def test_moment_follows_a_peak_round_the_ring_and_a_wrong_velocity_fails(synthetic):
    run = synthetic("drifting", L=6000, lags=[9000], resolution=20, noise=0.001)
    rules = check_sum_rules(run, 9000)
    assert rules[1].value == pytest.approx(0.6 * 9000, rel=0.01)
    assert abs(rules[1].deviation) < 4

    run = synthetic("tasep", noise=0.001)
    assert verdict(check_sum_rules(run, 1000))[0]
    S = run.result.tally.arrays()[0]
    S[:] = np.roll(S, 1, axis=-1)
    passed, sentence = verdict(check_sum_rules(Run(run.result), 1000))
    assert not passed
    assert "FAIL" in sentence and "first moment" in sentence
