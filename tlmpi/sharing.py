"""How configurations share their clocks, and which of them may count as independent.

Each configuration follows the exact process whatever is chosen here. The choice decides the
speed, and whether the groups behind the error bars are independent. See docs/errors.md.
"""

import math
from dataclasses import dataclass

from tlmpi.model import Model
from tlmpi.moves import event_rate

WIDEST_BATCH = 512
GROUPS = 32  # the most that a run has
FEWEST_GROUPS = 16  # that the automatic choice settles for
STREAMS_VERSION = 1  # rises whenever a seed comes to give other bits

SHIFTS_IN_A_LAG = 30  # at least, if parts of a batch are to be groups
TICKS_PER_CONFIGURATION = 1.5  # and the shortest lag lasts this many ticks for each in the batch
SITES_PER_CONFIGURATION = 4  # and the ring has this many sites for each
SHORTEST_SHIFT, LONGEST_SHIFT = 4.0, 40.0  # ticks between shifts, where the lag leaves a choice
REACHABLE_CELLS = 8192  # by an event's 16-bit offsets, in a full batch
TILE_CELLS = 6144  # 384 KB for a full batch, which fits every level-2 cache of 512 KB or more


@dataclass(frozen=True)
class Source:
    """One seed's configurations 0 .. P - 1, and all else that shapes their random streams.

    Configuration c is in batch c // batch. A batch is cut into `parts` groups, a power of two.
    Epochs last `epoch` at most, and every `shift_every`-th begins with a shift (0: none does).
    """

    seed: int
    P: int
    batch: int
    parts: int
    tile: int
    epoch: float
    shift_every: int
    streams_version: int = STREAMS_VERSION

    @property
    def batches(self) -> int:
        return -(-self.P // self.batch)

    @property
    def groups(self) -> int:
        return min(GROUPS, (self.P - 1) * self.parts // self.batch + 1)

    def group(self, configuration: int) -> int:
        return configuration * self.parts // self.batch % GROUPS


def choose_source(model: Model, L: int, P: int, lag: float, seed: int, batch: int | None) -> Source:
    """Plan for true error bars from `lag`, the shortest, on. Batch None is "auto".

    Either the run has so many batches that whole ones are the groups, or its batch is so narrow,
    for this lag and ring, that the shifts make the parts of one batch independent.
    """
    rate = event_rate(model)
    tick = model.lanes * model.m / rate  # the mean time between events on one channel of a bond
    divisible = int(min(lag / tick / TICKS_PER_CONFIGURATION, L / SITES_PER_CONFIGURATION))
    if batch is None:
        batch = min(WIDEST_BATCH, max(1, divisible, P // FEWEST_GROUPS))
    parts = 1
    if min(batch, P) <= divisible:
        while 2 * parts <= batch and P * parts < FEWEST_GROUPS * batch + (parts > 1):
            parts *= 2

    cells = model.lanes * model.m
    tile = 1 << (min(TILE_CELLS // cells, REACHABLE_CELLS // cells - 6).bit_length() - 1)
    between_shifts = min(lag / SHIFTS_IN_A_LAG, LONGEST_SHIFT * tick)
    if parts == 1:
        between_shifts = max(between_shifts, SHORTEST_SHIFT * tick)
    # A zone grows by about a site for each event on a bond. Keep it a small share of the tile.
    shift_every = math.ceil(between_shifts / (tile / 16 / rate))
    epoch = between_shifts / shift_every
    return Source(seed, P, batch, parts, tile, epoch, shift_every if batch > 1 else 0)
