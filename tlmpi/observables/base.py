"""The class that a user's observable derives from."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from tlmpi.errors import TlmpiError
from tlmpi.observables.mode_basis import ModeBasis
from tlmpi.seams import AnyModel


class Observable:
    """Something to measure between a time origin and a lag later, averaged over all samples.

    Both methods get `n[configuration, species, site]`, the occupation numbers of a few
    configurations, and return integers or real numbers `[configuration, ...]`, of one shape for
    each lag. They may be called in any order and from several threads, so they must keep nothing
    in `self` that changes their answers.

    While they run, `self.model` is the model at its realised densities, `self.L` the length of the
    ring, and `self.lag` the lag. A `remember` that does not read `self.lag` serves all lags.
    """

    model: AnyModel
    L: int
    lag: float

    name: str = ""
    """What `run.observable` calls it. By default the name of the class."""

    dtype: DTypeLike = np.int64
    """The type of `n`. A narrower one is faster, but sums and powers may then wrap round."""

    parts_are_independent: bool = False
    """Whether parts of one batch give true errors wherever they do for S, which allows full
    batches. Set it only once you have held the errors against the scatter over seeds."""

    fingerprint: str = ""
    """Runs resume and merge only if this agrees. By default it is a hash of the answers that
    the class gives on fixed trial configurations."""

    rounding_step: float | None = None
    """Real samples are rounded to a multiple of this, or of the next lower power of two. By
    default each entry gets a step of about 2^-28 of its size on trial configurations."""

    _needs_modes = False
    _tlmpi_modes: ModeBasis | None = None

    def modes(self, n: np.ndarray) -> np.ndarray:
        """R (n - rho) as [configuration, mode, site], with the modes in order of velocity."""
        if self._tlmpi_modes is None:
            raise TlmpiError("self.modes needs the run's model; call it in remember or measure")
        return self._tlmpi_modes.of(n)

    def remember(self, n: np.ndarray) -> ArrayLike:
        """What `measure` needs of an origin; by default nothing. It is stored in its own type."""
        return np.empty((len(n), 0), bool)

    def measure(self, n: np.ndarray, origin: np.ndarray) -> ArrayLike:
        """One sample for each configuration, given what was remembered of it a lag ago."""
        raise NotImplementedError
