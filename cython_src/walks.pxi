# Part of _counting.pyx: drawing rings as closed walks through a graph, a cell for each edge.
# tlmpi/physics/rules/draws.py explains the two methods, and makes their tables.
#
# Each node has a *tape* of the states that it gives, one for each visit. Tapes are made 64 cells
# at a time, as bit planes. The methods differ only in their tapes.

cdef extern from * nogil:
    int popcount "__builtin_popcountll"(uint64_t)

cdef enum:
    MOST_PLANES = 6  # of a lane
    MOST_TRIES = 10_000_000


ctypedef struct Tape:
    uint64_t now[MOST_PLANES]
    uint64_t then[MOST_PLANES]
    int64_t used  # cells of `now`
    int64_t planes


cdef class Walker:
    """Each thread needs its own. A lane's planes hold the bits of its states' numbers."""

    cdef const int64_t[::1] first_edges, state, first_planes
    cdef const uint64_t[::1] odds  # 2^64 times each edge's chance, if no earlier one is taken
    cdef int64_t[:, ::1] after  # [node, state]: the next node
    cdef Tape* tapes
    cdef int64_t L, roots, nodes, lanes, row_words
    cdef uint64_t* row
    cdef Stream stream

    def __init__(self, walk, first_planes, int64_t L):
        self.first_edges, self.state, self.odds = walk.first_edges, walk.state, walk.odds
        self.first_planes, self.lanes = np.array(first_planes, np.int64), len(first_planes) - 1
        self.roots, self.nodes, self.L = sum(walk.lane == 0), len(walk.lane), L
        after = np.zeros((self.nodes, 1 << MOST_PLANES), np.int64)
        after[np.repeat(np.arange(self.nodes), np.diff(walk.first_edges)), walk.state] = walk.head
        self.after, self.tapes = after, <Tape*> calloc(self.nodes, sizeof(Tape))
        if not self.tapes:
            raise MemoryError
        for node, planes in enumerate(np.diff(first_planes)[walk.lane]):
            if planes > MOST_PLANES:
                raise ValueError("a lane has too many states")
            self.tapes[node].planes = planes

    def __dealloc__(self):
        free(self.tapes)

    def draw(self, uint64_t[:, :, ::1] rows, int64_t first, int64_t stop, const uint64_t[::1] key,
             int64_t skipped):
        """Return whether it found a ring for each row. Row 0 is configuration `skipped`."""
        cdef int64_t configuration, tries = 0
        if rows.shape[1] < self.first_planes[self.lanes] or rows.shape[2] != self.L // 64 + 1:
            raise ValueError("the rows do not fit the walk")
        self.row_words = rows.shape[2]
        with nogil:
            for configuration in range(first, stop):
                self.row, tries = &rows[configuration, 0, 0], 0
                memset(self.row, 0, 8 * rows.shape[1] * rows.shape[2])
                self.stream = open_stream(&key[0], INITIAL, skipped + configuration, 0, 2)
                while tries < MOST_TRIES and not self.attempt():
                    tries += 1
                if tries == MOST_TRIES:
                    break
        return tries < MOST_TRIES

    cdef bint attempt(self) noexcept nogil:
        return False

    cdef void fetch(self, int64_t node, uint64_t* planes) noexcept nogil:
        """The next 64 cells of a node's tape."""

    cdef void deal(self, int64_t node, uint64_t cells, uint64_t* planes, int64_t* counts) noexcept nogil:
        """Give each of these cells one of the node's edges at random, and count them if asked to."""
        cdef int64_t edge, plane, last = self.first_edges[node + 1] - 1
        cdef uint64_t taken
        memset(planes, 0, 8 * MOST_PLANES)
        for edge in range(self.first_edges[node], last + 1):
            taken = cells if edge == last else toss(self.odds[edge], cells, &self.stream)
            cells ^= taken
            for plane in range(self.tapes[node].planes):
                planes[plane] |= taken & -<uint64_t> (self.state[edge] >> plane & 1)
            if counts:
                counts[edge] += popcount(taken)

    cdef inline void use(self, int64_t node, int64_t cells) noexcept nogil:
        cdef Tape* tape = &self.tapes[node]
        tape.used += cells
        if tape.used >= 64:
            memcpy(tape.now, tape.then, sizeof(tape.now))
            self.fetch(node, tape.then)
            tape.used -= 64

    cdef void rewind(self) noexcept nogil:
        cdef int64_t node
        for node in range(self.nodes):
            self.fetch(node, self.tapes[node].now)
            self.fetch(node, self.tapes[node].then)
            self.tapes[node].used = 0

    cdef int64_t follow(self, int64_t node, int64_t site, int64_t end) noexcept nogil:
        """Fill these sites, from a multiple of 64 on, and return the node at their end."""
        cdef uint64_t* words
        cdef int64_t count
        while site < end:
            words, count = self.row + site // 64, min(64, end - site)
            if self.nodes == self.lanes:
                self.copy_tapes(words, count)
            elif self.nodes == 2 and self.first_planes[self.lanes] == 1:
                node = self.follow_two_nodes(node, words, count)
            else:
                node = self.follow_any(node, words, count)
            site += count
        return node

    cdef int64_t follow_any(self, int64_t node, uint64_t* words, int64_t count) noexcept nogil:
        cdef int64_t site, lane, plane, state
        cdef uint64_t bit
        cdef Tape* tape
        for plane in range(self.first_planes[self.lanes]):
            words[plane * self.row_words] = 0
        for site in range(count):
            for lane in range(self.lanes):
                tape, state = &self.tapes[node], 0
                for plane in range(tape.planes):
                    bit = tape.now[plane] >> tape.used & 1
                    words[(self.first_planes[lane] + plane) * self.row_words] |= bit << site
                    state |= bit << plane
                self.use(node, 1)
                node = self.after[node, state]
        return node

    cdef void copy_tapes(self, uint64_t* words, int64_t count) noexcept nogil:
        """The same, 30 times as fast, for a chain without memory: each lane is one node's tape."""
        cdef int64_t lane, plane
        for lane in range(self.lanes):
            for plane in range(self.tapes[lane].planes):
                words[(self.first_planes[lane] + plane) * self.row_words] = (
                    ahead(&self.tapes[lane], plane) & lowest(count))
            self.use(lane, count)

    cdef int64_t follow_two_nodes(self, int64_t node, uint64_t* words, int64_t count) noexcept nogil:
        """The same, in registers, for one lane of two states. A cell's state is the next node."""
        cdef uint64_t zeros = ahead(&self.tapes[0], 0), ones = ahead(&self.tapes[1], 0), word = 0
        cdef int64_t site, visits = 0
        for site in range(count):
            visits += node
            node, zeros, ones = (zeros ^ (zeros ^ ones) & -node) & 1, zeros >> (node ^ 1), ones >> node
            word |= <uint64_t> node << site
        words[0] = word
        self.use(0, count - visits)
        self.use(1, visits)
        return node


cdef inline uint64_t lowest(int64_t count) noexcept nogil:
    """So many bits, from 0 to 64."""
    return ~<uint64_t> 0 if count >= 64 else (<uint64_t> 1 << count) - 1


cdef inline uint64_t ahead(const Tape* tape, int64_t plane) noexcept nogil:
    """The 64 cells that come next."""
    return tape.now[plane] >> tape.used | tape.then[plane] << 1 << (63 - tape.used)


@cython.final
cdef class StepwiseWalker(Walker):
    """Its tapes are endless, and their cells independent."""

    cdef const double[::1] starts  # cumulative
    cdef const double[:, ::1] closing
    cdef const int64_t[:, :, ::1] amounts
    cdef const int64_t[::1] totals
    cdef int64_t stretch

    def __init__(self, walk, first_planes, int64_t L):
        super().__init__(walk, first_planes, L)
        self.starts, self.closing = np.cumsum(walk.starts), np.ascontiguousarray(walk.closing)
        self.amounts, self.totals, self.stretch = walk.amounts, walk.totals, walk.stretch

    cdef void fetch(self, int64_t node, uint64_t* planes) noexcept nogil:
        self.deal(node, lowest(64), planes, NULL)

    cdef bint attempt(self) noexcept nogil:
        cdef double share = next_uniform(&self.stream) * self.starts[self.roots - 1]
        cdef int64_t root = 0, node, total
        while root + 1 < self.roots and share >= self.starts[root]:
            root += 1
        self.rewind()
        node = self.follow(root, 0, self.stretch)
        if next_uniform(&self.stream) >= self.closing[node, root]:
            return False
        while self.follow(node, self.stretch, self.L) != root:
            pass
        for total in range(self.totals.shape[0]):
            if self.sum(total) != self.totals[total]:
                return False
        return True

    cdef int64_t sum(self, int64_t total) noexcept nogil:
        cdef int64_t lane, state, word, plane, first, found = 0
        cdef uint64_t cells
        for lane in range(self.lanes):
            first = self.first_planes[lane]
            for state in range(self.amounts.shape[2]):
                for word in range(self.row_words if self.amounts[total, lane, state] else 0):
                    cells = lowest(self.L - 64 * word)
                    for plane in range(self.first_planes[lane + 1] - first):
                        cells &= self.row[(first + plane) * self.row_words + word] ^ ((state >> plane & 1) - 1)
                    found += self.amounts[total, lane, state] * popcount(cells)
        return found


@cython.final
cdef class CountedWalker(Walker):
    """Its tapes hold given numbers of each edge, in random order."""

    cdef const double[::1] means, base
    cdef const double[:, ::1] slopes
    cdef const int64_t[::1] free, pivots
    cdef int64_t[::1] counts, dealt  # of each edge
    cdef int64_t[::1] visits, last, place  # of each node: its last edge, and its next word in `words`
    cdef uint64_t[:, ::1] words  # all tapes, end to end

    def __init__(self, walk, first_planes, int64_t L):
        super().__init__(walk, first_planes, L)
        self.means, self.base, self.slopes = walk.means, walk.base, np.ascontiguousarray(walk.slopes)
        self.free, self.pivots = walk.free, walk.pivots
        self.counts, self.dealt = np.zeros((2, len(walk.head)), np.int64)
        self.visits, self.last, self.place = np.zeros((3, self.nodes), np.int64)
        self.words = np.zeros((L * self.lanes // 64 + self.nodes + 4, MOST_PLANES), np.uint64)

    cdef void fetch(self, int64_t node, uint64_t* planes) noexcept nogil:
        memcpy(planes, &self.words[self.place[node], 0], 8 * MOST_PLANES)
        self.place[node] += 1

    cdef bint attempt(self) noexcept nogil:
        cdef int64_t node, place = 0, root = next_below(&self.stream, self.roots)
        if not (self.draw_counts() and self.draw_last_edges(root)):
            return False
        for node in range(self.nodes):
            self.place[node] = place
            self.shuffle(node)
            place += (self.visits[node] + 63) // 64
        self.rewind()
        self.follow(root, 0, self.L)
        return True

    cdef bint draw_counts(self) noexcept nogil:
        cdef bitgen_t bits = bitgen_t(&self.stream, next_bits, NULL, next_uniform, next_bits)
        cdef double count, mean, mode, chance = 0
        cdef int64_t k, pivot
        cdef bint varies
        for k in range(self.free.shape[0]):
            self.counts[self.free[k]] = random_poisson(&bits, self.means[self.free[k]])
        for pivot in range(self.pivots.shape[0]):
            count, mean, varies = self.base[pivot], self.means[self.pivots[pivot]], False
            for k in range(self.free.shape[0]):
                count += self.slopes[pivot, k] * self.counts[self.free[k]]
                varies |= self.slopes[pivot, k] != 0
            if count < -1e-3 or fabs(count - rint(count)) > 1e-3:
                return False
            count, mode = rint(count), floor(mean)
            self.counts[self.pivots[pivot]] = <int64_t> count
            if varies:  # its Poisson probability, over the largest
                chance += (count - mode) * log(mean) - lgamma(count + 1) + lgamma(mode + 1)
        return next_uniform(&self.stream) < exp(chance)

    cdef bint draw_last_edges(self, int64_t root) noexcept nogil:
        """The walk uses all its tapes exactly if each node's last edge leads on to the root."""
        cdef int64_t node, edge, at, steps, place
        for node in range(self.nodes):
            self.visits[node], self.last[node] = 0, -1
            for edge in range(self.first_edges[node], self.first_edges[node + 1]):
                self.visits[node] += self.counts[edge]
            if self.visits[node] and node != root:
                place, edge = next_below(&self.stream, self.visits[node]), self.first_edges[node]
                while place >= self.counts[edge]:
                    place, edge = place - self.counts[edge], edge + 1
                self.last[node] = edge
                self.counts[edge] -= 1
        for node in range(self.nodes):
            at, steps = node, 0
            while self.last[at] >= 0:
                at, steps = self.after[at, self.state[self.last[at]]], steps + 1
                if steps > self.nodes:
                    return False
        return True

    cdef void shuffle(self, int64_t node) noexcept nogil:
        """Deal a tape, and change random cells until its counts are right. No order is favoured."""
        cdef int64_t first = self.first_edges[node], stop = self.first_edges[node + 1]
        cdef int64_t length = self.visits[node] - (self.last[node] >= 0), word, cell, edge, wanted, state
        cdef uint64_t* words = &self.words[self.place[node], 0]
        memset(&self.dealt[first], 0, 8 * (stop - first))
        for word in range((length + 63) // 64):
            self.deal(node, lowest(length - 64 * word), words + MOST_PLANES * word, &self.dealt[0])
        for wanted in range(first, stop):
            while self.dealt[wanted] < self.counts[wanted]:
                cell, edge = next_below(&self.stream, length), first
                state = state_at(words, cell)
                while self.state[edge] != state:
                    edge += 1
                if self.dealt[edge] > self.counts[edge]:
                    set_state(words, cell, self.state[wanted])
                    self.dealt[edge] -= 1
                    self.dealt[wanted] += 1
        if self.last[node] >= 0:
            set_state(words, length, self.state[self.last[node]])


cdef inline int64_t state_at(const uint64_t* words, int64_t cell) noexcept nogil:
    cdef int64_t plane, state = 0
    for plane in range(MOST_PLANES):
        state |= (words[cell // 64 * MOST_PLANES + plane] >> (cell & 63) & 1) << plane
    return state


cdef inline void set_state(uint64_t* words, int64_t cell, int64_t state) noexcept nogil:
    cdef int64_t plane, changes = state ^ state_at(words, cell)
    for plane in range(MOST_PLANES):
        words[cell // 64 * MOST_PLANES + plane] ^= <uint64_t> (changes >> plane & 1) << (cell & 63)
