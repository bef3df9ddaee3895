# Part of _dynamics.pyx: the table from which events are drawn.

cdef enum:
    NEVER = -2  # in place of a gate's lane
    ALWAYS = -1

ctypedef void (*Circuit)(uint64_t* base, const Event* events, int64_t count,
                         uint64_t* counters) noexcept nogil

GATE_NEVER, GATE_ALWAYS = NEVER, ALWAYS
MOST_PAIRED_MOVES = FEW_MOVES


@cython.final
cdef class Moves:
    """Moves with their rates, for cells of `words` words.

    rows[i] is (lane, then for the right and the left gate: lane, site, must_be_empty). A variant
    is a move with its channels chosen. Each gets as many values of 16 random bits as its share
    covers in full. The values left over call for a second draw among the remainders, which
    resolves the rates to double precision.

    A `paired` move goes one way, on both bonds of a pair. There must be few, and m must be 1.

    With a `circuit`, the moves are the levels of compiled rules, which read span + 1 sites. The
    lanes are then bit planes, and rows[i] has no gates. Levels count from 1, so that an idle event
    has none.

    With `flows`, hops across each configuration's own bond are counted, for so many kinds of
    particle. A circuit knows that bond. Otherwise the last lane marks the site to its left.
    """

    cdef Table table
    cdef const int64_t[:, ::1] rows
    cdef double[::1] remainders  # cumulative
    cdef uint64_t[::1] events
    cdef uint8_t[::1] flags
    cdef int lanes, m, words, reach, span, flows
    cdef Circuit circuit
    cdef bint negative, paired
    cdef double rate

    def __init__(self, rows, rates, int lanes, int m, int words, bint paired,
                 size_t circuit=0, int span=1, int flows=0):
        if paired and (m > 1 or flows or len(rates) > FEW_MOVES):
            raise ValueError("these moves cannot be paired")
        self.paired, self.circuit, self.span, self.flows = paired, <Circuit> circuit, span, flows
        self.rows, self.lanes, self.m, self.words = rows, lanes, m, words
        self.rate = sum(rates.tolist())
        self.negative = rows[:, [3, 6]].any()
        self.reach = np.isin(rows[:, [2, 5]], (-1, 2)).any()
        variants = np.array([self.variants(move) for move in range(len(rates))])
        few = variants.sum() <= FEW_MOVES
        slots = 0 if few else 1 << min(14, int(64 * variants.sum() - 1).bit_length())
        self.events = np.zeros(slots or FEW_MOVES, np.uint64)
        self.flags = np.zeros(slots or FEW_MOVES, np.uint8)
        self.table.events, self.table.flags = &self.events[0], &self.flags[0]
        self.table.slots = slots
        self.table.step = <Event> (lanes * m * words * (1 + paired)) * (1 if circuit else EACH_OFFSET)

        values = rates / self.rate * (slots or 65536)
        # Just short of the whole share, so that the last limit fits 16 bits.
        copies = (values * (1 - 1e-9) // variants).astype(int)
        self.remainders = np.cumsum(values - copies * variants)
        cdef int limit = 0, entry = 0
        for move in range(len(rates)):
            for variant in range(variants[move] if copies[move] else 0):
                for _ in range(1 if few else copies[move]):
                    entry = self.table.entries
                    self.flags[entry] = self.place(move, variant, &self.events[entry])
                    self.table.entries += 1
                limit += copies[move]
                if few:
                    self.table.limits[entry] = limit
        offsets = np.asarray(self.events).view(np.uint16).reshape(-1, 4)
        self.table.small = few and offsets.max() < 256
        if self.table.small:
            self.table.bytes = offsets.T.tolist()

    cdef inline int64_t draw_count(self, bitgen_t* clock, double duration, int bonds) noexcept nogil:
        """The events on so many bonds, with those that `draw` makes NO_EVENT."""
        return random_poisson(clock, self.rate * duration * bonds * 65536 / (65536 - 65536 % bonds))

    cdef uint8_t draw_rare(self, Stream* stream, int bond, Event* event) noexcept nogil:
        """Set `event` to a move drawn from the remainders, and return its flags."""
        cdef int move = 0, size = self.remainders.shape[0], half
        cdef double share = next_uniform(stream) * self.remainders[size - 1]
        while size > 1:
            half = size >> 1
            move += half * (self.remainders[move + half - 1] <= share)
            size -= half
        cdef uint8_t flags = self.place(move, next_below(stream, self.variants(move)), event)
        event[0] += bond * self.table.step
        return flags

    cdef inline int64_t variants(self, int move) noexcept nogil:
        """The number of ways to choose a move's channels. Its two gates share theirs."""
        cdef bint catalysed = self.rows[move, 1] >= 0 or self.rows[move, 4] >= 0
        return <int64_t> self.m * self.m * (self.m if catalysed else 1)

    cdef uint8_t place(self, int move, int variant, Event* event) noexcept nogil:
        """Set `event` to one variant of a move on bond 0, and return its flags."""
        cdef const int64_t* row = &self.rows[move, 0]
        if self.circuit:
            event[0] = self.table.step | <Event> (1 + move) << 16
            return 0
        if self.paired:
            return self.place_pair(row, event)
        cdef int channel = variant // (self.m * self.m)
        cdef uint64_t near = self.cell(0, variant % self.m, row[0])
        cdef uint64_t far = self.cell(1, variant // self.m % self.m, row[0])
        cdef uint64_t right = (near if row[1] == ALWAYS else far if row[1] == NEVER
                               else self.cell(row[2], channel, row[1]))
        cdef uint64_t left = (far if row[4] == ALWAYS else near if row[4] == NEVER
                              else self.cell(row[5], channel, row[4]))
        event[0] = near | far << 16 | right << 32 | left << 48
        return (RIGHT_IF_EMPTY * row[3] | LEFT_IF_EMPTY * row[6]
                | REACHES_LEFT * (row[2] < 0 or row[5] < 0)
                | REACHES_RIGHT * (row[2] > 1 or row[5] > 1))

    cdef uint8_t place_pair(self, const int64_t* row, Event* event) noexcept nogil:
        cdef bint leftwards = row[1] == NEVER
        cdef const int64_t* gate = row + 1 + 3 * leftwards
        cdef uint64_t source = self.cell(2 * leftwards, 0, row[0])
        cdef uint64_t sink = self.cell(2 - 2 * leftwards, 0, row[0])
        cdef uint64_t entry = source, exit = self.cell(1, 0, row[0])
        if gate[0] != ALWAYS:
            entry = self.cell(gate[1] + leftwards, 0, gate[0])
            exit = self.cell(gate[1] + 1 - leftwards, 0, gate[0])
        event[0] = source | sink << 16 | entry << 32 | exit << 48
        return RIGHT_IF_EMPTY * gate[2]

    cdef inline uint64_t cell(self, int site, int channel, int lane) noexcept nogil:
        return (((site + 1) * self.m + channel) * self.lanes + lane) * self.words
