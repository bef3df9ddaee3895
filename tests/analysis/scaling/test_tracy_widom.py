"""The Tracy-Widom densities, against Fredholm determinants."""

import numpy as np
import pytest
from scipy.special import airy

from plain_chains import cumulants
from tlmpi_analysis import tracy_widom_goe, tracy_widom_gue
from tlmpi_analysis.scaling.tracy_widom import CUMULANTS, DENSITIES


def distribution(name, s):
    """det(1 - B) for GOE and det(1 - B^2) for GUE, with B(x, y) = Ai(x + y + s) for x, y > 0."""
    nodes, weights = np.polynomial.legendre.leggauss(90)
    x, root = 10 * (nodes + 1), np.sqrt(10 * weights)
    B = root[:, None] * airy(x[:, None] + x + s)[0] * root
    return np.linalg.det(np.eye(len(x)) - (B if name == "GOE" else B @ B))


@pytest.mark.parametrize("name", DENSITIES)
def test_the_density_is_the_derivative_of_the_determinant(name):
    steps, factors = np.array([-2, -1, 1, 2]) * 2e-3, np.array([1, -8, 8, -1]) / 24e-3
    for s in (-5.0, -3.1, -1.7, 0.0, 1.3, 4.0):
        slope = factors @ [distribution(name, s + step) for step in steps]
        assert abs(DENSITIES[name](s) - slope) < 1e-10


@pytest.mark.parametrize("name", DENSITIES)
def test_its_cumulants_are_the_published_ones(name):
    x = np.arange(-12, 20, 0.05)
    chances = 0.05 * DENSITIES[name](x)
    assert abs(chances.sum() - 1) < 1e-10
    assert np.allclose(cumulants(x, chances), CUMULANTS[name], rtol=0, atol=6e-7)


def test_the_right_tail_joins_the_table():
    for density in (tracy_widom_gue, tracy_widom_goe):
        inside, beyond, far = density([10 - 1e-9, 10 + 1e-9, np.inf])
        assert beyond == pytest.approx(inside, rel=1e-6, abs=0) and far == 0
