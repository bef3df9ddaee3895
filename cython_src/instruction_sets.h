/* The vector loops, compiled once for each instruction set and chosen at run time. */
#ifndef TLMPI_INSTRUCTION_SETS_H
#define TLMPI_INSTRUCTION_SETS_H

#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "streams.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "tlmpi reads random words as 16-bit numbers, and so needs a little-endian machine"
#endif

enum { CHUNK = 256, AHEAD = 8, GENERATORS = 8, FEW_MOVES = 16, NO_EVENT = 0xFFFF };
enum { COUNTER_PLANES = 64 }; /* a count of hops for each configuration, as cells from the lowest bit up */
enum { RIGHT_IF_EMPTY = 1, LEFT_IF_EMPTY = 2, REACHES_LEFT = 4, REACHES_RIGHT = 8 };

/* An event is four 16-bit offsets in one word, from low to high: the cell left of the bond, the
 * cell right of it, and the gates of the right and the left hop. They count 64-bit words from the
 * site before the tile. A gate that is always or never open is one of the first two cells.
 * Paired hops have the source, the sink, and the gates into and out of the cell between them.
 * A level of compiled rules has the offset of its first site, and then its number. */
typedef uint64_t Event;
typedef uint16_t __attribute__((may_alias)) Offset;
#define EACH_OFFSET 0x0001000100010001u

/* What 16 random bits choose between. An entry is a move with its channels, as an event on bond 0.
 * With few of them, entry k takes the values from limits[k - 1] up to limits[k]. With many, they
 * are repeated to fill `slots` equal slots. Values past the last entry stand for a rare move. */
typedef struct {
    Event *events;
    uint8_t *flags;
    Event step; /* what an event gains from one bond to the next */
    uint16_t entries, slots, limits[FEW_MOVES];
    uint8_t small, bytes[4][FEW_MOVES]; /* few entries whose offsets are all small: each offset as a byte */
} Table;

typedef struct __attribute__((may_alias, aligned(64))) {
    uint16_t bond[CHUNK], entry[CHUNK];
    uint8_t flags[CHUNK];
    Event events[CHUNK + AHEAD];
} Chunk;

typedef struct { uint64_t s[4][GENERATORS]; } Generators;

enum { SEGMENTS = 8 };
typedef double Doubles __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct { Doubles re, im; } Eight; /* see segment_loops.h */

#define INLINE static inline __attribute__((always_inline))
#define AVX2 __attribute__((target("avx2,popcnt,bmi,bmi2")))
#if defined TLMPI_STAND_INS
#include "stand_ins.h"
#define AVX512 AVX2
#define IN_REGISTER(x)
#elif defined __x86_64__
#define AVX512 __attribute__((target("avx512f,avx512bw,avx512vl,avx2,popcnt,bmi,bmi2")))
#define IN_REGISTER(x) __asm__("" : "+v"(x)) /* left to itself, GCC loads a cell again for each use */
#define TERNARY(table, x, y, z) __asm__("vpternlogq $" #table ", %2, %1, %0" : "+v"(x) : "v"(y), "v"(z))
#else
#define IN_REGISTER(x)
#endif

#include "windows.h"

typedef struct {
    void (*draw)(Generators *, const Table *, uint16_t bonds, Chunk *);
    int (*sift)(const Chunk *, int start, int stop, uint16_t low, uint16_t high, uint16_t entries,
                uint16_t *found);
    void (*apply)(uint64_t *base, const Event *, const uint8_t *flags, int64_t count, int words);
    void (*apply_counting)(uint64_t *base, const Event *, const uint8_t *flags, int64_t count, int words,
                           int lanes, uint64_t *counters);
    void (*blend)(uint64_t *out, const uint64_t *stay, const uint64_t *moved, const uint64_t *mask,
                  int64_t cells, int words);
    void (*rotate)(uint64_t *ring, int64_t sites, int site_words, int64_t distance, const uint64_t *mask,
                   int words);
    void (*add_distances)(int64_t *offsets, int64_t common, int64_t distance, const uint64_t *mask, int words,
                          int64_t sites);
    void (*transpose)(uint64_t *squares, int words);
    void (*count)(const uint64_t *row, int64_t length, int64_t start, int64_t width, int64_t bins,
                  int64_t *before, int32_t *counts);
    void (*add_rows)(const uint64_t *rows, int64_t stride, int count, int64_t length, const int64_t *starts,
                     int64_t *sums, int64_t *totals);
    void (*cross)(double *sum, const double *later, const double *earlier, int64_t frequencies);
    void (*uniforms)(Generators *, float *factors);
    int (*slide)(Window *);
    int (*deal)(Generators *, const Table *, const int32_t *pairs, Chunk *, Event *);
    void (*apply_pairs)(uint64_t *base, const Event *, const uint8_t *flags, int64_t count, int words);
    void (*gather)(Eight *, int64_t size, const int32_t **segments, const double *weights, int64_t bins);
    void (*transform)(Eight *, int64_t size, const double *turns);
    void (*multiply)(double *sums, const Eight *spectra, int64_t size, int64_t stride, int lanes);
} Loops;

#define VECTOR(bytes) uint64_t __attribute__((vector_size(bytes), aligned(8), may_alias))
typedef uint64_t Vector8;
typedef VECTOR(16) Vector16;
typedef VECTOR(32) Vector32;
typedef VECTOR(64) Vector64;

/* Memory read in order comes many times faster than on the events' random demands, and faster
 * still from four places at once. */
static inline void warm(const uint64_t *words, int64_t count) {
    for (int64_t i = 0, quarter = count / 4; i < quarter; i += 8)
        for (int k = 0; k < 4; k++) (void)*(const volatile uint64_t *)(words + k * quarter + i);
}

/* placed[i] = table[entry[i]], moved to bond[i]. Rare moves get junk, which the caller replaces. */
INLINE void place_any(const Table *table, const Chunk *chunk, Event *placed) {
    const Event *events = table->events;
    uint64_t step = table->step, last = (table->slots ? table->slots : FEW_MOVES) - 1;
    _Pragma("GCC unroll 4") for (int i = 0; i < CHUNK; i++)
        placed[i] = events[chunk->entry[i] & last] + chunk->bond[i] * step;
}

/* Turn 16 random bits each into entries of a table with few of them, by counting the limits passed. */
#define CHOOSE_FEW(bytes) { \
    typedef uint16_t Shorts __attribute__((vector_size(bytes), may_alias)); \
    for (Shorts *bits = (Shorts *)chunk->entry; bits < (Shorts *)(chunk->entry + CHUNK); bits += 4) { \
        Shorts entry[4] = {{0}}; \
        for (int k = 0; k < table->entries; k++) \
            for (int j = 0; j < 4; j++) entry[j] -= (Shorts)(bits[j] >= table->limits[k]); \
        for (int j = 0; j < 4; j++) bits[j] = entry[j]; \
    } \
}

/* Paired hops from a to c to b. The gates `in` and `out` become the new a and b. */
#define PASS_ON_PLAINLY(a, c, b, in, out) \
    (in &= a & ~c, out &= c & ~b, c ^= in | out, in ^= a, out ^= b)

/* Each instruction set names its vectors for cells of 4 and 8 words, gathers the top bits of 64 bytes, and
 * may choose and place events from a table that fits its registers. */
#define NAMED(name) name##_portable
#define TARGET
#define PASS_ON PASS_ON_PLAINLY
#define FOR_4_WORDS Vector16
#define FOR_8_WORDS Vector16
INLINE uint64_t flag_bits_portable(const uint8_t *flags) {
    uint64_t bits = 0, eight;
    for (int i = 0; i < 8; i++) {
        memcpy(&eight, flags + 8 * i, 8);
        bits |= ((eight & 0x8080808080808080u) * 0x0002040810204081u >> 56) << 8 * i;
    }
    return bits;
}
INLINE void choose_few_portable(const Table *table, Chunk *chunk) CHOOSE_FEW(16)
#define place_few_portable place_any
#include "loops.h"

#ifdef __x86_64__
#define NAMED(name) name##_avx2
#define TESTS_VECTORS
#define TARGET AVX2
#define CLOCKS Clocks8
#define PASS_ON PASS_ON_PLAINLY
#define FOR_4_WORDS Vector32
#define FOR_8_WORDS Vector32
TARGET INLINE uint64_t flag_bits_avx2(const uint8_t *flags) {
    uint32_t low = _mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)flags));
    uint32_t high = _mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)(flags + 32)));
    return (uint64_t)high << 32 | low;
}
/* AVX2 has only a signed "less than", so this counts down by the limits not reached. */
TARGET INLINE void choose_few_avx2(const Table *table, Chunk *chunk) {
    typedef int16_t Shorts __attribute__((vector_size(32), may_alias));
    for (Shorts *at = (Shorts *)chunk->entry; at < (Shorts *)(chunk->entry + CHUNK); at += 8) {
        Shorts entry[8], bits[8];
        for (int j = 0; j < 8; j++) entry[j] = (Shorts){0} + (int16_t)table->entries, bits[j] = at[j] ^ INT16_MIN;
        for (int k = 0; k < table->entries; k++)
            for (int j = 0; j < 8; j++) entry[j] += bits[j] < (int16_t)(table->limits[k] ^ 0x8000);
        for (int j = 0; j < 8; j++) at[j] = entry[j];
    }
}
TARGET INLINE void place_few_avx2(const Table *table, const Chunk *chunk, Event *placed) {
    if (!table->small) return place_any(table, chunk, placed);
    __m256i rows[4], step = _mm256_set1_epi16((short)table->step);
    __m256i others = _mm256_set1_epi16((short)(table->step >> 16));
    for (int k = 0; k < 4; k++) rows[k] = _mm256_broadcastsi128_si256(_mm_loadu_si128((__m128i *)table->bytes[k]));
    /* Events in an order that the unpacking at the end puts right. A set top bit looks up zero. */
    const __m256i order = _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7), top_bit = _mm256_set1_epi16(INT16_MIN);
#define REORDERED(array) _mm256_permutevar8x32_epi32(*(__m256i *)(array + i), order)
    for (int i = 0; i < CHUNK; i += 16) {
        __m256i entry = REORDERED(chunk->entry) | top_bit, bond = REORDERED(chunk->bond), offsets[4];
        for (int k = 0; k < 4; k++)
            offsets[k] = _mm256_add_epi16(_mm256_shuffle_epi8(rows[k], entry), _mm256_mullo_epi16(bond, k ? others : step));
        __m256i a = _mm256_unpacklo_epi16(offsets[0], offsets[1]), b = _mm256_unpacklo_epi16(offsets[2], offsets[3]);
        __m256i c = _mm256_unpackhi_epi16(offsets[0], offsets[1]), d = _mm256_unpackhi_epi16(offsets[2], offsets[3]);
        __m256i *out = (__m256i *)(placed + i);
        out[0] = _mm256_unpacklo_epi32(a, b), out[1] = _mm256_unpackhi_epi32(a, b);
        out[2] = _mm256_unpacklo_epi32(c, d), out[3] = _mm256_unpackhi_epi32(c, d);
    }
}
#include "loops.h"

#define NAMED(name) name##_avx512
#define TESTS_VECTORS
#define TARGET AVX512
#define CLOCKS Clocks16
/* Four instructions, if each overwrites an operand that is done with. GCC does not find them. */
#define PASS_ON(a, c, b, in, out) if (sizeof a < 32) PASS_ON_PLAINLY(a, c, b, in, out); else { \
    TERNARY(0x8C, in, a, c); TERNARY(0xEC, out, b, c); TERNARY(0x96, c, a, in); TERNARY(0x96, c, b, out); \
}
#define FOR_4_WORDS Vector32
#define FOR_8_WORDS Vector64
TARGET INLINE uint64_t flag_bits_avx512(const uint8_t *flags) {
    return _mm512_movepi8_mask(_mm512_loadu_si512(flags));
}
TARGET INLINE void choose_few_avx512(const Table *table, Chunk *chunk) {
    __m512i *bits = (__m512i *)chunk->entry, entry[CHUNK / 32] = {0};
    for (int k = 0; k < table->entries; k++) {
        __m512i limit = _mm512_set1_epi16((short)table->limits[k]), next = _mm512_set1_epi16((short)(k + 1));
        for (int j = 0; j < CHUNK / 32; j++)
            entry[j] = _mm512_mask_mov_epi16(entry[j], _mm512_cmpge_epu16_mask(bits[j], limit), next);
    }
    for (int j = 0; j < CHUNK / 32; j++) bits[j] = entry[j];
}
TARGET INLINE void place_few_avx512(const Table *table, const Chunk *chunk, Event *placed) {
    __m512i low = _mm512_loadu_si512(table->events), high = _mm512_loadu_si512(table->events + 8);
    __m512i step = _mm512_set1_epi64((int64_t)table->step);
    const Vector64 four_times = (Vector64){0, 1, 2, 3, 4, 5, 6, 7} * 0x0202020202020202u + 0x0100010001000100u;
    _Pragma("GCC unroll 4") for (int i = 0; i < CHUNK; i += 8) {
        __m512i entry = _mm512_cvtepu16_epi64(*(__m128i *)(chunk->entry + i));
        __m512i bond = _mm512_broadcast_i32x4(*(__m128i *)(chunk->bond + i));
        __m512i moved = _mm512_mullo_epi16(_mm512_shuffle_epi8(bond, (__m512i)four_times), step);
        *(__m512i *)(placed + i) = _mm512_add_epi16(_mm512_permutex2var_epi64(low, entry, high), moved);
    }
}
#include "loops.h"
#endif

/* The loops for this instruction set, or NULL if there is none or this CPU cannot run it. */
static const Loops *find_loops(const char *name) {
#ifdef __x86_64__
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("popcnt")
               && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw")
                 && __builtin_cpu_supports("avx512vl");
#ifdef TLMPI_STAND_INS
    avx512 = avx2;
#endif
    if (avx512 && !strcmp(name, "avx512")) return &loops_avx512;
    if (avx2 && !strcmp(name, "avx2")) return &loops_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &loops_portable;
}

#endif
