"""Standard errors from leaving out one group of configurations at a time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError


def jackknife_error(value: ArrayLike, replicas: ArrayLike, weights: ArrayLike) -> Array:
    """The standard error of `value`, where replicas[g] is the same estimate without group g.

    weights[g] is the size of group g, and groups of size 0 are ignored. This is the delete-m
    jackknife for unequal groups (Busing, Meijer and van der Leeden, 1999); for G equal ones it is
    sqrt((G - 1) / G * sum_g |replicas[g] - their mean|^2). One group gives NaN. The error of a
    complex value is real: its two parts' errors, added in quadrature.
    """
    value, replicas = _numbers("value", value), _numbers("replicas", replicas)
    weights = _numbers("weights", weights).real
    if weights.ndim != 1 or replicas.shape != (len(weights), *value.shape):
        raise TlmpiError(
            f"value has shape {value.shape}, replicas {replicas.shape} and weights "
            f"{weights.shape}; give one weight, and one replica shaped like the value, for each "
            "group"
        )
    used = weights > 0
    if used.sum() < 2:
        return np.full(value.shape, np.nan)
    share = (weights[used] / weights.sum()).reshape(-1, *[1] * value.ndim)
    odds = 1 / share - 1
    pseudo = odds * (value - replicas[used])
    return np.sqrt(np.mean(abs(pseudo - (share * pseudo).sum(axis=0)) ** 2 / odds, axis=0))


def joint_weights(weights: Sequence[ArrayLike]) -> Array:
    """The groups' weights in an estimate made of several lags, from each lag's own.

    If the lags disagree, no weights are true for all of them, and their mean would understate the
    error. Every group that any lag uses then counts the same. That errs on the safe side: by 2%
    for a lag with 16 groups among 32.
    """
    sizes = np.array(weights, dtype=float)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    if np.allclose(shares, shares[0], rtol=1e-9, atol=0):
        return shares[0]
    used = shares.any(axis=0)
    return used / used.sum()


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        if given is not None:
            return np.asarray(given, complex if np.iscomplexobj(given) else float)
    except (TypeError, ValueError):
        pass
    raise TlmpiError(f"{name} is a {type(given).__name__}; give a number or an array of numbers")
