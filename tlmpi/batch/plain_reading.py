"""A compiled circuit held against its rules, read cell by cell, on windows as wide as they are."""

import ctypes
import math

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.batch.gates import COUNTER_PLANES
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.rules.process import WILD, Cells, Process, matching, overwritten

WINDOWS = 4096
SITE_LEVELS = 200  # that are tried, beyond two for each rule, where many rates depend on the site
_APPLY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)
_IDLE = -1  # in place of a threshold


def misreading(address: int, dynamics: RuleDynamics, words: int, ring: int = 0) -> str:
    """What is wrong with the circuit at that address, or with its levels. Empty if nothing is.

    A circuit for a whole `ring` meets its windows across that ring's end too.
    """
    if not _levels_add_up(dynamics):
        return "their levels do not add up to their rates"
    reading, apply, width = _Reading(dynamics, words), _APPLY(address), dynamics.process.width
    (count, rules), site_words = dynamics.active.shape, dynamics.planes * words
    cells = np.zeros((1 + (ring or width), dynamics.planes, words), np.uint64)
    for level in np.linspace(0, count, 1 + min(count, 2 * rules + SITE_LEVELS)).round().astype(int):
        if level:
            own = dynamics.active[level - 1]
            reading.go_to(np.where(own, dynamics.thresholds[level - 1], _IDLE))
        found = reading.before.copy()
        counters = np.zeros((len(found), dynamics.flows, 2, COUNTER_PLANES, words), np.uint64)
        for part, window in enumerate(found):
            first = (-part - level) % width + ring - width if ring else 0
            sites = 1 + (first + np.arange(width)) % (ring or width)
            event = np.array([level << 16 | sites[0] * site_words, 0, 0], np.uint64)
            cells[sites] = window
            apply(cells.ctypes.data, event.ctypes.data, 1, counters[part].ctypes.data)
            window[:] = cells[sites]
        moved = reading.matches.max() <= 1 and np.array_equal(found, reading.after)
        if not (moved and np.array_equal(_counted(counters), reading.flows)):
            listed = (
                str(dynamics.process.rules[x]) for x in np.flatnonzero(reading.thresholds >= 0)
            )
            return f"an event that should apply {', '.join(listed) or 'no rule'} does otherwise"
    return ""


def _levels_add_up(dynamics: RuleDynamics) -> bool:
    """A rule's rate on a site is that of its levels whose threshold the site's rank reaches."""
    rates, ground = np.array([level.rate for level in dynamics.single.moves]), dynamics.ground
    for rule, fastest in enumerate(dynamics.process.rates):
        values, own = (
            ground.profiles[rule].values if ground else [fastest],
            dynamics.active[:, rule],
        )
        found = np.bincount(dynamics.thresholds[own, rule], rates[own], len(values)).cumsum()
        if not np.allclose(found, values, rtol=1e-12 * len(values) ** 0.5, atol=0):
            return False
    return True


class _Reading:
    """What an event makes of the windows. Each level follows from the last, which is quicker."""

    def __init__(self, dynamics: RuleDynamics, words: int) -> None:
        self.dynamics, self.words, self.windows = dynamics, words, _windows(dynamics.process)
        self.before, self.anchors = np.zeros(_shape(dynamics, words), np.uint64), _anchors(dynamics)
        np.bitwise_xor.at(self.before, *_bits(dynamics, words, np.arange(WINDOWS), self.windows))
        for site in range(dynamics.process.width) if dynamics.ground else ():
            assert dynamics.ground
            bits = dynamics.ground.planes.take(self.anchors + site, axis=1, mode="wrap")
            packed = np.packbits(bits, axis=1, bitorder="little").copy().view(np.uint64)
            parts = packed.reshape(len(bits), len(self.before), words).swapaxes(0, 1)
            self.before[:, site, dynamics.moving_planes :] = parts
        self.after, self.matches = self.before.copy(), np.zeros(WINDOWS, int)
        self.flows = np.zeros((WINDOWS, dynamics.flows), np.int64)
        self.thresholds = np.full(len(dynamics.process.rules), _IDLE)
        self._effects: dict[int, tuple[IntArray, tuple[IntArray, ...], Words]] = {}

    def go_to(self, thresholds: IntArray) -> None:
        for rule in np.flatnonzero(thresholds != self.thresholds).tolist():
            if self.thresholds[rule] != _IDLE:
                self._add(rule, -1)
            if thresholds[rule] != _IDLE:
                self._effects[rule] = self._effect(rule, thresholds[rule])
                self._add(rule, 1)
        self.thresholds = thresholds

    def _effect(self, rule: int, threshold: int) -> tuple[IntArray, tuple[IntArray, ...], Words]:
        """The windows in which it acts, and the bits that it flips."""
        old, new = self.dynamics.process.patterns[:, rule]
        rows = matching(self.windows, old)
        if ground := self.dynamics.ground:
            rows = rows[ground.profiles[rule].ranks[self.anchors[rows]] >= threshold]
        change = self.windows[rows] ^ overwritten(self.windows[rows], new)
        return rows, *_bits(self.dynamics, self.words, rows, change)

    def _add(self, rule: int, sign: int) -> None:
        (rows, places, bits), ground = self._effects[rule], self.dynamics.ground
        self.matches[rows] += sign
        np.bitwise_xor.at(self.after, places, bits)
        for anchor, _, amounts in ground.crossings[rule] if ground else ():
            self.flows[rows[self.anchors[rows] == anchor]] += sign * amounts


def _anchors(dynamics: RuleDynamics) -> IntArray:
    """For each window. Half of them lie where a wall or the bond is near."""
    if not (ground := dynamics.ground):
        return np.zeros(WINDOWS, np.int64)
    L, width, rng = ground.planes.shape[1], dynamics.process.width, _generator(1)
    marked = (one.anchor for own in ground.crossings for one in own)
    special = rng.choice(sorted({*range(-width, width), *marked}), WINDOWS) % L
    return np.where(rng.random(WINDOWS) < 0.5, special, rng.integers(L, size=WINDOWS))


def _counted(counters: Words) -> IntArray:
    """[window, flow], from [part, flow, right or left, plane, word]."""
    found = np.zeros((WINDOWS, counters.shape[1]), np.int64)
    for plane in np.flatnonzero(counters.any(axis=(0, 1, 2, 4))):
        octets = np.ascontiguousarray(counters[:, :, :, plane]).view(np.uint8)
        bits = np.unpackbits(octets, axis=-1, bitorder="little").astype(np.int64)
        found += (bits[:, :, 0] - bits[:, :, 1]).swapaxes(1, 2).reshape(found.shape) << plane
    return found


def _generator(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed))


def _windows(process: Process) -> Cells:
    """All that there are; or else some with each rule's left side, whole or with a cell redrawn."""
    sizes = process.sizes * process.width
    if math.prod(sizes) <= WINDOWS:
        places = np.cumprod([1, *sizes[:-1]])
        return (np.arange(WINDOWS)[:, None] // places % sizes).astype(np.int8)
    rng = _generator(0)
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
