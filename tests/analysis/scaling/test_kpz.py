"""The check values follow from the g(y) published by Prähofer and Spohn (cond-mat/0212519)."""

import runpy
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from tlmpi_analysis.scaling.kpz import prahofer_spohn, prahofer_spohn_transform

FUNCTIONS = [prahofer_spohn, prahofer_spohn_transform]
SQUARE_INTEGRAL = 0.389813591413728
G_AT_ZERO = 1.150394478259471


def integral(function, lower=-6.0, upper=6.0, **options):
    return quad(function, lower, upper, epsabs=1e-11, epsrel=0, limit=200, **options)[0]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[3] / "tools" / "tabulate_kpz.py"))


@pytest.mark.parametrize(
    ("x", "published"),
    [
        (0.0, 0.542461376369136),
        (0.5, 0.436252542830648),
        (1.0, 0.219743645248054),
        (2.0, 0.00901264887208067),
        (3.0, 1.06961419321193e-5),
    ],
)
def test_values_are_the_published_ones(x, published):
    assert_allclose(prahofer_spohn([-x, x]), published, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("integrand", "published"),
    [
        pytest.param(prahofer_spohn, 1.0, id="f"),
        pytest.param(lambda x: prahofer_spohn(x) ** 2, SQUARE_INTEGRAL, id="f^2"),
        pytest.param(lambda x: x**2 * prahofer_spohn(x), 0.510523264188212, id="x^2 f"),
        pytest.param(lambda x: 2 * abs(x) * prahofer_spohn(x), G_AT_ZERO, id="2 |x| f"),
    ],
)
def test_integrals_are_the_published_ones(integrand, published):
    assert 2 * integral(integrand, lower=0) == pytest.approx(published, abs=1e-10)


def test_function_falls_to_zero_and_is_never_negative():
    assert np.all(np.diff(prahofer_spohn(np.linspace(0, 4, 2001))) < 0)
    tail = prahofer_spohn(np.linspace(4, 40, 20001))
    assert np.all((tail >= 0) & (tail < 1e-10))


@pytest.mark.parametrize("function", [prahofer_spohn, prahofer_spohn_transform])
def test_far_arguments_give_zero(function):
    assert_array_equal(function([-np.inf, -1e308, 16 * np.pi, 1e6, np.inf]), 0.0)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_nan_stays_nan(function):
    assert_array_equal(np.isnan(function([0.3, np.nan, np.inf])), [False, True, False])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_result_has_the_shape_of_the_argument(function):
    x = np.arange(-12, 12).reshape(2, 3, 4)
    assert isinstance(function(1), float)
    assert function(np.empty((0, 3))).shape == (0, 3)
    assert_allclose(function(x), np.vectorize(function)(x), rtol=0, atol=1e-15, strict=True)


@pytest.mark.parametrize("k", [0.0, 0.37, -1.0, 3.3, 4.0, 7.7, 13.0, 25.0, 26.0, 50.3])
def test_transform_is_the_fourier_integral(k):
    expected = 2 * integral(prahofer_spohn, lower=0, weight="cos", wvar=k)
    assert prahofer_spohn_transform(k) == pytest.approx(expected, abs=1e-10)


def test_transform_obeys_parseval():
    power = integral(lambda k: prahofer_spohn_transform(k) ** 2, 0, 30) / np.pi
    assert power == pytest.approx(SQUARE_INTEGRAL, abs=1e-10)


def test_script_gives_the_published_baik_rains_variance(script):
    assert script["second_moment"](np.zeros(1, complex)) == pytest.approx([G_AT_ZERO], abs=1e-10)


def test_script_reproduces_the_shipped_table(script):
    text = (files("tlmpi_analysis") / "data" / "prahofer_spohn.txt").read_text(encoding="utf-8")
    x, f = np.loadtxt(text.splitlines(), unpack=True)
    assert_array_equal(x, script["GRID"])
    assert script["scaling_function"](x[11]) == pytest.approx(f[11], abs=1e-11)


def test_interpolation_agrees_with_the_script_between_grid_points(script):
    assert prahofer_spohn(0.69) == pytest.approx(script["scaling_function"](0.69), abs=1e-11)
