"""The sums that tell what a batch is worth.

A batch is worth W independent configurations if its mean varies 1/W as much as one configuration's.
So the first few configurations of each batch, its *witnesses*, keep some sums by themselves:
[witness, column], with the number of samples in column 0.
"""

from functools import cache

import numpy as np

from tlmpi.arrays import IntArray, read_only
from tlmpi.seams import System

WITNESSES = 32
ENTRIES = 8  # of a user's observable, at most


def name_of(measured: str) -> str:
    return f"{measured} of witnesses"


def early_name_of(observable: str) -> str:
    """With a warm-up to check: the same entries, of all configurations at the early origins."""
    return f"{observable} of early origins"


def sites_of(system: System) -> slice:
    """Whose particles witnesses count: all, or the second quarter if their number cannot change."""
    L = system.L
    return slice(L // 4, L // 2) if system.dynamics.conserves_species else slice(0, L)


def shape_of(columns: int) -> tuple[int, int]:
    return WITNESSES, 1 + columns


@cache
def entries_of(size: int) -> IntArray:
    """The places that witnesses keep of a user's sample with so many numbers, evenly spread."""
    count = min(size, ENTRIES)
    return read_only((2 * np.arange(count) + 1) * size // (2 * count))
