"""The configurations on which an observable's answers make its fingerprint.

They are part of the file format: a change here would refuse every stored run. So they come from
integer arithmetic alone, and from no library's random numbers.
"""

import math
from collections.abc import Iterator

import numpy as np

from tlmpi.seams import System

_FEWEST, _MOST = 12, 240  # pairs: a short ring needs more to show as many patterns
_SITES = 2**16  # of all species, in all pairs together or else in one


def trial_pairs(system: System) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Earlier and later n[configuration, species, site], a few at a time.

    They have particle numbers that the run could have, and are otherwise as varied as can be:
    random, clumped at every scale, packed and evenly spread; with species alike and unlike; and
    later the same, moved, slightly changed or unrelated.
    """
    at_once = min(_MOST, max(1, _SITES // (system.dynamics.species * system.L)))
    for first in range(0, max(_FEWEST, at_once), at_once):
        pairs = [_pair(system, number) for number in range(first, first + at_once)]
        yield np.array([earlier for earlier, _ in pairs]), np.array([later for _, later in pairs])


def _pair(system: System, number: int) -> tuple[np.ndarray, np.ndarray]:
    L, m = system.L, system.dynamics.capacity
    earlier, later = np.zeros((2, system.dynamics.species, L), np.int32)
    lanes = np.array(system.dynamics.lanes_of_species)
    for species, particles in enumerate(system.particles):
        if system.is_placed:  # the model's densities say nothing, and may be missing
            particles = m * L // (1 + int(np.sum(lanes == lanes[species])))
        # A site that another species of the lane has taken is never filled.
        taken, taken_later = (n[lanes == lanes[species]].any(axis=0) for n in (earlier, later))
        if system.start.free_numbers or system.is_placed:
            particles = _free_number(particles, m * L, number + species)
        particles = min(particles, m * int(np.sum(~taken)))
        if species in system.dynamics.fillers:
            particles = int(np.sum(~taken))
        salt = 8 * (number + _MOST * species * (number % 7 != 3))
        ranks = _ranks(L, m, particles, number % 6, salt)
        earlier[species] = _filled(ranks, particles, m, taken)
        if (change := number % 5) == 0:
            ranks = ranks + _noise(np.arange(m * L), salt + 2) // 4
            later[species] = _filled(ranks, particles, m, taken_later)
        elif change == 1:
            ranks = _ranks(L, m, particles, number // 5 % 6, salt + 4)
            later[species] = _filled(ranks, particles, m, taken_later)
        else:
            later[species] = np.roll(earlier[species], (0, 1, -(1 + number) * L // 41)[change - 2])
    return earlier, later


def _free_number(mean: int, cells: int, number: int) -> int:
    """Most lie within three standard deviations of the mean, evenly spread, and some far out."""
    if number % 7 > 4:
        return (mean // 2, (cells + mean) // 2)[number % 7 - 5]
    reach = 1 + math.isqrt(9 * mean * (cells - mean) // cells)
    golden = (40503 * number + 2**15) % 2**16
    return min(cells, max(0, mean - reach + (2 * reach + 1) * golden // 2**16))


def _ranks(L: int, m: int, particles: int, kind: int, salt: int) -> np.ndarray:
    """The lower a cell's rank, the sooner it is filled."""
    cells = np.arange(m * L)
    if kind == 5:
        return cells * particles % (m * L)
    clump, strength = ((1, 0), (3, 2), (24, 3), (1 + L // 8, 1), (1 + L // 2, 512))[kind]
    return _noise(cells, salt) + strength * _noise(cells // (m * clump), salt + 1)


def _filled(ranks: np.ndarray, particles: int, m: int, taken: np.ndarray) -> np.ndarray:
    distinct = ranks * len(ranks) + np.arange(len(ranks))
    distinct[taken.repeat(m)] = np.iinfo(np.int64).max
    highest = np.partition(distinct, particles - 1)[particles - 1] if particles else -1
    return (distinct <= highest).reshape(-1, m).sum(axis=1)


def _noise(numbers: np.ndarray, salt: int) -> np.ndarray:
    """20 bits of the SplitMix64 hash (Steele, Lea and Flood, 2014) of each number."""
    x = (numbers.astype(np.uint64) + np.uint64((salt + 1) << 36)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return (x >> np.uint64(44)).astype(np.int64)
