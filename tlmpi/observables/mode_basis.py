"""From occupation numbers to the modes, with the same bits on any machine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlmpi.arrays import Array
from tlmpi.errors import TlmpiError
from tlmpi.seams import System

# R loses its last digits, in which linear algebra differs between machines. Its sums over the
# species are then exact, in whatever order they are taken.
_GRAIN = 2.0**-36


@dataclass(frozen=True, eq=False)
class ModeBasis:
    """It needs a theory, but no stationary start, and asks for that only when it is used."""

    system: System

    def of(self, n: np.ndarray) -> Array:
        """R (n - rho) as [..., mode, site], from n[..., species, site]."""
        R, means = self._projection
        if np.shape(n)[-2:-1] != R.shape[1:]:
            raise TlmpiError(
                f"self.modes got shape {np.shape(n)}; give it n[configuration, species, site], "
                f"with all {R.shape[1]} species"
            )
        return R @ np.asarray(n, float) - means[:, None]

    @cached_property
    def _projection(self) -> list[Array]:
        if not (equilibrium := self.system.equilibrium):
            raise TlmpiError(
                f"self.modes needs the modes, and there are none: {self.system.why_no_theory}"
            )
        R = equilibrium.projection
        return [np.rint(x / _GRAIN) * _GRAIN for x in (R, R @ equilibrium.densities)]
