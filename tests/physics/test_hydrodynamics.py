import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from strategies import models
from tlmpi import Model, load_config, paper_model, theory
from tlmpi.physics.hydrodynamics import hydrodynamics

# v, G^-, G^0[-][-], lambda and E0 as Schmidt, Schütz and van Beijeren print them.
PRINTED = {
    "example1": (
        "0.35465",
        [[0.2139, 0.1269, -0.0255], [0.1269, 0.0509, -0.0154], [-0.0255, -0.0154, 0.0176]],
        0.0854,
        "0.605",
        "0.05209",
    ),
    "example2": (
        "0.1517",
        [[0.1487, 0.1342, -0.0318], [0.1342, 0.0635, -0.0358], [-0.0318, -0.0358, 0.064]],
        0.1556,
        "0.4205",
        "0.2927",
    ),
}


def to_its_digits(text):
    return pytest.approx(float(text), abs=0.5 * 10.0 ** -len(text.partition(".")[2]))


@pytest.mark.parametrize("name", PRINTED)
def test_the_examples_give_the_printed_numbers(name):
    v, minus, heat, lam, E0 = PRINTED[name]
    found = theory(load_config(name).model)
    assert found.velocities[2] == to_its_digits(v)
    assert_allclose(found.velocities[:2], [-found.velocities[2], 0], atol=1e-15)
    G = [minus, np.diag([heat, 0, -heat]), -np.array(minus)[::-1, ::-1]]
    assert_allclose(found.G, G, atol=5e-5, rtol=0)
    assert [mode.scale for mode in found.modes] == [to_its_digits(s) for s in (lam, E0, lam)]


@given(
    a=st.floats(0, 2),
    b=st.floats(0.05, 2),
    sign=st.sampled_from([1, -1]),
    d=st.floats(-2, 2),
    filling=st.tuples(st.floats(0.05, 0.95), st.floats(0.05, 0.95)),
    m=st.integers(1, 5),
)
def test_the_papers_closed_forms_hold(a, b, sign, d, filling, m):
    b, rho, rho0 = sign * b, m * filling[0], m * filling[1]
    found = theory(paper_model(a=a, b=b, d=d, rho=rho, rho0=rho0, m=m))
    k, k0 = rho * (1 - rho / m), rho0 * (1 - rho0 / m)
    delta = a + b * rho0 + 2 * (d - (a + b * rho0) / m) * rho - 3 * d * rho**2 / m
    x, y, z = d - (a + b * rho0 + 3 * d * rho) / m, b * (1 - 2 * rho / m), b * (1 - 2 * rho0 / m)
    v = math.sqrt(delta**2 + 2 * b**2 * k * k0)
    current = (a + b * rho0 + d * rho) * k

    def same(value, closed_form):
        assert_allclose(value, closed_form, rtol=1e-8, atol=1e-10)

    same(found.currents, [-current, 0, current])
    same(found.K, np.diag([k, k0, k]))
    same(found.J, [[-delta, -b * k, 0], [-b * k0, 0, b * k0], [0, b * k, delta]])
    same(found.hessians[0], [[-2 * x, -y, 0], [-y, 0, 0], [0, 0, 0]])
    same(found.hessians[1], [[0, -z, 0], [-z, 0, z], [0, z, 0]])
    same(found.hessians[2], [[0, 0, 0], [0, 0, y], [0, y, 2 * x]])
    same(found.velocities, [-v, 0, v])

    root, root0 = math.sqrt(k), math.sqrt(k0)
    sound = [b * root0 / (v - delta), 1 / root0, -b * root0 / (v + delta)]
    heat = [1 / root, -delta / (b * root * k0), 1 / root]
    xi = math.sqrt(2 + delta**2 / (b**2 * k * k0))
    same(found.R, np.array([sound, heat, sound[::-1]]) / xi)

    # The closed forms for G take xi = v / (b sqrt(k k0)), which has the sign of b.
    front = -sign * k * k0 / v**2
    own = front * root * (x * (delta**2 / (k * k0) + b**2 / 2) + y * b * delta / k + z * b**2)
    on_heat = front * b * root0 * ((x - z) * delta / k0 + y * b)
    of_heat = front * b * root * (x * b - y * delta / k)
    minus = np.array([own, of_heat, front * b**2 * root * (x / 2 - z)])
    same(np.einsum("abb->ab", found.G), [minus, [on_heat, 0, -on_heat], -minus[::-1]])

    assume(min(abs(own), abs(on_heat)) > 1e-3)
    a_h = 4 * math.gamma(1 / 3) * math.sin(math.pi / 3) * 0.389813591413728
    E0 = a_h / 2 * v ** (-1 / 3) * on_heat**2 * abs(own) ** (-2 / 3)
    same([mode.scale for mode in found.modes], [2**1.5 * abs(own), E0, 2**1.5 * abs(own)])
    assert found.modes[1].asymmetry == pytest.approx(0, abs=1e-8)


def mean_hops(model, densities):
    """[right, left] hops across a bond, by summing the rates over binomial occupations."""
    m, n = model.m, np.arange(model.m + 1)
    ways = np.array([math.comb(m, count) for count in n])
    chances = [ways * (rho / m) ** n * (1 - rho / m) ** (m - n) for rho in densities]
    means = np.array([chance @ n for chance in chances])
    free = np.array([chance @ np.outer(n, 1 - n / m) @ chance for chance in chances])
    # No catalyst is the source or the target, so the braces average on their own.
    return (
        (model.right + np.array(model.right_coupling) @ means) * free,
        (model.left + np.array(model.left_coupling) @ means) * free,
    )


def derivative(model, *directions):
    """Central differences of the currents, extrapolated once: exact for a cubic."""

    def difference(h):
        total = 0.0
        for signs in itertools.product((1, -1), repeat=len(directions)):
            right, left = mean_hops(model, model.densities + h * (signs @ np.array(directions)))
            total += math.prod(signs) * (right - left)
        return total / (2 * h) ** len(directions)

    return (4 * difference(0.02) - difference(0.04)) / 3


@given(models())
def test_currents_and_their_derivatives_follow_from_the_hop_rates(model):
    fluid, unit = hydrodynamics(model), np.eye(model.lanes)
    right, left = mean_hops(model, model.densities)
    assert_allclose(fluid.currents, right - left, atol=1e-12)
    for j in range(model.lanes):
        assert_allclose(fluid.J[:, j], derivative(model, unit[j]), atol=1e-11)
        for k in range(model.lanes):
            assert_allclose(fluid.hessians[:, j, k], derivative(model, unit[j], unit[k]), atol=1e-9)


@given(models())
def test_couplings_are_taylor_coefficients_of_the_modes_currents(model):
    fluid = hydrodynamics(model)
    along = np.linalg.inv(fluid.R).T
    for b, direction in enumerate(along):
        third = fluid.R[b] @ derivative(model, direction, direction, direction)
        assert fluid.cubic[b] == pytest.approx(third / 6, abs=1e-8)
        for c, other in enumerate(along):
            second = fluid.R @ derivative(model, direction, other)
            assert_allclose(fluid.G[:, b, c], second / 2, atol=1e-9)


@given(models())
def test_modes_are_orthonormal_eigenvectors_in_order_of_velocity(model):
    fluid = hydrodynamics(model)
    assert_allclose(fluid.R @ fluid.J, fluid.velocities[:, None] * fluid.R, atol=1e-12)
    assert_allclose(fluid.R @ fluid.K @ fluid.R.T, np.eye(model.lanes), atol=1e-12)
    assert np.all(np.diff(fluid.velocities) >= 0)


def test_uncoupled_lanes_keep_their_own_sign():
    fluid = hydrodynamics(Model([0.2, 0.5, 0.8], right=[1, 1, 1]))
    assert_allclose(fluid.R, [[0, 0, 2.5], [0, 2, 0], [2.5, 0, 0]], atol=1e-14)


@pytest.mark.parametrize("m", [1, 3])
def test_symmetric_exclusion_diffuses_at_its_hop_rate(m):
    model = Model([0.3], right=[0.7], left=[0.7])
    assert hydrodynamics(replace(model, m=m)).bare_diffusion == pytest.approx([0.7])
