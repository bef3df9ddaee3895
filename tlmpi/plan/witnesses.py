"""The sums that tell what a batch is worth.

A batch is worth W independent configurations if its mean varies 1/W as much as one configuration's.
So the first few configurations of each batch, its *witnesses*, keep some sums by themselves:
[witness, column], with the number of samples in column 0.
"""

import numpy as np

from tlmpi.arrays import IntArray

WITNESSES = 32
ENTRIES = 8  # of a user's observable, at most


def name_of(measured: str) -> str:
    return f"{measured} of witnesses"


def shape_of(columns: int) -> tuple[int, int]:
    return WITNESSES, 1 + columns


def entries_of(size: int) -> IntArray:
    """The places that witnesses keep of a user's sample with so many numbers, evenly spread."""
    count = min(size, ENTRIES)
    return (2 * np.arange(count) + 1) * size // (2 * count)
