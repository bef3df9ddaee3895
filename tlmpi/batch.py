"""A batch: up to 512 configurations that the kernel moves together, one bit each."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np

from tlmpi.arrays import Words
from tlmpi.errors import TlmpiError
from tlmpi.physics.model import Model
from tlmpi.physics.moves import Catalyst, Gate, event_rate, moves_of, paired_moves_of
from tlmpi.plan.source import Source
from tlmpi.team import Team, cut

try:
    import tlmpi._counting as _counting
    import tlmpi._dynamics as _dynamics
except ModuleNotFoundError as missing:
    raise ImportError(
        f"the kernel is not built in {Path(__file__).parent}. Python prefers a clone's source to "
        "the installed tlmpi: run from another folder, or install the clone with `pip install -e .`"
    ) from missing

KERNEL_PATHS = ("avx512", "avx2", "portable")


def kernel_paths() -> list[str]:
    """The paths that this CPU can run, fastest first."""
    return [path for path in KERNEL_PATHS if _dynamics.available(path)]


def kernel_path(wanted: str | None = None) -> str:
    """`wanted`, else the path that TLMPI_KERNEL names, else the fastest."""
    wanted = (wanted or os.environ.get("TLMPI_KERNEL") or "auto").lower()
    paths = kernel_paths()
    if wanted != "auto" and wanted not in paths:
        fault = "is not one that this CPU can run" if wanted in KERNEL_PATHS else "is unknown"
        raise TlmpiError(
            f"kernel path {wanted!r} {fault}; set --kernel or TLMPI_KERNEL to auto, "
            f"{', '.join(paths)}"
        )
    return paths[0] if wanted == "auto" else wanted


def words_for(configurations: int) -> int:
    """64-bit words in a cell: 1, 2, 4 or 8."""
    return 1 << ((configurations - 1) // 64).bit_length()


def buffer_words(model: Model, L: int, configurations: int) -> int:
    """The size of a batch, padded so that it holds the kernel's layout or the rows."""
    return 64 * (L * model.m // 64 + 1) * model.lanes * words_for(configurations)


class Batch:
    """Configurations 0 .. size - 1 of batch `index`. Their bits do not depend on `size`."""

    def __init__(
        self, model: Model, L: int, source: Source, index: int, size: int, path: str, team: Team
    ) -> None:
        self.model, self.L, self.size, self.path, self.team = model, L, size, path, team
        self.words = words_for(size)
        self.rate = event_rate(model)
        seeds = np.random.SeedSequence(source.seed, spawn_key=(index,))
        self.key = seeds.generate_state(2, np.uint64).astype(np.uint64)
        state, spare = (_aligned_zeros(buffer_words(model, L, size)) for _ in range(2))
        moves = _move_table(model, self.words, paired=False)
        self.ring = _dynamics.Ring(state, spare, L, moves, source.tile, self.key, path)

    @cached_property
    def waves(self) -> _dynamics.Waves:
        return _dynamics.Waves(self.ring, _move_table(self.model, self.words, paired=True))

    def draw(self) -> None:
        """Start from independent, uniformly random configurations at fixed particle numbers."""
        rows, length = self._spare_as_rows(), self.L * self.model.m
        particles = np.array(self.model.particles(self.L))
        self.team.split(
            lambda low, high: _counting.draw_rows(rows, low, high, length, particles, self.key),
            0, self.size, rows.size,
        )  # fmt: skip
        self._transpose(rows, to_rows=False)

    def advance(
        self, first_epoch: int, epochs: int, duration: float, shift_every: int, paired: bool = False
    ) -> None:
        """Run `epochs` epochs of this duration each. No epoch number may be used twice.

        Those whose number is a multiple of `shift_every` begin with a shift; 0 is none.
        """
        mover, events = self.waves if paired else self.ring, self.rate * self.L * duration
        hands = min(self.team.hands(events), mover.tiles)
        if hands == 1:
            mover.advance(first_epoch, epochs, duration, shift_every)
            return
        sweeps = self.sweeps(hands, paired)
        for epoch in range(first_epoch, first_epoch + epochs):
            mover.begin(epoch, duration, shift_every)
            self.team.each(mover.sweep, sweeps, events)
            if paired:
                self.team.each(self.waves.close, sweeps, events)
            mover.finish()

    def sweeps(self, threads: int, paired: bool = False) -> list[tuple[int, int]]:
        """Ranges of tiles. A few for each thread even out their speeds; each adds a late seam."""
        tiles = (self.waves if paired else self.ring).tiles
        return cut(0, tiles, threads * max(1, min(8, tiles // (8 * threads))))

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
        return _counting.count(rows[low:high], self.L * m, starts, width * m, bins, self.path)

    def occupations(self) -> np.ndarray:
        """[configuration, lane, site]: the occupation numbers n."""
        return self.counts(self.rows(), 0, self.size, 0, 1, self.L)

    def _spare_as_rows(self) -> Words:
        return self.ring.spare.reshape(64 * self.words, self.model.lanes, -1)

    def _transpose(self, rows: Words, to_rows: bool) -> None:
        def copy(low: int, high: int) -> None:
            _counting.transpose(self.ring.state, rows, low, high, to_rows, self.path)

        self.team.split(copy, 0, rows.shape[2], rows.size)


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
