"""How configurations share their clocks, and which of them may count as independent.

Each configuration follows the exact process whatever is chosen here. The choice decides the
speed, and whether the groups behind the error bars are independent. See docs/errors.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tlmpi.grids import Grid, PeakSizes
from tlmpi.model import Model, slowest_rate
from tlmpi.moves import event_rate

WIDEST_BATCH = 512
GROUPS = 32  # the most that a run has
FEWEST_GROUPS = 16  # that the automatic choice settles for
STREAMS_VERSION = 1  # rises whenever a seed comes to give other bits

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

REACHABLE_CELLS = 8192  # by an event's 16-bit offsets, in a full batch
TILE_CELLS = 6144  # 384 KB for a full batch, which fits every level-2 cache of 512 KB or more


@dataclass(frozen=True)
class Source:
    """One seed's configurations 0 .. P - 1, and all else that shapes their random streams.

    Configuration c is in batch c // batch. A batch is cut into `parts` groups, a power of two.
    Epochs last `epoch` at most. While lag i is under way, shifts are shifts[i] apart at most.
    """

    seed: int
    P: int
    batch: int
    parts: int
    tile: int
    epoch: float
    shifts: tuple[float, ...]
    streams_version: int = STREAMS_VERSION

    @property
    def batches(self) -> int:
        return -(-self.P // self.batch)

    @property
    def groups(self) -> int:
        return min(GROUPS, (self.P - 1) * self.parts // self.batch + 1)

    def group(self, configuration: int) -> int:
        return configuration * self.parts // self.batch % GROUPS


def choose_source(
    model: Model, L: int, P: int, grids: Sequence[Grid], seed: int, batch: int | None
) -> Source:
    """Plan for true error bars at every lag. Batch None is "auto".

    Either the run has so many batches that whole ones are the groups, or its batch is so narrow,
    and its shifts so frequent, that the parts of one batch are independent.
    """
    rate, cells, sizes = event_rate(model), model.lanes * model.m, PeakSizes(model, L)
    tick, likeness = cells / rate, _likeness(model)

    def drift(lag: float) -> float:
        """What each fellow configuration adds to the variance of a peak's position, unclumped.

        All of a batch count the same events, which moves a peak by v sqrt(t tick / L). One
        configuration's own noise in that position is about sqrt(2.4 width^3 / L).
        """
        widths = 1 + sizes.widths(lag)
        return float(max((sizes.fluid.velocities / widths) ** 2 * lag / widths)) * tick / 2.4

    # Lag 0 from the first origin alone involves no clock.
    lags = [grid.lag for grid in grids if grid.lag > 0 or grid.origins > 1] or [0.0]
    worst_drift = max(map(drift, lags)) * (1 + likeness * CLUMPING * math.sqrt(SHORTEST_SHIFT))
    divisible = int(
        min(
            lags[0] / tick / TICKS_PER_CONFIGURATION,
            L / SITES_PER_CONFIGURATION,
            DRIFT_EXCESS / max(worst_drift, 1e-9),
        )
    )
    if batch is None:
        batch = min(WIDEST_BATCH, max(1, divisible, P // FEWEST_GROUPS))
        if P < GROUPS:  # a power of two can be cut down to single configurations
            batch = 1 << batch.bit_length() - 1
    elif P <= divisible < batch:
        batch = divisible  # one batch either way, and this stays safe if P is raised later
    parts = 1
    if batch <= divisible:
        while 2 * parts <= batch and P * parts < FEWEST_GROUPS * batch + (parts > 1):
            parts *= 2

    def between_shifts(lag: float) -> float:
        if batch == 1:
            return math.inf
        ticks = min(lag / tick / FEWEST_SHIFTS, LONGEST_SHIFT)
        if parts > 1 and lag > 0:
            clumping = DRIFT_EXCESS / max(batch * drift(lag), 1e-9) - 1
            ticks = min(ticks, CONFIGURATIONS_PER_SHIFT * lag / tick / batch / likeness)
            ticks = min(ticks, (clumping / CLUMPING / likeness) ** 2)
        # Two digits, so that the last bit of an eigenvalue cannot change the streams.
        return float(f"{max(ticks, SHORTEST_SHIFT) * tick:.2g}")

    tile = 1 << (min(TILE_CELLS // cells, REACHABLE_CELLS // cells - 6).bit_length() - 1)
    # A zone grows by about a site for each event on a bond. Keep it a small share of the tile.
    epoch = tile / 24 / rate
    return Source(seed, P, batch, parts, tile, epoch, tuple(between_shifts(g.lag) for g in grids))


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
