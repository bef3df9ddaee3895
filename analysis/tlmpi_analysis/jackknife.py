"""Standard errors from leaving out one group of configurations at a time."""

import numpy as np
from numpy.typing import ArrayLike

from tlmpi.arrays import Array


def jackknife_error(value: ArrayLike, replicas: ArrayLike, weights: ArrayLike) -> Array:
    """The standard error of `value`, where replicas[g] is the same estimate without group g.

    weights[g] is the size of group g, and groups of size 0 are ignored. This is the delete-m
    jackknife for unequal groups (Busing, Meijer and van der Leeden, 1999); for G equal ones it is
    sqrt((G - 1) / G * sum_g (replicas[g] - their mean)^2). One group gives NaN.
    """
    value, weights = np.asarray(value, float), np.asarray(weights, float)
    used = weights > 0
    if used.sum() < 2:
        return np.full(value.shape, np.nan)
    share = (weights[used] / weights.sum()).reshape(-1, *[1] * value.ndim)
    odds = 1 / share - 1
    pseudo = odds * (value - np.asarray(replicas, float)[used])
    return np.sqrt(np.mean((pseudo - (share * pseudo).sum(axis=0)) ** 2 / odds, axis=0))
