"""The one type for a measured value with its error."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlmpi.arrays import Array, IntArray
from tlmpi.display import with_error
from tlmpi.errors import TlmpiError
from tlmpi_analysis.jackknife import jackknife_error

_MOST_SHOWN = 36  # numbers; a larger array prints its shape


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number or an array, real or complex, with its standard error.

    The error is real and has the value's shape. That of a complex value is the rms distance in the
    complex plane; `real` and `imag` give each part with its own. replicas[g] is the value without
    group g, and weights[g] that group's size. Both are None if only the error is known.
    """

    value: Any
    error: Any
    replicas: Any = None
    weights: Any = None

    @staticmethod
    def from_replicas(value: ArrayLike, replicas: ArrayLike, weights: ArrayLike) -> "Estimate":
        """With the jackknife's error. A single number stays a Python number."""
        error = jackknife_error(value, replicas, weights)
        value, replicas, weights = map(np.array, (value, replicas, weights))
        if value.ndim == 0:
            return Estimate(value.item(), error.item(), replicas, weights)
        return Estimate(value, error, replicas, weights)

    def apply(self, function: Callable[[Any], ArrayLike]) -> "Estimate":
        """function(value), with the error that follows for any smooth function."""
        if self.replicas is None:
            raise TlmpiError(
                f"{self} has no replicas, which the error of a function of it needs; start from "
                "an estimate that has them, such as run.second_moment(lag)"
            )
        replicas = [function(replica) for replica in np.array(self.replicas)]
        return Estimate.from_replicas(
            function(copy.copy(self.value)), np.array(replicas), self.weights
        )

    @property
    def real(self) -> "Estimate":
        return self.apply(np.real)

    @property
    def imag(self) -> "Estimate":
        return self.apply(np.imag)

    def __getitem__(self, index: Any) -> "Estimate":
        """Some elements of an array, with their errors and replicas."""
        value, error = (np.asarray(part)[index].copy() for part in (self.value, self.error))
        replicas = None if self.replicas is None else np.array([r[index] for r in self.replicas])
        return Estimate(value, error, replicas, copy.copy(self.weights))

    def __str__(self) -> str:
        """1.234(12) is 1.234 with an error of 0.012."""
        value, error = np.broadcast_arrays(self.value, self.error)
        if value.size > _MOST_SHOWN:
            return f"{'complex' if np.iscomplexobj(value) else 'real'} array {list(value.shape)}"
        texts = [_text(*pair) for pair in zip(value.flat, error.flat, strict=True)]
        return str(np.reshape(texts, value.shape).tolist()).replace("'", "")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"


def mean_of(sums: np.ndarray, samples: IntArray) -> Estimate:
    """Of one sample, from sums[group, ...]."""
    sums, shape = sums.astype(float), (-1, *[1] * (sums.ndim - 1))
    # About the mean, so that a large constant part costs the error no digits.
    value = sums.sum(axis=0) / samples.sum()
    rest = np.where(samples < samples.sum(), samples.sum() - samples, np.nan).reshape(shape)
    return Estimate.from_replicas(
        value, value - (sums - samples.reshape(shape) * value) / rest, samples
    )


def mean_of_rounded(sums: IntArray, samples: IntArray, step: Array) -> Estimate:
    """The same for sums in units of `step`. Rounding can move a mean by half a step at most.

    Where that matters, the replicas scatter by it too, so that functions of the mean carry it.
    """
    mean = mean_of(sums, samples)
    scatter = np.random.default_rng(0).normal(size=np.shape(mean.replicas))
    scatter /= 2 * jackknife_error(np.zeros(scatter.shape[1:]), scatter, samples)
    replicas = mean.replicas + np.where(is_coarse(mean), scatter, 0)
    both = step * mean.value, step * np.hypot(mean.error, 0.5)
    value, error = (x if np.ndim(x) else float(x) for x in both)
    return Estimate(value, error, step * replicas, mean.weights)


def is_coarse(mean: Estimate) -> np.ndarray:
    """For each entry of a mean in steps, whether half a step adds over 3% to its error."""
    return np.asarray(mean.error < 2)


def _text(value: Any, error: float) -> str:
    if not np.iscomplexobj(value):
        return with_error(float(value), float(error))
    return f"{value:.5g} +- {error:.2g}"
