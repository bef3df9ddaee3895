# Declarations of the C headers.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t


cdef extern from "instruction_sets.h" nogil:
    enum:
        CHUNK, AHEAD, GENERATORS, FEW_MOVES, NO_EVENT, WINDOW, QUEUE, MOST_PAIRS, PADDING, SEGMENTS
        RIGHT_IF_EMPTY, LEFT_IF_EMPTY, REACHES_LEFT, REACHES_RIGHT, COUNTER_PLANES

    ctypedef struct Stream:
        uint64_t s[4]

    ctypedef uint64_t Event

    ctypedef struct Table:
        Event* events
        uint8_t* flags
        Event step
        uint16_t entries, slots
        uint16_t limits[FEW_MOVES]
        uint8_t small
        uint8_t bytes[4][FEW_MOVES]

    ctypedef struct Chunk:
        uint16_t bond[CHUNK]
        uint16_t entry[CHUNK]
        Event events[CHUNK]
        uint8_t flags[CHUNK]

    ctypedef struct Generators:
        uint64_t s[4][GENERATORS]

    ctypedef struct Window:
        float factors[QUEUE]
        int32_t queue[QUEUE]
        float clocks[2][MOST_PAIRS // 2 + 2 * PADDING]
        float end
        int count, place, applied, dealt
        uint64_t* base
        Event events[QUEUE]

    ctypedef struct Eight:
        pass

    ctypedef struct Loops:
        void (*draw)(Generators*, const Table*, uint16_t, Chunk*) noexcept nogil
        int (*sift)(const Chunk*, int, int, uint16_t, uint16_t, uint16_t, uint16_t*) noexcept nogil
        void (*apply)(uint64_t*, const Event*, const uint8_t*, int64_t, int) noexcept nogil
        void (*apply_counting)(uint64_t*, const Event*, const uint8_t*, int64_t, int, int,
                               uint64_t*) noexcept nogil
        void (*blend)(uint64_t*, const uint64_t*, const uint64_t*, const uint64_t*, int64_t,
                      int) noexcept nogil
        void (*rotate)(uint64_t*, int64_t, int, int64_t, const uint64_t*, int) noexcept nogil
        void (*add_distances)(int64_t*, int64_t, int64_t, const uint64_t*, int, int64_t) noexcept nogil
        void (*transpose)(uint64_t*, int) noexcept nogil
        void (*count)(const uint64_t*, int64_t, int64_t, int64_t, int64_t, int64_t*,
                      int32_t*) noexcept nogil
        void (*add_rows)(const uint64_t*, int64_t, int, int64_t, const int64_t*, int64_t*,
                         int64_t*) noexcept nogil
        void (*cross)(double*, const double*, const double*, int64_t) noexcept nogil
        void (*uniforms)(Generators*, float*) noexcept nogil
        bint (*slide)(Window*) noexcept nogil
        bint (*deal)(Generators*, const Table*, const int32_t*, Chunk*, Event*) noexcept nogil
        void (*apply_pairs)(uint64_t*, const Event*, const uint8_t*, int64_t, int) noexcept nogil
        void (*gather)(Eight*, int64_t, const int32_t**, const double*, int64_t) noexcept nogil
        void (*transform)(Eight*, int64_t, const double*) noexcept nogil
        void (*multiply)(double*, const Eight*, int64_t, int64_t, int) noexcept nogil

    const uint64_t EACH_OFFSET
    void warm(const uint64_t* words, int64_t count)
    bint is_due(const Window* window, int odd, int place)
    const Loops* find_loops(const char* name)
    Stream open_stream(const uint64_t* key, uint64_t c0, uint64_t c1, uint64_t c2, uint64_t c3)
    uint64_t next_bits(void* stream) noexcept
    double next_uniform(void* stream) noexcept
    uint64_t next_below(Stream* stream, uint64_t bound)


# The first word of a stream's counter. The others are (epoch, tile, generator), except for
# INITIAL: (configuration, lane, the kind of draw), and SHIFT: (epoch, slab, 0).
# Waves number their tiles and seams through all rounds.
cdef enum Purpose:
    INITIAL, SHIFT, EVENTS, RARE_MOVES, CLOCK, WAVE_STARTS, WAVES, WAVE_RARE_MOVES


cdef inline const Loops* loops_for(str name) except NULL:
    cdef const Loops* loops = find_loops(name.encode())
    if loops == NULL:
        raise ValueError(f"no instruction set {name!r} on this CPU")
    return loops
