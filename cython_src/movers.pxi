# Part of _dynamics.pyx: what the two kinds of hops have in common, and how threads share epochs.

ctypedef struct Log:  # the events that the first slab has had, for the others to follow
    Event* events
    uint8_t* flags
    int64_t count, room


cdef int record(Log* log, const Event* events, const uint8_t* flags, int64_t count) except -1 nogil:
    if log.count + count + AHEAD > log.room:
        log.room = 2 * (log.count + count + AHEAD)
        log.events = <Event*> grown(log.events, log.room * sizeof(Event))
        log.flags = <uint8_t*> grown(log.flags, log.room)
    memcpy(log.events + log.count, events, count * sizeof(Event))
    if flags:
        memcpy(log.flags + log.count, flags, count)
    log.count += count
    return 0


cdef class Mover:
    """An epoch has four phases. Within the second or the third, calls may run side by side."""

    cdef readonly int64_t tiles

    cdef int begin(self, int64_t epoch, double duration, bint shifting) except -1 nogil:
        return 0

    cdef int sweep(self, int64_t first, int64_t stop, Log* log) except -1 nogil:
        """Run tiles first .. stop - 1 and the seams between them."""
        return 0

    cdef int close(self, int64_t tile, Log* log) except -1 nogil:
        """Run the seam after the last tile of a sweep, unless that is left to `finish`."""
        return 0

    cdef int finish(self, Log* log) except -1 nogil:
        return 0


@cython.final
cdef class Epochs:
    """Some epochs, as a numbered list of tasks. Any number of threads may call `work`.

    Sweep k covers tiles bounds[k] .. bounds[k + 1] - 1. A thread takes the next task, and waits
    until the phase before it is over. So no thread sleeps between epochs, and none is waited for
    unless it holds a task. Epochs first_shift + k * shift_every begin with a shift; 0 is none.
    """

    cdef Mover mover
    cdef const int64_t[::1] bounds
    cdef int64_t first, count, shift_every, first_shift, taken, done, failed
    cdef double duration
    cdef public bint timing  # on one thread: add up `serial_seconds`, for the benchmark
    cdef readonly double serial_seconds

    def __init__(self, Mover mover, int64_t first, int64_t count, double duration,
                 int64_t shift_every, list bounds, int64_t first_shift=0):
        if bounds[0] != 0 or max(bounds) != mover.tiles or sorted(set(bounds)) != bounds:
            raise ValueError("the sweeps do not cover the tiles")
        self.mover, self.bounds, self.first_shift = mover, np.array(bounds, np.int64), first_shift
        self.first, self.count, self.duration, self.shift_every = first, count, duration, shift_every

    def work(self):
        cdef Log log = Log(NULL, NULL, 0, 0)
        try:
            with nogil:
                while self.run_task(add_atomically(&self.taken, 1), &log):
                    add_atomically(&self.done, 1)
        except BaseException:
            add_atomically(&self.failed, 1)
            raise
        finally:
            free(log.events)
            free(log.flags)

    cdef int run_task(self, int64_t task, Log* log) except -1 nogil:
        """Return whether there was such a task."""
        cdef int64_t sweeps = self.bounds.shape[0] - 1, per_epoch = 2 * sweeps + 1
        cdef int64_t epoch = task // per_epoch, place = task % per_epoch
        cdef int64_t sweep = (place - 1) % sweeps if place else 0
        if task > self.count * per_epoch or not wait_until(&self.done, task - sweep, &self.failed):
            return False
        cdef double started = wall_clock() if self.timing else 0
        if place > sweeps:
            self.mover.close(self.bounds[sweep + 1] - 1, log)
        elif place:
            self.mover.sweep(self.bounds[sweep], self.bounds[sweep + 1], log)
        else:
            if epoch > 0:
                self.mover.finish(log)
            if epoch < self.count:
                self.mover.begin(self.first + epoch, self.duration, self.shifts(self.first + epoch))
            if self.timing:
                self.serial_seconds += wall_clock() - started
        return True

    cdef inline bint shifts(self, int64_t epoch) noexcept nogil:
        return (self.shift_every > 0 and epoch >= self.first_shift
                and (epoch - self.first_shift) % self.shift_every == 0)


cdef double wall_clock() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec
