import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import airy

from tlmpi import TlmpiError
from tlmpi_analysis.scaling.baik_rains import KURTOSIS, SKEWNESS, VARIANCE, baik_rains


def test_moments_are_those_that_prahofer_and_spohn_published():
    x = np.arange(-12, 25, 0.05)
    mass, mean, second, third, fourth = (0.05 * x**k @ baik_rains(x) for k in range(5))
    assert (mass, mean, second) == pytest.approx((1, 0, 1.150394478259471), abs=1e-11)
    found = second, third / second**1.5, fourth / second**2 - 3
    assert found == pytest.approx((VARIANCE, SKEWNESS, KURTOSIS), abs=1e-8)


def test_density_is_that_of_the_fredholm_determinants():
    """With K = Ai(x + y + s) on x, y > 0: F_GUE = det(1 - K^2), a = det(1 - K) / det(1 + K)."""
    nodes, weights = leggauss(48)
    y, root = 7 * (nodes + 1), np.sqrt(7 * weights)

    def determinants(s):
        kernels = root[:, None] * airy(y[:, None] + y + s[:, None, None])[0] * root
        return [np.linalg.det(np.eye(len(y)) + sign * kernels) for sign in (-1, 1)]

    s = -1 + 7 * np.polynomial.chebyshev.chebpts1(90)
    minus, plus = determinants(s)

    def series(values):
        return np.polynomial.Chebyshev.fit(s, values, len(s) - 1, domain=[-8, 6])

    # a^2 is 6e-10 at s = -8, and falls beyond as exp(-4 |s + 8|).
    w = series((minus / plus) ** 2).integ(lbnd=-8, k=(minus / plus)[0] ** 2 / 4)
    x = np.linspace(-5, 5, 37)
    assert_allclose(baik_rains(x), series(w(s) * minus * plus).deriv(2)(x), rtol=0, atol=1e-9)


def test_table_is_the_scripts_between_its_points_and_in_the_tails():
    script = runpy.run_path(str(Path(__file__).parents[3] / "tools" / "tabulate_kpz.py"))
    x = np.linspace(-10, 10, 333)
    assert_allclose(baik_rains(x), script["baik_rains_density"](x), rtol=1e-8)
    assert baik_rains(10 + 1e-12) == pytest.approx(baik_rains(10), rel=1e-8, abs=0)


def test_any_real_argument_is_taken_in_its_own_shape():
    assert_array_equal(
        baik_rains([[-np.inf, -1e300, np.nan, 1e300, np.inf]]), [[0, 0, np.nan, 0, 0]]
    )
    assert isinstance(baik_rains(1), float)
    for wrong in ("one", None, 1j):
        with pytest.raises(TlmpiError, match="real numbers"):
            baik_rains(wrong)
