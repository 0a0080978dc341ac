"""Sparse counts as a rising array of keys, each `low << 32 | high`, beside an array of counts."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def nearby_keys(const int64_t[::1] offsets, const int32_t[::1] segments, int64_t max_lag, int64_t[::1] diagonal):
    """A key for each two visits to different segments at most `max_lag` apart in a trip, and one for each
    segment with itself, unsorted. What the latter should count is added to `diagonal`."""
    cdef int64_t n = diagonal.shape[0], used = n, k, i, j, a, b
    result = np.empty(n + segments.shape[0] * max_lag, np.int64)
    cdef int64_t[::1] keys = result
    with nogil:
        for a in range(n):
            keys[a] = a << 32 | a
        for k in range(offsets.shape[0] - 1):
            for i in range(offsets[k], offsets[k + 1]):
                a = segments[i]
                diagonal[a] += 1
                for j in range(i + 1, min(i + 1 + max_lag, offsets[k + 1])):
                    b = segments[j]
                    if a == b:
                        diagonal[a] += 2
                    else:
                        keys[used] = min(a, b) << 32 | max(a, b)
                        used += 1
    return result[:used]


def collapse(const int64_t[::1] keys):
    """The distinct values of a sorted array that is not empty, and how often each occurs."""
    cdef int64_t size = 1, last = 0, start = 0, i
    cdef bint new
    with nogil:
        for i in range(1, keys.shape[0]):
            size += keys[i] != keys[i - 1]
    arrays = np.empty(size, np.int64), np.empty(size, np.int64)
    cdef int64_t[::1] distinct = arrays[0], counts = arrays[1]
    with nogil:
        for i in range(keys.shape[0]):
            new = i > 0 and keys[i] != keys[i - 1]
            last += new
            start += (i - start) * new
            distinct[last], counts[last] = keys[i], i + 1 - start
    return arrays


def add(const int64_t[::1] keys, const int64_t[::1] counts, const int64_t[::1] more, const int64_t[::1] extra):
    """The sum of two sets of counts, without those that cancel. Written without branches, as which side
    comes next cannot be predicted."""
    cdef int64_t n = keys.shape[0], m = more.shape[0], i = 0, j = 0, used = 0, left, right, count
    arrays = np.empty(n + m, np.int64), np.empty(n + m, np.int64)
    cdef int64_t[::1] merged = arrays[0], sums = arrays[1]
    with nogil:
        while i < n and j < m:
            left, right = keys[i] <= more[j], more[j] <= keys[i]
            count = (counts[i] & -left) + (extra[j] & -right)
            merged[used], sums[used] = min(keys[i], more[j]), count
            used += count != 0
            i += left
            j += right
        for i in range(i, n):
            merged[used], sums[used] = keys[i], counts[i]
            used += 1
        for j in range(j, m):
            merged[used], sums[used] = more[j], extra[j]
            used += 1
    return arrays[0][:used], arrays[1][:used]
