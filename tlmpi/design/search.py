"""Find a model with given classes, in which their asymptotic forms set in as early as can be."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares, minimize

from tlmpi.arrays import Array
from tlmpi.design.classes import ModeClass, forbidden
from tlmpi.design.lanes import Lanes
from tlmpi.errors import TlmpiError
from tlmpi.physics.crossovers import spreading
from tlmpi.physics.mode_coupling import theory
from tlmpi.physics.model import Model
from tlmpi.physics.universality import MODIFIED_KPZ

STARTS = 32
STEPS = 80  # of the optimiser, from each start
DENSITIES = (0.1, 0.9)  # a thinner lane has too few particles in a peak for hydrodynamics
TICKS = 1e4  # the lag that a model is judged at, in events on a bond of a lane
_DRIFT = 3e-4  # v^2 t / width^3 at TICKS, up to about which a run can use full batches
_STEP = 1e-7  # of the finite differences


def design_classes(classes: Sequence[ModeClass], seed: int, starts: int) -> Model:
    """The best model from `starts` random starts, which take the modes' orders in turn."""
    random = np.random.default_rng(seed)
    # A mirror image reverses the order, and is as good.
    orders = sorted({min(order, order[::-1]) for order in itertools.permutations(classes)})
    turns = itertools.cycle(random.permutation(len(orders)))
    searches = [_Search(orders[next(turns)], random) for _ in range(starts)]
    for search in searches:
        search.descend()
    tuned = [search for search in searches if search.miss() < 1e-3]
    for search in sorted(tuned, key=_Search.blur):
        search.descend()
        search.shorten()
        if search.miss() < 1e-12 and _classes_of(model := search.model()) == _named(search.order):
            return model
    nearest = min(searches, key=_Search.miss)
    raise TlmpiError(
        f"no model with the classes {_named(classes)} came of {starts} start(s). In "
        f"the nearest, the couplings that must vanish were down to {nearest.miss():.2g} of a "
        f"lane's event rate, and the corrections to the asymptotic forms were {nearest.blur():.2g} "
        f"of the leading terms. Its modes were {_classes_of(nearest.model()) or 'not distinct'}; "
        "raise --starts, or try another --seed"
    )


def blur(velocities: Array, G: Array, D: Array, classes: Sequence[ModeClass]) -> Array:
    """How far the peaks are from their asymptotic forms at t = TICKS: 0 is ideal, 1 is poor.

    The root mean square over the modes, of these ratios added in quadrature: a mode's rival terms
    over its leading one; the same for its drivers, at the earlier time width / gap at which it
    feels them; the peaks' widths over their distances; a site over the width; and a toll on speed.
    """
    N, own = len(classes), np.eye(len(classes), dtype=bool)
    kinds = [wanted.kind for wanted in classes]
    sizes = spreading(velocities, G, D, kinds, [wanted.z for wanted in classes])
    widths = sizes.widths(TICKS)
    gaps = np.where(own, 1.0, abs(velocities[..., None, :] - velocities[..., :, None]) + 1e-12)
    shares = sizes.driving[..., :N] / sizes.scales[..., None]
    felt = np.minimum(widths[..., None] / gaps, TICKS)
    early = np.stack([sizes.corrections(felt[..., a, :]) for a in range(N)], axis=-2)
    # A driver's scale enters to the power -1/z.
    inherited = (~own * shares * early / sizes.z).sum(axis=-1)
    overlap = ~own * 4 * (widths[..., None] + widths[..., None, :]) / (gaps * TICKS)
    squares = (
        sizes.corrections(TICKS) ** 2 + inherited**2 + (overlap**2).sum(axis=-1) + (4 / widths) ** 2
    )
    # A fast, narrow peak shows that configurations share their clocks, and narrows the batch.
    squares = squares + (np.log1p(velocities**2 * TICKS / widths**3 / _DRIFT) / 1.5) ** 2
    # Modified KPZ differs from its neighbours, KPZ and 3/2-Levy, only if both terms count.
    share = np.einsum("...aa->...a", shares)
    lopsided = np.log((share + 1e-9) / (1 - share + 1e-9)) / 2
    squares = squares + np.isin(kinds, MODIFIED_KPZ) * lopsided**2
    return np.sqrt(squares.mean(axis=-1))


class _Search:
    """One start's way down, at x as `Lanes.unpack` reads it."""

    def __init__(self, order: Sequence[ModeClass], random: np.random.Generator) -> None:
        self.order, self.N, self.zeros = order, len(order), forbidden(order)
        N, drifts = self.N, self.N * (self.N + 3) // 2
        self.bounds = [DENSITIES] * N + [(0.0, 4.0)] * N + [(-4.0, 4.0)] * drifts
        self.x = np.concatenate(
            [random.uniform(*DENSITIES, N), np.full(N, 0.1), random.uniform(-1, 1, drifts)]
        )
        self.signs = Lanes.unpack(self.x, N).modes()[1]
        self._last: tuple[bytes, Array, Array] | None = None

    def blur(self) -> float:
        return float(np.exp(self._values(self.x)[0]))

    def miss(self) -> float:
        return float(abs(self._values(self.x)[1:]).max(initial=0))

    def model(self) -> Model:
        return Lanes.unpack(self.x, self.N).model()

    def descend(self) -> None:
        self._normalise()
        zeros = {
            "type": "eq",
            "fun": lambda x: self._linearised(x)[0][1:],
            "jac": lambda x: self._linearised(x)[1][1:],
        }
        found = minimize(
            lambda x: self._linearised(x)[0][0],
            self.x,
            jac=lambda x: self._linearised(x)[1][0].copy(),
            method="SLSQP",
            bounds=self.bounds,
            constraints=[zeros] if self.zeros.any() else [],
            options={"maxiter": STEPS, "ftol": 1e-5},
        )
        if np.isfinite(found.x).all():
            self.x = np.clip(found.x, *np.transpose(self.bounds))

    def shorten(self) -> None:
        """Round all to two decimals, then restore the zeros with as few rates as will do it."""
        self._normalise()
        self.x = np.where(abs(self.x) < 0.02, 0.0, self.x.round(2))
        if self.miss() < 1e-14:
            return
        drifts = np.arange(2 * self.N, len(self.x))
        # A rate that is 0 stays so if others can do its work.
        slopes = self._linearised(self.x)[1][1:, drifts] * np.where(self.x[drifts], 1, 0.01)
        free = drifts[qr(slopes, pivoting=True)[2][: self.zeros.sum()]]

        def placed(rates: Array) -> Array:
            x = self.x.copy()
            x[free] = rates
            return x

        found = least_squares(
            lambda rates: self._linearised(placed(rates))[0][1:],
            self.x[free],
            jac=lambda rates: self._linearised(placed(rates))[1][1:, free],
            xtol=1e-15,
            ftol=None,
            gtol=None,
            max_nfev=60,
        )
        self.x = placed(found.x)

    def _normalise(self) -> None:
        """Set the unit of time to about one event on a bond of each lane."""
        self.x[self.N :] /= Lanes.unpack(self.x, self.N).clock()
        self.signs, self._last = Lanes.unpack(self.x, self.N).modes()[1], None

    def _values(self, x: Array) -> Array:
        """log blur, then the couplings that must vanish, with time in events."""
        lanes = Lanes.unpack(x, self.N)
        velocities, _, G, D = lanes.modes(self.signs)
        clock = lanes.clock()[..., None]
        G = G / clock[..., None, None]
        with np.errstate(all="ignore"):
            cost = np.log(blur(velocities / clock, G, D / clock, self.order))
        cost = np.nan_to_num(cost, nan=700.0, posinf=700.0)
        return np.concatenate([cost[..., None], np.einsum("...abb->...ab", G)[..., self.zeros]], -1)

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        """The values and their Jacobian. One call for all the differences costs little more."""
        if self._last is None or self._last[0] != x.tobytes():
            values = self._values(np.vstack([x, x + _STEP * np.eye(len(x))]))
            self._last = x.tobytes(), values[0], (values[1:] - values[0]).T / _STEP
        return self._last[1:]


def _named(classes: Sequence[ModeClass]) -> str:
    return ", ".join(map(str, classes))


def _classes_of(model: Model) -> str:
    try:
        return _named([ModeClass(mode.z, mode.kind) for mode in theory(model).modes])
    except TlmpiError:  # equal velocities
        return ""
