/* Open chains as the fastest scalar loops that we could write. Neither measures anything. */
#include <stdint.h>
#include <string.h>

enum { MOST = 1 << 14, LENGTH = 10, SLOTS = 64 };
static uint32_t n[MOST];
static uint64_t state = 0x9E3779B97F4A7C15u;

/* wyrand (Wang Yi). */
static inline uint64_t next(uint64_t *s) {
    *s += 0xA0761D6478BD642Fu;
    unsigned __int128 product = (unsigned __int128)*s * (*s ^ 0xE7037ED1A0B428DBu);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

/* A number below `bound`. What is left of the bits serves the next. */
static inline uint64_t below(uint64_t *bits, uint64_t bound) {
    unsigned __int128 product = (unsigned __int128)*bits * bound;
    *bits = (uint64_t)product;
    return product >> 64;
}

/* TASEP with alpha = beta = 1, for `time` sweeps: a word a site, and four attempts from a random word.
 * Sites 0 and L + 1 are the reservoirs. Returns the particles that came in. */
int64_t tasep(int64_t L, int64_t time) {
    uint64_t s = state;
    int64_t entered = 0;
    n[0] = 1, n[L + 1] = 0;
    for (int64_t left = time * (L + 1); left > 0; left -= 4) {
        uint64_t bits = next(&s);
        for (int i = 0; i < 4; i++) {
            uint64_t k = below(&bits, L + 1);
            uint32_t a = n[k], b = n[k + 1];
            n[k] = a & b;
            __asm__ volatile("" ::: "memory"); /* or the compiler joins the two, which stalls */
            n[k + 1] = a | b;
            if (__builtin_expect(k - 1 >= (uint64_t)L - 1, 0)) entered += !n[0], n[0] = 1, n[L + 1] = 0;
        }
    }
    state = s;
    return entered;
}

/* Ribosomes of LENGTH sites, from an empty chain. Attempts go to the few ribosomes and not to the many
 * sites, and each stands for its mean time. Rates have 32 bits, and are shares of the largest, whose
 * inverse is the unit of `time`. Returns the ribosomes that came in. */
int64_t ribosomes(int64_t L, const uint32_t *rates, uint32_t alpha, double time) {
    int32_t places[SLOTS] = {MOST}; /* a queue; the slot before its front is far away */
    double waits[SLOTS];
    uint64_t s = state, front = 1, back = 1;
    for (int count = 0; count < SLOTS; count++) waits[count] = 1.0 / (count + 1);
    for (; time > 0; time -= waits[back - front]) {
        uint64_t bits = next(&s), k = front + below(&bits, back - front + 1);
        uint32_t chance = bits >> 32;
        int32_t ahead = places[(k - 1) % SLOTS], place = k == back ? -1 : places[k % SLOTS];
        int moves = (chance < (k == back ? alpha : rates[place])) & (ahead - place > LENGTH);
        places[k % SLOTS] = place + moves;
        back += moves & (k == back);
        if (__builtin_expect(place + moves > L - LENGTH, 0)) places[front++ % SLOTS] = MOST;
    }
    state = s;
    return back - 1;
}
