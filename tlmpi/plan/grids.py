"""Where and when each lag is measured: its bins, its window and its time origins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.physics.model import Model
from tlmpi.physics.moves import event_rate
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan import long_waves

FEWEST_BINS = 64  # on the ring, under "auto"
FEWEST_ORIGINS = 8  # that "auto" leaves a short lag
LONG_WAVE_ORIGINS = 64  # about the most that "auto" gives a lag for the sake of its long waves
ORIGIN_TICKS = 5e7  # between those at least, times the square of the narrowest peak's width
WHOLE_RING_BINS = 2**16  # a resolution chosen by hand keeps this many bins, cone or not

# With free particle numbers, the sums of u u^T for u = (1, each lane's particles less the usual).
NUMBERS = "particle numbers"  # with a space, which no observable's name has

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """One lag's estimate lies at displacements (first + j) * width, for j < bins.

    It comes from the origins at times i * stride * tau, for i < origins. Beside S, each
    group keeps integer sums of the names and shapes in `shapes`. `answers` has, by its name, a
    hash of what each observable gave at this lag on the trial configurations.
    """

    lag: float
    width: int
    first: int
    bins: int
    stride: int
    origins: int
    shapes: tuple[tuple[str, Shape], ...] = ()
    answers: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", tuple(sorted(self.shapes)))
        object.__setattr__(self, "answers", tuple(sorted(self.answers)))

    @property
    def x(self) -> np.ndarray:
        return (self.first + np.arange(self.bins)) * self.width

    @property
    def bins_key(self) -> tuple[int, int, int]:
        """Equal for lags that are measured at the same displacements."""
        return self.width, self.first, self.bins

    @property
    def has_long_waves(self) -> bool:
        """False in a run that began before the equal-time sums were measured."""
        return any(name == long_waves.NAME for name, _ in self.shapes)

    def layout(self, L: int) -> long_waves.Layout:
        """Of the long waves' sums, on a ring of L sites."""
        return _layout(L, *self.bins_key)

    def with_long_waves(self, L: int, lanes: int) -> "Grid":
        """With their sums in `shapes`, in the shape that these bins give them."""
        shapes = dict(self.shapes) | {long_waves.NAME: (lanes, lanes, self.layout(L).size)}
        return replace(self, shapes=tuple(shapes.items()))

    def uses(self, origin: int) -> bool:
        return origin % self.stride == 0 and origin // self.stride < self.origins


_layout = lru_cache(maxsize=256)(long_waves.Layout)  # each is asked for at every sample


def choose_grids(
    model: Model,
    L: int,
    M: int,
    tau: float,
    lags: Sequence[float],
    resolution: int | None,
    ensemble: str = CANONICAL,
) -> tuple[Grid, ...]:
    """For ascending lags; resolution None is "auto". Bins depend on the ring and the lag alone."""
    sizes = PeakSizes(model, L, ensemble)
    shapes = ((NUMBERS, (1 + model.lanes,) * 2),) if ensemble == GRAND else ()
    widths = [resolution or _bin_width(sizes.narrowest(lag), L) for lag in lags]
    longest = _spaced_origins(M, tau, lags[-1], M)[1]
    grids = []
    for lag, width in zip(lags, widths, strict=True):
        # The noise of a peak goes as sqrt(width / origins). A short lag gets half that of the
        # longest, and no less: for the peak, more origins would only cost time and memory.
        wanted = max(FEWEST_ORIGINS, math.ceil(4 * longest * width / widths[-1]))
        stride, origins = (1, M) if resolution else _spaced_origins(M, tau, lag, wanted)
        closer = long_wave_stride(model, M, tau, lag, sizes.narrowest(lag))
        if closer < stride:
            stride, origins = closer, (M - 1) // closer + 1
        first, bins = _window(sizes.cone(lag), width, L, WHOLE_RING_BINS if resolution else 0)
        grid = Grid(lag, width, first, bins, stride, origins, shapes)
        grids.append(grid.with_long_waves(L, model.lanes))
    return tuple(grids)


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


def long_wave_stride(model: Model, M: int, tau: float, lag: float, peak: float) -> int:
    """Long waves gain from origins down to half a lag apart, and get them where that is cheap.

    A narrow peak's bins are dear, and its short lag is precise anyway. A power of two lets lags
    share their origins.
    """
    tick = model.lanes * model.m / event_rate(model)
    spacing = max(lag / 2, ORIGIN_TICKS * tick / max(1.0, peak) / max(1.0, peak))
    return 1 << round(math.log2(max(1.0, M / LONG_WAVE_ORIGINS, min(spacing / tau, 2 * M))))


def _spaced_origins(M: int, tau: float, lag: float, wanted: int) -> tuple[int, int]:
    """(stride, origins): at least `wanted` of the M origins, but none much closer than lag / 8."""
    if lag == 0:  # the initial configurations, which share no clocks, tell all there is
        return 1, 1
    stride = max(1, int(min(M, lag / 8 / tau)), (M - 1) // max(1, wanted - 1))
    return stride, (M - 1) // stride + 1
