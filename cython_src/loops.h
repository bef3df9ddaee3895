/* The body of one path. paths.h includes it once for each instruction set. */

/* Run BODY(vector type, vectors in a cell) with constants that fit a cell of `words` words. */
#define BY_WIDTH(words, BODY) switch (words) { \
    case 1: BODY(Vector8, 1); break; \
    case 2: BODY(Vector16, 1); break; \
    case 4: BODY(FOR_4_WORDS, 32 / (int)sizeof(FOR_4_WORDS)); break; \
    default: BODY(FOR_8_WORDS, 64 / (int)sizeof(FOR_8_WORDS)); \
}

/* The move, on every configuration of a batch. All of one cell is stored before any of the
 * other: stores that alternate between two cache lines are half as fast. */
#define HOP(V, n, near, far, right_gate, left_gate, right_flip, left_flip) { \
    V *a = (V *)(near), *b = (V *)(far), new_a[n], new_b[n]; \
    const V *right = (const V *)(right_gate), *left = (const V *)(left_gate); \
    for (int k = 0; k < n; k++) { \
        V s = a[k], t = b[k], r = right[k] ^ (right_flip), l = left[k] ^ (left_flip); \
        V hop = (s ^ t) & ((s & r) | (~s & l)); \
        new_a[k] = s ^ hop; \
        new_b[k] = t ^ hop; \
    } \
    for (int k = 0; k < n; k++) a[k] = new_a[k]; \
    __asm__ volatile("" ::: "memory"); \
    for (int k = 0; k < n; k++) b[k] = new_b[k]; \
}
#define FLIP(flags, bit) (-(uint64_t)(((flags) & (bit)) != 0))

/* 32 random bits an event. Bonds are exactly uniform: the surplus of 2^16 over a multiple of
 * `bonds` becomes NO_EVENT, and the caller raises the Poisson mean to make up for it. */
TARGET static void NAMED(draw)(Generators *generators, Chunk *chunk, uint16_t bonds, int slot_shift) {
    enum { STEPS = sizeof(Chunk) / 64, PARTS = 64 / sizeof(FOR_8_WORDS) };
    FOR_8_WORDS *state = (FOR_8_WORDS *)generators, *out = (FOR_8_WORDS *)chunk;
    for (int part = 0; part < PARTS; part++) {
        FOR_8_WORDS *s = state + part, s0 = s[0], s1 = s[PARTS], s2 = s[2 * PARTS], s3 = s[3 * PARTS];
        for (int step = 0; step < STEPS; step++) XOSHIRO_STEP(out[step * PARTS + part], s0, s1, s2, s3);
        s[0] = s0, s[PARTS] = s1, s[2 * PARTS] = s2, s[3 * PARTS] = s3;
    }
    uint16_t surplus = 65536 % bonds, slots = 65536 >> slot_shift;
    for (int i = 0; i < CHUNK; i++) {
        uint16_t bits = chunk->bond[i], slot = (uint32_t)chunk->slot[i] * slots >> 16;
        chunk->bond[i] = (uint32_t)bits * bonds >> 16;
        chunk->slot[i] = slot | ((uint16_t)((uint32_t)bits * bonds) < surplus ? NO_EVENT : 0);
    }
}

/* List the events in start .. stop - 1 that need a closer look: those with a bond outside
 * low .. high - 1, or with a slot from `slots` up. */
TARGET static int NAMED(sift)(const Chunk *chunk, int start, int stop, uint16_t low, uint16_t high,
                              uint16_t slots, uint16_t *found) {
    uint8_t flags[CHUNK] __attribute__((aligned(64)));
    uint16_t span = high > low ? high - low : 0;
    for (int i = 0; i < CHUNK; i++)
        flags[i] = -(((uint16_t)(chunk->bond[i] - low) >= span) | (chunk->slot[i] >= slots));
    int count = 0;
    for (int first = start & -64; first < stop; first += 64) {
        uint64_t bits = NAMED(flag_bits)(flags + first);
        if (first < start) bits &= ~(uint64_t)0 << (start - first);
        if (stop - first < 64) bits &= ~(~(uint64_t)0 << (stop - first));
        /* Eight at a time, with junk past the end, spares a mispredicted branch. */
        int end = count + __builtin_popcountll(bits);
        do {
            for (int k = 0; k < 8; k++, bits &= bits - 1)
                found[count++] = first + __builtin_ctzll(bits | (uint64_t)1 << 63);
        } while (bits);
        count = end;
    }
    return count;
}

/* Apply a chunk inside a tile. `flags` is NULL for a model with no negative coupling. */
TARGET static void NAMED(apply)(uint64_t *tile, const Chunk *chunk, int count, const Cells *table,
                                const uint8_t *flags, int64_t site_words, int words) {
#define EVENTS(V, n, right_flip, left_flip) \
    _Pragma("GCC unroll 2") for (int64_t i = 0; i < count; i++) { \
        uint64_t *site = tile + chunk->bond[i] * site_words; \
        const Cells *cells = table + chunk->slot[i]; \
        HOP(V, n, site + cells->near, site + cells->far, site + cells->right_gate, \
            site + cells->left_gate, right_flip, left_flip) \
    }
#define PLAIN(V, n) EVENTS(V, n, 0, 0)
#define FLIPPED(V, n) EVENTS(V, n, FLIP(flags[chunk->slot[i]], RIGHT_IF_EMPTY), \
                             FLIP(flags[chunk->slot[i]], LEFT_IF_EMPTY))
    if (flags) { BY_WIDTH(words, FLIPPED) } else { BY_WIDTH(words, PLAIN) }
}

/* Apply events anywhere on the ring. Each is five numbers: its four cells, then its flags. */
TARGET static void NAMED(apply_at)(uint64_t *ring, const int64_t *cells, int count, int words) {
#define LISTED(V, n) for (const int64_t *e = cells; e < cells + 5 * count; e += 5) \
    HOP(V, n, ring + e[0], ring + e[1], ring + e[2], ring + e[3], FLIP(e[4], RIGHT_IF_EMPTY), \
        FLIP(e[4], LEFT_IF_EMPTY))
    BY_WIDTH(words, LISTED)
}

/* out = moved where the mask is set, else stay. */
TARGET static void NAMED(blend)(uint64_t *out, const uint64_t *stay, const uint64_t *moved,
                                const uint64_t *mask, int64_t cells, int words) {
#define BLEND(V, n) { \
    V chosen[n]; \
    memcpy(chosen, mask, sizeof chosen); \
    for (int64_t i = 0; i < cells * n; i += n) for (int k = 0; k < n; k++) { \
        V old = ((const V *)stay)[i + k]; \
        ((V *)out)[i + k] = old ^ ((old ^ ((const V *)moved)[i + k]) & chosen[k]); \
    } \
}
    BY_WIDTH(words, BLEND)
}

/* block is [64, words]. Transpose each of its columns as a 64 x 64 matrix of bits. */
TARGET static void NAMED(transpose)(uint64_t *block, int words) {
#define TRANSPOSE(V, n) { \
    uint64_t mask = 0xFFFFFFFF; \
    for (int half = 32; half; half >>= 1, mask ^= mask << half) \
        for (int row = 0; row < 64; row = (row + half + 1) & ~half) for (int k = 0; k < n; k++) { \
            V *top = (V *)block + row * n + k, *bottom = top + half * n; \
            V swap = ((*top >> half) ^ *bottom) & mask; \
            *top ^= swap << half; \
            *bottom ^= swap; \
        } \
}
    BY_WIDTH(words, TRANSPOSE)
}

/* Set bits in consecutive bins of `width` bits, from bit `start` on round a ring of `length`.
 * `row` has length / 64 + 1 words, and so has the scratch array `before`. */
TARGET static void NAMED(count)(const uint64_t *row, int64_t length, int64_t start, int64_t width,
                                int64_t bins, int64_t *before, int32_t *counts) {
#define BELOW(bit) \
    (before[(bit) >> 6] + __builtin_popcountll(row[(bit) >> 6] & ~(~(uint64_t)0 << ((bit) & 63))))
    before[0] = 0;
    for (int64_t i = 0; i < length >> 6; i++) before[i + 1] = before[i] + __builtin_popcountll(row[i]);
    int64_t total = BELOW(length), edge = start, previous = BELOW(start);
    for (int64_t bin = 0; bin < bins; bin++) {
        edge += width;
        if (edge >= length) edge -= length, previous -= total;
        int64_t below = BELOW(edge);
        counts[bin] = (int32_t)(below - previous);
        previous = below;
    }
}

/* sum += later * conj(earlier), on complex numbers stored as pairs. */
TARGET static void NAMED(cross)(double *restrict sum, const double *later, const double *earlier,
                                int64_t frequencies) {
    for (int64_t i = 0; i < 2 * frequencies; i += 2) {
        sum[i] += later[i] * earlier[i] + later[i + 1] * earlier[i + 1];
        sum[i + 1] += later[i + 1] * earlier[i] - later[i] * earlier[i + 1];
    }
}

static const Path NAMED(path) = {
    NAMED(draw), NAMED(sift), NAMED(apply), NAMED(apply_at),
    NAMED(blend), NAMED(transpose), NAMED(count), NAMED(cross),
};

#undef NAMED
#undef TARGET
#undef FOR_4_WORDS
#undef FOR_8_WORDS
