"""How far a measurement is from its precision."""

from collections.abc import Collection

import numpy as np

from tlmpi.physics.measured.record import SOURCES, Measurement
from tlmpi.physics.measured.theory import measured_theory, modes_in

# A weak coupling gives a scale that no run could measure to the precision. So it is enough if all
# couplings are known to this share of the precision, beside the largest.
FINEST = 0.25


class Aims:
    def __init__(self, measurement: Measurement) -> None:
        self.precision, self.modes = measurement.precision, modes_in(measurement)
        self.theory = theory = measured_theory(measurement, degenerate=True)
        self._rows = (theory, *theory.variations)

    def shortfall(self, sources: Collection[str] = SOURCES) -> float:
        """The errors from these sources, over those that the precision allows."""
        theory, error = self.theory, self.modes.error
        couplings = error((np.einsum("abb->ab", row.G) for row in self._rows), sources).max()
        kept = np.einsum("abb->ab", theory.G * ~self.modes.vanishes(lambda fluid: fluid.G))
        couplings /= abs(kept).max() or theory.bare_diffusion.max()
        scales = min(self.scale_errors(sources).max(), couplings / FINEST)
        found = max(couplings, scales, self.mass_error(sources))
        return float(f"{found / self.precision:.3g}")

    def scale_errors(self, sources: Collection[str] = SOURCES) -> np.ndarray:
        """Relative, and 0 for a mode that has none."""
        scales = [np.log([mode.scale or 1.0 for mode in row.modes]) for row in self._rows]
        return self.modes.error(scales, sources)

    def mass_error(self, sources: Collection[str] = SOURCES) -> float:
        """The largest of any mode's K."""
        R = self.theory.R
        return float(self.modes.error((np.diag(R @ x.K @ R.T) for x in self._rows), sources).max())
