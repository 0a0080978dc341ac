"""Joins cells that are already spelled and quoted into the lines of a CSV file."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

cdef enum:
    SHORT = 16  # a copy of this fixed size is one instruction, where a copy of any size is a call

cdef struct Column:
    const int32_t* codes
    const int64_t* offsets
    const uint8_t* text
    int64_t text_size


def join_rows(list columns, int64_t n):
    """Each column is (codes, offsets, bytes), and its cell in row i is the text numbered codes[i]."""
    cdef const int32_t[::1] codes
    cdef const int64_t[::1] offsets
    cdef const uint8_t[::1] text
    cdef uint8_t[::1] lines
    cdef int64_t width = len(columns), total = n * width, i, k, start, size
    cdef uint8_t* out
    cdef Column* table = <Column*>malloc(width * sizeof(Column))
    if table == NULL:
        raise MemoryError
    try:
        for k in range(width):
            codes, offsets, text = columns[k]
            table[k] = Column(&codes[0], &offsets[0], &text[0], text.shape[0])
            if offsets.shape[0] < n and np.diff(offsets).max() <= SHORT:
                total += n * np.diff(offsets).max()  # room enough, without a pass over the rows
                continue
            with nogil:
                for i in range(n):
                    total += offsets[codes[i] + 1] - offsets[codes[i]]
        result = np.empty(total + SHORT, np.uint8)
        lines = result
        out = &lines[0]
        with nogil:
            for i in range(n):
                for k in range(width):
                    start = table[k].offsets[table[k].codes[i]]
                    size = table[k].offsets[table[k].codes[i] + 1] - start
                    if size <= SHORT and start + SHORT <= table[k].text_size:
                        memcpy(out, table[k].text + start, SHORT)
                    else:
                        memcpy(out, table[k].text + start, size)
                    out[size] = c','
                    out += size + 1
                (out - 1)[0] = c'\n'
        return result[: out - &lines[0]]
    finally:
        free(table)
