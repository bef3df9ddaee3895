"""A compiled circuit held against its rules, read cell by cell, on windows as wide as they are."""

import ctypes
import math

import numpy as np

from tlmpi.arrays import Words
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
    rows = [matching(windows, before) for before in process.patterns[0]]
    outcomes, matches = windows.copy(), np.zeros(WINDOWS, int)
    before = _packed(dynamics, windows, words)
    expected, earlier = before.copy(), np.zeros(len(rows), bool)
    for level, own in enumerate([earlier, *active]):  # each from the one before, which is quicker
        for rule in (*np.flatnonzero(earlier & ~own), *np.flatnonzero(own & ~earlier)):
            old, new = process.patterns[:, rule]
            matches[rows[rule]] += 1 if own[rule] else -1
            outcomes[rows[rule]] = overwritten(windows[rows[rule]], new if own[rule] else old)
            for cell in np.flatnonzero(old != new).tolist():
                _pack_cell(dynamics, outcomes, cell, expected)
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


def _packed(dynamics: RuleDynamics, windows: Cells, words: int) -> Words:
    """[part, site, plane, word]: each part is a batch, with a window for each configuration."""
    shape = WINDOWS // 64 // words, dynamics.process.width, dynamics.planes, words
    packed = np.zeros(shape, np.uint64)
    for cell in range(windows.shape[1]):
        _pack_cell(dynamics, windows, cell, packed)
    return packed


def _pack_cell(dynamics: RuleDynamics, windows: Cells, cell: int, packed: Words) -> None:
    site, lane = divmod(cell, dynamics.process.lanes)
    first, stop = dynamics.first_planes[lane : lane + 2]
    bits = windows[:, cell] >> np.arange(stop - first, dtype=np.int8)[:, None] & 1
    planes = np.packbits(bits, axis=1, bitorder="little").view(np.uint64)
    packed[:, site, first:stop] = planes.reshape(stop - first, len(packed), -1).swapaxes(0, 1)
