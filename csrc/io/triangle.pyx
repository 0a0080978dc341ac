"""The upper triangle of a matrix of pair counts, as rising keys `row << 32 | column` beside their counts."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint32_t


def upper_entries(const int64_t[::1] offsets, const int32_t[::1] columns, const int64_t[::1] values):
    """The keys and values of a symmetric CSR matrix, from the diagonal up."""
    cdef int64_t rows = offsets.shape[0] - 1, used = 0, room = (columns.shape[0] + rows) // 2 + 1, row, i
    arrays = np.empty(room, np.int64), np.empty(room, np.int64)
    cdef int64_t[::1] keys = arrays[0], kept = arrays[1]
    with nogil:
        for row in range(rows):
            for i in range(offsets[row], offsets[row + 1]):
                keys[used], kept[used] = row << 32 | columns[i], values[i]
                used = min(used + (columns[i] >= row), room - 1)
    return arrays[0][:used], arrays[1][:used]


# Among 65,536 segments or fewer a pair fits in 32 bits, which sort twice as fast.
ctypedef fused packed_t:
    uint32_t
    int64_t


def list_nearby(
    const int64_t[::1] offsets,
    const int32_t[::1] segments,
    int64_t max_lag,
    int64_t[::1] diagonal,
    packed_t[::1] pairs,
):
    """Packs the segments of each two visits to different ones at most `max_lag` apart in a trip, and of
    each segment with itself once. What the latter should count is added to `diagonal`.

    `pairs` needs room for len(diagonal) + max_lag * len(segments). Returns how many it then holds.
    """
    cdef int64_t used = diagonal.shape[0], half = 4 * sizeof(packed_t), k, i, j, a, b
    with nogil:
        for a in range(used):
            pairs[a] = <packed_t>(a << half | a)
        for k in range(offsets.shape[0] - 1):
            for i in range(offsets[k], offsets[k + 1]):
                a = segments[i]
                diagonal[a] += 1
                for j in range(i + 1, min(i + 1 + max_lag, offsets[k + 1])):
                    b = segments[j]
                    if a == b:
                        diagonal[a] += 2
                    else:
                        pairs[used] = <packed_t>(min(a, b) << half | max(a, b))
                        used += 1
    return used


def collapse(const packed_t[::1] pairs):
    """The keys and counts of sorted pairs, of which there is at least one."""
    cdef int64_t size = 1, last = 0, start = 0, half = 4 * sizeof(packed_t), i, pair
    cdef bint new
    with nogil:
        for i in range(1, pairs.shape[0]):
            size += pairs[i] != pairs[i - 1]
    arrays = np.empty(size, np.int64), np.empty(size, np.int64)
    cdef int64_t[::1] keys = arrays[0], counts = arrays[1]
    with nogil:
        for i in range(pairs.shape[0]):
            pair = pairs[i]
            new = i > 0 and pairs[i] != pairs[i - 1]
            last += new
            start += (i - start) * new
            keys[last], counts[last] = (pair >> half) << 32 | (pair & ((1LL << half) - 1)), i + 1 - start
    return arrays
