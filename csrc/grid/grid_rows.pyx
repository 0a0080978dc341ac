"""Copies rows of a matrix on a small grid to their translates on a large one."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from common.scalars cimport offset_t, segment_t


def translate(
    const offset_t[:, ::1] parts, const segment_t[::1] columns, const double[::1] values,
    const int64_t[::1] sources, const int64_t[:, ::1] shifts, const offset_t[::1] targets,
    segment_t[::1] out_columns, double[::1] out_values, int threads,
):
    """Writes row `sources[k]` from `targets[k]` on. Its columns from `parts[row, g]` move by `shifts[k, g]`."""
    cdef int64_t k, group, entry, gap, shift
    for k in prange(sources.shape[0], nogil=True, num_threads=threads, schedule="static"):
        gap = targets[k] - parts[sources[k], 0]
        for group in range(shifts.shape[1]):
            shift = shifts[k, group]
            for entry in range(parts[sources[k], group], parts[sources[k], group + 1]):
                out_columns[entry + gap] = <segment_t>(columns[entry] + shift)
                out_values[entry + gap] = values[entry]
