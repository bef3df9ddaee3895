"""One mode's peak at one lag: what every fit starts from."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from tlmpi.arrays import Array, IntArray
from tlmpi_analysis.run import Run, StructureFunction
from tlmpi_analysis.scaling.binned import Transform, binned_curve, sum_over_sites, window_transform
from tlmpi_analysis.scaling.levy import ComplexArray

OK = "ok"  # the status of a fit with nothing to report
NOISY = "noisy: the error is only a rough guide"
APART = 3  # peaks overlap if nearer than this many times the sum of their spreads


@dataclass(frozen=True, eq=False)
class Profile:
    """S[mode, mode](x, lag), canonically corrected and divided by its mass m L / (m L - 1).

    If the bins cover the whole ring, x is unrolled so that v t lies in the middle.
    """

    mode: int
    lag: float
    L: int
    width: int  # of a bin
    origin: float  # v t
    x: IntArray
    value: Array
    error: Array
    replicas: Array  # [group, len(x)]
    weights: IntArray
    centre: float  # of the peak, roughly
    spread: float  # roughly its standard deviation, were it Gaussian. Ranges are set by it.
    overlap: bool = False  # with another mode, or with itself round the ring
    met: bool = False  # the outermost modes have met round the ring

    def within(self, spreads: float) -> "Profile":
        """The bins up to this many spreads, and two bins more, from the peak."""
        kept = abs(self.x - self.centre) <= spreads * self.spread + 2 * self.width
        return replace(
            self,
            x=self.x[kept],
            value=self.value[kept],
            error=self.error[kept],
            replicas=self.replicas[:, kept],
        )

    def curve(self, transform: Transform) -> Array:
        """What these bins would hold if the mode's transform about v t were transform(p)."""
        return binned_curve(transform, self.x, self.origin, self.width, self.L)

    @property
    def period(self) -> int:
        """The sites that the bins cover. Momenta 2 pi n / period are independent."""
        return min(self.L, len(self.x) * self.width)

    def spectrum(self, p_max: float = math.inf) -> tuple[Array, ComplexArray, ComplexArray]:
        """(p, S(p), its replicas) about v t, for 0 <= p <= p_max, with the window divided out.

        p stops at 3/4 of the bins' Nyquist momentum, beyond which aliasing would show.
        """
        highest = min(p_max, 0.75 * np.pi / self.width)
        count = math.floor(highest * self.period / (2 * np.pi)) + 1
        p: Array = 2 * np.pi / self.period * np.arange(count, dtype=float)
        terms = np.vstack([self.value, self.replicas]) * _cells(self.x, self.period)
        S = sum_over_sites(terms, self.x, self.origin, self.period, count)
        S /= window_transform(p, self.width)
        return p, S[0], S[1:]


def profiles(run: Run, lag: float) -> tuple[Profile, ...]:
    """The profile of each mode at one lag, ordered by velocity."""
    return profiles_of(run, run.structure_function(lag))


def profiles_of(run: Run, s: StructureFunction) -> tuple[Profile, ...]:
    """The same, from a corrected structure function in the basis of the modes."""
    mass, found = ring_mass(run), []
    whole = len(s.x) * s.width >= run.L
    for mode, velocity in enumerate(run.hydrodynamics.velocities):
        origin = float(velocity * s.lag)
        x = unrolled(s.x, origin, run.L) if whole else s.x
        order = np.argsort(x)
        value, error, replicas = (
            array[..., mode, mode, :][..., order] / mass for array in (s.value, s.error, s.replicas)
        )
        where = _locate(x[order], value, origin, s.width, run.L)
        found.append(
            Profile(
                mode, s.lag, run.L, s.width, origin, x[order], value, error, replicas, s.weights,
                *where,
            )
        )  # fmt: skip
    return tuple(
        replace(
            one,
            overlap=any(_overlap(one, other) for other in found),
            met=bool(s.lag > run.meeting_time),
        )
        for one in found
    )


def ring_mass(run: Run) -> float:
    """The sum over the ring of a mode's canonically corrected S."""
    return 1 + 1 / (run.model.m * run.L - 1)


def unrolled(x: IntArray, middle: float, L: int) -> IntArray:
    """The images of x round the ring that lie nearest to `middle`."""
    return x + L * np.floor((middle - x) / L + 0.5).astype(np.int64)


def _cells(x: IntArray, period: int) -> Array:
    """The sites that each bin stands for: half of the way to either neighbour."""
    closed = np.concatenate([[x[-1] - period], x, [x[0] + period]])
    return (closed[2:] - closed[:-2]) / 2


def _overlap(one: Profile, other: Profile) -> bool:
    gap = (one.origin - other.origin) % one.L
    distance = one.L if one is other else min(gap, one.L - gap)
    return distance < APART * (one.spread + other.spread)


def _locate(x: IntArray, value: Array, origin: float, width: int, L: int) -> tuple[float, float]:
    """The centre and spread of the Gaussian weight that catches 1/sqrt(2) of the known mass.

    It takes only sums over many bins, so it finds a peak that is lower than a bin's noise.
    """

    def caught(spread: float, centre: float) -> Array:
        return width * value * np.exp(-0.5 * ((x - centre) / spread) ** 2)

    def excess(spread: float, centre: float) -> float:
        return float(caught(spread, centre).sum()) - math.sqrt(0.5)

    centre = origin
    for _ in range(5):
        spread = width / 2
        while spread < L and excess(spread, centre) < 0:
            spread *= 1.5
        if spread >= L or spread == width / 2:
            return centre, min(spread, L)
        spread = brentq(excess, spread / 1.5, spread, args=(centre,), rtol=1e-4)
        step = 2 * math.sqrt(2) * float(caught(spread, centre) @ (x - centre))
        centre = float(np.clip(centre + np.clip(step, -spread, spread), x[0], x[-1]))
    return centre, spread
