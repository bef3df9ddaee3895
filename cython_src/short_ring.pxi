# Part of _dynamics.pyx: compiled rules on a ring of one tile, in epochs of a few events a site.

@cython.final
cdef class ShortRing(Mover):
    """Its circuit goes round the ring's end by itself, so no event waits. Shifts are made in place."""

    cdef Ring ring

    def __init__(self, Ring ring):
        if ring.tiles > 1 or not ring.moves.circuit:
            raise ValueError("this ring needs tiles")
        self.ring, self.tiles = ring, 1

    cdef int begin(self, int64_t epoch, double duration, bint shifting) except -1 nogil:
        cdef uint64_t all[8]
        cdef const Shift* shift
        cdef int slab
        self.ring.epoch, self.ring.duration = epoch, duration
        self.ring.start_laps()
        memset(all, 255, sizeof(all))
        for slab in range(self.ring.slabs if shifting else 0):
            self.ring.choose_shift(slab)
            shift = &self.ring.shifts[slab]
            self.rotate(slab, shift.common, all)
            self.rotate(slab, shift.distance, shift.mask)
        self.ring.lap(SHIFTING)
        return 0

    cdef inline void rotate(self, int slab, int64_t distance, const uint64_t* mask) noexcept nogil:
        self.ring.loops.rotate(self.ring.cells(slab, 0), self.ring.L, self.ring.site_words, distance, mask,
                               self.ring.words)

    cdef int sweep(self, int64_t first, int64_t stop, Log* log) except -1 nogil:
        cdef const Table* table = &self.ring.moves.table
        cdef Stream clock = open_stream(self.ring.key, CLOCK, self.ring.epoch, 0, 0)
        cdef bitgen_t clock_bits = bitgen_t(&clock, next_bits, NULL, next_uniform, next_bits)
        cdef Generators generators
        cdef Chunk chunk
        cdef uint16_t found[CHUNK + 4]
        cdef int i, k, slab, count, L = self.ring.L
        cdef int64_t left = self.ring.moves.draw_count(&clock_bits, self.ring.duration, L)
        self.ring.seed(&generators, EVENTS, 0)
        while left:
            count = min(CHUNK, left)
            self.ring.loops.draw(&generators, table, L, &chunk)
            for k in range(self.ring.loops.sift(&chunk, 0, count, 0, L, table.entries, found)):
                i = found[k]
                if chunk.entry[i] == NO_EVENT:
                    chunk.events[i] = idle(table)
                else:
                    self.ring.moves.draw_rare(&clock, chunk.bond[i], &chunk.events[i])
            self.ring.lap(DRAWING)
            for slab in range(self.ring.slabs):
                self.ring.apply(slab, 0, chunk.events, NULL, count)
            self.ring.lap(MOVING)
            left -= count
        return 0
