"""The Tracy-Widom distributions: those of the current of KPZ growth from a step or a flat start."""

from numpy.typing import ArrayLike

from tlmpi.arrays import Array, usual_numerics
from tlmpi_analysis.scaling.tabulated import density

GUE, GOE = "GUE", "GOE"
CUMULANTS = {  # mean, variance, skewness and excess kurtosis, from Fredholm determinants
    GUE: (-1.77108681, 0.81319479, 0.2240842, 0.093448),
    GOE: (-1.20653357, 1.60778103, 0.2934645, 0.165243),
}


@usual_numerics
def tracy_widom_gue(x: ArrayLike) -> Array:
    """The probability density F_2'(x), in the shape of x. Its mean is -1.77109.

    Its error is below 1e-10. Left of -10, where it is below 1e-35, it is returned as 0.
    """
    return density(x, "tracy_widom", 1, lambda s, value, slope: slope**2 - s * value**2)


@usual_numerics
def tracy_widom_goe(x: ArrayLike) -> Array:
    """The probability density F_1'(x), in the shape of x. Its mean is -1.20653.

    Its error is below 1e-10. Left of -10, where it is below 1e-20, it is returned as 0.
    """
    return density(x, "tracy_widom", 2, lambda _, value, __: value / 2)


DENSITIES = {GUE: tracy_widom_gue, GOE: tracy_widom_goe}
