"""Where and when each lag is measured: its bins, its window and its time origins."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan import flow_sums, long_waves, witnesses
from tlmpi.seams import System

FEWEST_BINS = 64  # on the ring, under "auto"
FEWEST_ORIGINS = 8  # that "auto" leaves a short lag
LONG_WAVE_ORIGINS = 64  # about the most that "auto" gives a lag for the sake of its long waves
ORIGIN_TICKS = 5e7  # between those at least, times the square of the narrowest peak's width
WHOLE_RING_BINS = 2**16  # a resolution chosen by hand keeps this many bins, cone or not

# The names of the sums that no observable makes, beside the long waves.
S = "structure_function"
# Where particle numbers vary: the sums of u(later) u(origin)^T, for u = (1, each species' particles
# less the usual).
NUMBERS = "particle numbers"  # with a space, which no observable's name has
PROFILE, FLOW_POWERS, FLOW_HISTOGRAMS = "site density", "flow powers", "flow histograms"
# With a warm-up to check: the same over the first half of the origins, and the samples in that.
EARLY = {name: f"early {name.replace('_', ' ')}" for name in (S, NUMBERS, PROFILE, FLOW_POWERS)}
EARLY_SAMPLES = "early samples"

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """What one lag measures. Each group keeps integer sums of the names and shapes in `shapes`.

    S lies at the displacements (first + j) * width, for j < bins; a run without it has no bins.
    The lag has as many samples as if each of the run's P configurations had `origins` origins,
    stride * tau apart. `answers` has a hash of what each observable gave on its trials.
    An observable with real samples is summed in units of 2^k, and `steps` has each entry's k.
    """

    lag: float
    width: int
    first: int
    bins: int
    stride: int
    origins: int
    shapes: tuple[tuple[str, Shape], ...] = ()
    answers: tuple[tuple[str, str], ...] = ()
    steps: tuple[tuple[str, bytes], ...] = ()  # as little-endian int16

    def __post_init__(self) -> None:
        in_files = sorted(self.shapes, key=lambda pair: (pair[0] != S, pair))
        object.__setattr__(self, "shapes", tuple(in_files))
        object.__setattr__(self, "answers", tuple(sorted(self.answers)))
        object.__setattr__(self, "steps", tuple(sorted(self.steps)))

    @property
    def x(self) -> np.ndarray:
        return (self.first + np.arange(self.bins)) * self.width

    @property
    def bins_key(self) -> tuple[int, int, int]:
        """Equal for lags that are measured at the same displacements."""
        return self.width, self.first, self.bins

    @property
    def has_long_waves(self) -> bool:
        """False without an exact theory, and in a run from before the equal-time sums."""
        return self.has(long_waves.NAME)

    def has(self, name: str) -> bool:
        return any(name == own for own, _ in self.shapes)

    def exponents(self, name: str) -> np.ndarray | None:
        """Those of an observable's steps, in the shape of a sample. None if it has integers."""
        if (stored := dict(self.steps).get(name)) is None:
            return None
        return np.frombuffer(stored, "<i2").reshape(dict(self.shapes)[name])

    def step(self, name: str) -> Array:
        """What 1 stands for in each entry of those sums."""
        exponents = self.exponents(name)
        return (
            np.ones(dict(self.shapes)[name])
            if exponents is None
            else np.ldexp(1.0, exponents.astype(int))
        )

    def layout(self, L: int) -> long_waves.Layout:
        """Of the long waves' sums, on a ring of L sites."""
        return _layout(L, *self.bins_key)

    def shared(self, other: "Grid") -> "Grid":
        """What two runs with bins of one width both have of this lag."""
        first = max(self.first, other.first)
        bins = min(self.first + self.bins, other.first + other.bins) - first
        shapes = dict(set(self.shapes) & set(other.shapes))
        if self.bins_key != other.bins_key:  # as by another version, for equal velocities
            shapes.pop(long_waves.NAME, None)
            shapes[S] = (*dict(self.shapes)[S][:-1], bins)
        answers = tuple(dict(other.answers + self.answers).items())
        return replace(self, first=first, bins=bins, shapes=tuple(shapes.items()), answers=answers)

    def cut(self, sums: dict[str, IntArray], shared: "Grid") -> dict[str, IntArray]:
        """Of this grid's sums, the part that `shared` has too."""
        window = slice(shared.first - self.first, shared.first - self.first + shared.bins)
        return {
            name: sums[name][..., window if name == S else slice(None)] for name, _ in shared.shapes
        }


_layout = lru_cache(maxsize=256)(long_waves.Layout)  # each is asked for at every sample


def choose_grids(
    system: System,
    M: int,
    tau: float,
    lags: Sequence[float],
    resolution: int | None,
    density: bool = False,
) -> tuple[Grid, ...]:
    """For ascending lags; resolution None is "auto". Bins depend on the ring and the lag alone."""
    dynamics, equilibrium = system.dynamics, system.sampled_equilibrium
    L, N = system.L, dynamics.species
    if equilibrium:
        grids = _peak_grids(system, equilibrium.sizes, M, tau, lags, resolution)
    elif system.has_structure_function:  # nothing tells where the peaks are
        widths = [resolution or _blind_width(system, lag) for lag in lags]
        pairs = zip(lags, widths, strict=True)
        grids = [Grid(lag, width, *_window((0, L), width, L, 0), 1, M) for lag, width in pairs]
    else:  # without a warm-up, the start is the only origin
        grids = [Grid(lag, 1, 0, 0, 1, M if system.settles else 1) for lag in lags]

    def shapes(grid: Grid) -> Iterator[tuple[str, Shape]]:
        if grid.bins:
            yield S, (N, N, grid.bins)
        if equilibrium and not equilibrium.doubts:  # they rest on the exact equal-time spectrum
            yield long_waves.NAME, (N, N, grid.layout(L).size)
        varying = system.start.free_numbers or system.settles or not dynamics.conserves_species
        if grid.bins and varying:
            yield NUMBERS, (1 + N, 1 + N)
        if density:
            yield from ((PROFILE, (N, L)), (witnesses.name_of(PROFILE), witnesses.shape_of(N)))
        if flows := dynamics.flows:
            yield FLOW_POWERS, (flows, flow_sums.POWERS, flow_sums.DIGITS)
            yield FLOW_HISTOGRAMS, (flows, flow_sums.histograms(dynamics, grid.lag), flow_sums.BINS)
            yield witnesses.name_of(FLOW_POWERS), witnesses.shape_of(N)
        if system.settles and (density or flows):
            yield EARLY_SAMPLES, (1,)

    def with_shapes(grid: Grid) -> Grid:
        own = list(shapes(grid))
        early = [(EARLY[name], shape) for name, shape in own if name in EARLY and system.settles]
        return replace(grid, shapes=(*own, *early))

    return tuple(map(with_shapes, grids))


def _peak_grids(
    system: System,
    sizes: PeakSizes,
    M: int,
    tau: float,
    lags: Sequence[float],
    resolution: int | None,
) -> list[Grid]:
    L, tick = system.L, system.dynamics.single.tick
    finest = {lag: sizes.narrowest(lag) * sizes.is_smooth(lag) for lag in lags}
    widths = [resolution or _bin_width(finest[lag], L) for lag in lags]
    longest = _spaced_origins(M, tau, lags[-1], M)[1]
    grids = []
    for lag, width in zip(lags, widths, strict=True):
        # The noise of a peak goes as sqrt(width / origins). A short lag gets half that of the
        # longest, and no less: for the peak, more origins would only cost time and memory.
        wanted = max(FEWEST_ORIGINS, math.ceil(4 * longest * width / widths[-1]))
        stride, origins = (1, M) if resolution else _spaced_origins(M, tau, lag, wanted)
        closer = long_wave_stride(tick, M, tau, lag, finest[lag])
        if closer < stride:
            stride, origins = closer, (M - 1) // closer + 1
        first, bins = _window(sizes.cone(lag), width, L, WHOLE_RING_BINS if resolution else 0)
        grids.append(Grid(lag, width, first, bins, stride, origins))
    return grids


def _blind_width(system: System, lag: float) -> int:
    """Without a theory: for the peak of a walker that hops at each event."""
    return _bin_width(2 * math.sqrt(lag / system.dynamics.single.tick), system.L)


def _bin_width(peak: float, L: int) -> int:
    """1/4 to 1/8 of the peak. A divisor of L is best: its bins tile the ring."""
    widest = max(1, min(int(peak / 4), L // FEWEST_BINS))
    return next((w for w in range(widest, (widest - 1) // 2, -1) if L % w == 0), widest)


def _window(cone: tuple[float, float], width: int, L: int, fewest: int) -> tuple[int, int]:
    first, last = math.floor(cone[0] / width), math.ceil(cone[1] / width)
    bins = max(last - first + 1, fewest)
    ring = -(-L // width)
    if bins >= ring:
        return -(ring // 2), ring
    return first - (bins - (last - first + 1)) // 2, bins


def long_wave_stride(tick: float, M: int, tau: float, lag: float, peak: float) -> int:
    """Long waves gain from origins down to half a lag apart, and get them where that is cheap.

    A narrow peak's bins are dear, and its short lag is precise anyway. A power of two lets lags
    share their origins.
    """
    spacing = max(lag / 2, ORIGIN_TICKS * tick / max(1.0, peak) / max(1.0, peak))
    return 1 << round(math.log2(max(1.0, M / LONG_WAVE_ORIGINS, min(spacing / tau, 2 * M))))


def _spaced_origins(M: int, tau: float, lag: float, wanted: int) -> tuple[int, int]:
    """(stride, origins): at least `wanted` of the M origins, but none much closer than lag / 8."""
    if lag == 0:  # the initial configurations, which share no clocks, tell all there is
        return 1, 1
    stride = max(1, int(min(M, lag / 8 / tau)), (M - 1) // max(1, wanted - 1))
    return stride, (M - 1) // stride + 1
