# Part of _dynamics.pyx: the lists of deferred events.

ctypedef struct Stop:  # an event on a site that the next tile's events may touch too
    int64_t index  # its place among the events of its tile
    int64_t place  # and among those that wait
    double time  # as a share of the epoch


ctypedef struct Waiting:  # deferred events of one tile, in their order
    Event* events
    uint8_t* flags
    Stop* stops
    int64_t count, room, applied, stop_count, stop_room, passed, tile
    bint pending


cdef inline int start_list(Waiting* waiting, int64_t tile) except -1 nogil:
    waiting.stop_count = waiting.applied = waiting.passed = 0
    waiting.tile, waiting.pending = tile, True
    return reserve(waiting, 0)


cdef inline int reserve(Waiting* waiting, int64_t events) except -1 nogil:
    events += AHEAD
    if events > waiting.room:
        waiting.events = <Event*> grown(waiting.events, 3 * events * sizeof(Event))
        waiting.flags = <uint8_t*> grown(waiting.flags, 3 * events)
        waiting.room = 3 * events
    return 0


cdef int add_stop(Waiting* waiting, int64_t index, int64_t place) except -1 nogil:
    if waiting.stop_count == waiting.stop_room:
        waiting.stops = <Stop*> grown(waiting.stops, (2 * waiting.stop_room + 32) * sizeof(Stop))
        waiting.stop_room = 2 * waiting.stop_room + 32
    waiting.stops[waiting.stop_count] = Stop(index, place, 0)
    waiting.stop_count += 1
    return 0


cdef void* grown(void* memory, size_t size) except NULL nogil:
    memory = realloc(memory, size)
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef void release(Waiting* waiting) noexcept nogil:
    free(waiting.events)
    free(waiting.flags)
    free(waiting.stops)
    memset(waiting, 0, sizeof(Waiting))
