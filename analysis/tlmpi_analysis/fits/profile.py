"""One mode's peak at one lag: what every fit starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from tlmpi.arrays import Array, IntArray, usual_numerics
from tlmpi.errors import TlmpiError
from tlmpi.physics.ensembles import CANONICAL, ring_deficit
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import DIFFUSIVE, KPZ, LEVY, Mode
from tlmpi_analysis import arguments
from tlmpi_analysis.jackknife import jackknife_error
from tlmpi_analysis.long_waves.estimator import LongWaves
from tlmpi_analysis.run import Run, StructureFunction
from tlmpi_analysis.scaling.binned import Transform, binned_curve, sum_over_sites, window_transform
from tlmpi_analysis.scaling.levy import ComplexArray

WIDE = 0.02  # a peak's spread over L, beyond which the ring's size shifts its scale
APART = 3  # peaks overlap if nearer than this many times the sum of their spreads
_CROSSOVER = 16  # a factor in the lag. With it, the errors of z cover its scatter between seeds.


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """S[mode, mode](x, lag), over its mass: 1, plus a term in 1/L if numbers are fixed.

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
    waves: LongWaves | None = None  # the lag's equal-time sums, if it has them; None for a trace
    fixed: Hydrodynamics | None = None  # the fluid, if its particle numbers are fixed
    # [shift, (the mass, relatively; the velocity)]: how a measured theory may be off in these.
    doubts: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<Profile of mode {self.mode} at lag {self.lag:g}: {len(self.x)} bins of {self.width} "
            f"sites, peak near {self.centre:.0f}, spread {self.spread:.3g}>"
        )

    def within(self, spreads: float) -> "Profile":
        """The bins up to this many spreads, and two bins more, from the peak."""
        spreads = arguments.number("spreads", spreads)
        kept = abs(self.x - self.centre) <= spreads * self.spread + 2 * self.width
        return replace(
            self,
            x=self.x[kept],
            value=self.value[kept],
            error=self.error[kept],
            replicas=self.replicas[:, kept],
            weights=self.weights.copy(),
        )

    @usual_numerics
    def curve(self, transform: Transform) -> Array:
        """What these bins would hold if the mode's transform about v t were transform(p)."""
        if not callable(transform):
            raise arguments.refusal("transform", transform, "a function of p")
        return binned_curve(transform, self.x, self.origin, self.width, self.L)

    def ring_deficit(self, p: Array) -> Array:
        """What -ln |S(p)| lacks beside the infinite system's. It is 0 if numbers are free."""
        if self.fixed is None:
            return np.zeros(len(p))
        return ring_deficit(self.fixed, self.mode, p, self.lag) / self.L

    def errors_with_doubts(
        self, theory: Theory, scale: float, error: float, slopes: Array | None = None
    ) -> tuple[float, float]:
        """Of a fitted scale and of its ratio to theory's, given the fit's own `error`.

        `slopes` are those of the scale, by each column of `doubts`.
        """
        own = np.zeros(1) if self.doubts is None or slopes is None else self.doubts @ slopes
        predicted = theory.modes[self.mode].scale or math.nan
        theirs = scale / predicted * theory.shifts_of(lambda one: one.modes[self.mode].scale or 0.0)
        # The run's own theory moves with the same shifts. Any other is independent of them.
        both = own - theirs if len(own) == len(theirs) else np.append(own, theirs)
        if self.doubts is not None:  # the start's long waves have that K, and scales go as its root
            error = math.hypot(error, *(scale * self.doubts[:, 0] / 2))
        return math.hypot(error, *own), math.hypot(error, *both) / predicted

    @property
    def period(self) -> int:
        """The sites that the bins cover. Momenta 2 pi n / period are independent."""
        return min(self.L, len(self.x) * self.width)

    @usual_numerics
    def spectrum(self, p_max: float = math.inf) -> tuple[Array, ComplexArray, ComplexArray]:
        """(p, S(p), its replicas) about v t, for 0 <= p <= p_max, with the window divided out.

        p stops at 3/4 of the bins' Nyquist momentum, beyond which aliasing would show.
        """
        if arguments.number("p_max", p_max) < 0:
            raise TlmpiError(f"p_max = {p_max} is negative; give a momentum from 0 up")
        highest = min(p_max, 0.75 * np.pi / self.width)
        count = math.floor(highest * self.period / (2 * np.pi)) + 1
        p: Array = 2 * np.pi / self.period * np.arange(count, dtype=float)
        terms = np.vstack([self.value, self.replicas]) * _cells(self.x, self.period)
        S = sum_over_sites(terms, self.x, self.origin, self.period, count)
        S /= window_transform(p, self.width)
        return p, S[0], S[1:]


@usual_numerics
def profiles(run: Run, lag: float, trace: bool = False) -> tuple[Profile, ...]:
    """The profile of each mode at one lag, ordered by velocity.

    With `trace`, modes of one velocity each get their block's trace over its size, which no choice
    of basis changes.
    """
    s = arguments.instance("run", run, Run).structure_function(arguments.number("lag", lag))
    return profiles_of(run, s, blocks_of(run) if arguments.flag("trace", trace) else None)


def profiles_of(
    run: Run, s: StructureFunction, blocks: Sequence[tuple[int, ...]] | None = None
) -> tuple[Profile, ...]:
    """The same, from a corrected structure function in the basis of the modes."""
    blocks = blocks or [(mode,) for mode in range(run.mode_count)]
    found = [_profile(run, s, block) for block in blocks]
    met = bool(s.lag > run.meeting_time)
    return tuple(
        replace(one, mode=mode, overlap=any(_overlap(one, other) for other in found), met=met)
        for one, block in zip(found, blocks, strict=True)
        for mode in block
    )


def blocks_of(run: Run) -> list[tuple[int, ...]]:
    """The modes, grouped by velocity."""
    try:
        modes = run.theory(degenerate=True).modes
    except TlmpiError:  # rates beyond the range of theory
        return [(a,) for a in range(run.mode_count)]
    return sorted({mode.block or (a,) for a, mode in enumerate(modes)})


def unshared(lever: float) -> float:
    """The share of the error from a measured K that two lags of this ratio do not have in common.

    Short lags see waves that have relaxed to the true K, and long ones those of the start.
    """
    return min(1.0, abs(math.log(lever)) / math.log(_CROSSOVER))


def mode_of(profile: Profile, theory: Theory) -> Mode:
    """Theory's word on the profile's mode. It checks both, as a user may have given them."""
    arguments.instance("profile", profile, Profile)
    if profile.mode >= len(arguments.instance("theory", theory, Theory).modes):
        raise TlmpiError(f"this theory has no mode {profile.mode}; give that of the profile's run")
    return theory.modes[profile.mode]


def has_shape(mode: Mode) -> bool:
    """Whether theory gives the mode a scaling function."""
    return mode.kind in (KPZ, LEVY, DIFFUSIVE) and mode.z is not None


def feels_ring(profile: Profile, mode: Mode) -> bool:
    """Beyond what the formula for the bias covers. That is exact enough for a diffusive peak."""
    return bool(profile.fixed) and mode.kind != DIFFUSIVE and profile.spread / profile.L > WIDE


def _profile(run: Run, s: StructureFunction, block: tuple[int, ...]) -> Profile:
    origin = float(run.sizes.fluid.velocities[list(block)].mean() * s.lag)
    x = unrolled(s, origin)
    x, order = np.sort(x), np.argsort(x)
    mass = run.equilibrium.mass[block, block].mean()
    value, replicas = (
        S[..., block, block, :].mean(axis=-2)[..., order] / mass for S in (s.value, s.replicas)
    )
    place = block[0], s.lag, run.L, s.width, origin
    bins = x, value, jackknife_error(value, replicas, s.weights), replicas, s.weights.copy()
    return Profile(
        *place,
        *bins,
        *_locate(x, value, origin, s.width, run.L),
        waves=run.long_waves(s.lag) if len(block) == 1 else None,
        fixed=run.sizes.fluid if run.ensemble == CANONICAL else None,
        doubts=_doubts(run, block),
    )


def _doubts(run: Run, block: tuple[int, ...]) -> Array | None:
    if not (doubts := run.equilibrium.doubts):
        return None
    masses, velocities = doubts.mass[:, block, block], doubts.velocities[:, block]
    return np.column_stack([masses.mean(axis=1), velocities.mean(axis=1)])


def unrolled(s: StructureFunction, middle: float) -> IntArray:
    """s.x, or if the bins cover the ring, the images of s.x that lie nearest to `middle`."""
    if len(s.x) * s.width < s.L:
        return s.x
    return s.x + s.L * np.floor((middle - s.x) / s.L + 0.5).astype(np.int64)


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
