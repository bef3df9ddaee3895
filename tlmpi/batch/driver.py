"""A batch: configurations that the kernel moves together, one bit each, in slabs of 512."""

import math
from fractions import Fraction
from functools import cached_property
from itertools import cycle
from pathlib import Path

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.ensembles import CANONICAL, GRAND
from tlmpi.physics.model import Model
from tlmpi.physics.moves import Catalyst, Gate, event_rate, moves_of, paired_moves_of
from tlmpi.plan.source import Source
from tlmpi.team import Team

try:
    import tlmpi._counting as _counting
    import tlmpi._dynamics as _dynamics
except ModuleNotFoundError as missing:
    raise ImportError(
        f"the kernel is not built in {Path(__file__).parents[1]}. Python prefers a clone's source "
        "to the installed tlmpi: run from another folder, or install the clone with "
        "`pip install -e .`"
    ) from missing


def words_for(configurations: int) -> int:
    """64-bit words in a cell of a slab: 1, 2, 4 or 8."""
    return 1 << ((min(configurations, FULL_BATCH) - 1) // 64).bit_length()


def slabs_for(configurations: int) -> int:
    return -(-configurations // FULL_BATCH)


def buffer_words(model: Model, L: int, configurations: int) -> int:
    """The size of a batch, padded so that it holds the kernel's layout or the rows."""
    cells = 64 * (L * model.m // 64 + 1) * model.lanes
    return cells * words_for(configurations) * slabs_for(configurations)


class Batch:
    """Configurations first .. size - 1 of batch `index`. Their bits depend on neither number.

    `first` is a multiple of 512. The methods count from there, and `self.size` is the number held.
    """

    def __init__(
        self,
        model: Model,
        L: int,
        source: Source,
        index: int,
        size: int,
        path: str,
        team: Team,
        first: int = 0,
    ) -> None:
        if first % FULL_BATCH or not 0 <= first < size:
            raise TlmpiError(
                f"first = {first} and size = {size} are no part of a batch; give a multiple of "
                f"{FULL_BATCH} for first, and a size above it"
            )
        self.model, self.L, self.team, self.instruction_set = model, L, team, path
        self.first, self.size = first, size - first
        self.words, self.slabs = words_for(self.size), slabs_for(self.size)
        self.rate = event_rate(model)
        self.next_epoch = 0  # the first whose random numbers are unused
        seeds = np.random.SeedSequence(source.seed, spawn_key=(index,))
        self.key = seeds.generate_state(2, np.uint64).astype(np.uint64)
        state, spare = (_aligned_zeros(buffer_words(model, L, self.size)) for _ in range(2))
        moves = _move_table(model, self.words, paired=False)
        self.ring = _dynamics.Ring(
            state, spare, L, moves, source.tile, self.key, path, first // FULL_BATCH, self.slabs
        )

    @cached_property
    def waves(self) -> _dynamics.Waves:
        return _dynamics.Waves(self.ring, _move_table(self.model, self.words, paired=True))

    def draw(self, ensemble: str = CANONICAL) -> None:
        """Start from independent draws of the stationary measure."""
        model, rows = self.model, self._spare_as_rows()
        where = self.key, self.first

        def fill(low: int, high: int) -> None:
            if ensemble == GRAND:
                shares = (Fraction(density) / model.m for density in model.densities)
                chances = np.array([int(2**64 * share) for share in shares], np.uint64)
                _counting.draw_free_rows(rows, low, high, self.L * model.m, chances, *where)
            else:
                particles = np.array(model.particles(self.L))
                _counting.draw_rows(rows, low, high, self.L * model.m, particles, *where)

        self.team.split(fill, 0, self.size, rows.size)
        self._start_from(rows)

    def place(self, n: np.ndarray) -> None:
        """Start from these occupation numbers: [configuration, lane, site], or one for all.

        A site's channels are all alike to the dynamics, so its particles take the first ones.
        """
        rows = self._spare_as_rows()
        rows[:] = 0
        for row, one in zip(rows[: self.size].view(np.uint8), cycle(n), strict=False):
            full = one[:, :, None] > np.arange(self.model.m)
            packed = np.packbits(full.reshape(self.model.lanes, -1), axis=1, bitorder="little")
            row[:, : packed.shape[1]] = packed
        self._start_from(rows)

    def frozen(self) -> tuple[Words, IntArray]:
        """(state, offsets), for a checkpoint. They are views, and hold until the batch moves."""
        return self.ring.state, self.ring.offsets

    def thaw(self, state: Words, offsets: IntArray) -> None:
        """Take up what `frozen` gave. The caller knows the epoch at which to go on."""
        self.ring.state[:], self.ring.offsets[:], self.next_epoch = state, offsets, 0

    def advance(
        self,
        first_epoch: int,
        epochs: int,
        duration: float,
        shift_every: int,
        paired: bool = False,
        first_shift: int = 0,
    ) -> None:
        """Run `epochs` epochs of this duration each. An epoch's number sets its random numbers.

        Those numbered first_shift + k * shift_every begin with a shift; `shift_every` 0 is none.
        """
        if first_epoch < self.next_epoch:
            raise TlmpiError(
                f"first_epoch = {first_epoch}, but this batch has run up to epoch "
                f"{self.next_epoch}, and an epoch that is used again repeats its random numbers; "
                "pass first_epoch=batch.next_epoch, or let tlmpi.snapshots do the counting"
            )
        if not (epochs >= 0 and 0 <= duration < math.inf):
            raise TlmpiError(
                f"{epochs} epochs of duration {duration} are no stretch of time; give finite "
                "numbers from 0 up"
            )
        mover = self.waves if paired else self.ring
        events = self.rate * self.L * duration * self.slabs
        hands = min(self.team.hands(events), mover.tiles)
        bounds = sweep_bounds(mover.tiles, hands)
        work = _dynamics.Epochs(
            mover, first_epoch, epochs, duration, shift_every, bounds, first_shift
        )
        self.next_epoch = first_epoch + epochs
        self.team.each(work.work, [()] * hands, events)

    def rows(self) -> Words:
        """[configuration, lane, word], still rotated. They last until the batch moves again."""
        rows = self._spare_as_rows()
        self._transpose(rows, to_rows=True)
        return rows

    def counts(
        self, rows: Words, low: int, high: int, site: int, width: int, bins: int
    ) -> np.ndarray:
        """[configuration low .. high - 1, lane, bin]: particles in bins of `width` from `site` on.

        Sites are each configuration's own: its rotation is undone.
        """
        m = self.model.m
        starts = (site + self.ring.offsets[low:high]) % self.L * m
        return _counting.count(
            rows[low:high], self.L * m, starts, width * m, bins, self.instruction_set
        )

    def particles(self, rows: Words) -> IntArray:
        """[configuration, lane]: the particles on the whole ring."""
        words, rest = divmod(self.L * self.model.m, 64)
        whole = np.bitwise_count(rows[: self.size, :, :words]).sum(axis=-1, dtype=np.int64)
        return whole + np.bitwise_count(rows[: self.size, :, words] & np.uint64(2**rest - 1))

    def occupations(self) -> np.ndarray:
        """[configuration, lane, site]: the occupation numbers n."""
        return self.counts(self.rows(), 0, self.size, 0, 1, self.L)

    def _spare_as_rows(self) -> Words:
        return self.ring.spare.reshape(64 * self.words * self.slabs, self.model.lanes, -1)

    def _start_from(self, rows: Words) -> None:
        self._transpose(rows, to_rows=False)
        self.ring.offsets[:], self.next_epoch = 0, 0

    def _transpose(self, rows: Words, to_rows: bool) -> None:
        slabs = list(
            zip(*(np.split(both, self.slabs) for both in (self.ring.state, rows)), strict=True)
        )

        def copy(low: int, high: int) -> None:
            for cells, their_rows in slabs:
                _counting.transpose(cells, their_rows, low, high, to_rows, self.instruction_set)

        self.team.split(copy, 0, rows.shape[2], rows.size)


def sweep_bounds(tiles: int, threads: int) -> list[int]:
    """Ranges of tiles for threads to take in turn. They shrink, so that all end together."""
    bounds = [0]
    while (left := tiles - bounds[-1]) > 0:
        bounds.append(bounds[-1] + (max(1, left // (2 * threads)) if threads > 1 else left))
    return bounds


def _aligned_zeros(words: int) -> Words:
    """A cell of a full batch is then one cache line, not parts of two."""
    buffer = np.zeros(words + 8, np.uint64)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + words]


def _move_table(model: Model, words: int, paired: bool) -> _dynamics.Moves:
    def row(gate: Gate) -> tuple[int, int, int]:
        if isinstance(gate, Catalyst):
            return gate.lane, gate.site, gate.must_be_empty
        return _dynamics.GATE_ALWAYS if gate else _dynamics.GATE_NEVER, 0, 0

    moves = paired_moves_of(model) if paired else moves_of(model)
    table = np.array([(move.lane, *row(move.right), *row(move.left)) for move in moves], np.int64)
    rates = np.array([move.rate for move in moves])
    return _dynamics.Moves(table, rates, model.lanes, model.m, words, paired)
