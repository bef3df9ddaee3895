"""Standard errors from leaving out one group of configurations at a time."""

import contextlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from tlmpi.arrays import Array, IntArray, number_array, usual_numerics
from tlmpi.errors import TlmpiError

FALSE_ALARM = 1e-3  # the chance that a check calls a correct run suspect
FEW_GROUPS = 8  # below this, an error is itself uncertain by more than a quarter


@usual_numerics
def jackknife_error(value: ArrayLike, replicas: ArrayLike, weights: ArrayLike) -> Array:
    """The standard error of `value`, where replicas[g] is the same estimate without group g.

    weights[g] is the size of group g, and groups of size 0 are ignored. For G equal groups the
    error is sqrt((G - 1) / G * sum_g |replicas[g] - their mean|^2). Unequal ones may each have any
    variance, as batches of different widths do: the square of a mean's error is still unbiased.
    That needs four effective groups; with fewer, a group's variance is taken to go as 1 / size.
    One group gives NaN. The error of a complex value is real: its two parts' errors, added in
    quadrature.
    """
    value, replicas = _numbers("value", value), _numbers("replicas", replicas)
    weights = _numbers("weights", weights, "biuf")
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
    rest, moves = 1 - share, value - replicas[used]
    moves = moves - (rest * moves).sum(axis=0) / rest.sum()
    factors = rest
    if effective_groups(weights) >= 4:  # so that every share is below 1/2
        # If group g gives v of the variance V, |rest move|^2 has the mean (1 - 2 share) v +
        # share^2 V. These factors make the sum over the groups V, whatever each v is.
        factors = rest**2 / (rest - share) / (1 + (share**2 / (rest - share)).sum())
    return np.sqrt((factors * abs(moves) ** 2).sum(axis=0))


def effective_groups(weights: ArrayLike) -> float:
    """As many equal groups would give an error that is as reliable."""
    sizes = np.asarray(weights, float)
    return round(float(sizes.sum() ** 2 / (sizes @ sizes)), 9)


def chance_of(deviation: float, groups: int) -> float:
    """Of so many standard errors or more, either way. By Student's t, as the groups are few."""
    return float(2 * stdtr(max(1, groups - 1), -abs(deviation)))


def joint_weights(weights: Sequence[ArrayLike] | IntArray) -> Array:
    """The groups' weights in an estimate made of several lags, from each lag's own.

    If the lags disagree, no weights are true for all of them. Every group that any lag uses then
    counts the same. That errs on the safe side: by 2% for a lag with 16 groups among 32.
    """
    sizes = np.array(weights, dtype=float)
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    if np.allclose(shares, shares[0], rtol=1e-9, atol=0):
        return shares[0]
    used = shares.any(axis=0)
    return used / used.sum()


def _numbers(name: str, given: ArrayLike, kinds: str = "biufc") -> np.ndarray:
    with contextlib.suppress(TlmpiError):
        array = number_array(name, given, kinds)
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    raise TlmpiError(
        f"{name} is a {type(given).__name__}; give a number or an array of numbers, with no mask"
    )


def mean_rows(sums: np.ndarray, samples: IntArray) -> Array:
    """The mean of sums[group, ...] in row 0, and without group g in row 1 + g; NaN if empty."""
    total, counts = sums.sum(axis=0), np.concatenate([[samples.sum()], samples.sum() - samples])
    counts = np.where(counts, counts, np.nan).reshape(-1, *[1] * total.ndim)
    return np.concatenate([total[None], total - sums]) / counts
