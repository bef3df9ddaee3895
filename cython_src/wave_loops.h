/* The loops that serve paired hops: see waves.pxi. loops.h includes it. */

/* Fill `factors` with uniform numbers: the midpoints of 2^30 equal parts of 0 .. 1. */
TARGET static void NAMED(uniforms)(Generators *generators, float *factors) {
    typedef int32_t Integers __attribute__((vector_size(sizeof(FOR_8_WORDS))));
    typedef float Floats __attribute__((vector_size(sizeof(FOR_8_WORDS)), aligned(4), may_alias));
#define AS_FACTORS(place, bits) \
    ((Floats *)factors)[place] = __builtin_convertvector(((Integers)bits & INT32_MAX) | 1, Floats) * 0x1p-31f
    EACH_RANDOM_VECTOR(generators, QUEUE * sizeof(float), AS_FACTORS);
}

/* Draw a move for each of CHUNK pairs. Return whether any is a rare one. */
TARGET static int NAMED(deal)(Generators *generators, const Table *table, const int32_t *pairs,
                              Chunk *chunk, Event *events) {
#define AS_ENTRIES(place, bits) ((FOR_8_WORDS *)chunk->entry)[place] = bits
    EACH_RANDOM_VECTOR(generators, sizeof chunk->entry, AS_ENTRIES);
    NAMED(choose_few)(table, chunk);
    uint16_t last = 0;
    for (int i = 0; i < CHUNK; i++) chunk->bond[i] = (uint16_t)pairs[i];
    for (int i = 0; i < CHUNK; i++) last = chunk->entry[i] > last ? chunk->entry[i] : last;
    NAMED(place_few)(table, chunk, events);
    return last >= table->entries;
}

/* The paired move: if the middle cell is empty it may take the source's particle, and if it is full
 * it may pass its own to the sink. The middle cell lies halfway between the two in memory. */
TARGET static void NAMED(apply_pairs)(uint64_t *base, const Event *events, const uint8_t *flags,
                                      int64_t count, int words) {
#define MIDDLE ((uint32_t *)base + both)
#define PAIR(V, n, i, flip) { \
    Event event = NEXT_EVENT(i); \
    size_t source = OFFSET(event, 0), sink = OFFSET(event, 1), both = source + sink; \
    const V *entry = (const V *)(base + OFFSET(event, 2)), *exit = (const V *)(base + OFFSET(event, 3)); \
    enum { most = n < 2 ? n : 2 }; /* vectors at a time, or the registers run out */ \
    _Pragma("GCC unroll 2") for (int first = 0; first < n; first += most) { \
        V new_source[most], new_middle[most], new_sink[most]; \
        for (int j = 0, k = first; j < most; j++, k++) { \
            V a = ((V *)(base + source))[k], c = ((V *)MIDDLE)[k], b = ((V *)(base + sink))[k]; \
            V in = entry[k] ^ flip(i, RIGHT_IF_EMPTY), out = exit[k] ^ flip(i, RIGHT_IF_EMPTY); \
            if (sizeof(V) > 8) { IN_REGISTER(a); IN_REGISTER(c); IN_REGISTER(b); } \
            PASS_ON(a, c, b, in, out); \
            new_source[j] = in, new_middle[j] = c, new_sink[j] = out; \
        } \
        __asm__("" : "+r"(source), "+r"(sink), "+r"(both)); /* or GCC spends an instruction on each address */ \
        for (int j = 0; j < most; j++) ((V *)(base + source))[first + j] = new_source[j]; \
        __asm__ volatile("" ::: "memory"); \
        for (int j = 0; j < most; j++) ((V *)MIDDLE)[first + j] = new_middle[j]; \
        __asm__ volatile("" ::: "memory"); \
        for (int j = 0; j < most; j++) ((V *)(base + sink))[first + j] = new_sink[j]; \
    } \
}
#define PLAIN_PAIRS(V, n) EACH_EVENT(PAIR, V, n, KEEP)
#define FLIPPED_PAIRS(V, n) EACH_EVENT(PAIR, V, n, FLIP)
    if (flags) { BY_WIDTH(words, FLIPPED_PAIRS) } else { BY_WIDTH(words, PLAIN_PAIRS) }
}

#ifdef CLOCKS
/* See windows.h. Ordering waits on its own results and moving waits on the cache, so the moves of the
 * last queue are made between the steps. */
TARGET static int NAMED(slide)(Window *window) {
    enum { LANES = sizeof(CLOCKS) / 4, PARTS = WINDOW / LANES, MOVES = 8 };
    typedef int32_t __attribute__((may_alias)) Bits;
    Bits *evens = (Bits *)window->clocks[0] + PADDING + window->place;
    Bits *odds = (Bits *)window->clocks[1] + PADDING + window->place - 1;
    CLOCKS even[PARTS], odd[PARTS], pairs, end = (CLOCKS){0} + bits_of(window->end);
    uint64_t *base = window->base;
    const Event *events = window->events + window->applied, *dealt = window->events + window->dealt;
    long count = window->count, before = -1;
    _Pragma("GCC unroll 4") for (int k = 0; k < PARTS; k++) {
        even[k] = ((CLOCKS *)evens)[k], odd[k] = ((CLOCKS *)odds)[k];
        IN_REGISTER(even[k]); IN_REGISTER(odd[k]); /* or GCC keeps the arrays up to date in memory */
    }
    for (int lane = 0; lane < LANES; lane++) pairs[lane] = 2 * (window->place + (LANES == 16) * lane);
#define HALF_STEP(own, other, stored, is_odd) \
    stored[0] = other[0][0]; \
    _Pragma("GCC unroll 4") for (int k = 0; k < PARTS; k++) { \
        CLOCKS left = other[k], next = (CLOCKS){0} + stored[WINDOW]; \
        if (k + 1 < PARTS) next = other[(k + 1) % PARTS]; \
        other[k] = NAMED(shifted)(left, next); \
        count = NAMED(queue_due)(window, count, own + k, left, other[k], end, pairs + 2 * LANES * k, is_odd); \
    } \
    pairs += 1; \
    if (events + MOVES <= dealt) { \
        Event next[2] = {events[0], events[1]}; \
        _Pragma("GCC unroll 8") for (int i = 0; i < MOVES; i++) \
            PAIR(FOR_8_WORDS, 64 / (int)sizeof(FOR_8_WORDS), i, KEEP) \
        events += MOVES; \
    }
    for (; count > before && count <= QUEUE - 2 * WINDOW; evens++, odds++) {
        before = count;
        HALF_STEP(even, odd, odds, 0)
        HALF_STEP(odd, even, evens, 1)
    }
    _Pragma("GCC unroll 4") for (int k = 0; k < PARTS; k++) ((CLOCKS *)evens)[k] = even[k], ((CLOCKS *)odds)[k] = odd[k];
    window->count = count, window->place = pairs[0] / 2, window->applied = events - window->events;
    return count > before;
}
#endif
