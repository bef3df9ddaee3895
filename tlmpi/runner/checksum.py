"""A checksum that adds up as tallies do, so that a total can be proved against its parts."""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np

from tlmpi.arrays import Words
from tlmpi.observables.tally import Tally

CHUNK = 2**13  # numbers that each have a weight of their own
_MODULUS, _NEXT_CHUNK = 2**64, 0x9E3779B97F4A7C15


def linear_checksum(tally: Tally) -> int:
    """sum_i w_i x_i mod 2^64, over all samples and sums x_i.

    Every weight w_i is odd, so any one wrong number shows. They differ, so a misplaced one does.
    """
    value = 0
    for array in (tally.counts(), *tally.arrays()):
        flat = array.reshape(-1).view(np.uint64)
        for start in range(0, flat.size, CHUNK):
            chunk = flat[start : start + CHUNK]
            value = (value * _NEXT_CHUNK + int(chunk @ _weights()[: chunk.size])) % _MODULUS
    return value


def of_total(checksums: Iterable[int]) -> int:
    """The checksum of the sum of the tallies that have these."""
    return sum(checksums) % _MODULUS


@cache
def _weights() -> Words:
    return np.frombuffer(hashlib.shake_128().digest(8 * CHUNK), "<u8") | np.uint64(1)
