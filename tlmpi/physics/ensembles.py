"""Fixed or free particle numbers: the two stationary starts of a ring.

A ring with free numbers is a piece of the infinite system, until the light cone meets itself.
Fixed numbers lack the fluctuations of the mean densities, which narrows every peak.
"""

from typing import Any

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.hydrodynamics import Hydrodynamics

CANONICAL, GRAND = "canonical", "grand"
CURE = f'ensemble = "{GRAND}"'
SLIGHT_BIAS, NOTABLE_BIAS = 0.001, 0.01  # of a scale: worth a number, and worth a warning


def read_ensemble(value: Any) -> str:
    word = value.strip().lower() if isinstance(value, str) else None
    if word not in (CANONICAL, GRAND):
        raise TlmpiError(
            f'ensemble = {value!r:.80} is unknown; give "{CANONICAL}" for fixed particle numbers, '
            f'or "{GRAND}" for free ones'
        )
    return str(word)


def rounding_ring(L: int, ensemble: str) -> int | None:
    """The ring to which densities are rounded, as `theory` takes it. Free numbers need none."""
    return L if ensemble == CANONICAL else None


def ring_deficit(fluid: Hydrodynamics, a: int, p: Array, t: float) -> Array:
    """L times what -ln |S_a(p, t)| lacks on a ring with fixed particle numbers.

    A fluctuation of the mean of mode c would couple mode a to mode b by 2 G[a][b][c], and so
    move some of its mass to the velocity of b. The term b = a is a Gaussian: the mode's own
    velocity would vary, with the variance 4 sum_c G[a][a][c]^2 / L.
    """
    gaps = fluid.velocities - fluid.velocities[a]
    swings = p[:, None] * t * np.sinc(p[:, None] * gaps * t / (2 * np.pi))
    return swings**2 @ (2 * (fluid.G[a] ** 2).sum(axis=1))


def missing_variance(fluid: Hydrodynamics, a: int, width: float, t: float, L: float) -> float:
    """What fixed numbers take from the variance of a peak that is `width` sites wide."""
    if not width:  # of a lane that never moves
        return 0.0
    return 2 * width**2 * float(ring_deficit(fluid, a, np.array([1 / width]), t)[0]) / L


def missing_moment(fluid: Hydrodynamics, a: int, t: float, L: int) -> float:
    """What they take from the second moment, which counts the mass at other velocities too."""
    return 4 * t**2 * float((fluid.G[a] ** 2).sum()) / L
