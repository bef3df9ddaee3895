"""How wide the peaks are and how far they reach: sizes to plan with, never predictions.

Each term of a mode's decay (see crossovers) gives a width, and widths add in squares. Bins and
batches count the leading term and bare diffusion, so they err on the narrow, safe side, and results
merge only while these stay as they are. A designed ring counts every term, to err on the wide side.
"""

import contextlib
import math

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.physics.crossovers import Spreading, term_width
from tlmpi.physics.hydrodynamics import hydrodynamics
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model
from tlmpi.physics.universality import A_S, DIFFUSIVE, KPZ, LEVY, Mode

PS_DEVIATION = 0.71  # the standard deviation of f_PS
PEAK_REACH, TAIL_REACH = 8, 30  # room beyond a peak and along a Lévy tail, in units of the scale


def meeting_time(model: Model, L: int) -> float:
    """L / (v_max - v_min): when the outermost modes meet round the ring."""
    spread = float(np.ptp(hydrodynamics(model.on_ring(L)).velocities))
    return L / spread if spread > 0 else math.inf


def full_widths(terms: Spreading, t: float) -> Array:
    """About each peak's half width, with all its terms."""
    return np.linalg.norm(term_width(terms.driving + terms.rivals, terms.powers, t), axis=-1)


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
        return term_width(self._scales, self._z, t)

    def _diffusive(self, t: float) -> Array:
        return np.sqrt(2 * self.fluid.bare_diffusion * t)

    def widths(self, t: float) -> Array:
        """About half the full width at half maximum of each peak."""
        return np.hypot(self._anomalous(t), self._diffusive(t))

    def narrowest(self, t: float) -> float:
        """Two standard deviations of the narrowest peak; a Lévy scale stands in for one."""
        deviations = self._anomalous(t) * (
            [PS_DEVIATION if m.kind == KPZ else 1 for m in self.modes] or 1
        )
        return 2 * float(np.hypot(deviations, self._diffusive(t)).min())

    def widest(self, t: float) -> float:
        """A bound on the width of any peak."""
        # No coupling spreads a peak faster than it would as a self-coupling.
        fastest = (A_S * abs(self.fluid.G).max() * t) ** (2 / 3)
        return 1 + math.hypot(max(fastest, self._anomalous(t).max()), self._diffusive(t).max())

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
