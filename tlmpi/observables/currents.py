"""Integrated currents along each mode's characteristic, from two snapshots.

No hop is counted. With H_i(x, t) the particles of species i on the sites before x, the number that
cross the ray from (x, 0) to (x + s, t) is H_i(x, 0) - H_i(x + s, t), up to a term that is the same
for all x. The current of mode a is

    J_a(x) = sum_i R[a, i] (H_i(x, 0) - H_i(x + s_a, t) - its mean over all x),

with s_a the whole number nearest to v_a t. docs/currents.md says what to expect of it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.errors import TlmpiError
from tlmpi.observables.base import Observable
from tlmpi.physics.ensembles import GRAND
from tlmpi.seams import AnyModel, system_of

# The columns of a sample [mode, column]. The first five are the same in all samples of a lag, and
# let a file be read without this code. Real numbers are stored as multiples of 1 / ONE.
RAYS, SHIFT, UNIT, STEP, STEPS_IN_A_BIN = range(5)
POWERS = slice(5, 8)  # the means of (J / unit)^2, ^3 and ^4 over the rays
HISTOGRAM = slice(8, None)  # rays in each bin; the two at the ends take all that lies beyond
ONE = 2**28
HALF_BINS = 81  # either side of the bin at J = 0

_FEWEST_RAYS, _MOST_RAYS = 32, 2048
_LONG_RING = 2**18
_BINS_IN_A_DEVIATION = 10  # at most
_R_GRAIN = 2**-20
# Of the 64 places in a word, those whose number has bit 0 set, those with bit 1 set, and so on.
_PLACES = [np.uint64(sum(1 << k for k in range(64) if k >> bit & 1)) for bit in range(6)]


class Currents(Observable):
    """Each mode's moments and histogram of J, over rays that start evenly round the ring."""

    name = "currents"
    dtype = np.int8
    _needs_modes = True
    parts_are_independent = True  # shown by benchmarks/error_bars_currents.py
    fingerprint = "currents 1"  # change it with any change to the samples

    def remember(self, n: np.ndarray) -> np.ndarray:
        """[configuration, species]: the particles between one ray and the next, then sum x n(x)."""
        starts = self._starts()
        heights, moment, _ = self._heights(n, starts)
        small = np.min_scalar_type(self.model.m * -(-self.L // len(starts)))
        return np.concatenate([np.diff(heights).astype(small), moment[..., None].view(small)], -1)

    def measure(self, n: np.ndarray, origin: np.ndarray) -> np.ndarray:
        rays = _rays(self.model, self.L, self.lag)
        J = self._currents(n, origin, rays)
        count = J.shape[-1]
        sample = np.empty((*J.shape[:2], HISTOGRAM.start + 2 * HALF_BINS + 1), np.int64)
        sample[..., RAYS], sample[..., SHIFT] = count, rays.shifts
        sample[..., UNIT], sample[..., STEP] = rays.unit * ONE, rays.step * ONE
        sample[..., STEPS_IN_A_BIN] = rays.steps_in_a_bin

        # Products round alike on every machine. Sums of floats need not, so integers are summed.
        scaled = J / rays.unit[:, None]
        power = scaled * ONE
        for column in range(POWERS.start, POWERS.stop):
            power *= scaled
            if power.sum(axis=-1).max() >= 2**62:
                raise TlmpiError("a current is so far over its usual size that its sums overflow")
            total = np.rint(power).astype(np.int64).sum(axis=-1)
            sample[..., column] = (total + count // 2) // count

        # J moves in steps of one particle, which would beat against the bins. So each ray adds its
        # own fraction of a step, and the rays together spread every value evenly over one.
        steps = J / rays.step[:, None] + ((np.arange(count) + 0.5) / count - 0.5)
        bins = np.clip(np.rint(steps / rays.steps_in_a_bin[:, None]), -HALF_BINS, HALF_BINS)
        histogram = sample[..., HISTOGRAM]
        middles = np.arange(HALF_BINS, histogram.size, 2 * HALF_BINS + 1).reshape(*J.shape[:2], 1)
        counts = np.bincount((bins.astype(np.intp) + middles).ravel(), minlength=histogram.size)
        histogram[:] = counts.reshape(histogram.shape)
        return sample

    def _starts(self) -> IntArray:
        """On a long ring all lags have the same rays, so that an origin is remembered only once."""
        long = self.L >= _LONG_RING
        count = _MOST_RAYS if long else _rays(self.model, self.L, self.lag).count
        return np.arange(count) * self.L // count

    def _currents(self, n: np.ndarray, origin: np.ndarray, rays: "_Rays") -> Array:
        """J[configuration, mode, ray]."""
        L, starts = self.L, self._starts()
        count, shifts = len(starts), rays.shifts[:, None] % L
        laps = starts + shifts >= L
        ends = starts + shifts - laps * L
        later, moment, particles = self._heights(n, ends)
        earlier = np.zeros((*origin.shape[:2], count), np.int64)
        np.cumsum(origin[..., : count - 1], axis=-1, dtype=np.int64, out=earlier[..., 1:])
        moved = moment - origin[..., count - 1 :].copy().view(np.int64)[..., 0]

        J = np.zeros((len(n), *ends.shape))
        for species in range(n.shape[1]):
            number = particles[:, species, None, None]
            crossed = earlier[:, species, None] - later[:, species] - laps * number
            mean = (moved[:, species, None, None] - shifts * number) / L
            J += rays.R[:, species, None] * (crossed - mean)
        return J

    def _heights(self, n: np.ndarray, sites: IntArray) -> tuple[IntArray, ...]:
        """H[configuration, species, ...] at these sites, then sum_x x n(x) and sum_x n(x)."""
        sums = _count_ones(n if self.model.m == 1 else n & 1, sites)
        for bit in range(1, self.model.m.bit_length()):
            for total, ones in zip(sums, _count_ones(n & 1 << bit, sites), strict=True):
                total += ones << bit
        return sums


def _count_ones(n: np.ndarray, sites: IntArray) -> tuple[IntArray, ...]:
    """The nonzero n[..., x] with x before each of `sites`, the sum of all their x, and their count.

    They are counted 64 at a time, which is several times faster than np.cumsum(n).
    """
    packed = np.packbits(n, axis=-1, bitorder="little")
    words = np.zeros((*n.shape[:-1], -(-n.shape[-1] // 64)), "<u8")
    words.view(np.uint8)[..., : packed.shape[-1]] = packed
    through = np.cumsum(np.bitwise_count(words), axis=-1, dtype=np.int64)
    word, place = sites >> 6, sites & 63
    from_here_on = np.bitwise_count(words.take(word, axis=-1) >> place.astype(np.uint64))
    moment = 64 * (words.shape[-1] * through[..., -1] - through.sum(axis=-1))
    within = np.zeros(words.shape, np.uint16)
    for places in reversed(_PLACES):
        within += within
        within += np.bitwise_count(words & places)
    moment += within.sum(axis=-1, dtype=np.int64)
    return through.take(word, axis=-1) - from_here_on, moment, through[..., -1]


@dataclass(frozen=True, eq=False)
class _Rays:
    """Where one lag's currents are measured, and in what units. All but `count` go by mode."""

    count: int  # of rays that is worth their cost
    shifts: IntArray
    R: Array  # [mode, species]
    step: Array  # the most that one particle adds to J
    steps_in_a_bin: IntArray
    unit: Array  # a whole number of steps, and no less than the standard deviation to expect


@lru_cache(maxsize=1024)
def _rays(model: AnyModel, L: int, lag: float) -> _Rays:
    """All that comes from the eigenvectors is rounded, so that no bit depends on LAPACK."""
    equilibrium = system_of(model, L, GRAND).equilibrium  # its densities are rounded already
    assert equilibrium
    fluid = equilibrium.fluid
    R = np.rint(fluid.R / _R_GRAIN) * _R_GRAIN @ equilibrium.fields
    step = abs(R).max(axis=1)

    def width(coupling: Array) -> Array:
        """Of peaks that diffuse, and spread as a KPZ mode with this self-coupling would."""
        anomalous = 0.71 * (math.sqrt(8) * abs(coupling) * lag) ** (2 / 3)
        both = np.hypot(anomalous, np.sqrt(2 * fluid.bare_diffusion * lag))
        return np.array([float(f"{one:.6g}") for one in both])

    # Rays much nearer than a peak's width see the same current. Its variance is sum |x| S(x).
    narrowest = max(1.0, width(np.einsum("aaa->a", fluid.G)).min())
    count = min(L, _MOST_RAYS, max(_FEWEST_RAYS, math.ceil(2 * L / narrowest)))
    widest = np.minimum(width(abs(fluid.G).max(axis=(1, 2))), L / 4)
    steps = np.maximum(1, np.ceil(np.sqrt(0.8 * widest) / step))
    return _Rays(
        count=count,
        shifts=np.floor(fluid.velocities * lag + 0.500001).astype(np.int64),  # a half goes up
        R=R,
        step=step,
        steps_in_a_bin=np.ceil(steps / _BINS_IN_A_DEVIATION).astype(np.int64),
        unit=steps * step,
    )
