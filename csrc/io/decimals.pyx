"""Reads numbers such as 12.5, which are most of what tables hold, several times as fast as a full parser."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

cdef double[16] POWERS = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15]


def short_decimals(const int64_t[::1] offsets, const uint8_t[::1] data, uint8_t mark):
    """The values, or None unless every cell is one to fifteen digits with at most one decimal mark.

    The digits and the power of ten are then both exact as doubles, so their quotient is correctly rounded.
    """
    cdef int64_t n = offsets.shape[0] - 1, i, j, digits, marks, decimals, size
    cdef bint simple = True
    result = np.empty(n)
    cdef double[::1] values = result
    with nogil:
        for i in range(n):
            digits, marks, decimals, size = 0, 0, 0, offsets[i + 1] - offsets[i]
            for j in range(offsets[i], offsets[i] + min(size, 16)):
                if data[j] == mark:
                    marks += 1
                    decimals = offsets[i + 1] - j - 1
                else:
                    simple &= <uint8_t>(data[j] - c'0') <= 9
                    digits = digits * 10 + (data[j] & 15)
            if not simple or marks > 1 or not 1 <= size - marks <= 15:
                simple = False
                break
            values[i] = digits / POWERS[decimals]
    return result if simple else None


cdef inline bint is_whole_float(const uint8_t* text, int64_t size) noexcept nogil:
    """Whether the text is a whole number, with no leading zero, followed by ".0"."""
    if size < 3 or text[size - 1] != c'0' or text[size - 2] != c'.':
        return False
    cdef int64_t first = text[0] == c'-', i
    for i in range(first, size - 2):
        if <uint8_t>(text[i] - c'0') > 9:
            return False
    return size - first > 2 and (text[first] != c'0' or size == 3)


def without_point_zero(const int64_t[::1] offsets, const uint8_t[::1] data):
    """The offsets and bytes of the texts with 12 in place of 12.0, or None if none is like that."""
    cdef int64_t n = offsets.shape[0] - 1, i = 0, size
    with nogil:
        while i < n and not is_whole_float(&data[0] + offsets[i], offsets[i + 1] - offsets[i]):
            i += 1
    if i == n:
        return None
    arrays = np.zeros(n + 1, np.int64), np.empty(offsets[n] - offsets[0], np.uint8)
    cdef int64_t[::1] ends = arrays[0]
    cdef uint8_t[::1] text = arrays[1]
    with nogil:
        for i in range(n):
            size = offsets[i + 1] - offsets[i]
            size -= 2 * is_whole_float(&data[0] + offsets[i], size)
            memcpy(&text[0] + ends[i], &data[0] + offsets[i], size)
            ends[i + 1] = ends[i] + size
    return arrays
