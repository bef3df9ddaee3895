# Part of _dynamics.pyx: epochs of paired hops. See docs/method.md.
#
# A block is two bonds, and has a clock of its own for its next event. Its events commute with those
# of all blocks but its two neighbours, so it may go ahead whenever its clock comes before theirs.
# A clock holds START exp(-rate t), so that an exponential wait is a uniform factor.

cdef double START = 2.0 ** 126
cdef enum:
    FEWEST_BLOCKS = 6  # in a tile: any two neighbours then lie inside a tile or inside a seam

MOST_WAVE_EVENTS = 128  # of a block in an epoch, on average: what a clock's exponent can span


@cython.final
cdef class Waves:
    """Moves a ring's batch by paired hops. It runs epochs as the ring itself does.

    First each tile goes as far as it can while its two end blocks stand still. Then each seam does,
    which reaches from the middle of one tile to that of the next.
    """

    cdef readonly int64_t tiles, extra_rounds
    cdef Ring ring
    cdef Moves moves
    cdef float[::1] clocks
    cdef uint8_t[::1] pending  # for each seam: it has events left
    cdef uint8_t[::1] tried
    cdef uint64_t[::1] copy  # of the cells of the seam that closes the ring
    cdef int64_t blocks
    cdef float end

    def __init__(self, Ring ring, Moves moves):
        self.ring, self.moves, self.blocks = ring, moves, ring.L // 2
        self.tiles = (self.blocks - 1) // min(ring.tile // 2, MOST_BLOCKS) + 1
        if ring.L % 2 or self.blocks // self.tiles < FEWEST_BLOCKS or not moves.paired:
            raise ValueError("paired hops do not fit this ring, its tiles or these moves")
        self.clocks = np.zeros(self.blocks, np.float32)
        self.pending, self.tried = np.zeros((2, self.tiles), np.uint8)
        self.copy = np.zeros(ring.tile * ring.site_words + 8, np.uint64)

    def advance(self, int64_t first_epoch, int64_t epochs, double duration, int64_t shift_every):
        """Run whole epochs on this thread."""
        for epoch in range(first_epoch, first_epoch + epochs):
            self.begin(epoch, duration, shift_every)
            self.sweep(0, self.tiles)
            self.finish()

    cpdef begin(self, int64_t epoch, double duration, int64_t shift_every):
        if self.moves.rate * duration > MOST_WAVE_EVENTS:
            raise ValueError("this epoch is too long for paired hops")
        self.ring.begin(epoch, duration, shift_every)
        self.end = START * exp(-self.moves.rate * duration)
        self.tried[:] = False

    cpdef sweep(self, int64_t first, int64_t stop):
        """Run tiles first .. stop - 1 and the seams between them. Threads may sweep side by side."""
        cdef int64_t tile
        with nogil:
            self.ring.start_laps()
            for tile in range(first, stop):
                self.ring.load(2 * self.edge(tile), 2 * self.edge(tile + 1))
                self.run_tile(tile, 0)
                if tile > first:
                    self.run_seam(tile - 1, 0)

    cpdef close(self, int64_t first, int64_t stop):
        """After all sweeps, run the seam at the end of one. Threads may do so side by side."""
        with nogil:
            self.run_seam(stop - 1, 0)

    cpdef finish(self):
        """End an epoch. One round is enough, unless the middle of a tile was held up by its ends."""
        cdef int64_t tile, turn = 0
        with nogil:
            for tile in range(self.tiles):
                if not self.tried[tile]:
                    self.run_seam(tile, 0)
            while self.unfinished():
                turn += 1
                for tile in range(self.tiles):
                    self.run_tile(tile, turn)
                for tile in range(self.tiles):
                    self.run_seam(tile, turn)
        self.extra_rounds += turn

    cdef bint unfinished(self) noexcept nogil:
        cdef int64_t tile
        for tile in range(self.tiles):
            if self.pending[tile]:
                return True
        return False

    cdef inline int64_t edge(self, int64_t tile) noexcept nogil:
        """A tile's first block. Tiles are of equal size, to within a block."""
        return tile * self.blocks // self.tiles

    cdef inline float* clock(self, int64_t block) noexcept nogil:
        return &self.clocks[block - self.blocks * (block >= self.blocks)]

    cdef int run_tile(self, int64_t tile, int64_t turn) except -1 nogil:
        cdef int64_t first = self.edge(tile), stop = self.edge(tile + 1), block
        cdef Generators generators
        cdef float factors[QUEUE]
        self.ring.seed(&generators, WAVE_STARTS, tile)
        for block in range(stop - first if turn == 0 else 0):
            if block % QUEUE == 0:
                self.ring.path.uniforms(&generators, factors)
            self.clocks[first + block] = <float> START * factors[block % QUEUE]
        if self.ring.tracing and turn == 0:
            with gil:
                self.ring.trace.append(("clocks", first, np.array(self.clocks[first:stop])))
        return self.settle(first, stop, self.ring.now + 2 * first * self.ring.site_words,
                           2 * turn * self.tiles + tile)

    cdef int run_seam(self, int64_t tile, int64_t turn) except -1 nogil:
        """Run the seam on the right of a tile. Its blocks count on past the end of the ring."""
        cdef int64_t first = (self.edge(tile) + self.edge(tile + 1)) // 2, block
        cdef int64_t stop = (self.edge(tile + 1) + self.edge(tile + 2)) // 2
        while first + 2 < stop and max(self.clock(first)[0], self.clock(first + 1)[0]) < self.end:
            first += 1
        while first + 2 < stop and max(self.clock(stop - 1)[0], self.clock(stop - 2)[0]) < self.end:
            stop -= 1
        if first >= self.blocks:
            first, stop = first - self.blocks, stop - self.blocks
        cdef int64_t block_words = 2 * self.ring.site_words, job = (2 * turn + 1) * self.tiles + tile
        cdef int64_t head = (self.blocks - first) * block_words, tail = (stop - self.blocks) * block_words
        cdef uint64_t* cells = self.ring.now + first * block_words
        cdef uint64_t* copy = &self.copy[0] + (-<size_t> &self.copy[0] & 63) // 8
        if tail <= 0:
            self.settle(first, stop, cells, job)
        else:
            memcpy(copy, cells, 8 * head)
            memcpy(copy + head, self.ring.now, 8 * tail)
            self.settle(first, stop, copy, job)
            memcpy(cells, copy, 8 * head)
            memcpy(self.ring.now, copy + head, 8 * tail)
        self.tried[tile], self.pending[tile] = True, False
        for block in range(first, stop):
            self.pending[tile] |= self.clock(block)[0] > self.end
        self.ring.lap(ORDERING)
        return 0

    cdef int settle(self, int64_t first, int64_t stop, uint64_t* cells, int64_t job) except -1 nogil:
        """Run blocks first + 1 .. stop - 2 until none is due. `cells` starts at block `first`."""
        cdef Window window
        cdef Generators generators
        cdef Stream rare = open_stream(self.ring.key, WAVE_RARE_MOVES, self.ring.epoch, job, 0)
        cdef int blocks = stop - first, block, searched_from = 0
        self.ring.seed(&generators, WAVES, job)
        # Clocks that come ever earlier towards the outside hold the end blocks, and each other.
        for block in range(-2 * PADDING, blocks + 2 * PADDING):
            window.clocks[block & 1][PADDING + (block >> 1)] = (
                self.clock(first + block)[0] if 0 <= block < blocks
                else <float> START * (1 + abs(block) / <float> 4096))
        window.end, window.base = self.end, cells - self.ring.site_words
        window.count = window.applied = window.dealt = 0
        self.ring.path.uniforms(&generators, window.factors)

        # The window slides from each block that is due until it finds no more.
        while True:
            block = searched_from
            while block < blocks and not is_due(&window, block & 1, block >> 1):
                block += 1
            if block >= blocks:
                if searched_from == 0:
                    break
                searched_from = 0
                continue
            window.place = (block >> 1) - WINDOW + 1
            while self.ring.path.slide(&window):
                self.run_queue(&window, &generators, &rare, first)
                self.ring.path.uniforms(&generators, window.factors)
                self.ring.lap(DRAWING)
            searched_from = 2 * (window.place + WINDOW - 1)
        self.run_queue(&window, &generators, &rare, first)
        self.apply_waiting(&window, NULL)
        for block in range(blocks):
            self.clock(first + block)[0] = window.clocks[block & 1][PADDING + (block >> 1)]
        return 0

    cdef int run_queue(self, Window* window, Generators* generators, Stream* rare,
                       int64_t first) except -1 nogil:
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
            if self.ring.path.deal(generators, table, window.queue + done, &chunk, events) or negative:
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
        window.applied, window.dealt, window.count = 0, window.count, 0
        self.ring.lap(DRAWING)
        if negative or self.ring.words < 8 or self.ring.timing:  # else the window applies them
            self.apply_waiting(window, &flags[0] if negative else NULL)
        return 0

    cdef inline void apply_waiting(self, Window* window, const uint8_t* flags) noexcept nogil:
        self.ring.lap(ORDERING)
        self.ring.path.apply_pairs(window.base, window.events + window.applied, flags,
                                   window.dealt - window.applied, self.ring.words)
        window.applied = window.dealt
        self.ring.lap(MOVING)
