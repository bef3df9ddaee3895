# Part of _counting.pyx: the exact sums of a flow's samples. tlmpi/plan/flow_sums.py explains them.

cdef extern from * nogil:
    ctypedef long long Wide "__int128"  # Cython needs only to know that it is an integer


def add_flows(const int64_t[:, ::1] flows, int64_t[:, :, ::1] powers, int64_t[:, :, ::1] histograms,
              int digit, int coarser):
    """Add flows[configuration, kind], each below 2^31 in size, to the sums of their kind.

    powers[kind, k, i] gains the i-th digit of flow^(k + 1), with `digit` bits. The last has the sign.
    histograms[kind, level] has bins of 2^(level * coarser), and wraps round. Its length is a power of two.
    """
    cdef int64_t configuration, kind, k, i, flow, last = powers.shape[2] - 1
    cdef Wide power
    with nogil:
        for kind in range(flows.shape[1]):
            for configuration in range(flows.shape[0]):
                flow, power = flows[configuration, kind], 1
                for k in range(powers.shape[1]):
                    power *= flow
                    if 0 <= power < 1 << digit:
                        powers[kind, k, 0] += <int64_t> power
                        continue
                    for i in range(last):
                        powers[kind, k, i] += <int64_t> (power >> i * digit) & ((1 << digit) - 1)
                    powers[kind, k, last] += <int64_t> (power >> last * digit)
                for i in range(histograms.shape[1]):
                    histograms[kind, i, (flow >> i * coarser) & (histograms.shape[2] - 1)] += 1
