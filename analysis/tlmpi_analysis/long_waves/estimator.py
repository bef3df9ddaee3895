"""One lag's correlations, less the noise that they share with the equal-time ones.

Most of the noise of c(p) = <phi(p, t) phi(p, 0)*> is that of the equal-time spectrum s(p) of the
same samples, whose mean is known. So c - beta (s - exact s) has the mean of c for any beta, and the
least noise for beta = 2 S / (1 + |S|^2). Our beta comes from the model alone, so that the estimate
is linear in the sums and has no bias.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft

from tlmpi.arrays import Array, IntArray
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.peak_sizes import PS_DEVIATION, PeakSizes
from tlmpi.physics.universality import A_S, LEVY
from tlmpi.plan.experiment import Experiment
from tlmpi.plan.long_waves import COARSE, EQUAL_TIME, KNOT, Layout, kept
from tlmpi_analysis.jackknife import jackknife_error, mean_rows
from tlmpi_analysis.scaling.binned import window_transform
from tlmpi_analysis.scaling.levy import ComplexArray, levy_exponent

MARGIN = 5.0  # widths beyond the outermost peaks, where S has died out
RESOLVED = 0.75  # bins in a standard deviation of the narrowest peak, at least
_SHARP = 0.2  # of |S(p)| at 3/4 of pi over a bin, where such a peak has 0.13 left
MISSING = "the file has no equal-time sums"


@dataclass(frozen=True, eq=False, repr=False)
class LongWaves:
    """The sums of one lag. A row of a result is the value, or from row 1 on a replica."""

    experiment: Experiment
    equilibrium: Equilibrium
    lag: float
    layout: Layout
    window_sums: IntArray  # those of S: [group, species, species, bin]
    sums: IntArray  # [group, species, species, layout.size]
    weights: IntArray  # [group]: its samples
    numbers: Array  # the rows of `number_moments`

    @property
    def sizes(self) -> PeakSizes:
        return self.equilibrium.sizes

    @property
    def mass(self) -> Array:
        """[mode, mode]."""
        return self.equilibrium.mass

    @property
    def spacing(self) -> float:
        """The mean width of a bin."""
        return self.layout.L / self.layout.ring

    @property
    def centres(self) -> Array:
        """v t of each mode."""
        return self.sizes.fluid.velocities * self.lag

    @cached_property
    def width(self) -> float:
        """A bound on the width of any peak. A single mode's own is known well enough."""
        if len(self.centres) == 1:
            return self.sizes.grain(self.lag) + self.sizes.narrowest(self.lag) / 2
        return self.sizes.widest(self.lag)

    @cached_property
    def deviation(self) -> float:
        """The narrowest peak's standard deviation, in bins."""
        return self.sizes.narrowest(self.lag) / 2 / self.layout.width

    @cached_property
    def resolved(self) -> bool:
        """Whether S is smooth enough for the bins' blur to be divided out."""
        if self.layout.width == 1:
            return True
        wide = self.lag == 0 or (self.deviation >= RESOLVED and not self._looks_sharp())
        return wide and self.sizes.is_smooth(self.lag)

    @property
    def why_unresolved(self) -> str:
        cure = 'lower resolution, or set it to "auto"' if self.deviation < RESOLVED else ""
        return (
            f"bins of {self.layout.width} sites are wider than a peak"
            f"{'; ' + cure if cure else ' or its details; set resolution = 1'}"
        )

    def _looks_sharp(self) -> bool:
        """In the data. Moves that are soon undone leave a peak narrower than its rates suggest."""
        for a in range(len(self.centres)):
            j, rows = self._excess("inside", a, a)
            wave = np.exp(-0.75j * np.pi * j) / self.mass[a, a]
            left = rows @ wave.real + 1j * (rows @ wave.imag)
            if abs(left[0]) > _SHARP + 5 * jackknife_error(left[0], left[1:], self.weights):
                return True
        return False

    def support(self, centre: float) -> float:
        """The distance from `centre` beyond which all of S has died out."""
        return float(abs(self.centres - centre).max()) + MARGIN * self.width + self.layout.width

    def reach(self, centre: float) -> float:
        """The distance from `centre` that the sums cover on both sides."""
        if self.layout.whole:
            return self.layout.L / 2
        left, right = (self.layout.displacements[side] * self.spacing for side in ("left", "right"))
        return float(min(centre - left[-1], right[-1] - centre))

    def expected(self, mode: int, p: Array) -> ComplexArray:
        """Roughly S(p) of a mode, about v t. It sets weights, and no result's mean rests on it."""
        sizes = self.sizes
        diffusive = 2 * sizes.fluid.bare_diffusion[mode] * self.lag
        extent = math.sqrt(max(0.0, sizes.widths(self.lag)[mode] ** 2 - diffusive))
        anomalous: np.ndarray = (PS_DEVIATION * extent * p) ** 2 / 2
        if sizes.modes and (known := sizes.modes[mode]).kind == LEVY and known.z:
            # Too wide a guess would leave long waves their noise, and too narrow a one costs
            # little. So no coupling may spread the peak faster than it would as a self-coupling.
            fastest = (A_S * abs(sizes.fluid.G[mode]).max() * self.lag) ** (2 / 3)
            levy = levy_exponent(extent * p, known.z, known.asymmetry or 0.0)
            capped = np.minimum(levy.real, (PS_DEVIATION * fastest * p) ** 2 / 2)
            share = capped / np.where(levy.real > 0, levy.real, 1.0)
            anomalous = capped + 1j * share**2 * levy.imag
        return np.exp(-anomalous - diffusive * (1 - np.cos(p)) + 0j)

    def blur(self, p: Array, centre: float) -> ComplexArray:
        """The factor by which the bins change S(p) of a peak at `centre`."""
        if self.lag == 0:
            return np.ones(len(p), complex)
        # A pair of sites with the odd bin between them seems nearer than it is, by the surplus.
        share = abs(centre) / self.layout.L % 1
        phase = 1j * p * self.layout.surplus * math.copysign(1, centre)
        seam = np.exp(-share * phase) * (1 - share + share * np.exp(phase))
        return np.asarray(seam * window_transform(p, self.layout.width), complex)

    def added_variance(self, x: Array) -> Array:
        """What the bins add to the square of a displacement x."""
        if self.lag == 0:
            return 0 * x
        share, (width, surplus) = (
            abs(x) / self.layout.L % 1,
            (self.layout.width, self.layout.surplus),
        )
        return (width**2 - 1) / 6 + surplus**2 * share * (1 - share)

    def correlation(self, a: int, b: int, centre: float) -> tuple[IntArray, Array]:
        """(j, rows): the mass of S[a, b] in the bins j that lie round `centre`, ascending.

        It is canonically corrected. Beyond the light cone it holds only noise, which a smooth
        weight can use to cancel the noise within.
        """
        period = self._period
        q = 2 * np.pi * fft.rfftfreq(period)  # per bin
        p = q / self.spacing
        peaks = [
            self.expected(mode, p) * self.blur(p, 0.0) * np.exp(-1j * p * self.centres[mode])
            for mode in (a, b)
        ]
        beta = (peaks[0] + peaks[1]) / (1 + abs(peaks[0] * peaks[1]))

        excess = cache(self._excess)  # for a = b, both sides are one
        across = [(part, 1, *excess(part, a, b)) for part in ("inside", "left", "right")]
        sides = (1, (a, b)), (-1, (b, a))
        equal = [(part, sign, *excess(part, *two)) for part in EQUAL_TIME for sign, two in sides]
        rows = fft.irfft(self._transform(across, q) - beta * self._transform(equal, q), period)
        j = round(centre / self.spacing) - period // 2 + np.arange(period)
        return j, rows[:, j % period]

    @property
    def _period(self) -> int:
        """The bins of the ring that the transforms see. It need only hold the sums."""
        if self.layout.whole:
            return self.layout.ring
        left, right = (self.layout.displacements[side] for side in ("left", "right"))
        return fft.next_fast_len(int(right[-1] - left[-1]) + 4 * KNOT, real=True)

    def _transform(self, pieces: list[tuple[str, int, IntArray, Array]], q: Array) -> ComplexArray:
        """Of these parts together, each given as (part, a sign, its displacements, its rows)."""
        fine, coarse = np.zeros((2, 1 + len(self.weights), self._period))
        for part, sign, j, rows in pieces:
            if part not in COARSE:
                fine[:, sign * j % self._period] = rows
            elif len(j):
                knots = j[0] + (-KNOT if part == "left" else KNOT) * np.arange(rows.shape[1])
                np.add.at(coarse.T, sign * knots % self._period, rows.T / KNOT)
        if self.layout.whole and pieces[0][0] in EQUAL_TIME:
            # The sums may leave out the bin opposite to 0, but the ring's total is known.
            fine[:, self._period // 2] -= fine.sum(axis=1) + coarse.sum(axis=1)
        if not coarse.any():
            return fft.rfft(fine)
        # Between the knots stands the broken line that is nearest to what was measured.
        projection = window_transform(q, KNOT) / (1 - (1 - KNOT**-2) * (1 - np.cos(q * KNOT)) / 3)
        return fft.rfft(fine) + projection * fft.rfft(coarse)

    def _excess(self, part: str, a: int, b: int) -> tuple[IntArray, Array]:
        """A part's displacements, and its rows for two modes, less the known part of the mean."""
        layout, R = self.layout, self.equilibrium.projection
        j, sums = layout.displacements[part], self.sums[..., layout.places[part]]
        if part == "inside" and not layout.surplus:
            j, sums = layout.first + np.arange(layout.window), self.window_sums
        equal_time = part in EQUAL_TIME
        if not len(j):
            return j, np.zeros((1 + len(self.weights), 0))
        factors = np.outer(R[a], R[b]).ravel() / (2 if equal_time else 1)
        groups = factors @ sums.reshape(len(sums), len(factors), -1).astype(float)
        rows = mean_rows(groups, self.weights)
        everywhere, at_zero = self._known_mean(a, b)
        at_zero += equal_time * self.mass[a, b] * layout.L
        known = everywhere + at_zero * (j % layout.ring == 0)
        if equal_time and self.equilibrium.short_range[1].any():
            known = known + self._short_range(a, b, j)
        return j, (rows - kept(part, known)) / layout.L

    def _short_range(self, a: int, b: int, j: IntArray) -> Array:
        """What correlations between nearby sites add to the equal-time sums at j >= 0 bins.

        Two stretches see second differences of ramp(n) = sum_x max(0, n - x) S(x), at the
        distances between their ends. Of the ring's stretches of k bins, |k| hold the odd one.
        """
        (x, values), layout = self.equilibrium.short_range, self.layout
        x, values = np.concatenate([x, x + layout.L]), np.tile(values[:, a, b], 2)
        mass, moment = (np.concatenate([[0.0], np.cumsum(values * x**n)]) for n in (0, 1))

        def ramp(n: IntArray) -> Array:
            below = np.searchsorted(x, n)
            return n * mass[below] - moment[below]

        def odd(k: IntArray) -> Array:
            return abs(k) * ramp(k * layout.width + np.sign(k) * layout.surplus)

        ends = [(layout.ring - abs(k)) * ramp(k * layout.width) + odd(k) for k in (j - 1, j, j + 1)]
        return ends[0] - 2 * ends[1] + ends[2]

    def _known_mean(self, a: int, b: int) -> tuple[Array, Array]:
        """What a sample holds at every displacement, and at 0 besides, where S is zero: [row, 1].

        It comes from the rounded centres, and from the particle numbers, which no sample changes.
        """
        layout, R = self.layout, self.equilibrium.projection
        L, ring, width, surplus = layout.L, layout.ring, layout.width, layout.surplus
        particles, centres = self.experiment.system.particles, self.experiment.centres(width)
        excess = (width * np.array(particles) - centres * L) / L
        # A bin's mean, and what the last has more, are these times (1, the extra particles).
        usual = np.column_stack([R @ excess, R * width / L])
        last = np.column_stack(
            [R @ (layout.totals(particles, centres) - ring * excess), R * surplus / L]
        )

        def mean(one: Array, other: Array) -> Array:
            return (self.numbers @ other[b] @ one[a])[:, None]

        conserved = self.mass[a, b] / L
        everywhere = ring * mean(usual, usual) + mean(usual, last) + mean(last, usual)
        return (
            everywhere - conserved * width * (L + surplus),
            mean(last, last) - conserved * surplus**2,
        )
