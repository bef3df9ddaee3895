"""How configurations share their clocks, and which of them may count as independent.

Each configuration follows the exact process whatever is chosen here. The choice decides the
speed, and whether the groups behind the error bars are independent. See docs/errors.md.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from tlmpi.limits import FULL_BATCH
from tlmpi.plan.effort import hop_effort, shift_effort
from tlmpi.plan.excess import Clocks
from tlmpi.plan.grids import Grid
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.noise import excess_rate
from tlmpi.plan.stage import GROUPS, Pairing, Stage, Timing
from tlmpi.seams import System

FEWEST_GROUPS = 16  # that the automatic choice settles for

# These decide when the parts of one batch may be groups. benchmarks/error_bars.py tests them.
MOST_EXCESS = 0.15, 0.23  # of long waves and of positions: errors keep 0.93 and 0.90 of the truth
TICKS_PER_CONFIGURATION = 0.9  # of the slowest lane, in the shortest lag, at least
SITES_PER_CONFIGURATION = 4  # on the ring, at least
WIDEST_IN_PARTS = 2048

# The ticks between shifts to choose from. Few values, so that the last bit of an eigenvalue is
# most unlikely to change the streams.
GAPS = tuple(2 ** (step / 4) for step in range(29))
FEWEST_SHIFTS = 16  # in any lag
SHORTEST_GAP = 2.0  # ticks, where whole batches are the groups
# Ticks, for densities and flows. Closer shifts make a batch worth more, and take longer: from 2 to
# 8, the time to a given error hardly changes. benchmarks/open_chains.py shows that.
QUICKEST_GAP = 4.0
# As many events take as long as Python's share of a batch, and of a stop.
BATCH_EVENTS, STOP_EVENTS = 2e5, 2e4
MOST_SHIFTS = 2  # for each event on the ring: more part nothing

# Between shifts, at least, or paired hops do not pay. A narrow batch gains less from them.
# Whole batches need half as many, since pairs do not make their shifts any closer.
PAIRED_TICKS, NARROW_PAIRED_TICKS = 7.0, 16.0


def usual_gap(lag: float, tick: float) -> float:
    """The longest time between shifts, where no theory tells what they are worth."""
    return max(lag / FEWEST_SHIFTS, SHORTEST_GAP * tick)


def has_parts(system: System) -> bool:
    """Whether the rules below were fitted to such systems. If not, groups are whole batches."""
    return system.divisible and system.bond is None and bool(system.sampled_equilibrium)


class Sharing:
    """The rules for one system.

    Either a stage has so many batches that whole ones are the groups, or its batch is so narrow,
    and its shifts so frequent, that the parts of one batch are independent. Only theory can tell
    the second.
    """

    def __init__(self, system: System, whole_batches: bool = False) -> None:
        self.system, self.whole_batches = system, whole_batches or not has_parts(system)
        self.kernel = kernel_sizes(system.dynamics, system.L)
        self.clocks = cache(partial(Clocks, system))  # of paired hops, or of single ones
        self.widest, self._safe_gap = cache(self._widest), cache(self._longest_safe_gap)

    def stage(
        self,
        P: int,
        tau: float,
        grids: Sequence[Grid],
        seed: int,
        batch: int | None,
        most: int = FULL_BATCH,
        shared: int = FULL_BATCH,
    ) -> Stage:
        """True error bars at every lag. Batch None is "auto": as wide as can be, up to `most`.

        An automatic batch that is wider than `shared` keeps its configurations independent, even
        if whole batches are the groups, so that each is worth a full sample.
        """
        # Lag 0 from the first origin alone involves no clock.
        lags = [grid.lag for grid in grids if grid.lag > 0 or grid.origins > 1] or [0.0]
        divisible = min(self.widest(lag, False) for lag in lags)
        if automatic := batch is None:
            batch = min(most, max(1, divisible, min(shared, P // FEWEST_GROUPS)))
            if FULL_BATCH < batch <= P // FEWEST_GROUPS:
                batch -= batch % FULL_BATCH
            elif P < GROUPS or batch > FULL_BATCH:  # to be cut down to configurations, or to slabs
                batch = 1 << batch.bit_length() - 1
        elif P <= divisible < batch:
            batch = divisible  # one batch either way, and this stays safe if P is raised later
        parts = 1
        if batch <= divisible:
            while 2 * parts <= batch and P * parts < FEWEST_GROUPS * batch + (parts > 1):
                parts *= 2
        parted = parts > 1 or (automatic and batch > shared)
        pairing, (tile, epoch, _) = self._pairing(lags, batch, parted), self.kernel
        stage = Stage(seed, 0, P, batch, parts, tau, (), tile, epoch, pairing)
        stage = replace(stage, warm_up=self.system.warm_up or 0.0)

        quickest = None
        if self.system.bond is not None and batch > 1:
            quickest = self._quickest_gap(stage.warm_up, tau, grids)

        def timing(grid: Grid) -> Timing:
            gap = quickest or self._gap(grid.lag, stage.pairs(grid.lag), batch, parted)
            return Timing(grid.lag, grid.stride, grid.origins, gap)

        return replace(stage, timings=tuple(map(timing, grids)))

    def _pairing(self, lags: Sequence[float], batch: int, parted: bool) -> Pairing | None:
        """Pairs make a tick longer, so they serve only lags for which the same rules then hold."""
        if (epoch := self.kernel.paired_epoch) is None:
            return None
        fewest, pairing = PAIRED_TICKS if batch >= FULL_BATCH else NARROW_PAIRED_TICKS, None
        fewest /= 1 if parted else 2
        for lag in reversed(lags):
            apart = min(lag, self._gap(lag, True, batch, parted))
            too_wide = parted and batch > self.widest(lag, True)
            if too_wide or apart < fewest * self.system.dynamics.paired.tick:
                break
            pairing = Pairing(lag, epoch)
        return pairing

    def _widest(self, lag: float, paired: bool) -> int:
        """The largest batch whose parts are independent at this lag, with the most shifts."""
        if self.whole_batches:
            return 0
        clocks = self.clocks(paired)
        ticks = lag / clocks.slowest_tick
        most = min(ticks / TICKS_PER_CONFIGURATION, self.system.L / SITES_PER_CONFIGURATION)
        batches = range(1, int(min(most, WIDEST_IN_PARTS)) + 1)
        return bisect.bisect(batches, 1.0, key=lambda batch: _strain(lag, GAPS[0], clocks, batch))

    def _gap(self, lag: float, paired: bool, batch: int, parted: bool) -> float:
        """The time between shifts, to two digits."""
        if batch == 1:
            return math.inf
        tick = self.system.dynamics.hops(paired).tick
        ticks = min(usual_gap(lag / tick, 1.0), GAPS[-1])
        if parted and lag > 0:
            ticks = min(ticks, self._safe_gap(lag, paired, batch))
        elif lag > 0 and (equilibrium := self.system.sampled_equilibrium):
            # The time to a given error is (1 + shift / (hops gap)) (1 + excess_rate gap).
            dynamics, excess = self.system.dynamics, excess_rate(equilibrium.sizes, lag, batch)
            cost = shift_effort(self.system, batch) / hop_effort(dynamics, paired, batch)
            ticks = GAPS[max(0, bisect.bisect(GAPS, math.sqrt(cost / excess) / tick) - 1)]
        return float(f"{ticks * tick:.2g}")

    def _quickest_gap(self, warm_up: float, tau: float, grids: Sequence[Grid]) -> float:
        """For densities and flows. Where Python takes most of the time, more shifts cost little."""
        hops = self.system.dynamics.single
        duration = warm_up + max(
            (grid.origins - 1) * grid.stride * tau + grid.lag for grid in grids
        )
        rate, stops = self.system.L * hops.rate, sum(grid.origins for grid in grids)
        share = 1 / (1 + (BATCH_EVENTS + STOP_EVENTS * stops) / max(1.0, rate * duration))
        return float(f"{max(QUICKEST_GAP * hops.tick * share, 1 / MOST_SHIFTS / rate):.2g}")

    def _longest_safe_gap(self, lag: float, paired: bool, batch: int) -> float:
        clocks = self.clocks(paired)
        safe = bisect.bisect(GAPS, 1.0, key=lambda ticks: _strain(lag, ticks, clocks, batch))
        return GAPS[max(0, safe - 1)]


def _strain(lag: float, ticks: float, clocks: Clocks, batch: int) -> float:
    """The excess over what is allowed. It grows with the batch and the ticks between shifts."""
    found = clocks.excess(lag, ticks * clocks.tick, batch)
    return max(excess / most for excess, most in zip(found, MOST_EXCESS, strict=True))
