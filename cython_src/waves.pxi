# Part of _dynamics.pyx: epochs of paired hops. See docs/kernel.md.
#
# A pair is two bonds, and has a clock of its own for its next event. Its events commute with those
# of all pairs but its two neighbours, so it may go ahead whenever its clock comes before theirs.
# A clock holds START exp(-rate t), so that an exponential wait is a uniform factor.

cdef double START = 2.0 ** 126
cdef enum:
    FEWEST_PAIRS = 6  # in a tile: any two neighbours then lie inside a tile or inside a seam
    MOST_EVENTS = 128  # of a pair in an epoch, on average: what a clock's exponent can span

MOST_WAVE_EVENTS = MOST_EVENTS


@cython.final
cdef class Waves(Mover):
    """Moves a ring's batch by paired hops.

    First each tile goes as far as it can while its two end pairs stand still. Then each seam does,
    which reaches from the middle of one tile to that of the next.
    """

    cdef readonly int64_t extra_rounds
    cdef Ring ring
    cdef Moves moves
    cdef float[::1] clocks
    cdef uint8_t[::1] pending  # for each seam: it has events left
    cdef uint64_t[::1] copy  # of the cells of the seam that closes the ring
    cdef int64_t pairs
    cdef float end

    def __init__(self, Ring ring, Moves moves):
        self.ring, self.moves, self.pairs = ring, moves, ring.L // 2
        self.tiles = (self.pairs - 1) // min(ring.tile // 2, MOST_PAIRS) + 1
        if ring.L % 2 or self.pairs // self.tiles < FEWEST_PAIRS or not moves.paired:
            raise ValueError("paired hops do not fit this ring, its tiles or these moves")
        self.clocks = np.zeros(self.pairs, np.float32)
        self.pending = np.zeros(self.tiles, np.uint8)
        self.copy = np.zeros(ring.tile * ring.site_words + 8, np.uint64)

    cdef int begin(self, int64_t epoch, double duration, bint shifting) except -1 nogil:
        if self.moves.rate * duration > MOST_EVENTS:
            raise ValueError("this epoch is too long for paired hops")
        self.end = START * exp(-self.moves.rate * duration)
        return self.ring.begin(epoch, duration, shifting)

    cdef int sweep(self, int64_t first, int64_t stop, Log* log) except -1 nogil:
        cdef int64_t tile
        self.ring.start_laps()
        for tile in range(first, stop):
            self.run_tile(tile, 0, log)
            if tile > first:
                self.run_seam(tile - 1, 0, log)
        return 0

    cdef int close(self, int64_t tile, Log* log) except -1 nogil:
        return self.run_seam(tile, 0, log)

    cdef int finish(self, Log* log) except -1 nogil:
        """One round is enough, unless the middle of a tile was held up by its ends."""
        cdef int64_t tile, turn = 0
        while self.unfinished():
            turn += 1
            for tile in range(self.tiles):
                self.run_tile(tile, turn, log)
            for tile in range(self.tiles):
                self.run_seam(tile, turn, log)
        self.extra_rounds += turn
        return 0

    cdef bint unfinished(self) noexcept nogil:
        cdef int64_t tile
        for tile in range(self.tiles):
            if self.pending[tile]:
                return True
        return False

    cdef inline int64_t edge(self, int64_t tile) noexcept nogil:
        """A tile's first pair. Tiles are of equal size, to within a pair."""
        return tile * self.pairs // self.tiles

    cdef inline float* clock(self, int64_t pair) noexcept nogil:
        return &self.clocks[pair - self.pairs * (pair >= self.pairs)]

    cdef int run_tile(self, int64_t tile, int64_t turn, Log* log) except -1 nogil:
        cdef int64_t first = self.edge(tile), stop = self.edge(tile + 1), pair
        cdef Generators generators
        cdef float factors[QUEUE]
        cdef int slab
        self.ring.seed(&generators, WAVE_STARTS, tile)
        for pair in range(stop - first if turn == 0 else 0):
            if pair % QUEUE == 0:
                self.ring.loops.uniforms(&generators, factors)
            self.clocks[first + pair] = <float> START * factors[pair % QUEUE]
        if self.ring.tracing and turn == 0:
            with gil:
                self.ring.trace.append(("clocks", first, np.array(self.clocks[first:stop])))
        for slab in range(self.ring.slabs):
            if turn == 0:
                self.ring.load(slab, 2 * first, 2 * stop)
            self.move(slab, first, stop, self.ring.cells(slab, 2 * first), 2 * turn * self.tiles + tile, log)
        return 0

    cdef int run_seam(self, int64_t tile, int64_t turn, Log* log) except -1 nogil:
        """Run the seam on the right of a tile. Its pairs count on past the end of the ring."""
        cdef int64_t first = (self.edge(tile) + self.edge(tile + 1)) // 2, pair
        cdef int64_t stop = (self.edge(tile + 1) + self.edge(tile + 2)) // 2
        while first + 2 < stop and max(self.clock(first)[0], self.clock(first + 1)[0]) < self.end:
            first += 1
        while first + 2 < stop and max(self.clock(stop - 1)[0], self.clock(stop - 2)[0]) < self.end:
            stop -= 1
        if first >= self.pairs:
            first, stop = first - self.pairs, stop - self.pairs
        cdef int64_t pair_words = 2 * self.ring.site_words, job = (2 * turn + 1) * self.tiles + tile
        cdef int64_t head = (self.pairs - first) * pair_words, tail = (stop - self.pairs) * pair_words
        cdef uint64_t* cells
        cdef uint64_t* copy = &self.copy[0] + (-<size_t> &self.copy[0] & 63) // 8
        cdef int slab
        for slab in range(self.ring.slabs):
            cells = self.ring.cells(slab, 2 * first)
            if tail <= 0:
                self.move(slab, first, stop, cells, job, log)
                continue
            memcpy(copy, cells, 8 * head)
            memcpy(copy + head, self.ring.cells(slab, 0), 8 * tail)
            self.move(slab, first, stop, copy, job, log)
            memcpy(cells, copy, 8 * head)
            memcpy(self.ring.cells(slab, 0), copy + head, 8 * tail)
        self.pending[tile] = False
        for pair in range(first, stop):
            self.pending[tile] |= self.clock(pair)[0] > self.end
        self.ring.lap(ORDERING)
        return 0

    cdef int move(self, int slab, int64_t first, int64_t stop, uint64_t* cells, int64_t job,
                  Log* log) except -1 nogil:
        """The first slab settles these pairs, and the others follow its log."""
        if slab == 0:
            log.count = 0
            return self.settle(first, stop, cells, job, log)
        if log.count:
            self.ring.loops.apply_pairs(cells - self.ring.site_words, log.events,
                                        log.flags if self.moves.negative else NULL, log.count,
                                        self.ring.words)
        self.ring.lap(MOVING)
        return 0

    cdef int settle(self, int64_t first, int64_t stop, uint64_t* cells, int64_t job,
                    Log* log) except -1 nogil:
        """Run pairs first + 1 .. stop - 2 until none is due. `cells` starts at pair `first`."""
        cdef Window window
        cdef Generators generators
        cdef Stream rare = open_stream(self.ring.key, WAVE_RARE_MOVES, self.ring.epoch, job, 0)
        cdef int pairs = stop - first, pair, searched_from = 0
        self.ring.seed(&generators, WAVES, job)
        # Clocks that come ever earlier towards the outside hold the end pairs, and each other.
        for pair in range(-2 * PADDING, pairs + 2 * PADDING):
            window.clocks[pair & 1][PADDING + (pair >> 1)] = (
                self.clock(first + pair)[0] if 0 <= pair < pairs
                else <float> START * (1 + abs(pair) / <float> 4096))
        window.end, window.base = self.end, cells - self.ring.site_words
        window.count = window.applied = window.dealt = 0
        self.ring.loops.uniforms(&generators, window.factors)

        # The window slides from each pair that is due until it finds no more.
        while True:
            pair = searched_from
            while pair < pairs and not is_due(&window, pair & 1, pair >> 1):
                pair += 1
            if pair >= pairs:
                if searched_from == 0:
                    break
                searched_from = 0
                continue
            window.place = (pair >> 1) - WINDOW + 1
            while self.ring.loops.slide(&window):
                self.run_queue(&window, &generators, &rare, first, log)
                self.ring.loops.uniforms(&generators, window.factors)
                self.ring.lap(DRAWING)
            searched_from = 2 * (window.place + WINDOW - 1)
        self.run_queue(&window, &generators, &rare, first, log)
        self.apply_waiting(&window, NULL)
        for pair in range(pairs):
            self.clock(first + pair)[0] = window.clocks[pair & 1][PADDING + (pair >> 1)]
        return 0

    cdef int run_queue(self, Window* window, Generators* generators, Stream* rare,
                       int64_t first, Log* log) except -1 nogil:
        """Empty the queue, and draw a move for each of its events."""
        cdef const Table* table = &self.moves.table
        cdef bint negative = self.moves.negative
        cdef Chunk chunk
        cdef uint8_t flags[QUEUE]
        cdef Event* events
        cdef int done = 0, i
        self.apply_waiting(window, NULL)
        while done < window.count:
            events = window.events + done
            if self.ring.loops.deal(generators, table, window.queue + done, &chunk, events) or negative:
                for i in range(min(CHUNK, window.count - done)):
                    if chunk.entry[i] >= table.entries:
                        flags[done + i] = self.moves.draw_rare(rare, chunk.bond[i], events + i)
                    elif negative:
                        flags[done + i] = table.flags[chunk.entry[i]]
            done += CHUNK
        if self.ring.tracing:
            with gil:
                for i in range(window.count):
                    self.ring.trace.append(("pair", first, (
                        window.queue[i], window.factors[i], window.events[i], flags[i] if negative else 0)))
        if self.ring.slabs > 1:
            record(log, window.events, &flags[0] if negative else NULL, window.count)
        window.applied, window.dealt, window.count = 0, window.count, 0
        self.ring.lap(DRAWING)
        if negative or self.ring.words < 8 or self.ring.timing:  # else the window applies them
            self.apply_waiting(window, &flags[0] if negative else NULL)
        return 0

    cdef inline void apply_waiting(self, Window* window, const uint8_t* flags) noexcept nogil:
        self.ring.lap(ORDERING)
        self.ring.loops.apply_pairs(window.base, window.events + window.applied, flags,
                                   window.dealt - window.applied, self.ring.words)
        window.applied = window.dealt
        self.ring.lap(MOVING)
