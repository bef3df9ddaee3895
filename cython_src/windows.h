/* The sliding window that puts the pairs' events in order: see waves.pxi. instruction_sets.h includes it.
 *
 * One step looks at WINDOW even pairs, then at the odd pairs just right of them, and moves on by
 * two pairs. A pair whose clock comes before those of both neighbours, and before the end of the
 * epoch, has its event: it joins the queue, and its clock is wound on by the next factor. An even
 * pair wins a tie, which favours neither direction. Every version returns 1 when the queue has no
 * room for another step, and 0 after a step with no event.
 * Clocks are positive floats, which compare as their bits do. */

enum { WINDOW = 32, QUEUE = 1024, MOST_PAIRS = 2048, PADDING = WINDOW + 8 };

/* The pairs of one tile or seam. */
typedef struct __attribute__((aligned(64))) {
    Event events[QUEUE]; /* of the last queue; only those of a full batch with no flags may wait */
    float factors[QUEUE];
    float clocks[2][MOST_PAIRS / 2 + 2 * PADDING]; /* pair b is at [b % 2][PADDING + b / 2] */
    int32_t queue[QUEUE]; /* not right after the factors: loads wait for stores that are 4 KB away */
    float end;
    int count, place; /* the window starts at pair 2 * place */
    int applied, dealt; /* events applied .. dealt - 1 wait, and some may be applied as the window slides */
    uint64_t *base;
} Window;

INLINE int32_t bits_of(float clock) {
    int32_t bits;
    memcpy(&bits, &clock, sizeof bits);
    return bits;
}

INLINE int is_due(const Window *window, int odd, int place) {
    const float *others = window->clocks[!odd] + PADDING + place + odd;
    int32_t left = bits_of(others[-1]), right = bits_of(others[0]), rival = bits_of(window->end);
    rival = left > rival ? left : rival;
    rival = right > rival ? right : rival;
    return bits_of(window->clocks[odd][PADDING + place]) - odd >= rival;
}

static int slide_portable(Window *window) {
    typedef int32_t Clocks4 __attribute__((vector_size(16), aligned(4), may_alias));
    typedef uint64_t Halves __attribute__((vector_size(16)));
    long count = window->count, before = -1, place = window->place;
    Clocks4 end = (Clocks4){0} + bits_of(window->end);
    for (; count > before && count <= QUEUE - 2 * WINDOW; place++) {
        before = count;
        _Pragma("GCC unroll 2") for (int odd = 0; odd < 2; odd++) {
            float *own = window->clocks[odd] + PADDING + place, *right = window->clocks[!odd] + PADDING + place + odd;
            Clocks4 bits = {0};
            _Pragma("GCC unroll 8") for (int k = 0; k < WINDOW; k += 4) {
                Clocks4 mine = *(Clocks4 *)(own + k) - odd;
                Clocks4 held = (*(Clocks4 *)(right + k - 1) > mine) | (*(Clocks4 *)(right + k) > mine) | (end > mine);
                bits |= ~held & (Clocks4){1, 2, 4, 8} << k;
            }
            uint64_t due = ((Halves)bits)[0] | ((Halves)bits)[1];
            for (due = (uint32_t)(due | due >> 32); due; due &= due - 1, count++) {
                int k = __builtin_ctzll(due);
                own[k] *= window->factors[count];
                window->queue[count] = 2 * (place + k) + odd;
            }
        }
    }
    window->count = count, window->place = place;
    return count > before;
}

#ifdef __x86_64__
/* AVX2 and AVX-512 keep the window in registers (wave_loops.h). Each supplies `shifted`, which is a less
 * its first lane and then the first of b, and `queue_due`, which does one vector's share of a step
 * and returns the new length of the queue. Its `pairs` has each lane's pair on AVX-512, and the first
 * lane's throughout on AVX2. */
typedef int32_t Clocks8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t Clocks16 __attribute__((vector_size(64), aligned(4), may_alias));

/* For each mask of 8 lanes: the pairs of the lanes that are set, in order, and each lane's rank among them. */
static uint8_t set_pairs[256][8], lane_ranks[256][8];

__attribute__((constructor)) static void list_lanes(void) {
    for (int mask = 0; mask < 256; mask++)
        for (int lane = 0, rank = 0; lane < 8; rank += mask >> lane++ & 1)
            set_pairs[mask][rank] = 2 * lane, lane_ranks[mask][lane] = rank;
}

AVX2 INLINE Clocks8 shifted_avx2(Clocks8 a, Clocks8 b) {
    return (Clocks8)_mm256_alignr_epi8(_mm256_permute2x128_si256((__m256i)a, (__m256i)b, 0x21), (__m256i)a, 4);
}

AVX2 INLINE long queue_due_avx2(Window *window, long count, Clocks8 *own, Clocks8 left, Clocks8 right,
                                Clocks8 end, Clocks8 pairs, int odd) {
#define LANES_OF(table) _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)table[mask]))
    Clocks8 rival = (Clocks8)_mm256_max_epi32((__m256i)right, _mm256_max_epi32((__m256i)left, (__m256i)end));
    __m256 due = (__m256)(odd ? *own > rival : *own >= rival), clocks = (__m256)*own;
    size_t mask = (unsigned)_mm256_movemask_ps(due);
    __m256 factors = _mm256_permutevar8x32_ps(_mm256_loadu_ps(window->factors + count), LANES_OF(lane_ranks));
    *own = (Clocks8)_mm256_blendv_ps(clocks, clocks * factors, due);
    *(Clocks8 *)(window->queue + count) = pairs + (Clocks8)LANES_OF(set_pairs);
    return count + __builtin_popcountll(mask);
}

AVX512 INLINE Clocks16 shifted_avx512(Clocks16 a, Clocks16 b) {
    return (Clocks16)_mm512_alignr_epi32((__m512i)b, (__m512i)a, 1);
}

AVX512 INLINE long queue_due_avx512(Window *window, long count, Clocks16 *own, Clocks16 left, Clocks16 right,
                                    Clocks16 end, Clocks16 pairs, int odd) {
    __m512i rival = _mm512_max_epi32((__m512i)right, _mm512_max_epi32((__m512i)left, (__m512i)end));
    __mmask16 due = odd ? _mm512_cmpgt_epi32_mask((__m512i)*own, rival) : _mm512_cmpge_epi32_mask((__m512i)*own, rival);
    __m512 factors = _mm512_loadu_ps(window->factors + count), clocks = (__m512)*own;
    IN_REGISTER(factors); /* expanding straight from memory is slow on AMD */
    *own = (Clocks16)_mm512_mask_mul_ps(clocks, due, clocks, _mm512_mask_expand_ps(factors, due, factors));
    *(Clocks16 *)(window->queue + count) = (Clocks16)_mm512_mask_compress_epi32((__m512i)pairs, due, (__m512i)pairs);
    return count + __builtin_popcountll(_cvtmask16_u32(due));
}
#endif
