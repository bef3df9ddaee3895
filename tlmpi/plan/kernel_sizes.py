"""The tiles and epochs that make the kernel fast. They shape a seed's bits, but no statistics."""

import math
from dataclasses import dataclass

from tlmpi.limits import MOST_PAIRED_MOVES, MOST_WAVE_EVENTS
from tlmpi.physics.model import Model
from tlmpi.physics.moves import event_rate, paired_event_rate, paired_moves_of

PAIRING_GAIN = 1.5  # paired hops pay where they cut the events by this factor
SMALLEST_PAIRED_TILE = 256
REACHABLE_CELLS = 8192  # by an event's 16-bit offsets, in a full batch
TILE_CELLS = 6144  # 384 KB for a full batch, which fits every level-2 cache of 512 KB or more


@dataclass(frozen=True)
class KernelSizes:
    tile: int  # sites
    epoch: float  # the longest of single hops
    paired_epoch: float  # the longest of paired hops; infinite where hops cannot be paired


def kernel_sizes(model: Model, L: int) -> KernelSizes:
    cells = model.lanes * model.m
    tile = 1 << (min(TILE_CELLS // cells, REACHABLE_CELLS // cells - 6).bit_length() - 1)
    # A zone grows by about a site for each event on a bond. Keep it a small share of the tile.
    epoch = tile / 24 / event_rate(model)
    if not _can_pair(model, L, tile):
        return KernelSizes(tile, epoch, math.inf)
    # Each end of a tile holds up one block for each event on a block: a ninth of the tile.
    events = min(tile / 18, MOST_WAVE_EVENTS - 1)
    return KernelSizes(tile, epoch, events / (2 * paired_event_rate(model)))


def _can_pair(model: Model, L: int, tile: int) -> bool:
    return (
        model.m == 1
        and L % 2 == 0
        and L >= tile >= SMALLEST_PAIRED_TILE
        and len(paired_moves_of(model)) <= MOST_PAIRED_MOVES
        and event_rate(model) >= PAIRING_GAIN * paired_event_rate(model)
    )
