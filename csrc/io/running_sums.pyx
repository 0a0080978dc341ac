"""Running totals along trips."""

import numpy as np

from libc.math cimport rint
from libc.stdint cimport int64_t


def sums_before(const int64_t[::1] offsets, const double[::1] values):
    """For each row, the sum over its trip's earlier rows of the values, each rounded to a millionth."""
    cdef int64_t trip, i
    cdef double ticks
    result = np.empty(values.shape[0])
    cdef double[::1] sums = result
    with nogil:
        for trip in range(offsets.shape[0] - 1):
            ticks = 0
            for i in range(offsets[trip], offsets[trip + 1]):
                sums[i] = ticks / 1e6
                ticks += rint((values[i] if values[i] < 1e9 else 1e9) * 1e6)
    return result
