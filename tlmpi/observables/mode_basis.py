"""From occupation numbers to the modes, with the same bits on any machine."""

from dataclasses import dataclass

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.seams import System

# R loses its last digits, in which linear algebra differs between machines. Its sums over the
# species are then exact, in whatever order they are taken.
_GRAIN = 2.0**-36


@dataclass(frozen=True, eq=False)
class ModeBasis:
    R: Array  # [mode, species]
    means: Array  # [mode]: R rho

    def of(self, n: np.ndarray) -> Array:
        """[..., mode, site], from n[..., species, site]."""
        if np.shape(n)[-2:-1] != self.R.shape[1:]:
            raise TlmpiError(
                f"self.modes got shape {np.shape(n)}; give it n[configuration, species, site], "
                f"with all {self.R.shape[1]} species"
            )
        return self.R @ np.asarray(n, float) - self.means[:, None]


def mode_basis(system: System) -> ModeBasis | str:
    """Or why there is none. It needs a theory, but no stationary start."""
    if not (equilibrium := system.equilibrium):
        return system.why_no_theory
    R = equilibrium.projection
    return ModeBasis(*(np.rint(x / _GRAIN) * _GRAIN for x in (R, R @ equilibrium.densities)))
