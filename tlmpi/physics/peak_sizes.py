"""How wide the peaks are and how far they reach: sizes to plan with, never predictions.

Each term of a mode's decay (see crossovers) gives a width, and widths add in squares. Bins and
batches count the leading term and bare diffusion, so they err on the narrow, safe side, and results
merge only while these stay as they are. A designed ring counts every term, to err on the wide side.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from tlmpi.arrays import Array, read_only
from tlmpi.physics.crossovers import Spreading, term_width
from tlmpi.physics.ensembles import missing_variance
from tlmpi.physics.hydrodynamics import Hydrodynamics
from tlmpi.physics.mode_coupling import Theory
from tlmpi.physics.universality import A_S, DIFFUSIVE, KPZ, LEVY

PS_DEVIATION = 0.71  # the standard deviation of f_PS
PEAK_REACH, TAIL_REACH = 8, 30  # room beyond a peak and along a Lévy tail, in units of the scale
FREE_WIDTHS = 8.0  # between the outermost peaks round the back of the ring, for second moments
RELAXED = 12  # relaxation times, after which nothing is left of a quantity that is not conserved

Arrays = TypeVar("Arrays", Hydrodynamics, Spreading)


class Details(NamedTuple):
    """What S holds besides the modes' peaks. A lane model has none of it."""

    grain: float = 1.0  # the sites over which correlations and single moves reach
    order: int = 0  # the range of static correlations. They last until the peaks are that wide.
    relaxation: float = 0.0  # the time of the slowest quantity that is not conserved
    speed: float = 0.0  # a bound on how fast that travels


def full_widths(terms: Spreading, t: float) -> Array:
    """About each peak's half width, with all its terms."""
    return np.linalg.norm(term_width(terms.driving + terms.rivals, terms.powers, t), axis=-1)


def frozen(arrays: Arrays) -> Arrays:
    """The analysis hands these out, inside its profiles."""
    return type(arrays)(**{name: read_only(array) for name, array in vars(arrays).items()})


class PeakSizes:
    """Rough sizes of the peaks. They hold where theory has no scale, or does not apply, too."""

    def __init__(
        self, fluid: Hydrodynamics, predicted: Theory | None, ring: int | None, details: Details
    ) -> None:
        """`ring` is L if the particle numbers are fixed."""
        self.fluid, self._ring, self._details = fluid, ring, details
        self._spreading = frozen(predicted.spreading) if predicted else None
        self.modes = predicted.modes if predicted else ()
        self._scales, self._z = np.zeros_like(fluid.velocities), np.full(len(fluid.velocities), 2.0)
        if predicted:
            self._z = predicted.spreading.z
            for a, mode in enumerate(self.modes):
                if mode.kind != DIFFUSIVE:
                    self._scales[a] = mode.scale or predicted.spreading.scales[a]
        self._scales, self._z = read_only(self._scales), read_only(self._z)

    def _anomalous(self, t: float) -> Array:
        return term_width(self._scales, self._z, t)

    def _diffusive(self, t: float) -> Array:
        return np.sqrt(2 * self.fluid.bare_diffusion * t)

    def widths(self, t: float) -> Array:
        """About half the full width at half maximum of each peak."""
        return np.hypot(self._anomalous(t), self._diffusive(t))

    def deviations(self, t: float) -> Array:
        """The standard deviation of each peak; a Lévy scale stands in for one."""
        factors = [PS_DEVIATION if mode.kind == KPZ else 1 for mode in self.modes] or 1
        return np.hypot(self._anomalous(t) * factors, self._diffusive(t))

    def narrowest(self, t: float) -> float:
        """Two standard deviations of the narrowest peak."""
        return 2 * float(self.deviations(t).min())

    def is_smooth(self, t: float) -> bool:
        """Whether S has no finer detail left than its peaks."""
        relaxing = 0 < t < RELAXED * self._details.relaxation
        return not relaxing and self.narrowest(t) >= 2 * self._details.order

    def grain(self, t: float) -> float:
        """What the details add to a peak's width. Five of these hold them all."""
        details = self._details
        return details.grain + details.speed * min(t, RELAXED * details.relaxation) / 5

    def widest(self, t: float) -> float:
        """A bound on the width of any peak."""
        anomalous = max(self._fastest(t), self._anomalous(t).max())
        return self.grain(t) + math.hypot(anomalous, self._diffusive(t).max())

    def spreads(self, t: float) -> Array:
        """The best guess at each peak's standard deviation, were it Gaussian."""
        bound = np.hypot(PS_DEVIATION * self._fastest(t), self._diffusive(t))
        if not self._spreading:
            return bound
        return np.minimum(bound, math.sqrt(2) * full_widths(self._spreading, t))

    def _fastest(self, t: float) -> float:
        """No coupling spreads a peak faster than it would as a self-coupling."""
        return float(A_S * abs(self.fluid.G).max() * t) ** (2 / 3)

    def ring_bias(self, t: float, L: float | None = None) -> Array:
        """About the relative change that fixed numbers make to each scale, here or on L sites."""
        if self._ring is None or t == 0:
            return np.zeros(len(self._z))
        variances = 1 + self._diffusive(t) ** 2
        if terms := self._spreading:  # exp(-(p w)^power) is about a Gaussian of variance 2 w^2
            variances = 1 + 2 * full_widths(terms, t) ** 2
        missing = [
            missing_variance(self.fluid, a, math.sqrt(variance), t, L or self._ring)
            for a, variance in enumerate(variances)
        ]
        return (1 + missing / variances) ** (-self._z / 2) - 1

    def light_cone(self, t: float) -> float:
        """The sites between the outermost peaks."""
        return float(np.ptp(self.fluid.velocities)) * t

    def cone(self, t: float) -> tuple[float, float]:
        """The displacements between which S can differ from zero."""
        anomalous, reach = self._anomalous(t), PEAK_REACH * self.widest(t)
        centres = self.fluid.velocities * t
        low, high = centres[0] - reach, centres[-1] + reach
        for mode, centre, width in zip(self.modes, centres, anomalous, strict=False):
            if mode.kind == LEVY and mode.asymmetry != 1:
                low = min(low, centre - TAIL_REACH * width)
            if mode.kind == LEVY and mode.asymmetry != -1:
                high = max(high, centre + TAIL_REACH * width)
        return low, high
