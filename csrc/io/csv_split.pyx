"""Splits a block of regular CSV rows into columns, far faster than a general parser can."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t

cdef extern from "io/csv_scan.h" nogil:
    int64_t copy_field(const uint8_t* at, const uint8_t* end, uint8_t* out, uint8_t stop)


def split_regular(const uint8_t[::1] block, uint8_t delimiter, int64_t rows, int64_t width, const int64_t[::1] wanted):
    """The offsets and bytes of the `wanted` columns, which must be distinct. None unless the block is `rows`
    lines of `width` fields, with no quote but those around a field that holds no quote or line end."""
    cdef int64_t n = block.shape[0], count = wanted.shape[0], row, field, used, size, k
    if rows * width > n or (block[n - 1] != c'\n' and block[n - 1] != c'\r'):
        return None
    # The line end that closes the block stops every loop. Fields that are not wanted go to a spare column.
    texts = [np.empty(n, np.uint8) for _ in range(count + 1)]
    addresses = np.full(width, texts[count].ctypes.data, np.uintp)
    columns = np.full(width, count, np.int64)
    for k in range(count):
        addresses[wanted[k]], columns[wanted[k]] = texts[k].ctypes.data, k
    all_offsets = np.empty((count + 1, rows + 1), np.int64)
    all_offsets[:, 0] = 0
    cdef const size_t[::1] address_of = addresses
    cdef const int64_t[::1] column_of = columns
    cdef int64_t[:, ::1] offsets = all_offsets
    cdef const uint8_t* at = &block[0]
    cdef const uint8_t* end = at + n
    cdef uint8_t* out
    cdef uint8_t c = 0
    cdef bint regular = True, quoted
    with nogil:
        for row in range(rows):
            for field in range(width):
                if at == end:
                    regular = False
                    break
                k = column_of[field]
                out, used = <uint8_t*>address_of[field], offsets[k, row] if k < count else 0
                quoted = at[0] == c'"'
                size = copy_field(at + quoted, end, out + used, c'"' if quoted else delimiter)
                at += quoted + size
                if quoted:
                    if at[0] != c'"':
                        regular = False
                        break
                    at += 1
                offsets[k, row + 1] = used + size
                c = at[0]
                at += 1
                if c != delimiter if field + 1 < width else (c != c'\n' and c != c'\r'):
                    regular = False
                    break
            if not regular:
                break
            at += c == c'\r' and at < end and at[0] == c'\n'
    if not regular or at != end:
        return None
    return [(all_offsets[k], texts[k][: offsets[k, rows]]) for k in range(count)]
