"""How configurations share their clocks, and which of them may count as independent.

Each configuration follows the exact process whatever is chosen here. The choice decides the
speed, and whether the groups behind the error bars are independent. See docs/errors.md.
"""

import bisect
import math
from collections.abc import Sequence
from functools import cache

from tlmpi.limits import FULL_BATCH, WIDEST_BATCH
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.model import Model
from tlmpi.physics.peak_sizes import PeakSizes
from tlmpi.plan.excess import Clocks
from tlmpi.plan.grids import Grid
from tlmpi.plan.kernel_sizes import kernel_sizes
from tlmpi.plan.source import GROUPS, STREAMS_VERSION, Source

FEWEST_GROUPS = 16  # that the automatic choice settles for

# A tick is the mean time between events on one channel of a bond. These limits decide when the
# parts of one batch may serve as groups, and benchmarks/error_bars.py shows what they achieve.
MOST_EXCESS = 0.15, 0.23  # of long waves and of positions: errors keep 0.93 and 0.90 of the truth
TICKS_PER_CONFIGURATION = 0.9  # of the slowest lane, in the shortest lag, at least
SITES_PER_CONFIGURATION = 4  # on the ring, at least

# The ticks between shifts to choose from. Few values, so that the last bit of an eigenvalue is
# most unlikely to change the streams.
GAPS = tuple(2 ** (step / 4) for step in range(29))
FEWEST_SHIFTS = 16  # in any lag
SHORTEST_GAP = 2.0  # ticks, where whole batches are the groups

# Between shifts, at least, or paired hops do not pay. A narrow batch gains less from them.
PAIRED_TICKS, NARROW_PAIRED_TICKS = 7.0, 16.0


class Sharing:
    """The rules for one model and ring.

    Either a stage has so many batches that whole ones are the groups, or its batch is so narrow,
    and its shifts so frequent, that the parts of one batch are independent.
    """

    def __init__(
        self, model: Model, L: int, whole_batches: bool = False, ensemble: str = CANONICAL
    ) -> None:
        self.L, self.whole_batches = L, whole_batches
        self.sizes, self.kernel = PeakSizes(model, L, ensemble), kernel_sizes(model, L)
        self.single, self.paired = (Clocks(model, L, self.sizes, pair) for pair in (False, True))
        self.widest, self._safe_gap = cache(self._widest), cache(self._longest_safe_gap)

    def source(
        self,
        P: int,
        grids: Sequence[Grid],
        seed: int,
        batch: int | None,
        most: int = FULL_BATCH,
        shared: int = FULL_BATCH,
    ) -> Source:
        """True error bars at every lag. Batch None is "auto": as wide as can be, up to `most`.

        An automatic batch that is wider than `shared` keeps its configurations independent, even
        if whole batches are the groups, so that each is worth a full sample.
        """
        # Lag 0 from the first origin alone involves no clock.
        lags = [grid.lag for grid in grids if grid.lag > 0 or grid.origins > 1] or [0.0]
        divisible = 0 if self.whole_batches else min(self.widest(lag, self.single) for lag in lags)
        if automatic := batch is None:
            batch = min(most, max(1, divisible, min(shared, P // FEWEST_GROUPS)))
            if P < GROUPS or batch > FULL_BATCH:  # to be cut down to configurations, or to blocks
                batch = 1 << batch.bit_length() - 1
        elif P <= divisible < batch:
            batch = divisible  # one batch either way, and this stays safe if P is raised later
        parts = 1
        if batch <= divisible:
            while 2 * parts <= batch and P * parts < FEWEST_GROUPS * batch + (parts > 1):
                parts *= 2
        parted = parts > 1 or (automatic and batch > shared)

        # Pairs make a tick longer, so they serve only lags for which the same rules then hold.
        paired_from = paired_epoch = math.inf
        fewest = PAIRED_TICKS if batch >= FULL_BATCH else NARROW_PAIRED_TICKS
        for lag in reversed(lags if self.kernel.paired_epoch < math.inf else ()):
            apart = min(lag, self._gap(lag, self.paired, batch, parted))
            too_wide = parted and batch > self.widest(lag, self.paired)
            if too_wide or apart < fewest * self.paired.tick:
                break
            paired_from, paired_epoch = lag, self.kernel.paired_epoch
        shifts = tuple(
            self._gap(lag, self.single if lag < paired_from else self.paired, batch, parted)
            for lag in (grid.lag for grid in grids)
        )
        sizes = self.kernel.tile, self.kernel.epoch
        return Source(
            seed, P, batch, parts, *sizes, shifts, STREAMS_VERSION, paired_from, paired_epoch
        )

    def _widest(self, lag: float, clocks: Clocks) -> int:
        """The largest batch whose parts are independent at this lag, with the most shifts."""
        ticks = lag / clocks.slowest_tick
        most = min(ticks / TICKS_PER_CONFIGURATION, self.L / SITES_PER_CONFIGURATION)
        batches = range(1, int(min(most, WIDEST_BATCH)) + 1)
        return bisect.bisect(batches, 1.0, key=lambda batch: _strain(lag, GAPS[0], clocks, batch))

    def _gap(self, lag: float, clocks: Clocks, batch: int, parted: bool) -> float:
        """The time between shifts, to two digits."""
        if batch == 1:
            return math.inf
        ticks = min(max(lag / clocks.tick / FEWEST_SHIFTS, SHORTEST_GAP), GAPS[-1])
        if parted and lag > 0:
            ticks = min(ticks, self._safe_gap(lag, clocks, batch))
        return float(f"{ticks * clocks.tick:.2g}")

    def _longest_safe_gap(self, lag: float, clocks: Clocks, batch: int) -> float:
        safe = bisect.bisect(GAPS, 1.0, key=lambda ticks: _strain(lag, ticks, clocks, batch))
        return GAPS[max(0, safe - 1)]


def _strain(lag: float, ticks: float, clocks: Clocks, batch: int) -> float:
    """The excess over what is allowed. It grows with the batch and the ticks between shifts."""
    found = clocks.excess(lag, ticks * clocks.tick, batch)
    return max(excess / most for excess, most in zip(found, MOST_EXCESS, strict=True))
