"""Lists the upper triangle of a sparse matrix by key, which is how streamed counts are added up."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


def upper_entries(const int64_t[::1] offsets, const int32_t[::1] columns, const int64_t[::1] values):
    """The keys `row << 32 | column` and the values of a symmetric CSR matrix, from the diagonal up."""
    cdef int64_t rows = offsets.shape[0] - 1, used = 0, room = (columns.shape[0] + rows) // 2 + 1, row, i
    arrays = np.empty(room, np.int64), np.empty(room, np.int64)
    cdef int64_t[::1] keys = arrays[0], kept = arrays[1]
    with nogil:
        for row in range(rows):
            for i in range(offsets[row], offsets[row + 1]):
                keys[used], kept[used] = row << 32 | columns[i], values[i]
                used = min(used + (columns[i] >= row), room - 1)
    return arrays[0][:used], arrays[1][:used]
