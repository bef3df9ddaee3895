"""From a model's transform to what the bins would record of it on the ring."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy import fft
from scipy.fft import next_fast_len

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.universality import KPZ
from tlmpi_analysis.scaling.kpz import prahofer_spohn_transform
from tlmpi_analysis.scaling.levy import ComplexArray, levy_exponent

# p -> int S(x) exp(-i p x) dx in the mode's rest frame, or a stack of them with p as last axis.
Transform = Callable[[Array], np.ndarray]

# Images this many ranges away add under 1e-7 of a Lévy peak, so a longer ring need not be summed.
_FARTHEST_IMAGE = 64
_PROBES = np.geomspace(1e-9, 200, 120)
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Shape:
    """A scaling function of size `extent` = (scale t)^(1/z). Calling it gives its transform.

    Any kind but KPZ is a stable law, and z = 2 is the Gaussian of variance 2 extent^2. An
    asymmetry beyond +-1 is no density, but lets a fit scatter to both sides of +-1.
    """

    kind: str
    z: float
    extent: float | Array  # as a column, it gives a stack of transforms
    asymmetry: float | Array = 0.0

    def __call__(self, p: Array) -> np.ndarray:
        k = p * self.extent
        if self.kind == KPZ:
            return prahofer_spohn_transform(k)
        if not np.any(self.asymmetry):
            return np.exp(-(abs(k) ** self.z))
        return np.exp(-levy_exponent(k, self.z, self.asymmetry))


def window_transform(p: Array, width: int) -> Array:
    """sum_k max(0, width - |k|) / width^2 exp(-i p k). It is 1 for width 1."""
    folded = p / (2 * np.pi) - np.rint(p / (2 * np.pi))
    return (np.sinc(width * folded) / np.sinc(folded)) ** 2


def binned_curve(transform: Transform, x: IntArray, origin: float, width: int, L: int) -> Array:
    """The function with this transform, moved to `origin`, as bins of `width` see it at sites x.

    It is sampled at whole sites, summed over its images round the ring, and smoothed by the
    bins' window. x ascends, and reaches some widths of the peak from `origin`.
    """
    return Binning(x, origin, width, L)(transform)


class Binning:
    """`binned_curve` for many transforms. What does not depend on them is found only once."""

    def __init__(self, x: IntArray, origin: float, width: int, L: int) -> None:
        self._period = min(L, _FARTHEST_IMAGE * (math.ceil(abs(x - origin).max()) + width))
        self._width = width
        self._stretches = [
            (x[first] - origin, step, stop - first) for first, stop, step in _even_stretches(x)
        ]
        self._sums: dict[int, tuple[Array, list[_FourierSum]]] = {}

    def __call__(self, transform: Transform) -> Array:
        felt = np.atleast_2d(abs(transform(_PROBES))).max(axis=0) > _NEGLIGIBLE
        highest = 1.25 * _PROBES[felt].max(initial=0.0)
        p, sums = self._prepared(math.ceil(highest * self._period / (2 * np.pi)) + 1)
        terms = transform(p)
        return np.concatenate([one(terms).real for one in sums], axis=-1)

    def _prepared(self, size: int) -> tuple[Array, list["_FourierSum"]]:
        if size not in self._sums:
            period = self._period
            p = 2 * np.pi / period * np.arange(size, dtype=float)
            weights = window_transform(p, self._width) * np.where(p > 0, 2, 1) / period
            self._sums[size] = p, [
                _FourierSum(size, step, period, count, weights, p * start)
                for start, step, count in self._stretches
            ]  # fmt: skip
        return self._sums[size]


def sum_over_sites(
    terms: Array, x: IntArray, origin: float, period: int, count: int
) -> ComplexArray:
    """sum_j terms[..., j] exp(-i p (x[j] - origin)) at p = 2 pi n / period, for n < count."""
    p = 2 * np.pi / period * np.arange(count)
    pieces = [
        _FourierSum(stop - first, -step, period, count)(terms[..., first:stop])
        * np.exp(-1j * p * (x[first] - origin))
        for first, stop, step in _even_stretches(x)
    ]
    return np.sum(pieces, axis=0)


def _even_stretches(x: IntArray) -> list[tuple[int, int, int]]:
    """(first, stop, step). Bins that do not divide L leave one short step where the ring closes."""
    steps = np.diff(x)
    step = int(steps.max(initial=1))
    edges = [0, *(np.flatnonzero(steps != step) + 1).tolist(), len(x)]
    return [(first, stop, step) for first, stop in pairwise(edges)]


class _FourierSum:
    """sum_n weights[n] terms[..., n] exp(i phases[n] + 2 pi i step n j / period), for j < count.

    It takes Bluestein's chirp.
    """

    def __init__(
        self,
        size: int,
        step: int,
        period: int,
        count: int,
        weights: Array | float = 1.0,
        phases: Array | float = 0.0,
    ) -> None:
        self._kernel, self._last, angles = _chirps(size, step, period, count)
        self._first = weights * np.exp(1j * (angles + phases))

    def __call__(self, terms: np.ndarray) -> ComplexArray:
        spectrum = fft.fft(terms * self._first, len(self._kernel))
        spectrum *= self._kernel
        return fft.ifft(spectrum)[..., : len(self._last)] * self._last


@lru_cache(maxsize=64)
def _chirps(
    size: int, step: int, period: int, count: int
) -> tuple[ComplexArray, ComplexArray, Array]:
    """The kernel's transform, the chirp of the sums, and the angles of that of the terms."""
    k = np.arange(max(size, count))
    angles = np.pi / period * (k * k % (2 * period) * step % (2 * period))
    chirp, length = np.exp(1j * angles), next_fast_len(size + count - 1)
    kernel = np.zeros(length, complex)
    kernel[:count], kernel[length - size + 1 :] = chirp[:count], chirp[1:size][::-1]
    return fft.fft(kernel.conj()), chirp[:count], angles[:size]
