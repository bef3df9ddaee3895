"""The fits and limits, on made-up rings whose answers are known."""

import numpy as np
import pytest

from plain_rules import ahr
from tlmpi.measuring.ladder import Ring, extrapolated
from tlmpi.measuring.stencil import Stencil
from tlmpi.physics.measured.states import States
from tlmpi.physics.measured.symmetries import Symmetry

STENCIL = Stencil(States.of(ahr(1.4, 1.4, (0.25, 0.3))), 0.7, seed=1)
K = np.array([[0.3, -0.1], [-0.1, 0.2]])


def limit(currents=lambda x, y, L: [x * y, x**2], spectrum=lambda p, L: 1, noise=1e-6, drift=0.0):
    rng, rings = np.random.default_rng(1), []
    for L in (40, 120, 360):
        x, y = (STENCIL.numbers(L)[:, 1:] / L - [0.25, 0.3]).T
        waves = np.ravel([K * spectrum(2 * np.pi * n / L, L) for n in (1, 2, 3)])
        columns = np.column_stack([*currents(x, y, L), np.tile(waves, (512, 1)), 0.25 + x, 0.3 + y])
        columns = columns + noise * rng.normal(size=(32, 2, *columns.shape))
        columns[:, 0, :, 0] += drift
        weights = STENCIL.weights(L)
        rings.append(Ring(L, 1.0, weights, weights @ columns[:, :, None], intervals=1))
    value, shifts, sources = extrapolated(rings, STENCIL, [Symmetry(1, np.eye(2))])
    errors = type(value)(*(np.linalg.norm(x, axis=0) for x in shifts))
    return value, errors, set(sources), rings


def test_terms_of_the_ring_and_the_stencil_leave_the_derivatives():
    def currents(x, y, L):
        bent = 0.2 + x - 2 * y + 3 * x * y - y**2 + x**2 * y + 5 * x**4
        return [bent + (1 + x - 7 * x**2) / L, x**2 * (1 + 2 / L)]

    value, errors, sources, _ = limit(currents, lambda p, L: 1 - 9 * p**2 + 2 / L)
    hessians = [[[0, 3], [3, -2]], [[2, 0], [0, 0]]]
    exact = {"currents": [0.2, 0], "J": [[1, -2], [0, 0]], "hessians": hessians, "K": K}
    for name, expected in (exact | {"response": np.eye(2), "densities": [0.25, 0.3]}).items():
        assert (abs(getattr(value, name) - expected) < 4 * getattr(errors, name)).all(), name
    assert errors.hessians.max() < 1e-2 and errors.K.max() < 0.03 and "noise" in sources
    assert value.thirds[0, 0, 0, 1] == pytest.approx(2, abs=4 * errors.thirds[0, 0, 0, 1])


def test_noise_alone_adds_no_bias_to_the_errors():
    assert limit()[2] == {"noise"}


def test_the_errors_cover_what_the_polynomial_cannot_follow():
    value, errors, sources, _ = limit(lambda x, y, L: [1 / (0.25 + x), y])
    off = abs(value.hessians[0, 0, 0] - 128)
    assert "stencil" in sources and 0.1 < off < errors.hessians[0, 0, 0]


def test_the_errors_cover_a_further_term_of_the_ring():
    value, errors, sources, _ = limit(lambda x, y, L: [1 / (L - 20) + x, y])
    assert "ring" in sources and 1e-5 < abs(value.currents[0]) < errors.currents[0]


@pytest.mark.parametrize("power", [1 / 3, 1 / 2])
def test_the_errors_cover_a_k_that_nears_its_limit_as_a_power(power):
    value, errors, _, _ = limit(spectrum=lambda p, L: 1 - 0.3 * p**power)
    assert 0.005 < abs(value.K - K)[0, 0] < 1.01 * errors.K[0, 0]


def test_early_halves_that_differ_are_a_drift():
    assert not any(ring.drifts for ring in limit()[3])
    assert all(ring.drifts for ring in limit(drift=2e-7)[3])
