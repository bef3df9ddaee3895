"""A compiled circuit held against its rules, read cell by cell, on windows as wide as they are."""

import ctypes
import math

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.rules.process import WILD, Cells, Process, matching, overwritten

WINDOWS = 4096
_APPLY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def misreading(address: int, dynamics: RuleDynamics, words: int) -> str:
    """What is wrong with the circuit at that address, or with its levels. Empty if nothing is."""
    process, active = dynamics.process, dynamics.active
    rates = np.array([level.rate for level in dynamics.single.moves]) @ active
    if not np.allclose(rates, process.rates, rtol=1e-12, atol=0):
        return "their levels do not add up to their rates"

    windows, apply = _windows(process), _APPLY(address)
    before, rows, changes = np.zeros(_shape(dynamics, words), np.uint64), [], []
    np.bitwise_xor.at(before, *_bits(dynamics, words, np.arange(WINDOWS), windows))
    for old, new in process.patterns.swapaxes(0, 1):
        rows.append(matched := matching(windows, old))
        change = windows[matched] ^ overwritten(windows[matched], new)
        changes.append(_bits(dynamics, words, matched, change))

    expected, matches, earlier = before.copy(), np.zeros(WINDOWS, int), np.zeros(len(rows), bool)
    for level, own in enumerate([earlier, *active]):  # each from the one before, which is quicker
        for rule in np.flatnonzero(own != earlier):
            matches[rows[rule]] += 1 if own[rule] else -1
            np.bitwise_xor.at(expected, *changes[rule])
        found, event, earlier = before.copy(), np.array([level << 16, 0, 0], np.uint64), own
        for part in range(found.ctypes.data, found.ctypes.data + found.nbytes, found[0].nbytes):
            apply(part, event.ctypes.data, 1)
        if matches.max() > 1 or not np.array_equal(found, expected):
            listed = ", ".join(str(process.rules[rule]) for rule in np.flatnonzero(own))
            return f"an event that should apply {listed or 'no rule'} does otherwise"
    return ""


def _windows(process: Process) -> Cells:
    """All that there are; or else some with each rule's left side, whole or with a cell redrawn."""
    sizes = process.sizes * process.width
    if math.prod(sizes) <= WINDOWS:
        places = np.cumprod([1, *sizes[:-1]])
        return (np.arange(WINDOWS)[:, None] // places % sizes).astype(np.int8)
    rng = np.random.Generator(np.random.PCG64(0))
    drawn = rng.integers(sizes, size=(WINDOWS, len(sizes))).astype(np.int8)
    patterns = np.resize(process.patterns[0], drawn.shape)
    redrawn = (rng.random(drawn.shape) * (patterns != WILD)).argmax(axis=1)
    patterns[np.arange(WINDOWS // 4, WINDOWS), redrawn[WINDOWS // 4 :]] = WILD
    return overwritten(drawn, patterns)


def _shape(dynamics: RuleDynamics, words: int) -> tuple[int, ...]:
    """[part, site, plane, word]: each part is a batch, with a window for each configuration."""
    return WINDOWS // 64 // words, dynamics.process.width, dynamics.planes, words


def _bits(
    dynamics: RuleDynamics, words: int, windows: IntArray, cells: Cells
) -> tuple[tuple[IntArray, ...], Words]:
    """(the word, the bit in it) for each set bit of these windows' cells."""
    found = [np.nonzero(cells >> bit & 1) for bit in range(int(cells.max(initial=1)).bit_length())]
    bit = np.repeat(np.arange(len(found)), [len(rows) for rows, _ in found])
    row, cell = np.concatenate(found, axis=1)
    site, lane = np.divmod(cell, dynamics.process.lanes)
    word, place = np.divmod(windows[row], 64)
    plane = np.array(dynamics.first_planes)[lane] + bit
    return (word // words, site, plane, word % words), np.uint64(1) << place.astype(np.uint64)
