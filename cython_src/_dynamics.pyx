"""Exact continuous-time dynamics of a batch: epochs, tiles and seams. See docs/kernel.md.

The state is [slab, site, channel, lane, word], with one bit of a word for each configuration.
A slab holds up to 512 of them. Events are drawn and ordered as the first slab moves, and the
others follow, a tile at a time.
"""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport abs, calloc, free, realloc
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_poisson, random_standard_gamma
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from vectors cimport *

import numpy as np

cdef extern from "threads.h" nogil:
    int64_t add_atomically(int64_t* counter, int64_t step)
    bint wait_until(int64_t* counter, int64_t goal, int64_t* failed)

include "moves.pxi"
include "waiting.pxi"
include "movers.pxi"
include "waves.pxi"
include "short_ring.pxi"

cdef enum:
    MARGIN = 2  # sites that a zone may grow before a chunk is sifted again
    MOST_SLABS = 8
    AFTER_ALL = 2  # beyond any share of an epoch; a compiler may assume that nothing is infinite

cdef enum Task:
    DRAWING, MOVING, ORDERING, FETCHING, SHIFTING

TASKS = "drawing", "moving", "ordering", "fetching", "shifts"
SMALLEST_TILE = 4  # below this, events would reach across a whole tile
TILE_WORDS = 2 ** 16  # what an event's offsets can reach: a tile, a smallest one and two sites


ctypedef struct Tile:
    Waiting left, right
    bint met  # the two zones met, so `left` holds the events of both


ctypedef struct Shift:  # of one slab
    int64_t common, distance  # all rotate by `common`, and those in the mask by `distance` more
    uint64_t mask[8]


def available(str instruction_set):
    """Whether this CPU can run it."""
    return find_loops(instruction_set.encode()) != NULL


def stream_seed(const uint64_t[::1] key, uint64_t c0, uint64_t c1, uint64_t c2, uint64_t c3):
    """The four words that seed the stream with this counter."""
    return open_stream(&key[0], c0, c1, c2, c3).s


@cython.final
cdef class Ring(Mover):
    """Some slabs of a batch, and their single hops or compiled rules. `spare` holds nothing that lasts.

    In an epoch that begins with a shift, about half of the configurations rotate.
    Configuration c has been rotated by offsets[c] sites in all.
    """

    cdef readonly object offsets
    cdef readonly int64_t meetings
    cdef tuple buffers
    cdef uint64_t[::1] window  # for the sites of an event that lies across the ring's end
    cdef uint64_t[:, :, :, ::1] counters  # [slab, tile, 2 * kind + leftwards, word], so no threads share one
    cdef object counted
    cdef public object trace  # a list here receives every event and every time, for the tests
    cdef public bint timing  # on one thread: add up `seconds` for each of TASKS, for the benchmark
    cdef readonly double seconds[5]
    cdef const Loops* loops
    cdef Moves moves
    cdef Tile* edges
    cdef uint64_t* now
    cdef uint64_t* before
    cdef int64_t* offset
    cdef uint64_t key[2]
    cdef Shift shifts[MOST_SLABS]
    cdef int64_t L, tile, site_words, slab_words, epoch
    cdef int words, slabs, first_slab
    cdef bint shifting, tracing, swapped
    cdef double duration, last_lap

    def __init__(self, state, spare, int64_t L, Moves moves, int64_t tile, key, str instruction_set,
                 int first_slab, int slabs):
        self.loops, self.moves, self.words = loops_for(instruction_set), moves, moves.words
        self.L, self.tile, self.first_slab, self.slabs = L, tile, first_slab, slabs
        self.site_words = moves.lanes * moves.m * moves.words
        smallest = max(SMALLEST_TILE, moves.span + 1)
        if not (smallest <= min(tile, L) and (tile + smallest + 2) * self.site_words <= TILE_WORDS
                and self.words in (1, 2, 4, 8) and 1 <= slabs <= MOST_SLABS
                and state.size == spare.size >= slabs * L * self.site_words):
            raise ValueError("the ring, its tiles and its buffers do not fit each other")
        self.tiles = (L - smallest) // tile + 1
        self.window = np.zeros((moves.span + 3) * self.site_words, np.uint64)
        self.counters = np.zeros((slabs, self.tiles, 2 * moves.flows, COUNTER_PLANES * self.words), np.uint64)
        self.counted = np.zeros((64 * self.words * slabs, moves.flows), np.int64)
        self.buffers, self.slab_words = (state, spare), state.size // slabs
        self.offsets = np.zeros(64 * self.words * slabs, np.int64)
        cdef uint64_t[::1] now = state, before = spare
        cdef int64_t[::1] offset = self.offsets
        self.now, self.before, self.offset = &now[0], &before[0], &offset[0]
        self.key[0], self.key[1] = key
        self.edges = <Tile*> calloc(self.tiles, sizeof(Tile))
        if not self.edges:
            raise MemoryError

    def __dealloc__(self):
        for tile in range(self.tiles if self.edges else 0):
            release(&self.edges[tile].left)
            release(&self.edges[tile].right)
        free(self.edges)

    @property
    def state(self):
        return self.buffers[1 if self.swapped else 0]

    @property
    def spare(self):
        return self.buffers[0 if self.swapped else 1]

    @property
    def flows(self):
        """[configuration, kind]: the net hops to the right so far. Reading it empties the counters."""
        cdef int64_t[:, ::1] flows = self.counted
        cdef int64_t slab, tile, counter, bit, word
        cdef uint64_t* squares
        for slab in range(self.slabs):
            for tile in range(self.tiles):
                for counter in range(2 * self.moves.flows):
                    squares = &self.counters[slab, tile, counter, 0]
                    self.loops.transpose(squares, self.words)  # each word is then one count
                    for word in range(self.words):
                        for bit in range(64):
                            flows[64 * (slab * self.words + word) + bit, counter >> 1] += (
                                <int64_t> squares[bit * self.words + word] * (1 - 2 * (counter & 1)))
                    memset(squares, 0, 8 * COUNTER_PLANES * self.words)
        return self.counted

    cdef int begin(self, int64_t epoch, double duration, bint shifting) except -1 nogil:
        cdef int slab
        self.epoch, self.duration, self.tracing = epoch, duration, self.trace is not None
        self.shifting = shifting
        if self.shifting:
            for slab in range(self.slabs):
                self.choose_shift(slab)
            self.now, self.before, self.swapped = self.before, self.now, not self.swapped
        return 0

    cdef void choose_shift(self, int slab) noexcept nogil:
        """Slabs also rotate against each other, which is free, and parts their configurations."""
        cdef Stream stream = open_stream(self.key, SHIFT, self.epoch, self.first_slab + slab, 0)
        cdef Shift* shift = &self.shifts[slab]
        cdef int64_t* offset = self.offset + 64 * self.words * slab
        cdef int c
        shift.common = next_below(&stream, self.L) if self.first_slab + slab else 0
        shift.distance = next_below(&stream, self.L)
        for c in range(self.words):
            shift.mask[c] = next_bits(&stream)
        self.loops.add_distances(offset, shift.common, shift.distance, shift.mask, self.words, self.L)

    cdef int sweep(self, int64_t first, int64_t stop, Log* log) except -1 nogil:
        cdef int64_t tile, site, opened = -1
        cdef int slab
        self.start_laps()
        for tile in range(first, stop):
            site, log.count = tile * self.tile, 0
            self.load(0, site, site + self.bonds(tile))
            self.edges[tile].met = self.tiles == 1
            if self.run(tile, log):
                # The zones met. Draw the same events again, to defer them in one list.
                self.edges[tile].met = True
                self.run(tile, NULL)
            self.lap(ORDERING)
            for slab in range(1, self.slabs):
                self.load(slab, site, site + self.bonds(tile))
                self.apply(slab, tile, log.events, log.flags, log.count)
                self.lap(MOVING)
            if not self.edges[tile].met:
                if opened >= 0:
                    self.join(opened, tile - opened)
                opened = tile
            self.lap(ORDERING)
        return 0

    cdef int finish(self, Log* log) except -1 nogil:
        """Join the seams that lie between the sweeps."""
        cdef int64_t tile, seams, met = 0
        for tile in range(self.tiles):
            met += self.edges[tile].met
            if self.edges[tile].right.pending and not self.edges[tile].met:
                seams = 1
                while self.edges[(tile + seams) % self.tiles].met:
                    seams += 1
                self.join(tile, seams)
        if met == self.tiles:
            self.join(0, self.tiles)
        self.lap(ORDERING)
        self.meetings += met
        return 0

    cdef inline void start_laps(self) noexcept nogil:
        if self.timing:
            self.last_lap = wall_clock()

    cdef inline void lap(self, Task task) noexcept nogil:
        cdef double previous = self.last_lap
        if self.timing:
            self.last_lap = wall_clock()
            self.seconds[<int> task] += self.last_lap - previous

    cdef inline int64_t bonds(self, int64_t tile) noexcept nogil:
        return self.tile if tile + 1 < self.tiles else self.L - tile * self.tile

    cdef inline uint64_t* cells(self, int slab, int64_t site) noexcept nogil:
        return self.now + slab * self.slab_words + site * self.site_words

    cdef void load(self, int slab, int64_t site, int64_t end) noexcept nogil:
        """Bring a tile into cache: in a shift from the other buffer, rotating those chosen."""
        cdef const Shift* shift = &self.shifts[slab]
        cdef const uint64_t* before = self.before + slab * self.slab_words
        cdef int64_t others, chosen, sites
        if not self.shifting and self.tiles > 1:
            warm(self.cells(slab, site), (end - site) * self.site_words)
        while self.shifting and site < end:
            others = (site - shift.common + self.L) % self.L
            chosen = (others - shift.distance + self.L) % self.L
            sites = min(end - site, self.L - max(others, chosen))
            self.loops.blend(self.cells(slab, site), before + others * self.site_words,
                             before + chosen * self.site_words, shift.mask,
                             sites * self.site_words // self.words, self.words)
            site += sites
        self.lap(SHIFTING if self.shifting else FETCHING)

    cdef void seed(self, Generators* generators, Purpose purpose, int64_t tile) noexcept nogil:
        cdef Stream stream
        cdef int i, k
        for i in range(GENERATORS):
            stream = open_stream(self.key, purpose, self.epoch, tile, i)
            for k in range(4):
                generators.s[k][i] = stream.s[k]

    cdef int run(self, int64_t tile, Log* log) except -1 nogil:
        """Draw a tile's events. Apply those that no other tile can affect, and defer the rest.

        With no `log`, only defer.
        Return whether an event fell in both zones while they had a list each.
        """
        cdef const Table* table = &self.moves.table
        cdef int bonds = self.bonds(tile), reach = self.moves.reach, entries = table.entries
        cdef int span = self.moves.span
        cdef Stream clock = open_stream(self.key, CLOCK, self.epoch, tile, 0)
        cdef Stream rare = open_stream(self.key, RARE_MOVES, self.epoch, tile, 0)
        cdef bitgen_t clock_bits = bitgen_t(&clock, next_bits, NULL, next_uniform, next_bits)
        cdef Waiting* on_left = &self.edges[tile].left
        cdef Waiting* on_right = &self.edges[tile].right
        cdef bint one_list = self.edges[tile].met, tracing = self.tracing and log != NULL
        cdef bint flagged = reach or self.moves.negative, met = False, is_left, is_right, shared
        cdef Generators generators
        cdef Chunk chunk
        cdef uint16_t found[CHUNK + 4]
        cdef Event event
        cdef Event* lefts
        cdef Event* rights
        cdef int64_t left_count = 0, right_count = 0, done = 0
        cdef int i, k, count, start, suspects, flags = 0, low, high, left_limit, right_limit
        # Sites up to `left` and from `right` on belong to a zone: events on them must wait.
        cdef int left = reach + span - 1, right = bonds - reach
        # Events that start above `quiet_low` and end below `quiet_high` cannot be stops.
        cdef int quiet_low = left, quiet_high = right
        self.seed(&generators, EVENTS, tile)
        cdef int64_t total = self.moves.draw_count(&clock_bits, self.duration, bonds)
        start_list(on_left, tile)
        start_list(on_right, tile)

        while done < total:
            count = min(CHUNK, total - done)
            reserve(on_left, left_count + count)
            reserve(on_right, right_count + count)
            lefts, rights = on_left.events, on_right.events
            self.loops.draw(&generators, table, bonds, &chunk)
            for i in range(count if flagged else 0):
                chunk.flags[i] = table.flags[chunk.entry[i] * (chunk.entry[i] < entries)]
            self.lap(DRAWING)
            start = 0
            while start < count:
                left_limit, right_limit = left + MARGIN, right - MARGIN
                suspects = self.loops.sift(&chunk, start, count, left_limit + reach + 1,
                                          0 if tracing else max(0, right_limit - reach - span),
                                          entries, found)
                start = count
                for k in range(suspects):
                    i = found[k]
                    if chunk.entry[i] >= entries:
                        if chunk.entry[i] == NO_EVENT:
                            chunk.events[i] = idle(table)
                            continue
                        chunk.flags[i] = self.moves.draw_rare(&rare, chunk.bond[i], &chunk.events[i])
                    event, low, high = chunk.events[i], chunk.bond[i], chunk.bond[i] + span
                    if flagged:
                        flags = on_left.flags[left_count] = on_right.flags[right_count] = chunk.flags[i]
                        low -= (flags & REACHES_LEFT) != 0
                        high += (flags & REACHES_RIGHT) != 0
                    if tracing:
                        with gil:
                            self.trace.append(("event", tile, (done + i, event, flags)))
                    # No branch on the side: it would be a coin toss.
                    is_left, is_right = low <= left, high >= right
                    lefts[left_count] = rights[right_count] = event
                    chunk.events[i] = either(is_left | is_right, idle(table), event)
                    left_count += is_left | (is_right & one_list)
                    right_count += is_right & (one_list ^ 1)
                    shared = (low <= quiet_low) | (high >= quiet_high)
                    if not (shared | (is_left & (high > left)) | (is_right & (low < right))
                            | (is_left & is_right)):
                        continue
                    if shared and (is_left or one_list):
                        add_stop(on_left, done + i, left_count - 1)
                    elif shared:
                        add_stop(on_right, done + i, right_count - 1)
                    # A deferred event claims its cells: later events on them must wait too.
                    left = max(left, high) if is_left else left
                    right = min(right, low) if is_right else right
                    met |= is_left & is_right
                    if (left > left_limit or right < right_limit) and left_limit < right_limit:
                        start = i + 1
                        break
            self.lap(ORDERING)
            if log:
                self.apply(0, tile, chunk.events, chunk.flags, count)
                if self.slabs > 1:
                    record(log, chunk.events, chunk.flags, count)
            self.lap(MOVING)
            done += count
        on_left.count, on_right.count = left_count, right_count
        if met and not one_list:
            return 1
        return self.set_times(tile, total, &clock_bits)

    cdef inline void apply(self, int slab, int64_t tile, const Event* events, const uint8_t* flags,
                           int64_t count) noexcept nogil:
        if count:
            self.apply_at(self.cells(slab, tile * self.tile - 1), slab, tile, events, flags, count)

    cdef inline void apply_at(self, uint64_t* base, int slab, int64_t tile, const Event* events,
                              const uint8_t* flags, int64_t count) noexcept nogil:
        cdef uint64_t* counters = &self.counters[slab, tile, 0, 0]
        flags = flags if self.moves.negative else NULL
        if self.moves.circuit:
            self.moves.circuit(base, events, count, counters)
        elif self.moves.flows:
            self.loops.apply_counting(base, events, flags, count, self.words, self.moves.lanes, counters)
        else:
            self.loops.apply(base, events, flags, count, self.words)

    cdef int set_times(self, int64_t tile, int64_t total, bitgen_t* clock) except -1 nogil:
        """Give a tile's stops their times. Its other events commute with all other tiles' events.

        The times are order statistics of `total` uniform numbers: running sums of Gamma
        spacings, over the sum of all.
        """
        cdef Waiting* left = &self.edges[tile].left
        cdef Waiting* right = &self.edges[tile].right
        cdef Stop* stop
        cdef int64_t i = 0, k = 0, previous = -1
        cdef double time = 0
        add_stop(left, total, left.count)  # the end of the epoch
        add_stop(right, total, right.count)
        while previous < total:
            if left.stops[i].index < right.stops[k].index:
                stop, i = &left.stops[i], i + 1
            else:
                stop, k = &right.stops[k], k + 1
            time += random_standard_gamma(clock, stop.index - previous)
            stop.time, previous = time, stop.index
        for i in range(left.stop_count + right.stop_count):
            stop = &left.stops[i] if i < left.stop_count else &right.stops[i - left.stop_count]
            stop.time = stop.time / time if stop.index < total else AFTER_ALL
            if self.tracing and stop.index < total:
                with gil:
                    self.trace.append(("time", tile, (stop.index, stop.time)))
        return 0

    cdef void join(self, int64_t tile, int64_t seams) noexcept nogil:
        """Apply, in time order, what waits at `seams` seams in a row, from the right of `tile`.

        There is more than one seam only where the zones of the tiles between them have met.
        """
        cdef Waiting* earliest
        cdef Waiting* other
        cdef int64_t k
        while True:
            earliest = self.waiting(tile, 0)
            for k in range(1, seams + 1):
                other = self.waiting(tile, k)
                if other.stops[other.passed].time < earliest.stops[earliest.passed].time:
                    earliest = other
            if earliest.stops[earliest.passed].time == AFTER_ALL:
                break
            self.pass_stop(earliest)
        for k in range(seams + 1):
            self.pass_stop(self.waiting(tile, k))
            release(self.waiting(tile, k))

    cdef inline Waiting* waiting(self, int64_t tile, int64_t k) noexcept nogil:
        if k == 0:
            return &self.edges[tile].right
        return &self.edges[tile + k - self.tiles * (tile + k >= self.tiles)].left

    cdef void pass_stop(self, Waiting* waiting) noexcept nogil:
        """Apply a list's events up to its next stop, and that too."""
        cdef int64_t start = waiting.applied, place = waiting.stops[waiting.passed].place
        cdef bint at_end = waiting.tile == 0 or waiting.tile == self.tiles - 1
        cdef bint real = place < waiting.count
        cdef int slab
        for slab in range(self.slabs):
            self.apply(slab, waiting.tile, waiting.events + start, waiting.flags + start,
                       place - start + (real and not at_end))
            if real and at_end and (self.moves.circuit or self.moves.flows):
                self.apply_in_the_window(slab, waiting.tile, waiting.events[place], waiting.flags + place)
            elif real and at_end:
                self.apply_round_the_ring(slab, waiting.tile, waiting.events[place], waiting.flags + place)
        waiting.applied = place + 1
        waiting.passed += 1

    cdef void apply_round_the_ring(self, int slab, int64_t tile, Event event,
                                   const uint8_t* flags) noexcept nogil:
        """Apply an event whose cells may lie at both ends of the state, on copies of them."""
        cdef uint64_t copies[4 * 8]
        cdef uint64_t* cells[4]
        cdef Event on_copies[1 + AHEAD]
        cdef int64_t k, word, ring = self.L * self.site_words, size = 8 * self.words
        for k in range(4):
            word = (tile * self.tile - 1) * self.site_words + <int64_t> (event >> 16 * k & 0xFFFF)
            cells[k] = self.cells(slab, 0) + word + ring * ((word < 0) - (word >= ring))
            memcpy(copies + 8 * k, cells[k], size)
        for k in range(1 + AHEAD):
            on_copies[k] = 8 << 16 | <Event> 16 << 32 | <Event> 24 << 48
        self.loops.apply(copies, on_copies, flags if self.moves.negative else NULL, 1, self.words)
        memcpy(cells[0], copies, size)
        memcpy(cells[1], copies + 8, size)

    cdef void apply_in_the_window(self, int slab, int64_t tile, Event event,
                                  const uint8_t* flags) noexcept nogil:
        """The same, on copies of whole sites. Only `finish` meets an event that crosses the ring's end."""
        cdef int64_t bond = <int64_t> (event & 0xFFFF) // self.site_words - 1, size = 8 * self.site_words
        cdef int64_t site = tile * self.tile + bond, k
        cdef int first = -self.moves.reach, stop = self.moves.span + 1 + self.moves.reach
        cdef uint64_t* copies = &self.window[self.site_words]
        cdef Event alone[1 + AHEAD]
        memset(alone, 0, sizeof(alone))
        alone[0] = event - bond * self.moves.table.step
        if 0 <= site + first and site + stop <= self.L:
            self.apply_at(self.cells(slab, site - 1), slab, tile, alone, flags, 1)
            return
        for k in range(first, stop):
            memcpy(copies + k * self.site_words, self.cells(slab, self.on_the_ring(site + k)), size)
        self.apply_at(&self.window[0], slab, tile, alone, flags, 1)
        for k in range(self.moves.span + 1):
            memcpy(self.cells(slab, self.on_the_ring(site + k)), copies + k * self.site_words, size)

    cdef inline int64_t on_the_ring(self, int64_t site) noexcept nogil:
        return site + self.L * ((site < 0) - (site >= self.L))


cdef inline Event idle(const Table* table) noexcept nogil:
    """A hop from the tile's first cell to itself, or level 0 at its first site."""
    return table.step


cdef inline Event either(bint condition, Event chosen, Event otherwise) noexcept nogil:
    return otherwise ^ ((otherwise ^ chosen) & -<Event> condition)
