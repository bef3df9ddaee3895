"""A mode's second moment, sum_x (x - v t)^2 S(x, t)."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from tlmpi.arrays import Array
from tlmpi.physics.peak_sizes import FREE_WIDTHS
from tlmpi_analysis.long_waves.estimator import MARGIN, LongWaves

_FLAT = 0.8  # the most of the room beyond a peak over which the weight stays (x - v t)^2


def obstacle(waves: LongWaves) -> str:
    """Why this lag has no second moments, and the way out. It is empty if it has them."""
    cone, L = float(np.ptp(waves.centres)), waves.layout.L
    if waves.lag > 0 and (needed := cone + FREE_WIDTHS * waves.width) > L:
        return f"the light cone closes round the ring; raise L from {L} to {int(needed) + 1}"
    return "" if waves.resolved else waves.why_unresolved


def second_moment(waves: LongWaves, mode: int) -> Array:
    """Its rows, for S over its mass and without the bins' blur."""
    mass = waves.mass[mode, mode]
    if waves.lag == 0:
        x, values = waves.equilibrium.short_range
        return np.full(1 + len(waves.weights), x**2 @ values[:, mode, mode] / mass)
    centre = float(waves.centres[mode])
    j, rows = waves.correlation(mode, mode, centre)
    u, support, reach = j * waves.spacing - centre, waves.support(centre), waves.reach(centre)
    if support <= _FLAT * reach:
        # What noise is left enters by the weight's curvature, which a parabola keeps least. The
        # constant that it ends in needs no data, since the mass is known.
        level = support * reach
        bent = level - support / (reach - support) * np.clip(reach - abs(u), 0, None) ** 2
        weight = np.where(abs(u) <= support, u**2, bent)
    else:
        level, (u, weight) = 0.0, _closed_weight(waves, u, centre)
    weight -= waves.added_variance(centre + np.clip(u, -support, support))
    level -= float(waves.added_variance(np.array(centre + support)))
    return level + rows @ (weight - level) / mass


def _closed_weight(waves: LongWaves, u: Array, centre: float) -> tuple[Array, Array]:
    """u unrolled, and u^2 in the light cone, closed by a cubic across the rest of a short ring."""
    L = waves.layout.L
    margin = min(MARGIN * waves.width, _FLAT * (L - np.ptp(waves.centres)) / 2)
    low, high = waves.centres[[0, -1]] - centre + [-margin, margin]
    u = (u - low) % L + low
    bridge = CubicHermiteSpline([high, low + L], [high**2, low**2], [2 * high, 2 * low])
    return u, np.where(u <= high, u**2, bridge(u))
