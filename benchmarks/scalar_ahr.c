/* The AHR model as the fastest scalar loop that we could write: a byte a site, a ring in the level-1
 * cache, no branch to mispredict, and half a random word for each attempt. Its rates have only 18 bits, and may
 * not exceed 1. One attempt is one site update. */
#include <stdint.h>
#include <string.h>

enum { BITS = 14, L = 1 << BITS, RATE_BITS = 32 - BITS, PLUS = 1, MINUS = 2 };
static uint8_t n[L];
static uint64_t state = 0x9E3779B97F4A7C15u;

/* wyrand (Wang Yi). */
static inline uint64_t next(uint64_t *s) {
    *s += 0xA0761D6478BD642Fu;
    unsigned __int128 product = (unsigned __int128)*s * (*s ^ 0xE7037ED1A0B428DBu);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

void fill(double plus, double minus) {
    for (int k = 0; k < L; k++) {
        double u = (next(&state) >> 11) * 0x1p-53;
        n[k] = u < plus ? PLUS : u < plus + minus ? MINUS : 0;
    }
}

/* Two neighbours are read as one 16-bit number, and trade places if the random bits are below its
 * limit. Returns the number of hops, if it is `counting`, which halves its speed. */
static inline __attribute__((always_inline)) int64_t loop(int64_t attempts, double alpha, double beta, int counting) {
    static uint32_t limits[3 << 8];
    limits[PLUS] = beta * (1 << RATE_BITS);
    limits[MINUS << 8] = alpha * (1 << RATE_BITS);
    limits[PLUS | MINUS << 8] = 1 << RATE_BITS;
    uint64_t s = state;
    int64_t hops = 0;
    for (; attempts > 0; attempts -= 2) {
        uint64_t bits = next(&s);
        for (int half = 0; half < 2; half++, bits >>= 32) {
            uint32_t k = bits & (L - 1), chance = (uint32_t)bits >> BITS;
            uint16_t pair, swapped;
            if (__builtin_expect(k == L - 1, 0)) {
                if (chance < limits[n[k] | n[0] << 8]) pair = n[k], n[k] = n[0], n[0] = pair, hops++;
                continue;
            }
            memcpy(&pair, n + k, 2);
            swapped = pair << 8 | pair >> 8;
            __asm__("" : "+r"(swapped)); /* or the compiler makes a branch of the choice */
            hops += chance < limits[pair];
            pair = chance < limits[pair] ? swapped : pair;
            memcpy(n + k, &pair, 2);
        }
    }
    state = s;
    return counting ? hops : 0;
}

void run(int64_t attempts, double alpha, double beta) { loop(attempts, alpha, beta, 0); }
int64_t count(int64_t attempts, double alpha, double beta) { return loop(attempts, alpha, beta, 1); }
