"""The Baik-Rains distribution: that of the integrated current of stationary KPZ growth."""

from numpy.typing import ArrayLike

from tlmpi.arrays import Array, usual_numerics
from tlmpi_analysis.scaling.tabulated import density

# From Prähofer and Spohn's table (cond-mat/0212519). The mean is 0.
VARIANCE, SKEWNESS, KURTOSIS = 1.15039448, 0.35941169, 0.28915702


@usual_numerics
def baik_rains(x: ArrayLike) -> Array:
    """The Baik-Rains probability density, in the shape of x. The heavier tail is the right one.

    It has mean 0, variance 1.15039, skewness 0.35941 and excess kurtosis 0.28916. Its error is
    below 1e-11, and in the tails below 1e-8 of the value. Left of -10, where it is below 1e-40,
    it is returned as 0.
    """
    return density(x, "baik_rains", 1, lambda _, value, __: 2 * value)
