"""Exact continuous-time dynamics of a batch: epochs, tiles and seams. See docs/method.md.

The state is [site, channel, lane, word], with one bit of a word for each configuration.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport calloc, free, malloc, realloc
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_poisson, random_standard_gamma

from vectors cimport *

import numpy as np

cdef enum:
    NEVER = -2  # in place of a gate's lane
    ALWAYS = -1
    MARGIN = 3  # sites that a zone may grow before a chunk is sifted again
    LEFT = 1  # the sides of a tile, as bits
    RIGHT = 2
    SHARED = 4  # the event touches a site that the next tile's events may touch
    QUEUE = 128

GATE_NEVER, GATE_ALWAYS = NEVER, ALWAYS
SMALLEST_TILE = 4  # below this, events would reach across a whole tile


ctypedef struct Event:
    Cells cells
    int32_t index  # its place among the events of its tile
    uint16_t bond
    uint8_t flags
    uint8_t sides


ctypedef struct Stop:
    double time  # as a share of the epoch
    int64_t end  # the event with this time is the last one before `end` in its list


ctypedef struct Waiting:  # deferred events of one tile, in their order
    Event* events
    Stop* stops  # those of its events that are SHARED, then one at infinity
    int64_t applied, passed, first_word


ctypedef struct Tile:
    Waiting left, right
    bint met  # the two zones met, so `left` holds the events of both


ctypedef struct Workspace:  # one thread's own
    Cells* cells  # the move table, then a slot for each rare move of a chunk, then an idle move
    uint8_t* flags
    Event* deferred
    int64_t count, room
    int64_t queue[5 * QUEUE]
    int queued


def available(str name):
    """Whether this CPU can run the kernel path `name`."""
    return find_path(name.encode()) != NULL


def stream_seed(const uint64_t[::1] key, uint64_t c0, uint64_t c1, uint64_t c2, uint64_t c3):
    """The four words that seed the stream with this counter."""
    return open_stream(&key[0], c0, c1, c2, c3).s


cdef class Ring:
    """A batch in motion. `state` holds it; `spare` is of the same size and holds nothing lasting.

    moves[i] is (lane, then for the right and the left gate: lane, site, must_be_empty).
    Configuration c of the batch has been rotated by offsets[c] sites.
    """

    cdef readonly object state, spare, offsets
    cdef readonly int64_t tiles, meetings
    cdef public object trace  # a list here receives every event and every stop, for the tests
    cdef const Path* path
    cdef const int64_t[:, ::1] moves
    cdef double[::1] rare  # the cumulative share of each move in the slots past the plain ones
    cdef Cells* cells
    cdef uint8_t* flags
    cdef Tile* edges
    cdef uint64_t* now
    cdef uint64_t* before
    cdef int64_t* offset
    cdef uint64_t key[2]
    cdef uint64_t mask[8]
    cdef int64_t L, tile, site_words, epoch, distance
    cdef int lanes, m, words, slots, plain, slot_shift, reach
    cdef bint negative, shifts, tracing
    cdef double rate, duration

    def __init__(self, state, spare, int64_t L, int lanes, int m, int words, moves, rates,
                 int64_t tile, bint shifts, key, str path):
        self.path = path_named(path)
        self.L, self.lanes, self.m, self.words = L, lanes, m, words
        self.site_words = lanes * m * words
        if not (SMALLEST_TILE <= min(tile, L) and tile <= 16384 and 3 * self.site_words < 2 ** 15
                and words in (1, 2, 4, 8) and min(state.size, spare.size) >= L * self.site_words):
            raise ValueError("the ring, its tiles and its buffers do not fit each other")
        self.tile, self.tiles, self.shifts = tile, (L - SMALLEST_TILE) // tile + 1, shifts
        self.state, self.spare, self.offsets = state, spare, np.zeros(64 * words, np.int64)
        cdef uint64_t[::1] now = state, before = spare
        cdef int64_t[::1] offset = self.offsets
        self.now, self.before, self.offset = &now[0], &before[0], &offset[0]
        self.key[0], self.key[1] = key
        self.moves, self.rate = moves, sum(rates.tolist())
        self.negative = moves[:, [3, 6]].any()
        self.reach = np.isin(moves[:, [2, 5]], (-1, 2)).any()
        self.edges = <Tile*> calloc(self.tiles, sizeof(Tile))
        self.build_table(rates / self.rate)

    def __dealloc__(self):
        for tile in range(self.tiles if self.edges else 0):
            release(&self.edges[tile].left)
            release(&self.edges[tile].right)
        free(self.edges)
        free(self.cells)
        free(self.flags)

    cdef build_table(self, shares):
        """Give each move the whole slots that its share covers. The remainders share the rest."""
        variants = np.array([self.variants(move) for move in range(len(shares))])
        self.slot_shift = 16 - min(14, max(9, int(32 * variants.sum() - 1).bit_length()))
        self.slots = 1 << (16 - self.slot_shift)
        self.cells = <Cells*> calloc(self.slots, sizeof(Cells))
        self.flags = <uint8_t*> calloc(self.slots, 1)
        if not (self.cells and self.flags and self.edges):
            raise MemoryError
        copies = (shares * self.slots // variants).astype(int)
        self.rare = np.cumsum(shares * self.slots - copies * variants)
        for move in range(len(shares)):
            for slot in range(copies[move] * variants[move]):
                self.flags[self.plain] = self.place(move, slot // copies[move], &self.cells[self.plain])
                self.plain += 1

    cdef inline int64_t variants(self, int move) noexcept nogil:
        """The number of ways to choose a move's channels. Its two gates share theirs."""
        cdef bint catalysed = self.moves[move, 1] >= 0 or self.moves[move, 4] >= 0
        return <int64_t> self.m * self.m * (self.m if catalysed else 1)

    cdef uint8_t place(self, int move, int variant, Cells* cells) noexcept nogil:
        """Set the cells of one variant of a move, and return its flags."""
        cdef const int64_t* row = &self.moves[move, 0]
        cdef int channel = variant // (self.m * self.m)
        cells.near = self.cell(0, variant % self.m, row[0])
        cells.far = self.cell(1, variant // self.m % self.m, row[0])
        cells.right_gate = (cells.near if row[1] == ALWAYS else cells.far if row[1] == NEVER
                            else self.cell(row[2], channel, row[1]))
        cells.left_gate = (cells.far if row[4] == ALWAYS else cells.near if row[4] == NEVER
                           else self.cell(row[5], channel, row[4]))
        return (RIGHT_IF_EMPTY * row[3] | LEFT_IF_EMPTY * row[6]
                | REACHES_LEFT * (row[2] < 0 or row[5] < 0) | REACHES_RIGHT * (row[2] > 1 or row[5] > 1))

    cdef inline int cell(self, int site, int channel, int lane) noexcept nogil:
        return site * self.site_words + (channel * self.lanes + lane) * self.words

    def advance(self, int64_t first_epoch, int64_t epochs, double duration):
        """Run whole epochs on this thread."""
        for epoch in range(first_epoch, first_epoch + epochs):
            self.begin(epoch, duration)
            self.sweep(0, self.tiles)
            self.finish()

    cpdef begin(self, int64_t epoch, double duration):
        """Start an epoch: choose which configurations rotate, and how far."""
        self.epoch, self.duration, self.tracing = epoch, duration, self.trace is not None
        if not self.shifts:
            return
        cdef Stream stream = open_stream(self.key, SHIFT, epoch, 0, 0)
        cdef int c
        self.distance = next_below(&stream, self.L)
        for c in range(self.words):
            self.mask[c] = next_bits(&stream)
        for c in range(64 * self.words):
            self.offset[c] += self.distance * <int64_t> (self.mask[c >> 6] >> (c & 63) & 1)
            self.offset[c] -= self.L * (self.offset[c] >= self.L)
        self.state, self.spare, self.now, self.before = self.spare, self.state, self.before, self.now

    cpdef sweep(self, int64_t first, int64_t stop):
        """Run tiles first .. stop - 1 and the seams between them. Threads may sweep side by side."""
        cdef Workspace work
        cdef int64_t tile, opened = -1
        cdef int size = self.slots + CHUNK + 1
        memset(&work, 0, sizeof(work))
        work.cells, work.flags = <Cells*> malloc(size * sizeof(Cells)), <uint8_t*> calloc(size, 1)
        try:
            if not (work.cells and work.flags):
                raise MemoryError
            with nogil:
                memcpy(work.cells, self.cells, self.slots * sizeof(Cells))
                memcpy(work.flags, self.flags, self.slots)
                memset(&work.cells[size - 1], 0, sizeof(Cells))  # a hop from a cell to itself
                for tile in range(first, stop):
                    self.load(tile)
                    self.run(tile, &work)
                    if not self.edges[tile].met:
                        if opened >= 0:
                            self.join(opened, tile - opened, &work)
                        opened = tile
        finally:
            free(work.cells)
            free(work.flags)
            free(work.deferred)

    cpdef finish(self):
        """End an epoch: join the seams that lie between the sweeps."""
        cdef Workspace work
        cdef int64_t tile, seams, met = 0
        work.queued = 0
        with nogil:
            for tile in range(self.tiles):
                met += self.edges[tile].met
                if self.edges[tile].right.stops and not self.edges[tile].met:
                    seams = 1
                    while self.edges[(tile + seams) % self.tiles].met:
                        seams += 1
                    self.join(tile, seams, &work)
            if met == self.tiles:
                self.join(0, self.tiles, &work)
        self.meetings += met

    cdef inline int64_t bonds(self, int64_t tile) noexcept nogil:
        return self.tile if tile + 1 < self.tiles else self.L - tile * self.tile

    cdef void load(self, int64_t tile) noexcept nogil:
        """Bring a tile over from the other buffer, rotating the chosen configurations."""
        cdef int64_t site = tile * self.tile, end = site + self.bonds(tile), source, sites
        while self.shifts and site < end:
            source = (site - self.distance + self.L) % self.L
            sites = min(end - site, self.L - source)
            self.path.blend(self.now + site * self.site_words, self.before + site * self.site_words,
                            self.before + source * self.site_words, self.mask,
                            sites * self.lanes * self.m, self.words)
            site += sites

    cdef int run(self, int64_t tile, Workspace* work) except -1 nogil:
        """Draw a tile's events. Apply those that no other tile can affect, and defer the rest."""
        cdef int bonds = self.bonds(tile), reach = self.reach, idle = self.slots + CHUNK
        cdef Stream clock = open_stream(self.key, CLOCK, self.epoch, tile, 0)
        cdef Stream rare = open_stream(self.key, RARE_MOVES, self.epoch, tile, 0), seed
        cdef bitgen_t clock_bits = bitgen_t(&clock, next_bits, NULL, next_uniform, next_bits)
        cdef Generators generators
        cdef Chunk chunk
        cdef uint16_t found[CHUNK + 8]
        cdef Event* event
        cdef int i, k, count, start, suspects, slot, flags, low, high, sides, left_limit, right_limit
        # Sites up to `left` and from `right` on belong to a zone: events on them must wait.
        cdef int left = reach, right = bonds - reach
        cdef bint met = False
        for i in range(GENERATORS):
            seed = open_stream(self.key, EVENTS, self.epoch, tile, i)
            for k in range(4):
                generators.s[k][i] = seed.s[k]
        cdef int64_t done = 0, deferred = 0, total = random_poisson(
            &clock_bits, self.rate * self.duration * bonds * 65536.0 / (65536 - 65536 % bonds))
        if total >> 31:
            with gil:
                raise OverflowError("an epoch holds too many events for one tile")

        while done < total:
            count = min(CHUNK, total - done)
            reserve(work, deferred + count)
            self.path.draw(&generators, &chunk, bonds, self.slot_shift)
            start = 0
            while start < count:
                left_limit, right_limit = left + MARGIN, right - MARGIN
                suspects = self.path.sift(
                    &chunk, start, count, left_limit + reach + 1,
                    0 if self.tracing else max(0, right_limit - reach - 1), self.plain, found)
                start = count
                for k in range(suspects):
                    i = found[k]
                    slot = chunk.slot[i]
                    if slot >= self.plain:
                        if slot == NO_EVENT:
                            chunk.slot[i] = idle
                            continue
                        slot = self.slots + i
                        work.flags[slot] = self.draw_rare(&rare, &work.cells[slot])
                    flags = work.flags[slot]
                    low = chunk.bond[i] - ((flags & REACHES_LEFT) != 0)
                    high = chunk.bond[i] + 1 + ((flags & REACHES_RIGHT) != 0)
                    sides = LEFT * (low <= left) | RIGHT * (high >= right)
                    event = &work.deferred[deferred]
                    event.cells, event.index, event.bond = work.cells[slot], done + i, chunk.bond[i]
                    event.flags = flags
                    event.sides = sides | SHARED * ((low <= reach) | (high >= bonds - reach))
                    if self.tracing:
                        with gil:
                            self.trace.append(("event", tile, event[0]))
                    # A deferred event blocks its cells: later events on them must wait too.
                    # This is arithmetic, as a branch on the side would be a coin toss.
                    deferred += sides != 0
                    chunk.slot[i] = slot + (idle - slot) * (sides != 0)
                    left = max(left, high * (sides & LEFT))
                    right = min(right, bonds - (bonds - low) * (sides >> 1))
                    met |= sides == LEFT | RIGHT
                    if (left > left_limit) | (right < right_limit) and left_limit < right_limit:
                        start = i + 1
                        break
            self.path.apply(self.now + tile * self.tile * self.site_words, &chunk, count,
                            work.cells, work.flags if self.negative else NULL, self.site_words,
                            self.words)
            done += count
        work.count = deferred
        self.edges[tile].met = met
        return self.set_aside(tile, work, total, &clock_bits)

    cdef uint8_t draw_rare(self, Stream* stream, Cells* cells) noexcept nogil:
        cdef int low = 0, size = self.rare.shape[0], half
        cdef double share = next_uniform(stream) * self.rare[size - 1]
        while size > 1:
            half = size >> 1
            low += half * (self.rare[low + half - 1] <= share)
            size -= half
        return self.place(low, next_below(stream, self.variants(low)) if self.m > 1 else 0, cells)

    cdef int set_aside(self, int64_t tile, Workspace* work, int64_t total,
                       bitgen_t* clock) except -1 nogil:
        """Part the deferred events by side, and give a time to those that need one.

        Only SHARED events can fail to commute with another tile's. Their times are order
        statistics of `total` uniform numbers: running sums of Gamma spacings, over their total.
        """
        cdef Waiting* lists[2]
        cdef int64_t events[2]
        cdef int64_t stops[2]
        cdef int64_t i, shared = 0, previous = -1
        cdef int side, split = not self.edges[tile].met
        cdef double time = 0
        cdef Event* event
        lists[0], lists[1] = &self.edges[tile].left, &self.edges[tile].right
        for i in range(work.count):
            shared += work.deferred[i].sides >> 2
        for side in range(2):
            events[side] = stops[side] = lists[side].applied = lists[side].passed = 0
            lists[side].first_word = tile * self.tile * self.site_words
            lists[side].events = <Event*> grown(NULL, (work.count + 1) * sizeof(Event))
            lists[side].stops = <Stop*> grown(NULL, (shared + 1) * sizeof(Stop))
        for i in range(work.count):
            event = &work.deferred[i]
            side = event.sides >> 1 & split
            lists[side].events[events[side]] = event[0]
            events[side] += 1
            if event.sides & SHARED:
                time += random_standard_gamma(clock, event.index - previous)
                previous = event.index
                lists[side].stops[stops[side]] = Stop(time, events[side])
                stops[side] += 1
        time += random_standard_gamma(clock, total - previous)
        for side in range(2):
            for i in range(stops[side]):
                lists[side].stops[i].time /= time
                if self.tracing:
                    event = &lists[side].events[lists[side].stops[i].end - 1]
                    with gil:
                        self.trace.append(("time", tile, (event.index, lists[side].stops[i].time)))
            lists[side].stops[stops[side]] = Stop(INFINITY, events[side])
        return 0

    cdef void join(self, int64_t tile, int64_t seams, Workspace* work) noexcept nogil:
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
            if earliest.stops[earliest.passed].time == INFINITY:
                break
            self.pass_stop(earliest, work)
        for k in range(seams + 1):
            self.pass_stop(self.waiting(tile, k), work)
            release(self.waiting(tile, k))
        self.path.apply_at(self.now, work.queue, work.queued, self.words)
        work.queued = 0
        if self.edges[tile].met:  # every tile has, and the other right-hand lists are empty
            for k in range(self.tiles):
                release(&self.edges[k].right)
        else:
            for k in range(1, seams):
                release(&self.edges[(tile + k) % self.tiles].right)

    cdef inline Waiting* waiting(self, int64_t tile, int64_t k) noexcept nogil:
        if k == 0:
            return &self.edges[tile].right
        return &self.edges[tile + k - self.tiles * (tile + k >= self.tiles)].left

    cdef void pass_stop(self, Waiting* waiting, Workspace* work) noexcept nogil:
        """Queue a list's events up to its next stop."""
        cdef int64_t i, k, site, ring = self.L * self.site_words, end = waiting.stops[waiting.passed].end
        cdef int64_t* entry
        cdef Event* event
        for i in range(waiting.applied, end):
            event = &waiting.events[i]
            entry = &work.queue[5 * work.queued]
            site = waiting.first_word + event.bond * self.site_words
            entry[0], entry[1] = site + event.cells.near, site + event.cells.far
            entry[2], entry[3] = site + event.cells.right_gate, site + event.cells.left_gate
            entry[4] = event.flags
            if site == 0 or site + 3 * self.site_words > ring:
                for k in range(4):
                    entry[k] = (entry[k] + ring) % ring
            work.queued += 1
            if work.queued == QUEUE:
                self.path.apply_at(self.now, work.queue, QUEUE, self.words)
                work.queued = 0
        waiting.applied = end
        waiting.passed += 1


cdef inline int reserve(Workspace* work, int64_t events) except -1 nogil:
    if events > work.room:
        work.deferred = <Event*> grown(work.deferred, 2 * events * sizeof(Event))
        work.room = 2 * events
    return 0


cdef void* grown(void* memory, size_t size) except NULL nogil:
    memory = realloc(memory, size)
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef void release(Waiting* waiting) noexcept nogil:
    free(waiting.events)
    free(waiting.stops)
    waiting.events, waiting.stops = NULL, NULL
