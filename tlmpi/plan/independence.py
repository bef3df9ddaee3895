"""How configurations share their clocks, and which of them may count as independent.

Each configuration follows the exact process whatever is chosen here. The choice decides the
speed, and whether the groups behind the error bars are independent. See docs/errors.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from tlmpi.arrays import Array
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.hydrodynamics import Hydrodynamics, current_derivatives
from tlmpi.physics.model import Model, slowest_rate
from tlmpi.physics.moves import (
    Catalyst,
    Move,
    moves_of,
    paired_moves_of,
)
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan.grids import Grid
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.source import GROUPS, STREAMS_VERSION, Source

FEWEST_GROUPS = 16  # that the automatic choice settles for

# A tick is the mean time between events on one channel of a bond. These limits were set with
# benchmarks/error_bars.py: they decide when the parts of one batch may serve as groups.
TICKS_PER_CONFIGURATION = 1.5  # in the shortest lag, at least
SITES_PER_CONFIGURATION = 4  # on the ring, at least
CONFIGURATIONS_PER_SHIFT = 4  # in any lag, at most, where clocks alone decide the hops
FEWEST_SHIFTS = 16  # in any lag
DRIFT_EXCESS = 0.4  # the most that shared clocks may add to the variance of a peak's position
CLUMPING = 2.7  # that excess grows as 1 + CLUMPING sqrt(ticks between shifts), likewise
LEAST_LIKENESS = 0.6  # that of the paper's Example 1
SHORTEST_SHIFT, LONGEST_SHIFT = 2.0, 128.0  # ticks between shifts

CURRENT_EXCESS = (
    0.3  # the most that shared clocks may add to the variance of a mean squared current
)
COMMON_NOISE = 0.03, 4.0  # that excess is (a + b share^2) likeness batch / shifts in the lag

# Between shifts, at least, or paired hops do not pay. A narrow batch gains less from them.
PAIRED_TICKS, NARROW_PAIRED_TICKS = 7.0, 16.0


@dataclass(frozen=True, eq=False)
class _Clocks:
    """The events of single or of paired hops, which all of a batch share."""

    tick: float
    shaking: Array  # the count of each move fluctuates, and moves a peak by sqrt(shaking t / L)

    @classmethod
    def of(cls, model: Model, fluid: Hydrodynamics, moves: list[Move], bonds: int) -> "_Clocks":
        """An event serves `bonds` bonds."""
        rates = np.array([move.rate for move in moves]) / bonds
        tick = model.lanes * model.m / sum(rates.tolist())
        return cls(tick, velocities_by_move(model, fluid, moves).T ** 2 @ (1 / rates))


def velocities_by_move(model: Model, fluid: Hydrodynamics, moves: list[Move]) -> Array:
    """[move, mode]: what each move gives to the velocity of each mode."""
    rho, m = np.array(model.densities), model.m
    drift, g = np.zeros((len(moves), model.lanes)), np.zeros((len(moves), model.lanes, model.lanes))
    for k, move in enumerate(moves):
        for gate, rate in ((move.right, move.rate / m), (move.left, -move.rate / m)):
            if isinstance(gate, Catalyst):
                drift[k, move.lane] += rate * gate.must_be_empty
                g[k, move.lane, gate.lane] += (-rate if gate.must_be_empty else rate) / m
            else:
                drift[k, move.lane] += rate * gate
    J = current_derivatives(np.broadcast_to(rho, drift.shape), drift + g @ rho, g, m)[0]
    return np.einsum("ai,kij,ja->ka", fluid.R, J, np.linalg.inv(fluid.R))


class Sharing:
    """The rules for one model and ring.

    Either a stage has so many batches that whole ones are the groups, or its batch is so narrow,
    and its shifts so frequent, that the parts of one batch are independent.
    """

    def __init__(
        self, model: Model, L: int, whole_batches: bool = False, ensemble: str = CANONICAL
    ) -> None:
        self.L, self.whole_batches = L, whole_batches
        sizes, self.likeness, self.kernel = (
            PeakSizes(model, L, ensemble),
            _likeness(model),
            kernel_sizes(model, L),
        )
        self.sizes = sizes
        self.single = _Clocks.of(model, sizes.fluid, moves_of(model), bonds=1)
        self.paired = _Clocks.of(model, sizes.fluid, paired_moves_of(model), bonds=2)
        a, b = COMMON_NOISE
        common = a + b * _clock_share(model, sizes.fluid) ** 2
        self.per_shift = min(CONFIGURATIONS_PER_SHIFT, CURRENT_EXCESS / common)
        self._speeds, self._widths = sizes.fluid.velocities**2, cache(sizes.widths)
        self.widest = cache(self._widest)

    def source(
        self, P: int, grids: Sequence[Grid], seed: int, batch: int | None, most: int = FULL_BATCH
    ) -> Source:
        """True error bars at every lag. Batch None is "auto": as wide as can be, up to `most`."""
        # Lag 0 from the first origin alone involves no clock.
        lags = [grid.lag for grid in grids if grid.lag > 0 or grid.origins > 1] or [0.0]
        divisible = 0 if self.whole_batches else self._divisible(lags, min(P, FULL_BATCH))
        if batch is None:
            batch = min(most, max(1, divisible, P // FEWEST_GROUPS))
            if P < GROUPS or batch > FULL_BATCH:  # to be cut down to configurations, or to blocks
                batch = 1 << batch.bit_length() - 1
        elif P <= divisible < batch:
            batch = divisible  # one batch either way, and this stays safe if P is raised later
        parts = 1
        if batch <= divisible:
            while 2 * parts <= batch and P * parts < FEWEST_GROUPS * batch + (parts > 1):
                parts *= 2

        # Pairs make a tick longer, so they serve only lags for which the same rules then hold.
        paired_from = paired_epoch = math.inf
        fewest = PAIRED_TICKS if batch >= FULL_BATCH else NARROW_PAIRED_TICKS
        for lag in reversed(lags if self.kernel.paired_epoch < math.inf else ()):
            apart = min(lag, self._between_shifts(lag, self.paired, batch, parts))
            too_wide = parts > 1 and batch > self.widest(lag, self.paired)
            if too_wide or apart < fewest * self.paired.tick:
                break
            paired_from, paired_epoch = lag, self.kernel.paired_epoch
        shifts = tuple(
            self._between_shifts(
                lag, self.single if lag < paired_from else self.paired, batch, parts
            )
            for lag in (grid.lag for grid in grids)
        )
        sizes = self.kernel.tile, self.kernel.epoch
        return Source(
            seed, P, batch, parts, *sizes, shifts, STREAMS_VERSION, paired_from, paired_epoch
        )

    def _divisible(self, lags: Sequence[float], wanted: int) -> int:
        """Catalysts keep configurations apart too. That is counted on where it saves a batch."""
        plain = min(self.widest(lag, self.single) for lag in lags)
        helped = (self.widest(lag, self.single, self.likeness) for lag in lags)
        return wanted if FULL_BATCH // 2 < plain < wanted <= min(helped) else plain

    def _widest(self, lag: float, clocks: _Clocks, likeness: float = 1.0) -> int:
        """The largest batch whose parts are independent at this lag."""
        clumping = 1 + self.likeness * CLUMPING * math.sqrt(SHORTEST_SHIFT)
        return int(
            min(
                lag / clocks.tick / TICKS_PER_CONFIGURATION / likeness,
                self.per_shift * lag / clocks.tick / SHORTEST_SHIFT / self.likeness,
                self.L / SITES_PER_CONFIGURATION,
                DRIFT_EXCESS / (self._drift(lag, clocks) * clumping),
                # Opposite moves shake even a peak that stands still, however frequent the shifts.
                DRIFT_EXCESS / self._excess(lag, clocks.shaking),
            )
        )

    def _between_shifts(self, lag: float, clocks: _Clocks, batch: int, parts: int) -> float:
        if batch == 1:
            return math.inf
        tick = clocks.tick
        ticks = min(lag / tick / FEWEST_SHIFTS, LONGEST_SHIFT)
        if parts > 1 and lag > 0:
            clumping = DRIFT_EXCESS / (batch * self._drift(lag, clocks)) - 1
            ticks = min(ticks, self.per_shift * lag / tick / batch / self.likeness)
            ticks = min(ticks, (clumping / CLUMPING / self.likeness) ** 2)
        # Two digits, so that the last bit of an eigenvalue cannot change the streams.
        return float(f"{max(ticks, SHORTEST_SHIFT) * tick:.2g}")

    def _excess(self, lag: float, wander: Array) -> float:
        """What each fellow configuration adds to the variance of a peak's position.

        All of a batch move it by sqrt(wander t / L). One's own noise is sqrt(2.4 width^3 / L).
        """
        widths = 1 + self._widths(lag)  # not cubed at once, which overflows for an absurd lag
        return max(float(max(wander * (lag / widths / widths) / widths)) / 2.4, 1e-9)

    def _drift(self, lag: float, clocks: _Clocks) -> float:
        """The excess, unclumped, of peaks that ride on the same count of events."""
        return self._excess(lag, self._speeds * clocks.tick)


def _clock_share(model: Model, fluid: Hydrodynamics) -> float:
    """The most of any mode's current noise that the counts of events explain: 1/4 for TASEP.

    All of a batch have that part in common, and a shift changes its phase but not its size.
    """
    full, explained = np.array(model.densities) / model.m, np.zeros(model.lanes)
    for move in moves_of(model):
        right, left = (
            abs(gate.must_be_empty - full[gate.lane]) if isinstance(gate, Catalyst) else gate
            for gate in (move.right, move.left)
        )
        hops = full[move.lane] * (1 - full[move.lane]) * (right - left)
        explained += move.rate * (fluid.R[:, move.lane] * hops) ** 2
    return float(f"{max(explained / (2 * fluid.bare_diffusion)):.6g}")


def _likeness(model: Model) -> float:
    """How alike two configurations move under the same clocks, at most 1.

    A hop that needs a catalyst happens in one and not in the other, and so keeps them apart.
    """
    shares = []
    for lane in range(model.lanes):
        ways = (model.right, model.right_coupling), (model.left, model.left_coupling)
        plain = sum(slowest_rate(base[lane], rows[lane], model.m) for base, rows in ways)
        mean = sum(base[lane] + np.dot(rows[lane], model.densities) for base, rows in ways)
        shares.append(float(plain / mean) if mean > 0 else 0.0)
    return max(LEAST_LIKENESS, max(shares) ** 2)
