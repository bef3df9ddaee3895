/* For tests only (tools/try_avx512.sh): lets a CPU with AVX2 run the source of the AVX-512 loops.
 * SIMDe supplies the intrinsics, but for four that its version 0.7.4 lacks, and one that it gets wrong. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#define LANES_AS(type, vector) ((type __attribute__((may_alias)) *)&(vector))

static inline simde__m512i stand_in_alignr(simde__m512i high, simde__m512i low, int by) {
    simde__m512i out;
    for (int i = 0; i < 16; i++)
        LANES_AS(int32_t, out)[i] = i + by < 16 ? LANES_AS(int32_t, low)[i + by] : LANES_AS(int32_t, high)[i + by - 16];
    return out;
}

static inline simde__m512i stand_in_widen(__m128i shorts) {
    simde__m512i out;
    for (int i = 0; i < 8; i++) LANES_AS(uint64_t, out)[i] = LANES_AS(uint16_t, shorts)[i];
    return out;
}

static inline simde__m512 stand_in_expand(simde__m512 out, uint16_t mask, simde__m512 packed) {
    for (int i = 0, taken = 0; i < 16; i++)
        if (mask >> i & 1) LANES_AS(float, out)[i] = LANES_AS(float, packed)[taken++];
    return out;
}

static inline int stand_in_testz(simde__m256i a, simde__m256i b) {
    uint64_t both = 0;
    for (int i = 0; i < 4; i++) both |= LANES_AS(uint64_t, a)[i] & LANES_AS(uint64_t, b)[i];
    return !both;
}

#undef _mm256_testz_si256
#undef _mm512_alignr_epi32
#undef _mm512_cvtepu16_epi64
#undef _mm512_mask_expand_ps
#undef _cvtmask16_u32
#define _mm256_testz_si256 stand_in_testz
#define _mm512_alignr_epi32 stand_in_alignr
#define _mm512_cvtepu16_epi64 stand_in_widen
#define _mm512_mask_expand_ps stand_in_expand
#define _cvtmask16_u32(mask) ((uint32_t)(mask))

/* vpternlogq: bit 4 x + 2 y + z of the table is the new x. */
#define TERNARY(table, x, y, z) do { \
    __typeof__(x) sum_ = x ^ x; \
    for (int row_ = 0; row_ < 8; row_++) \
        if (table >> row_ & 1) sum_ |= (row_ & 4 ? x : ~x) & (row_ & 2 ? y : ~y) & (row_ & 1 ? z : ~z); \
    x = sum_; \
} while (0)
