"""The tiles and epochs that make the kernel fast. They shape a seed's bits, but no statistics."""

from typing import NamedTuple

from tlmpi.errors import TlmpiError
from tlmpi.limits import MOST_PAIRED_MOVES, MOST_WAVE_EVENTS
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.seams import Dynamics

PAIRING_GAIN = 1.5  # paired hops pay where they cut the events by this factor
SMALLEST_PAIRED_TILE = 256
REACHABLE_CELLS = 8192  # by an event's 16-bit offsets, in a full batch
# Tiles that fit the level-1 cache would lose more at their seams than they gain.
TILE_CELLS = 6144  # 384 KB for a full batch, which fits every level-2 cache of 512 KB or more
RULE_TILE = 1024  # sites. Narrow rules gain nothing from more, and threads would have fewer tiles.
SHORT_RING_EVENTS = 2**14  # in an epoch, if no shift ends it sooner


class KernelSizes(NamedTuple):
    tile: int  # sites
    epoch: float  # the longest of single hops
    paired_epoch: float | None  # the longest of paired hops, if they can be paired


def is_short(dynamics: Dynamics, L: int, tile: int) -> bool:
    """Whether it needs no seam. Rules with a ground shift too often for seams to be cheap."""
    return isinstance(dynamics, RuleDynamics) and bool(dynamics.ground) and tile >= L


def kernel_sizes(dynamics: Dynamics, L: int) -> KernelSizes:
    cells, single, paired = dynamics.cells, dynamics.single, dynamics.paired
    growth = dynamics.span * (dynamics.span + 1) // 2  # of a zone in sites, for an event on each
    most = min(TILE_CELLS // cells, REACHABLE_CELLS // cells - max(6, dynamics.span + 3))
    if of_rules := isinstance(dynamics, RuleDynamics):
        most = min(most, max(RULE_TILE, RULE_TILE * growth * cells // 2))
    tile = 1 << (max(1, most).bit_length() - 1)
    if tile < max(4, dynamics.span + 1):
        raise TlmpiError(
            f"these rules need {cells} bit planes on each of {dynamics.span + 1} sites, which is "
            "more than the kernel reaches; let fewer rates depend on the site, or on fewer values"
        )
    # So many zones would fill a tile by the end of an epoch. A deferred event costs rules a whole
    # circuit more, so theirs are smaller, as long as that leaves a tile a chunk of events.
    zones = min(48, max(12, tile**2 // growth // 256)) if of_rules else 24
    epoch = tile / zones / single.rate / growth
    if is_short(dynamics, L, tile):
        epoch = SHORT_RING_EVENTS / L / single.rate
    can_pair = (
        dynamics.capacity == 1
        and not dynamics.flows
        and L % 2 == 0
        and min(L, tile) >= SMALLEST_PAIRED_TILE
        and len(paired.moves) <= MOST_PAIRED_MOVES
        and single.rate >= PAIRING_GAIN * paired.rate
    )
    # Each end of a tile holds up one pair of bonds for each event on a pair: a ninth of the tile.
    events = min(min(L, tile) / 18, MOST_WAVE_EVENTS - 1)
    return KernelSizes(tile, epoch, events / (2 * paired.rate) if can_pair else None)
