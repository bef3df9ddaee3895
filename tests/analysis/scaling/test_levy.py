"""Lévy scaling functions against direct quadrature, closed forms and SciPy's stable laws."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import levy_stable, norm

from tlmpi.errors import TlmpiError
from tlmpi_analysis.scaling.levy import levy_density, levy_transform

GOLDEN_MEAN = (1 + math.sqrt(5)) / 2
EXPONENTS = [3 / 2, 8 / 5, GOLDEN_MEAN, 5 / 3]
ASYMMETRIES = [0.0, 1.0, -1.0, 0.4]
# (scale, diffusion), each of a width close to 1.
MIXTURES = [(1.0, 0.0), (0.6, 0.5), (1e-3, 1.0)]


def fourier_inverse(x, *parameters):
    """The inverse of levy_transform along the real axis, where the error is absolute."""
    p, weights = np.polynomial.legendre.leggauss(12)
    edges = np.concatenate([[0], np.geomspace(1e-7, 0.05, 20), np.arange(0.1, 40, 0.2)])
    half = np.diff(edges)[:, None] / 2
    p, weights = (edges[:-1, None] + half * (p + 1)).ravel(), (half * weights).ravel()
    return (np.exp(1j * np.outer(x, p)) @ (weights * levy_transform(p, *parameters))).real / np.pi


def inverse_along_a_ray(x, scale, z, asymmetry, diffusion):
    """The same for large x > 0, less its Gaussian part, along arg p = pi/8: a relative error."""
    direction = cmath.exp(1j * math.pi / 8) / x
    c = scale * (1 + 1j * asymmetry * math.tan(math.pi * z / 2))

    def integrand(u):
        p = u * direction
        return (direction * cmath.exp(1j * p * x - diffusion * p**2) * np.expm1(-c * p**z)).real

    return quad(integrand, 0, 150, epsabs=0, epsrel=1e-11, limit=200)[0] / math.pi


@pytest.mark.parametrize(("scale", "diffusion"), MIXTURES)
@pytest.mark.parametrize("asymmetry", ASYMMETRIES)
@pytest.mark.parametrize("z", [*EXPONENTS, 2.0, 1.02, 1.2, 1.999])
def test_density_is_the_inverse_of_the_transform(z, asymmetry, scale, diffusion):
    parameters = scale, z, asymmetry, diffusion
    offsets = np.array([-30, -14.5, -13.2, -6.1, -2.7, -1, 0, 0.3, 1.6, 4.4, 9.9, 13.9, 15, 30])
    x = offsets + scale * asymmetry * math.tan(math.pi * z / 2)
    expected = fourier_inverse(x, *parameters)
    assert_allclose(levy_density(x, *parameters), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(("scale", "diffusion"), MIXTURES)
@pytest.mark.parametrize("asymmetry", [0.0, 1.0, -0.9])
@pytest.mark.parametrize("z", EXPONENTS)
def test_power_law_tails_have_a_small_relative_error(z, asymmetry, scale, diffusion):
    x = np.array([15.0, 40.0, 300.0, 1e4])
    expected = [inverse_along_a_ray(point, scale, z, asymmetry, diffusion) for point in x]
    assert_allclose(levy_density(x, scale, z, asymmetry, diffusion), expected, rtol=1e-10)
    assert_allclose(levy_density(-x, scale, z, -asymmetry, diffusion), expected, rtol=1e-10)


@pytest.mark.parametrize("z", EXPONENTS)
def test_positive_asymmetry_puts_the_heavy_tail_on_the_right(z):
    x = 1e8
    amplitude = 2 * math.sin(math.pi * z / 2) * math.gamma(1 + z) / math.pi
    assert levy_density(x, z=z, asymmetry=1) * x ** (1 + z) == pytest.approx(amplitude, rel=1e-10)
    assert levy_density(-x, z=z, asymmetry=1) == 0
    left, right = fourier_inverse([-10.0, 10.0], 1.0, z, 1.0)
    assert abs(left) < 1e-14 < 1e-3 < right


@pytest.mark.parametrize("asymmetry", ASYMMETRIES)
def test_asymmetry_is_the_beta_of_scipy(asymmetry):
    x = np.array([-20.0, -3.0, -0.8, 0.5, 2.0, 20.0])
    expected = levy_stable.pdf(x, 5 / 3, asymmetry, scale=2.0 ** (3 / 5))
    assert_allclose(levy_density(x, 2.0, 5 / 3, asymmetry), expected, rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize(("scale", "z", "diffusion"), [(3, 2, 0), (1, 2, 2), (0, 1.5, 3)])
def test_gaussian_limits(scale, z, diffusion):
    x = np.concatenate([np.linspace(-40, 40, 321), [1e4]])
    expected = norm.pdf(x, scale=math.sqrt(6))
    assert_allclose(levy_density(x, scale, z, 1.0, diffusion), expected, rtol=0, atol=1e-15)


def test_symmetric_law_tends_to_cauchy():
    x = np.array([0, 0.4, 3, 13.9, 14.1, 1e4])
    assert_allclose(levy_density(x, z=1 + 1e-12), 1 / (np.pi * (1 + x**2)), rtol=1e-10)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    z=st.floats(1.01, 2),
    asymmetry=st.floats(-1, 1),
    diffusion=st.floats(0, 10),
    log_width=st.floats(-30, 30),
)
def test_density_is_non_negative_and_scales_with_its_width(z, asymmetry, diffusion, log_width):
    x, width = np.sinh(np.linspace(-10, 10, 101)), 10.0**log_width
    stretched = levy_density(width * x, width**z, z, asymmetry, diffusion * width**2)
    assert np.all(stretched >= 0)
    expected = levy_density(x, 1.0, z, asymmetry, diffusion)
    assert_allclose(width * stretched, expected, rtol=1e-9, atol=1e-14)


def test_density_has_the_shape_of_the_argument():
    x = 5 * np.arange(-12, 12).reshape(2, 3, 4)
    assert isinstance(levy_density(1), float)
    assert isinstance(levy_density(100), float)
    assert levy_density(np.empty((0, 3))).shape == (0, 3)
    assert_allclose(levy_density(x), np.vectorize(levy_density)(x), rtol=1e-13, strict=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", [levy_density, levy_transform])
def test_infinity_gives_zero_and_nan_stays_nan(function):
    values = function([-np.inf, 1e300, np.inf, np.nan], 1.0, asymmetry=0.5)
    assert_array_equal(values[:3], 0)
    assert np.isnan(values[3])


def test_transform_broadcasts_over_lags_and_takes_negative_diffusion():
    p, t = np.linspace(-1, 1, 9), np.array([[0.0], [1.0], [4.0]])
    expected = np.exp(-0.7 * t * abs(p) ** (5 / 3) + 0.08 * t * p**2)
    assert_allclose(levy_transform(p, 0.7 * t, diffusion=-0.08 * t), expected, rtol=1e-14)


@pytest.mark.parametrize("function", [levy_density, levy_transform])
@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        ("z", 1.0, "1 < z <= 2"),
        ("z", 2.5, "1 < z <= 2"),
        ("z", math.nan, "1 < z <= 2"),
        ("asymmetry", -1.5, "between -1 and 1"),
        ("asymmetry", math.nan, "between -1 and 1"),
        ("scale", -1.0, ">= 0"),
        ("scale", math.inf, "finite"),
        ("diffusion", math.nan, "finite"),
    ],
)
def test_bad_parameters_are_named_with_their_rule(function, name, value, rule):
    with pytest.raises(TlmpiError, match=f"{name} = {value}: .*{rule}"):
        function(0.0, **{"scale": 1.0, name: value})


def test_parameters_that_have_no_density_are_refused():
    with pytest.raises(TlmpiError, match=r"diffusion = -0\.1: .*>= 0"):
        levy_density(0.0, diffusion=-0.1)
    with pytest.raises(TlmpiError, match="scale = 0 and diffusion = 0"):
        levy_density(0.0, scale=0.0)
