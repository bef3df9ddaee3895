import numpy as np
import pytest

from tlmpi_analysis import levy_density, prahofer_spohn
from tlmpi_analysis.scaling.binned import Shape, binned_curve, sum_over_sites

DENSITIES = [
    (Shape("KPZ", 1.5, 1.0), prahofer_spohn),
    (Shape("diffusive", 2.0, 1.0), lambda y: np.exp(-(y**2) / 4) / np.sqrt(4 * np.pi)),
    (Shape("Levy", 1.5, 1.0, 1.0), lambda y: levy_density(y, 1.0, 1.5, 1.0)),
]


@pytest.mark.parametrize(("unit", "density"), DENSITIES)
@pytest.mark.parametrize(
    ("L", "width", "extent", "x"),
    [
        (10**6, 10, 25.0, np.arange(-300, 301, 10)),
        (6, 1, 0.4, np.arange(-3, 3)),
        (101, 7, 20.0, np.r_[-49:1:7, 3:46:7]),
    ],
)
def test_curve_is_the_density_summed_over_images_and_window(unit, density, L, width, extent, x):
    k, origin = np.arange(1 - width, width), 1.3
    sites = x[:, None, None] + k[:, None] + L * np.arange(-500, 501)
    expected = (
        density((sites - origin) / extent).sum(axis=-1) @ (width - abs(k)) / width**2 / extent
    )
    found = binned_curve(Shape(unit.kind, unit.z, extent, unit.asymmetry), x, origin, width, L)
    # The Lévy tails of the images that the direct sum omits make up this much.
    assert found == pytest.approx(expected, abs=2e-5 * expected.max())


def test_sum_over_sites_is_a_plain_fourier_sum_across_a_short_step():
    x = np.r_[-49:1:7, 3:46:7]
    terms = np.random.default_rng(0).normal(size=(2, len(x)))
    p = 2 * np.pi * np.arange(9) / 101
    expected = terms @ np.exp(-1j * np.outer(x - 2.5, p))
    assert sum_over_sites(terms, x, 2.5, 101, 9) == pytest.approx(expected, abs=1e-12)
