"""Where and when each lag is measured: its bins, its window and its time origins."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.hydrodynamics import hydrodynamics
from tlmpi.model import Model
from tlmpi.prediction import theory
from tlmpi.universality import A_S, DIFFUSIVE, KPZ, LEVY, Mode

FEWEST_BINS = 64  # on the ring, under "auto"
FEWEST_ORIGINS = 8  # that "auto" leaves a short lag
WHOLE_RING_BINS = 2**16  # a resolution chosen by hand keeps this many bins, cone or not
PS_DEVIATION = 0.71  # the standard deviation of f_PS
PEAK_REACH, TAIL_REACH = 8, 30  # room beyond a peak and along a Lévy tail, in units of the scale


@dataclass(frozen=True)
class Grid:
    """One lag's estimate lies at displacements (first + j) * width, for j < bins.

    It comes from the origins at times i * stride * tau, for i < origins.
    """

    lag: float
    width: int
    first: int
    bins: int
    stride: int
    origins: int

    @property
    def x(self) -> np.ndarray:
        return (self.first + np.arange(self.bins)) * self.width

    @property
    def bins_key(self) -> tuple[int, int, int]:
        """Equal for lags that are measured at the same displacements."""
        return self.width, self.first, self.bins

    def uses(self, origin: int) -> bool:
        return origin % self.stride == 0 and origin // self.stride < self.origins


def choose_grids(
    model: Model, L: int, M: int, tau: float, lags: Sequence[float], resolution: int | None
) -> tuple[Grid, ...]:
    """Grids for ascending lags; resolution None is "auto". Bins depend on (model, L, lag) alone."""
    sizes = PeakSizes(model, L)
    widths = [resolution or _bin_width(sizes.narrowest(lag), L) for lag in lags]
    longest = _spaced_origins(M, tau, lags[-1], M)[1]
    grids = []
    for lag, width in zip(lags, widths, strict=True):
        # The noise of a peak goes as sqrt(width / origins). A short lag gets half that of the
        # longest, and no less: more origins would cost time and memory, and tell nothing new.
        wanted = max(FEWEST_ORIGINS, math.ceil(4 * longest * width / widths[-1]))
        stride, origins = (1, M) if resolution else _spaced_origins(M, tau, lag, wanted)
        first, bins = _window(sizes.cone(lag), width, L, WHOLE_RING_BINS if resolution else 0)
        grids.append(Grid(lag, width, first, bins, stride, origins))
    return tuple(grids)


def meeting_time(model: Model, L: int) -> float:
    """L / (v_max - v_min): when the outermost modes meet round the ring."""
    spread = float(np.ptp(hydrodynamics(model.on_ring(L)).velocities))
    return L / spread if spread > 0 else math.inf


class PeakSizes:
    """Rough sizes of the peaks. They hold where theory has no scale, or does not apply, too."""

    def __init__(self, model: Model, L: int) -> None:
        self.fluid = hydrodynamics(model.on_ring(L))
        self.modes: tuple[Mode, ...] = ()
        self._scales, self._z = np.zeros(model.lanes), np.full(model.lanes, 2.0)
        with contextlib.suppress(TlmpiError):
            predicted = theory(model, L)
            self.modes, self._z = predicted.modes, predicted.spreading.z
            for a, mode in enumerate(self.modes):
                if mode.kind != DIFFUSIVE:
                    self._scales[a] = mode.scale or predicted.spreading.scales[a]

    def _anomalous(self, t: float) -> Array:
        return (self._scales * t) ** (1 / self._z)

    def widths(self, t: float) -> Array:
        """About half the full width at half maximum of each peak."""
        return np.hypot(self._anomalous(t), np.sqrt(2 * self.fluid.bare_diffusion * t))

    def narrowest(self, t: float) -> float:
        """Two standard deviations of the narrowest peak; a Lévy scale stands in for one."""
        deviations = self._anomalous(t) * (
            [PS_DEVIATION if m.kind == KPZ else 1 for m in self.modes] or 1
        )
        return 2 * float(np.hypot(deviations, np.sqrt(2 * self.fluid.bare_diffusion * t)).min())

    def cone(self, t: float) -> tuple[float, float]:
        """The displacements between which S can differ from zero."""
        # No coupling spreads a peak faster than it would as a self-coupling.
        fastest = (A_S * abs(self.fluid.G).max() * t) ** (2 / 3)
        anomalous = self._anomalous(t)
        diffusive = math.sqrt(2 * self.fluid.bare_diffusion.max() * t)
        reach = PEAK_REACH * (1 + math.hypot(max(fastest, anomalous.max()), diffusive))
        centres = self.fluid.velocities * t
        low, high = centres[0] - reach, centres[-1] + reach
        for mode, centre, width in zip(self.modes, centres, anomalous, strict=False):
            if mode.kind == LEVY and mode.asymmetry != 1:
                low = min(low, centre - TAIL_REACH * width)
            if mode.kind == LEVY and mode.asymmetry != -1:
                high = max(high, centre + TAIL_REACH * width)
        return low, high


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


def _spaced_origins(M: int, tau: float, lag: float, wanted: int) -> tuple[int, int]:
    """(stride, origins): at least `wanted` of the M origins, but none much closer than lag / 8."""
    if lag == 0:  # the initial configurations, which share no clocks, tell all there is
        return 1, 1
    stride = max(1, int(min(M, lag / 8 / tau)), (M - 1) // max(1, wanted - 1))
    return stride, (M - 1) // stride + 1
