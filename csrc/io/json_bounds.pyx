"""Finds where JSON's records begin and end, so that a library can parse them in blocks and within limits."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t


def whole_records(uint8_t[::1] text, bint by_line, bint in_array, bint last, int64_t max_depth, int64_t max_items):
    """Bounds the whole values that begin `text`. They follow each other, or are the items of an outer array.

    That array's brackets and commas are overwritten with spaces. `in_array` says that it is already open,
    `by_line` that no value passes the end of a line, and `last` that no text follows.

    Returns a row for each value with its start, its end and its line (from 0); the bytes and the lines used;
    whether the outer array is then open; and "depth" or "items" if the next value passes that limit, or None.
    """
    cdef int64_t n = text.shape[0], used = 0, lines = 0, count = 0, i, line, depth
    cdef uint8_t c
    cdef bint quoted, ended, deep = False, long = False
    bounds = np.empty((n // 2 + 2, 3), np.int64)  # The pages that are never touched cost nothing.
    cdef int64_t[:, ::1] found = bounds
    cdef int64_t[::1] room = np.empty(max_depth + 1, np.int64)  # for further items, in each open list
    with nogil:
        while used < n and count < found.shape[0]:
            c = text[used]
            if c <= c' ' or c == c',' or (not by_line and c == (c']' if in_array else c'[')):
                in_array ^= c == c'[' or c == c']'
                lines += c == c'\n'
                text[used] = c'\n' if c == c'\n' else c' '
                used += 1
                continue
            i, line, depth, quoted, ended = used, lines, 0, False, False
            while i < n and not (ended or deep or long):
                c = text[i]
                if c == c'\n' and (by_line or depth == 0):
                    ended = True
                    break
                line += c == c'\n'
                if quoted:
                    quoted = c != c'"'
                    i += c == c'\\' and i + 1 < n and text[i + 1] != c'\n'
                elif c == c'"':
                    quoted = True
                elif depth == 0 and i > used and (c == c',' or c == c']'):
                    ended = True
                    break
                elif c == c'{' or c == c'[':
                    deep = depth == max_depth
                    depth += not deep
                    room[depth] = max_items if c == c'[' else n
                elif depth and (c == c'}' or c == c']'):
                    depth -= 1
                    ended = depth == 0
                elif depth and c == c',':
                    room[depth] -= 1
                    long = room[depth] == 0
                i += 1
                while quoted and i < n and text[i] != c'"' and text[i] != c'\\' and text[i] != c'\n':
                    i += 1
            if deep or long or not (ended or (last and by_line)):
                break
            found[count, 0], found[count, 1], found[count, 2] = used, i, lines
            used, lines, count = i, line, count + 1
    return bounds[:count].copy(), used, lines, in_array, "depth" if deep else "items" if long else None
