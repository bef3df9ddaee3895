/* The two things that threads do to share a list of tasks: see movers.pxi. */
#include <sched.h>
#include <stdint.h>
#include <time.h>

static inline int64_t add_atomically(int64_t *counter, int64_t step) {
    return __atomic_fetch_add(counter, step, __ATOMIC_ACQ_REL);
}

/* Return 1 once the counter has reached the goal, or 0 if another thread has failed. Most waits are
 * shorter than waking from sleep. A long one means that the thread we wait for needs our core. */
static inline int wait_until(int64_t *counter, int64_t goal, int64_t *failed) {
    for (long tries = 0; __atomic_load_n(counter, __ATOMIC_ACQUIRE) < goal; tries++) {
        if (__atomic_load_n(failed, __ATOMIC_RELAXED)) return 0;
        if (tries < 2000) sched_yield(); else nanosleep(&(struct timespec){0, 50000}, NULL);
    }
    return 1;
}
