/* The baseline: random-sequential update of the paper's model for m = 1 and d = 0, written as a
 * careful user would. A byte a site, an inline generator, the rates wired in, and no more random
 * numbers than needed. One attempt is one site update, which needs a + b <= 1 and 2 b <= 1. */
#include <stdint.h>

enum { BITS = 14, L = 1 << BITS };
static uint8_t n[3][L];
static uint64_t s0 = 0x9E3779B97F4A7C15u, s1 = 0xD1B54A32D192ED03u;

/* xoroshiro128+ (Blackman and Vigna). */
static inline uint64_t next(void) {
    uint64_t a = s0, b = s1 ^ a, result = a + s1;
    s0 = (a << 24 | a >> 40) ^ b ^ b << 16;
    s1 = b << 37 | b >> 27;
    return result;
}

static inline double uniform(void) { return (next() >> 11) * 0x1p-53; }

void fill(double rho, double rho0) {
    for (int lane = 0; lane < 3; lane++)
        for (int k = 0; k < L; k++) n[lane][k] = uniform() < (lane == 1 ? rho0 : rho);
}

/* Returns the number of hops. */
int64_t run(int64_t attempts, double a, double b) {
    int64_t hops = 0;
    while (attempts--) {
        uint64_t bits = next();
        int k = bits >> (64 - BITS), lane = (bits >> 16 & 0xFFFFFFFF) * 3 >> 32;
        if (!n[lane][k]) continue;
        double u = uniform(), base = a;
        int step = lane - 1, other = 1;
        if (lane == 1) {
            step = u < 0.5 ? 1 : -1;
            u -= u < 0.5 ? 0 : 0.5;
            base = 0;
            other = 1 + step;
        }
        int to = (k + step) & (L - 1);
        if (!n[lane][to] && u < base + b / 2 * (n[other][k] + n[other][to])) {
            n[lane][k] = 0;
            n[lane][to] = 1;
            hops++;
        }
    }
    return hops;
}
