/* The vector loops, compiled once for each instruction set and chosen at run time. */
#ifndef TLMPI_PATHS_H
#define TLMPI_PATHS_H

#include <string.h>

#include "streams.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "tlmpi reads random words as 16-bit numbers, and so needs a little-endian machine"
#endif

enum { CHUNK = 512, GENERATORS = 8, NO_EVENT = 0xFFFF };
enum { RIGHT_IF_EMPTY = 1, LEFT_IF_EMPTY = 2, REACHES_LEFT = 4, REACHES_RIGHT = 8 };

/* A move with its channels chosen. Offsets count 64-bit words from the first cell of the bond's
 * left site. A gate that is always or never open is one of the two hopping cells themselves. */
typedef struct { int16_t near, far, right_gate, left_gate; } Cells;

/* Up to CHUNK events: a bond in the tile, and a slot of the move table. */
typedef struct __attribute__((may_alias)) { uint16_t bond[CHUNK], slot[CHUNK]; } Chunk;

typedef struct { uint64_t s[4][GENERATORS]; } Generators;

typedef struct {
    void (*draw)(Generators *, Chunk *, uint16_t bonds, int slot_shift);
    int (*sift)(const Chunk *, int start, int stop, uint16_t low, uint16_t high, uint16_t slots,
                uint16_t *found);
    void (*apply)(uint64_t *tile, const Chunk *, int count, const Cells *, const uint8_t *flags,
                  int64_t site_words, int words);
    void (*apply_at)(uint64_t *ring, const int64_t *cells, int count, int words);
    void (*blend)(uint64_t *out, const uint64_t *stay, const uint64_t *moved, const uint64_t *mask,
                  int64_t cells, int words);
    void (*transpose)(uint64_t *block, int words);
    void (*count)(const uint64_t *row, int64_t length, int64_t start, int64_t width, int64_t bins,
                  int64_t *before, int32_t *counts);
    void (*cross)(double *sum, const double *later, const double *earlier, int64_t frequencies);
} Path;

#define INLINE static inline __attribute__((always_inline))
#define VECTOR(bytes) uint64_t __attribute__((vector_size(bytes), aligned(8), may_alias))
typedef uint64_t Vector8;
typedef VECTOR(16) Vector16;
typedef VECTOR(32) Vector32;
typedef VECTOR(64) Vector64;

/* Each path names its widest vector for cells of 2, 4 and 8 words, and gathers 64 byte flags. */
#define NAMED(name) name##_portable
#define TARGET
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
#include "loops.h"

#ifdef __x86_64__
#include <immintrin.h>

#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,popcnt,bmi,bmi2")))
#define FOR_4_WORDS Vector32
#define FOR_8_WORDS Vector32
TARGET INLINE uint64_t flag_bits_avx2(const uint8_t *flags) {
    uint32_t low = _mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)flags));
    uint32_t high = _mm256_movemask_epi8(_mm256_loadu_si256((const __m256i *)(flags + 32)));
    return (uint64_t)high << 32 | low;
}
#include "loops.h"

#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx512bw,avx512vl,avx2,popcnt,bmi,bmi2")))
#define FOR_4_WORDS Vector32
#define FOR_8_WORDS Vector64
TARGET INLINE uint64_t flag_bits_avx512(const uint8_t *flags) {
    return _mm512_movepi8_mask(_mm512_loadu_si512(flags));
}
#include "loops.h"
#endif

/* The path of this name, or NULL if there is none or this CPU cannot run it. */
static const Path *find_path(const char *name) {
#ifdef __x86_64__
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("popcnt")
               && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw")
                 && __builtin_cpu_supports("avx512vl");
    if (avx512 && !strcmp(name, "avx512")) return &path_avx512;
    if (avx2 && !strcmp(name, "avx2")) return &path_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &path_portable;
}

#endif
