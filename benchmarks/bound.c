/* The bound: the bare move on 512 configurations, with all cells in the level-1 cache and their
 * addresses ready. Nothing is drawn, deferred, shifted or fetched. */
#include <stdint.h>
#include <stdlib.h>

#ifdef __AVX512F__
typedef uint64_t Vector __attribute__((vector_size(64)));
#elif defined __AVX2__
typedef uint64_t Vector __attribute__((vector_size(32)));
#else
typedef uint64_t Vector __attribute__((vector_size(16)));
#endif

enum { SITES = 96, EVENTS = 512, PARTS = 64 / sizeof(Vector) };
static _Alignas(64) Vector cells[3 * SITES][PARTS];
static struct { Vector *near, *far, *gate; } events[EVENTS];

void fill(void) {
    for (size_t i = 0; i < sizeof cells; i++) ((uint8_t *)cells)[i] = rand() & rand();
    for (int i = 0; i < EVENTS; i++) {
        int site = rand() % (SITES - 1), lane = rand() % 3;
        events[i].near = cells[3 * site + lane];
        events[i].far = cells[3 * site + 3 + lane];
        events[i].gate = cells[3 * (site + rand() % 2) + (lane + 1) % 3];
    }
}

void run(int64_t count) {
    for (; count > 0; count -= EVENTS) {
        _Pragma("GCC unroll 8") for (int i = 0; i < EVENTS; i++) {
            Vector *near = events[i].near, *far = events[i].far, *gate = events[i].gate;
            Vector left[PARTS], right[PARTS];
            for (int k = 0; k < PARTS; k++) {
                Vector hop = near[k] & ~far[k] & gate[k];
                left[k] = near[k] ^ hop, right[k] = far[k] ^ hop;
            }
            for (int k = 0; k < PARTS; k++) near[k] = left[k];
            __asm__ volatile("" ::: "memory"); /* stores that alternate between lines are slow */
            for (int k = 0; k < PARTS; k++) far[k] = right[k];
        }
    }
}
