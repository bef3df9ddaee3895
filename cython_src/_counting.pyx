"""A batch seen one configuration at a time: drawing it, counting it, correlating it.

`rows` is [configuration, lane, word]: bit site * m + channel of a row is that cell. A row of
`length` bits has length // 64 + 1 words. Every function lets go of the GIL.
"""

cimport cython
from libc.math cimport exp, fabs, floor, lgamma, log, rint
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_poisson

from vectors cimport *

import numpy as np

include "walks.pxi"
include "flows.pxi"

cdef enum:
    RUN = 8  # words of a row that are handled together: one cache line


cdef inline void scatter(uint64_t* row, int64_t length, int64_t particles,
                         Stream* stream) noexcept nogil:
    """Put the particles on a uniformly random set of cells, by Floyd's algorithm."""
    cdef int64_t top, cell
    memset(row, 0, 8 * (length // 64 + 1))
    for top in range(length - particles, length):
        cell = next_below(stream, top + 1)
        cell += (top - cell) * <int64_t> (row[cell >> 6] >> (cell & 63) & 1)
        row[cell >> 6] |= <uint64_t> 1 << (cell & 63)


cdef inline uint64_t toss(uint64_t chance, uint64_t cells, Stream* stream) noexcept nogil:
    """Those of these cells whose own random number is below `chance`.

    They compare theirs side by side, from the highest bit down to the first that differs.
    """
    cdef uint64_t bits, full = 0, equal = cells
    while equal and chance:
        bits = next_bits(stream)
        if chance >> 63:
            full |= equal & ~bits
            equal &= bits
        else:
            equal &= ~bits
        chance <<= 1
    return full


def draw_rows(uint64_t[:, :, ::1] rows, int64_t first, int64_t stop, int64_t length,
              const uint64_t[::1] amounts, bint free, const uint64_t[::1] key, int64_t skipped):
    """A lane's amount is its particle number, or if that is `free`, 2^64 times a cell's chance.

    Row 0 is configuration `skipped` of the batch.
    """
    cdef int64_t configuration, lane, word
    cdef uint64_t* row
    cdef Stream stream
    with nogil:
        for configuration in range(first, stop):
            for lane in range(min(rows.shape[1], amounts.shape[0])):
                row = &rows[configuration, lane, 0]
                stream = open_stream(&key[0], INITIAL, skipped + configuration, lane, free)
                if free:
                    for word in range(rows.shape[2]):
                        row[word] = toss(amounts[lane], lowest(64), &stream)
                    row[length >> 6] &= (<uint64_t> 1 << (length & 63)) - 1
                else:
                    scatter(row, length, amounts[lane], &stream)


def transpose(uint64_t[::1] state, uint64_t[:, :, ::1] rows, int64_t first, int64_t stop,
              bint to_rows, str instruction_set):
    """Copy words first .. stop - 1 of all rows from the kernel's layout, or back into it."""
    cdef const Loops* loops = loops_for(instruction_set)
    cdef int lanes = rows.shape[1], words = rows.shape[0] // 64, lane, bit, word, k, run
    cdef int64_t start = first
    cdef uint64_t squares[RUN][64 * 8]
    cdef uint64_t* cells
    cdef uint64_t* row
    if state.shape[0] < 64 * stop * lanes * words or stop > rows.shape[2] or words > 8:
        raise ValueError("the state and the rows differ in size")
    with nogil:
        while start < stop:
            run = min(RUN, stop - start)
            for lane in range(lanes):
                for k in range(run if to_rows else 0):
                    cells = &state[(64 * (start + k) * lanes + lane) * words]
                    for bit in range(64):
                        for word in range(words):
                            squares[k][bit * words + word] = cells[bit * lanes * words + word]
                    loops.transpose(squares[k], words)
                for word in range(words):
                    for bit in range(64):
                        row = &rows[64 * word + bit, lane, start]
                        for k in range(run):
                            if to_rows:
                                row[k] = squares[k][bit * words + word]
                            else:
                                squares[k][bit * words + word] = row[k]
                for k in range(0 if to_rows else run):
                    loops.transpose(squares[k], words)
                    cells = &state[(64 * (start + k) * lanes + lane) * words]
                    for bit in range(64):
                        memcpy(&cells[bit * lanes * words], &squares[k][bit * words], 8 * words)
            start += run


def count(const uint64_t[:, :, ::1] rows, int64_t length, const int64_t[::1] starts,
          int64_t width, int64_t bins, str instruction_set):
    """Set bits in `bins` bins of `width` bits, from bit starts[configuration] on round the ring."""
    cdef const Loops* loops = loops_for(instruction_set)
    result = np.empty((rows.shape[0], rows.shape[1], bins), np.int32)
    cdef int32_t[:, :, ::1] counts = result
    cdef int64_t[::1] before = np.empty(rows.shape[2], np.int64)
    cdef int64_t configuration, lane
    with nogil:
        for configuration in range(rows.shape[0]):
            for lane in range(rows.shape[1]):
                loops.count(&rows[configuration, lane, 0], length, starts[configuration], width,
                            bins, &before[0], &counts[configuration, lane, 0])
    return result


def add_rows(const uint64_t[:, :, ::1] rows, int64_t lanes, int64_t length, const int64_t[::1] starts,
             str instruction_set):
    """The set bits of the first `lanes`, as [lane, cell] and [lane, configuration].

    Cells count from bit starts[configuration] on round the ring.
    """
    cdef const Loops* loops = loops_for(instruction_set)
    result = np.zeros((lanes, length), np.int64), np.zeros((lanes, rows.shape[0]), np.int64)
    cdef int64_t[:, ::1] sums = result[0], totals = result[1]
    cdef int64_t lane, first = 0
    with nogil:
        while first < rows.shape[0]:
            for lane in range(lanes):
                loops.add_rows(&rows[first, lane, 0], rows.shape[1] * rows.shape[2],
                               min(512, rows.shape[0] - first), length, &starts[first], &sums[lane, 0],
                               &totals[lane, first])
            first += 512
    return result


def add_cross_spectra(double complex[:, :, ::1] total, const double complex[:, :, ::1] later,
                      const double complex[:, :, ::1] earlier, str instruction_set):
    """total[a, b] += sum over configurations c of later[c, a] * conj(earlier[c, b])."""
    cdef const Loops* loops = loops_for(instruction_set)
    cdef int64_t c, a, b, start, size = total.shape[2]
    with nogil:
        for start in range(0, size, 256):  # bands of frequencies that stay in cache
            for c in range(later.shape[0]):
                for a in range(total.shape[0]):
                    for b in range(total.shape[1]):
                        loops.cross(<double*> &total[a, b, start], <double*> &later[c, a, start],
                                    <double*> &earlier[c, b, start], min(256, size - start))


def add_segment_spectra(double complex[:, ::1] sums, const int32_t[:, :, :, ::1] ends, int64_t count,
                        int64_t step, int64_t bins, const double complex[::1] turns,
                        double[::1] scratch, str instruction_set):
    """Add the products of the spectra of `count` segments of each configuration to `sums`.

    `ends` is [configuration, later or earlier, lane, bin]. Segments start `step` apart and have
    `bins` bins. `sums` is [frequency, product], in the order of `multiply` in segment_loops.h.
    """
    cdef const Loops* loops = loops_for(instruction_set)
    cdef int64_t size = sums.shape[0], lanes = ends.shape[2], total = ends.shape[0] * count
    cdef int64_t stride = size + 1  # a power of two would put all signals in one set of the cache
    cdef int64_t first = 0, signal, segment, k
    cdef const int32_t* segments[SEGMENTS]
    cdef double weights[SEGMENTS]
    cdef int64_t even = size, needed = 0
    for radix in (3, 5, 7):
        while even and even % radix == 0:
            needed, even = needed + radix + even - even // radix, even // radix
    if not (size >= bins and even >= 8 and even & (even - 1) == 0 and turns.shape[0] >= needed + even - 4
            and sums.shape[1] == lanes * (3 * lanes + 1) // 2 and ends.shape[1] == 2
            and (count - 1) * step + bins <= ends.shape[3]
            and scratch.shape[0] >= SEGMENTS * (2 * lanes * stride + 1)):
        raise ValueError("the segments, their transforms and their buffers do not fit each other")
    cdef Eight* spectra = <Eight*> (&scratch[0] + (-<size_t> &scratch[0] & 63) // 8)
    with nogil:
        while first < total:
            for signal in range(2 * lanes):
                for k in range(SEGMENTS):
                    segment, weights[k] = min(first + k, total - 1), first + k < total
                    segments[k] = &ends[segment // count, signal // lanes, signal % lanes,
                                        segment % count * step]
                loops.gather(spectra + signal * stride, size, segments, weights, bins)
                loops.transform(spectra + signal * stride, size, <const double*> &turns[0])
            loops.multiply(<double*> &sums[0, 0], spectra, size, stride, lanes)
            first += SEGMENTS
