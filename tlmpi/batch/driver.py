"""A batch: configurations that the kernel moves together, one bit each, in slabs of 512."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from tlmpi.arrays import IntArray, Words
from tlmpi.batch.circuit import compiled
from tlmpi.errors import TlmpiError
from tlmpi.limits import FULL_BATCH
from tlmpi.physics.dynamics import Catalyst, Dynamics, Gate
from tlmpi.physics.rules.levels import RuleDynamics
from tlmpi.physics.starts import Counted, Walk
from tlmpi.plan.kernel_sizes import is_short
from tlmpi.team import Team, cut

try:
    import tlmpi._counting as _counting
    import tlmpi._dynamics as _dynamics
except ModuleNotFoundError as missing:
    raise ImportError(
        f"the kernel is not built in {Path(__file__).parents[1]}. Python prefers a clone's source "
        "to the installed tlmpi: run from another folder, or install the clone with "
        "`pip install -e .`"
    ) from missing

_WORDS_AT_ONCE = 2**16


def words_for(configurations: int) -> int:
    """64-bit words in a cell of a slab: 1, 2, 4 or 8."""
    return 1 << ((min(configurations, FULL_BATCH) - 1) // 64).bit_length()


def slabs_for(configurations: int) -> int:
    return -(-configurations // FULL_BATCH)


def buffer_words(dynamics: Dynamics, L: int, configurations: int) -> int:
    """The size of a batch, padded so that it holds the kernel's layout or the rows."""
    cells = 64 * (L * dynamics.capacity // 64 + 1) * dynamics.planes
    return cells * words_for(configurations) * slabs_for(configurations)


def stream_key(seed: int, batch: int = 0, stage: int = 0) -> Words:
    """Of all a batch's random streams. No stage has 10^12 batches, so no two share a key."""
    seeds = np.random.SeedSequence(seed, spawn_key=(stage * 10**12 + batch,))
    return seeds.generate_state(2, np.uint64).astype(np.uint64)


class Batch:
    """Configurations first .. size - 1 of the batch with this key. No bit depends on either number.

    `first` is a multiple of 512. The methods count from there, and `self.size` is the number held.
    The run has `earlier` configurations in other batches before it.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        L: int,
        key: Words,
        tile: int,
        size: int,
        instruction_set: str,
        team: Team,
        first: int = 0,
        earlier: int = 0,
    ) -> None:
        if first % FULL_BATCH or not 0 <= first < size:
            raise TlmpiError(
                f"first = {first} and size = {size} are no part of a batch; give a multiple of "
                f"{FULL_BATCH} for first, and a size above it"
            )
        self.dynamics, self.L, self.key = dynamics, L, key
        self.team, self.instruction_set = team, instruction_set
        self.first, self.size, self._length = first, size - first, L * dynamics.capacity
        self.words, self.slabs = words_for(self.size), slabs_for(self.size)
        self.number = earlier + first
        self.rate = dynamics.single.rate
        self.next_epoch = 0  # the first whose random numbers are unused
        state, spare = (_aligned_zeros(buffer_words(dynamics, L, self.size)) for _ in range(2))
        short = is_short(dynamics, L, tile)
        if isinstance(dynamics, RuleDynamics):
            # It owns the code.
            self._circuit = compiled(dynamics, self.words, instruction_set, L * short)
            moves = _level_table(dynamics, self.words, self._circuit.address)
        else:
            moves = _move_table(dynamics, self.words, paired=False)
        self.ring = _dynamics.Ring(
            state, spare, L, moves, tile, key, instruction_set, first // FULL_BATCH, self.slabs
        )
        self._single = _dynamics.ShortRing(self.ring) if short else self.ring

    @cached_property
    def waves(self) -> _dynamics.Waves:
        return _dynamics.Waves(self.ring, _move_table(self.dynamics, self.words, paired=True))

    def scatter(self, particles: Sequence[int]) -> None:
        """Start with so many particles of each species, on cells that are drawn at random."""
        self._draw(particles, free=False)

    def toss(self, densities: Sequence[float]) -> None:
        """Start with each cell filled at random by itself."""
        shares = (Fraction(density) / self.dynamics.capacity for density in densities)
        self._draw([int(2**64 * share) for share in shares], free=True)

    def walk(self, walk: Walk) -> None:
        """Start from rings that are drawn as closed walks. The dynamics are those of rules."""
        assert isinstance(self.dynamics, RuleDynamics)
        planes = self.dynamics.first_planes
        kind = _counting.CountedWalker if isinstance(walk, Counted) else _counting.StepwiseWalker
        rows = self._spare_as_rows()

        def draw(low: int, high: int) -> None:
            if not kind(walk, planes, self.L).draw(rows, low, high, self.key, self.first):
                raise TlmpiError(
                    f"no ring of L = {self.L} sites was found that has these particle numbers; "
                    'change L or the densities, or set ensemble = "grand"'
                )

        self.team.split(draw, 0, self.size, 64 * rows.size)
        self._start_from(rows)

    def place(self, n: Iterable[np.ndarray]) -> None:
        """Start from these occupation numbers [species, site]. If they are too few, they repeat.

        A site's cells are all alike to the dynamics, so its particles take the first ones.
        """
        rows, count, dynamics = self._spare_as_rows(), 0, self.dynamics
        each, at_once = (
            islice(n, self.size),
            1 + _WORDS_AT_ONCE // (self._length * dynamics.species),
        )
        while some := list(islice(each, at_once)):
            planes = dynamics.to_planes(np.array(some))
            rows[count : count + len(some), : dynamics.moving_planes] = self._packed(planes)
            count += len(some)
        while count < len(rows):
            rows[count : 2 * count] = rows[: min(count, len(rows) - count)]
            count *= 2
        self._start_from(rows)

    def draw_each(self, draw: Callable[[np.random.Generator], np.ndarray]) -> None:
        """The same from a function, which gets a generator of its own for each configuration."""
        seeds = (
            np.random.SeedSequence(self.key.tolist(), spawn_key=(self.first + configuration,))
            for configuration in range(self.size)
        )
        self.place(draw(np.random.Generator(np.random.PCG64(seed))) for seed in seeds)

    def frozen(self) -> tuple[Words, IntArray, IntArray]:
        """(state, offsets, flows), for a checkpoint. They are views, and hold until it moves."""
        return self.ring.state, self.ring.offsets, self.ring.flows

    def thaw(self, state: Words, offsets: IntArray, flows: IntArray | int) -> None:
        """Take up what `frozen` gave. The caller knows the epoch at which to go on."""
        self.ring.state[:], self.ring.offsets[:], self.next_epoch = state, offsets, 0
        self.ring.flows[:] = flows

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
        mover = self.waves if paired else self._single
        events = self.rate * self.L * duration * self.slabs
        hands = min(self.team.hands(events), mover.tiles)
        bounds = sweep_bounds(mover.tiles, hands)
        work = _dynamics.Epochs(
            mover, first_epoch, epochs, duration, shift_every, bounds, first_shift
        )
        self.next_epoch = first_epoch + epochs
        self.team.each(work.work, [()] * hands, events)

    def rows(self) -> Words:
        """[configuration, plane, word], still rotated. They last until the batch moves again."""
        rows = self._spare_as_rows()
        self._transpose(rows, to_rows=True)
        return rows

    def counts(
        self, rows: Words, low: int, high: int, site: int, width: int, bins: int
    ) -> np.ndarray:
        """[configuration low .. high - 1, species, bin], in bins of `width` from `site` on.

        Sites are each configuration's own: its rotation is undone.
        """
        m = self.dynamics.capacity
        starts = (site + self.ring.offsets[low:high]) % self.L * m
        species = self.dynamics.to_species(rows[low:high])
        return _counting.count(species, self._length, starts, width * m, bins, self.instruction_set)

    def profile(self, rows: Words, low: int, high: int) -> tuple[IntArray, IntArray]:
        """Those configurations' particles, as [species, site] and [species, configuration]."""
        dynamics, m, own = self.dynamics, self.dynamics.capacity, rows[low:high]
        own = own if dynamics.planes_are_species else dynamics.to_species(own)
        rest = self._length, self.ring.offsets[low:high] * m, self.instruction_set
        cells, totals = _counting.add_rows(own, dynamics.species, *rest)
        return cells.reshape(len(cells), self.L, m).sum(axis=2) if m > 1 else cells, totals

    def particles(self, rows: Words) -> IntArray:
        """[configuration, species]: the particles on the whole ring."""
        words, rest = divmod(self._length, 64)
        found = np.empty((self.size, self.dynamics.species), np.int64)
        for low, high in cut(0, self.size, 1 + rows.size // _WORDS_AT_ONCE):
            own = self.dynamics.to_species(rows[low:high])
            found[low:high] = np.bitwise_count(own[..., :words]).sum(axis=-1, dtype=np.int64)
            found[low:high] += np.bitwise_count(own[..., words] & np.uint64(2**rest - 1))
        return found

    def occupations(self) -> np.ndarray:
        """[configuration, species, site]: the occupation numbers n."""
        return self.counts(self.rows(), 0, self.size, 0, 1, self.L)

    def _draw(self, amounts: Sequence[int], free: bool) -> None:
        rows = self._spare_as_rows()
        rest = self._length, np.array(amounts, np.uint64), free, self.key, self.first
        self.team.split(
            lambda i, j: _counting.draw_rows(rows, i, j, *rest), 0, self.size, rows.size
        )
        self._start_from(rows)

    def _spare_as_rows(self) -> Words:
        return self.ring.spare.reshape(64 * self.words * self.slabs, self.dynamics.planes, -1)

    def _start_from(self, rows: Words) -> None:
        if ground := self.dynamics.ground:  # a timing may take a shorter ring than the ground's
            full = self.dynamics.capacity * ground.planes[:, : self.L]
            rows[:, self.dynamics.moving_planes :] = self._packed(full)
        self._transpose(rows, to_rows=False)
        self.ring.offsets[:], self.ring.flows[:], self.next_epoch = 0, 0, 0

    def _packed(self, full: np.ndarray) -> Words:
        """[..., plane, word], from the number of full cells on each [..., plane, site]."""
        cells = np.zeros((*full.shape[:-1], 64 * (self._length // 64 + 1)), bool)
        channels = full[..., None] > np.arange(self.dynamics.capacity)
        cells[..., : self._length] = channels.reshape(*full.shape[:-1], self._length)
        return np.packbits(cells, axis=-1, bitorder="little").view(np.uint64)

    def _transpose(self, rows: Words, to_rows: bool) -> None:
        state, slabs = self.ring.state.reshape(self.slabs, -1), range(self.slabs)
        own = rows.reshape(self.slabs, -1, *rows.shape[1:])

        def copy(low: int, high: int) -> None:
            for k in slabs:
                _counting.transpose(state[k], own[k], low, high, to_rows, self.instruction_set)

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


def _level_table(dynamics: RuleDynamics, words: int, circuit: int) -> _dynamics.Moves:
    rates = np.array([level.rate for level in dynamics.single.moves])
    rows = np.tile([0, *[_dynamics.GATE_NEVER, 0, 0] * 2], (len(rates), 1))
    return _dynamics.Moves(
        rows, rates, dynamics.planes, 1, words, False, circuit, dynamics.span, dynamics.flows
    )


def _move_table(dynamics: Dynamics, words: int, paired: bool) -> _dynamics.Moves:
    def row(gate: Gate) -> tuple[int, int, int]:
        if isinstance(gate, Catalyst):
            return gate.species, gate.site, gate.must_be_empty
        return _dynamics.GATE_ALWAYS if gate else _dynamics.GATE_NEVER, 0, 0

    moves = dynamics.hops(paired).moves
    table = np.array(
        [(move.species, *row(move.right), *row(move.left)) for move in moves], np.int64
    )
    rates = np.array([move.rate for move in moves])
    return _dynamics.Moves(
        table, rates, dynamics.planes, dynamics.capacity, words, paired, flows=dynamics.flows
    )
