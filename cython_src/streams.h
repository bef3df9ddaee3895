/* Random streams. Philox hashes (key, counter) to the seed of a xoshiro256++ generator,
 * so any tile of any epoch can start its own stream, in any order. */
#ifndef TLMPI_STREAMS_H
#define TLMPI_STREAMS_H

#include <stdint.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "tlmpi needs exact floating point, and this compiler ignores -fno-fast-math; choose another with CC=gcc"
#endif

typedef struct { uint64_t s[4]; } Stream;

static inline uint64_t high_product(uint64_t a, uint64_t b) {
    return (uint64_t)(((unsigned __int128)a * b) >> 64);
}

/* Philox4x64-10 (Salmon, Moraes, Dror and Shaw, 2011) of the counter (c0, c1, c2, c3). */
static inline Stream open_stream(const uint64_t *key, uint64_t c0, uint64_t c1, uint64_t c2,
                                 uint64_t c3) {
    const uint64_t first = 0xD2E7470EE14C6C93u, second = 0xCA5A826395121157u;
    uint64_t k0 = key[0], k1 = key[1];
    for (int round = 0; round < 10; round++) {
        uint64_t n0 = high_product(second, c2) ^ c1 ^ k0, n2 = high_product(first, c0) ^ c3 ^ k1;
        c1 = second * c2;
        c3 = first * c0;
        c0 = n0;
        c2 = n2;
        k0 += 0x9E3779B97F4A7C15u;
        k1 += 0xBB67AE8584CAA73Bu;
    }
    return (Stream){{c0, c1, c2, c3}};
}

/* One step of xoshiro256++ (Blackman and Vigna, 2019), on integers or on vectors of them. */
#define ROTATED(x, by) ((x) << (by) | (x) >> (64 - (by)))
#define XOSHIRO_STEP(out, s0, s1, s2, s3) do { \
    __typeof__(s0) sum_ = s0 + s3, carry_ = s1 << 17; \
    out = ROTATED(sum_, 23) + s0; \
    s2 ^= s0; s3 ^= s1; s1 ^= s2; s0 ^= s3; s2 ^= carry_; \
    s3 = ROTATED(s3, 45); \
} while (0)

static inline uint64_t next_bits(void *stream) {
    uint64_t *s = ((Stream *)stream)->s, bits;
    XOSHIRO_STEP(bits, s[0], s[1], s[2], s[3]);
    return bits;
}

static inline double next_uniform(void *stream) { return (next_bits(stream) >> 11) * 0x1p-53; }

/* Exactly uniform on 0 .. bound - 1 (Lemire, 2019). */
static inline uint64_t next_below(Stream *stream, uint64_t bound) {
    uint64_t bits = next_bits(stream);
    while (bits * bound < bound && bits * bound < -bound % bound) bits = next_bits(stream);
    return high_product(bits, bound);
}

#endif
