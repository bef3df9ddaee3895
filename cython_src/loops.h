/* The loops of one instruction set. instruction_sets.h includes it once for each. */

/* Run BODY(vector type, vectors in a cell) with constants that fit a cell of `words` words. */
#define BY_WIDTH(words, BODY) switch (words) { \
    case 1: BODY(Vector8, 1); break; \
    case 2: BODY(Vector16, 1); break; \
    case 4: BODY(FOR_4_WORDS, (32 / (int)sizeof(FOR_4_WORDS))); break; \
    default: BODY(FOR_8_WORDS, (64 / (int)sizeof(FOR_8_WORDS))); \
}

/* Call USE(place, vector) on `bytes` bytes of random bits, which are the same on every instruction set. */
#define EACH_RANDOM_VECTOR(generators, bytes, USE) { \
    enum { parts = 64 / sizeof(FOR_8_WORDS) }; \
    FOR_8_WORDS s[4][parts], bits; \
    for (int k = 0; k < 4 * parts; k++) s[k / parts][k % parts] = ((FOR_8_WORDS *)generators)[k]; \
    _Pragma("GCC unroll 2") for (size_t step = 0; step < (bytes) / 64; step++) \
        _Pragma("GCC unroll 4") for (int part = 0; part < parts; part++) { \
            XOSHIRO_STEP(bits, s[0][part], s[1][part], s[2][part], s[3][part]); \
            USE(step * parts + part, bits); \
        } \
    for (int k = 0; k < 4 * parts; k++) ((FOR_8_WORDS *)generators)[k] = s[k / parts][k % parts]; \
}

/* 32 random bits an event. Bonds are exactly uniform: the surplus of 2^16 over a multiple of
 * `bonds` becomes NO_EVENT, and the caller raises the Poisson mean to make up for it. */
TARGET static void NAMED(draw)(Generators *generators, const Table *table, uint16_t bonds, Chunk *chunk) {
#define AS_BONDS_AND_ENTRIES(place, bits) ((FOR_8_WORDS *)chunk)[place] = bits
    EACH_RANDOM_VECTOR(generators, sizeof chunk->bond + sizeof chunk->entry, AS_BONDS_AND_ENTRIES);
    uint16_t surplus = 65536 % bonds, slots = table->slots;
    if (slots) {
        for (int i = 0; i < CHUNK; i++) chunk->entry[i] = (uint32_t)chunk->entry[i] * slots >> 16;
    } else {
        NAMED(choose_few)(table, chunk);
    }
    for (int i = 0; i < (surplus ? CHUNK : 0); i++)
        chunk->entry[i] |= (uint16_t)((uint32_t)chunk->bond[i] * bonds) < surplus ? NO_EVENT : 0;
    for (int i = 0; i < CHUNK; i++) chunk->bond[i] = (uint32_t)chunk->bond[i] * bonds >> 16;
    if (slots) place_any(table, chunk, chunk->events); else NAMED(place_few)(table, chunk, chunk->events);
}

/* List the events in start .. stop - 1 that need a closer look: those with a bond outside
 * low .. high - 1, or with an entry from `entries` up. */
TARGET static int NAMED(sift)(const Chunk *chunk, int start, int stop, uint16_t low, uint16_t high,
                              uint16_t entries, uint16_t *found) {
    uint8_t flags[CHUNK] __attribute__((aligned(64)));
    uint16_t span = high > low ? high - low : 0;
    for (int i = 0; i < CHUNK; i++)
        flags[i] = -(((uint16_t)(chunk->bond[i] - low) >= span) | (chunk->entry[i] >= entries));
    int count = 0;
    for (int first = start & -64; first < stop; first += 64) {
        uint64_t bits = NAMED(flag_bits)(flags + first);
        if (first < start) bits &= ~(uint64_t)0 << (start - first);
        if (stop - first < 64) bits &= ~(~(uint64_t)0 << (stop - first));
        /* Four at a time, with junk past the end, spares a mispredicted branch. */
        int end = count + __builtin_popcountll(bits);
        do {
            for (int k = 0; k < 4; k++, bits &= bits - 1)
                found[count++] = first + __builtin_ctzll(bits | (uint64_t)1 << 63);
        } while (bits);
        count = end;
    }
    return count;
}

/* Run MOVE on `count` events. The cache's ports are the limit, so an event is loaded as one word.
 * That is done two events early, as a store whose address is late holds up the loads behind it. */
#define EACH_EVENT(MOVE, V, n, flip) { \
    const Event *end = events + count; \
    Event next[2] = {events[0], events[1]}; \
    for (; end - events >= 8; events += 8) { \
        _Pragma("GCC unroll 8") for (int i = 0; i < 8; i++) MOVE(V, n, i, flip) \
        if (flags) flags += 8; \
    } \
    for (; events < end; events++, next[0] = next[1], next[1] = events[1]) { \
        MOVE(V, n, 0, flip) \
        if (flags) flags++; \
    } \
}
#define NEXT_EVENT(i) ({ Event taken = next[i % 2]; next[i % 2] = events[i + 2]; taken; })
#define OFFSET(event, k) (size_t)(k == 1 ? (uint32_t)event >> 16 : (uint16_t)(event >> 16 * k))
#define KEEP(i, bit) 0
#define FLIP(i, bit) -(uint64_t)((flags[i] & bit) != 0)

/* The move, on every configuration of a batch: the two cells swap where their gate is open. All of
 * one is stored before any of the other, as stores that alternate between cache lines are slow.
 * The widest cells are fetched AHEAD events early, so that many entries past `count` are read.
 * `flags` is NULL for a model with no negative coupling. */
TARGET static void NAMED(apply)(uint64_t *base, const Event *events, const uint8_t *flags,
                                int64_t count, int words) {
#define HOP(V, n, i, flip) WATCHED_HOP(V, n, i, flip, )
#define WATCHED_HOP(V, n, i, flip, WATCH) { \
    Event event = NEXT_EVENT(i); \
    V *a = (V *)(base + OFFSET(event, 0)), *b = (V *)(base + OFFSET(event, 1)), new_a[n], new_b[n]; \
    const V *right = (const V *)(base + OFFSET(event, 2)), *left = (const V *)(base + OFFSET(event, 3)); \
    for (int k = 0; k < 2 * (sizeof new_a == 64); k++) \
        __builtin_prefetch(base + ((const Offset *)(events + i + AHEAD))[k]); \
    for (int k = 0; k < n; k++) { \
        V s = a[k], t = b[k]; \
        if (sizeof(V) > 8) { IN_REGISTER(s); IN_REGISTER(t); } \
        V hop = (s ^ t) & ((s & (right[k] ^ flip(i, RIGHT_IF_EMPTY))) \
                           | (t & (left[k] ^ flip(i, LEFT_IF_EMPTY)))); \
        new_a[k] = s ^ hop; \
        new_b[k] = t ^ hop; \
    } \
    WATCH \
    for (int k = 0; k < n; k++) a[k] = new_a[k]; \
    __asm__ volatile("" ::: "memory"); \
    for (int k = 0; k < n; k++) b[k] = new_b[k]; \
}
#define PLAIN(V, n) EACH_EVENT(HOP, V, n, KEEP)
#define FLIPPED(V, n) EACH_EVENT(HOP, V, n, FLIP)
    if (flags) { BY_WIDTH(words, FLIPPED) } else { BY_WIDTH(words, PLAIN) }
}

/* Whether a cell has a set bit. */
TARGET INLINE int NAMED(any)(const void *cell, size_t bytes) {
#ifdef TESTS_VECTORS
    const Vector32 *halves = cell;
    if (bytes >= 32) return !_mm256_testz_si256((__m256i)(halves[0] | halves[bytes / 64]), ~(__m256i){0});
#endif
    uint64_t words[8], any = 0;
    memcpy(words, cell, bytes);
    for (size_t k = 0; k < bytes / 8; k++) any |= words[k];
    return any != 0;
}

/* The same, where the last of the `lanes` marks the site left of each configuration's bond. Hops
 * across that go into counters[lane][to the right, to the left]. */
TARGET static void NAMED(apply_counting)(uint64_t *base, const Event *events, const uint8_t *flags,
                                         int64_t count, int words, int lanes, uint64_t *counters) {
#define COUNT(V, n) { \
    uint32_t cell = OFFSET(event, 0) / (sizeof new_a / 8), lane = cell - (cell * inverse >> 32) * lanes; \
    V crossing[n], carry[n]; \
    for (int k = 0; k < n; k++) crossing[k] = (a[k] ^ new_a[k]) & a[(lanes - 1 - lane) * n + k]; \
    if (__builtin_expect(NAMED(any)(crossing, sizeof crossing), 0)) for (int left = 0; left < 2; left++) { \
        V *plane = (V *)counters + (2 * lane + left) * COUNTER_PLANES * n; \
        for (int k = 0; k < n; k++) carry[k] = crossing[k] & (left ? b : a)[k]; \
        for (; NAMED(any)(carry, sizeof carry); plane += n) \
            for (int k = 0; k < n; k++) plane[k] ^= carry[k], carry[k] &= ~plane[k]; \
    } \
}
#define COUNTED_HOP(V, n, i, flip) WATCHED_HOP(V, n, i, flip, COUNT(V, n))
#define PLAIN_COUNTED(V, n) EACH_EVENT(COUNTED_HOP, V, n, KEEP)
#define FLIPPED_COUNTED(V, n) EACH_EVENT(COUNTED_HOP, V, n, FLIP)
    uint64_t inverse = ((uint64_t)1 << 32) / lanes + 1; /* divides 16 bits exactly */
    if (flags) { BY_WIDTH(words, FLIPPED_COUNTED) } else { BY_WIDTH(words, PLAIN_COUNTED) }
}

/* out = moved where the mask is set, else stay. */
TARGET static void NAMED(blend)(uint64_t *out, const uint64_t *stay, const uint64_t *moved,
                                const uint64_t *mask, int64_t cells, int words) {
    enum { parts = 64 / sizeof(FOR_8_WORDS) };
    typedef FOR_8_WORDS V;
    uint64_t chosen[8];
    int64_t i = 0, count = cells * words;
    for (int k = 0; k < 8; k++) chosen[k] = mask[k & (words - 1)];
    for (; i + 8 <= count; i += 8) for (int k = 0; k < parts; k++) {
        V old = ((const V *)(stay + i))[k];
        ((V *)(out + i))[k] = old ^ ((old ^ ((const V *)(moved + i))[k]) & ((V *)chosen)[k]);
    }
    for (; i < count; i++) out[i] = stay[i] ^ ((stay[i] ^ moved[i]) & chosen[i & 7]);
}

/* The same in place: those in the mask move on by `distance` sites. It follows each cycle of that
 * step, with what it has just read in hand, so a cell comes from the cache only once. */
TARGET static void NAMED(rotate)(uint64_t *ring, int64_t sites, int site_words, int64_t distance,
                                 const uint64_t *mask, int words) {
    int64_t cycles = sites, size = sites * site_words, step = distance * site_words;
    for (uint32_t rest = distance, next; rest; cycles = rest, rest = next) next = (uint32_t)cycles % rest;
#define ROTATE_CELLS(V, n, cells) for (int64_t cycle = 0; cycle < cycles; cycle++) { \
    V held[cells * n]; \
    int64_t at = cycle * site_words; \
    for (int k = 0; k < cells * n; k++) held[k] = ((V *)(ring + at + first))[k]; \
    for (int64_t left = sites / cycles; left--;) { \
        at += at + step >= size ? step - size : step; \
        for (int k = 0; k < cells * n; k++) { \
            V *cell = (V *)(ring + at + first) + k, old = *cell; \
            *cell = old ^ ((old ^ held[k]) & chosen[k % n]); \
            held[k] = old; \
        } \
    } \
}
#define ROTATE(V, n) { \
    V chosen[n]; \
    int first = 0; \
    for (int k = 0; k < n; k++) chosen[k] = ((const V *)mask)[k]; \
    for (; first + 2 * words <= site_words; first += 2 * words) ROTATE_CELLS(V, n, 2) \
    if (first < site_words) ROTATE_CELLS(V, n, 1) \
}
    if (distance) BY_WIDTH(words, ROTATE)
}

/* All offsets gain `common`, and those in the mask `distance` more, round a ring of so many sites. */
TARGET static void NAMED(add_distances)(int64_t *offsets, int64_t common, int64_t distance,
                                        const uint64_t *mask, int words, int64_t sites) {
    typedef int64_t Four __attribute__((vector_size(32), aligned(8), may_alias));
    int64_t further = (common + distance) % sites - common;
    for (int word = 0; word < words; word++) {
        Four bits = (Four){1, 2, 4, 8}, chosen = (Four){0} + (int64_t)mask[word];
        for (Four *four = (Four *)(offsets + 64 * word), *end = four + 16; four < end; four++, bits <<= 4) {
            Four moved = *four + common + (further & ((chosen & bits) == bits));
            *four = moved - (sites & (moved > sites - 1));
        }
    }
}

/* `squares` is [64, words], and each of its columns a square of 64 x 64 bits. Transpose them all. */
TARGET static void NAMED(transpose)(uint64_t *squares, int words) {
#define TRANSPOSE(V, n) { \
    uint64_t mask = 0xFFFFFFFF; \
    for (int half = 32; half; half >>= 1, mask ^= mask << half) \
        for (int row = 0; row < 64; row = (row + half + 1) & ~half) for (int k = 0; k < n; k++) { \
            V *top = (V *)squares + row * n + k, *bottom = top + half * n; \
            V swap = ((*top >> half) ^ *bottom) & mask; \
            *top ^= swap << half; \
            *bottom ^= swap; \
        } \
}
    BY_WIDTH(words, TRANSPOSE)
}

/* Set bits in `bins` bins of up to 56 bits, from bit `start` on, read in place. Up to 64 bits past
 * the last bin are read. */
TARGET INLINE void NAMED(count_narrow)(const uint8_t *row, int64_t start, int64_t width, int64_t bins,
                                       int32_t *counts) {
    typedef int32_t Counts __attribute__((vector_size(32), aligned(4), may_alias));
    uint64_t bits, mask = ((uint64_t)1 << width) - 1;
    int64_t bin = 0;
    for (; width == 1 && bin + 8 <= bins; bin += 8, start += 8) {
        memcpy(&bits, row + (start >> 3), 8);
        *(Counts *)(counts + bin) = ((Counts){0} + (int32_t)(bits >> (start & 7))) >> (Counts){0, 1, 2, 3, 4, 5, 6, 7} & 1;
    }
    _Pragma("GCC unroll 4") for (; bin < bins; bin++, start += width) {
        memcpy(&bits, row + (start >> 3), 8);
        counts[bin] = __builtin_popcountll(bits >> (start & 7) & mask);
    }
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
        if (width <= 56 && edge + 64 + width <= length) {
            int64_t run = (length - 64 - edge) / width;
            run = run < bins - bin ? run : bins - bin;
            NAMED(count_narrow)((const uint8_t *)row, edge, width, run, counts + bin);
            if ((bin += run) == bins) break;
            edge += run * width;
            previous = BELOW(edge);
        }
        edge += width;
        if (edge >= length) edge -= length, previous -= total;
        int64_t below = BELOW(edge);
        counts[bin] = (int32_t)(below - previous);
        previous = below;
    }
}

/* Add up to 512 rows, `stride` words apart, each read from bit starts[row] on round a ring of `length`.
 * sums[i] gains the rows whose bit i is set, and totals[row] all set bits of that row. */
TARGET static void NAMED(add_rows)(const uint64_t *rows, int64_t stride, int count, int64_t length,
                                   const int64_t *starts, int64_t *sums, int64_t *totals) {
    int words = count > 256 ? 8 : count > 128 ? 4 : count > 64 ? 2 : 1;
    uint64_t squares[64 * 8];
    for (int64_t first = 0; first < length; first += 64) {
        int cells = length - first < 64 ? length - first : 64;
        if (count < 64 * words) memset(squares, 0, sizeof squares);
        for (int c = 0; c < count; c++) {
            const uint64_t *row = rows + c * stride;
            int64_t from = starts[c] + first - (starts[c] + first >= length ? length : 0), left = length - from;
            uint64_t bits = row[from >> 6] >> (from & 63) | row[(from >> 6) + (left > 64 - (from & 63))] << 1 << (~from & 63);
            if (left < 64) bits = (bits & ~(~(uint64_t)0 << left)) | row[0] << left;
            squares[(c & 63) * words + (c >> 6)] = bits &= ~(uint64_t)0 >> (64 - cells);
            totals[c] += __builtin_popcountll(bits);
        }
        NAMED(transpose)(squares, words);
        for (int cell = 0; cell < cells; cell++) {
            int64_t sum = 0;
            for (int word = 0; word < words; word++) sum += __builtin_popcountll(squares[cell * words + word]);
            sums[first + cell] += sum;
        }
    }
}

/* sum += later * conj(earlier), on complex numbers stored as real and imaginary parts. */
TARGET static void NAMED(cross)(double *restrict sum, const double *later, const double *earlier,
                                int64_t frequencies) {
    for (int64_t i = 0; i < 2 * frequencies; i += 2) {
        sum[i] += later[i] * earlier[i] + later[i + 1] * earlier[i + 1];
        sum[i + 1] += later[i + 1] * earlier[i] - later[i] * earlier[i + 1];
    }
}

#include "segment_loops.h"
#include "wave_loops.h"

static const Loops NAMED(loops) = {
    NAMED(draw), NAMED(sift), NAMED(apply), NAMED(apply_counting), NAMED(blend),
    NAMED(rotate), NAMED(add_distances), NAMED(transpose), NAMED(count), NAMED(add_rows), NAMED(cross),
    NAMED(uniforms), NAMED(slide), NAMED(deal), NAMED(apply_pairs),
    NAMED(gather), NAMED(transform), NAMED(multiply),
};

#undef NAMED
#undef TARGET
#undef PASS_ON
#undef CLOCKS
#undef TESTS_VECTORS
#undef FOR_4_WORDS
#undef FOR_8_WORDS
