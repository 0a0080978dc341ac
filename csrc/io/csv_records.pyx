"""Finds where CSV records end, so that blocks can be parsed in parallel with known line numbers."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memchr, memcpy

cdef enum Ending:
    LINE_END, TEXT_END, OPEN_QUOTE, STRAY_QUOTE

cdef struct Record:
    int64_t end      # just past its line end
    int64_t lines
    int64_t fields
    int64_t filled   # fields up to the last that is not blank
    int64_t written
    Ending ending


cdef inline bint is_space(uint8_t c, uint8_t delimiter) noexcept nogil:
    return (c == c' ' or c == c'\t') and c != delimiter


cdef inline Record next_record(
    const uint8_t* text, int64_t i, int64_t n, uint8_t delimiter, uint8_t* out, int64_t width
) noexcept nogil:
    """Reads the record at `i`. Its first `width` fields go to `out`, each followed by a delimiter."""
    cdef Record record = Record(n, 1, 0, 0, 0, TEXT_END)
    cdef int64_t start, tail, lines
    cdef bint filled
    while True:
        while i < n and is_space(text[i], delimiter):
            i += 1
        start, lines, filled = i, record.lines, False
        if i < n and text[i] == c'"':
            i += 1
            while True:
                if i >= n:
                    record.ending = OPEN_QUOTE
                    return record
                if text[i] == c'"':
                    i += 1
                    if i == n or text[i] != c'"':
                        break
                elif text[i] == c'\n' or (text[i] == c'\r' and (i + 1 == n or text[i + 1] != c'\n')):
                    record.lines += 1
                filled |= text[i] > c' '
                i += 1
            while i < n and is_space(text[i], delimiter):
                i += 1
        tail = i
        while i < n and text[i] != delimiter and text[i] != c'\n' and text[i] != c'\r':
            i += 1
        if i > tail and record.lines > lines:
            # Two unrelated quotes would otherwise swallow the rows between them.
            record.ending = STRAY_QUOTE
            return record
        record.fields += 1
        if filled or i > tail:
            record.filled = record.fields
        if record.fields <= width:
            memcpy(out + record.written, text + start, i - start)
            record.written += i - start + 1
            out[record.written - 1] = delimiter
        if i == n:
            return record
        i += 1
        if text[i - 1] != delimiter:
            record.end = i + (text[i - 1] == c'\r' and i < n and text[i] == c'\n')
            record.ending = LINE_END
            return record


cdef int64_t count_line_ends(const uint8_t* text, int64_t n) noexcept nogil:
    cdef int64_t total = 0, i = 0, k
    cdef uint8_t partial  # byte-wide sums vectorise best
    while i + 240 < n:
        partial = 0
        for k in range(i, i + 240):
            partial += (text[k] == c'\n') | ((text[k] == c'\r') & (text[k + 1] != c'\n'))
        total += partial
        i += 240
    for k in range(i, n):
        total += text[k] == c'\n' or (text[k] == c'\r' and (k + 1 == n or text[k + 1] != c'\n'))
    return total


def whole_records(const uint8_t[::1] block, uint8_t delimiter, bint last):
    """(bytes, lines, stuck) of the whole records that begin `block`.

    `stuck` says that the next record has a quote which no further text can close properly.
    """
    cdef int64_t n = block.shape[0], end = 0, lines = 0
    cdef bint stuck = False
    cdef Record record
    if n == 0:
        return 0, 0, False
    cdef const uint8_t* text = &block[0]
    with nogil:
        if not last and text[n - 1] == c'\r':
            n -= 1  # its line feed may be in the next block
        if memchr(text, c'"', n) == NULL:
            end = n
            while not last and end > 0 and text[end - 1] != c'\n' and text[end - 1] != c'\r':
                end -= 1
            lines = count_line_ends(text, end) + (end > 0 and text[end - 1] != c'\n' and text[end - 1] != c'\r')
        else:
            while end < n:
                record = next_record(text, end, n, delimiter, NULL, 0)
                if record.ending != LINE_END and not (last and record.ending == TEXT_END):
                    stuck = last or record.ending == STRAY_QUOTE
                    break
                end = record.end
                lines += record.lines
    return end, lines, stuck


def regularise(const uint8_t[::1] block, uint8_t delimiter, int64_t width, int64_t most):
    """Rewrites whole records to have exactly `width` fields.

    Blank records vanish, as do spaces before a quote, which would make Arrow take it for text. A record is
    left out if it has fewer fields, or content past field `most`.
    Returns the new text, and for each record that is not blank its line (from 0) and, if it was left
    out, its number of fields, else 0.
    """
    cdef int64_t n = block.shape[0], i = 0, line = 0, used = 0, count = 0
    cdef const uint8_t* text = &block[0]
    cdef Record record
    cdef int64_t capacity = count_line_ends(text, n) + 1
    arrays = np.empty(n + 1, np.uint8), np.empty(capacity, np.int64), np.zeros(capacity, np.int64)
    cdef uint8_t[::1] out = arrays[0]
    cdef int64_t[::1] lines = arrays[1], misfits = arrays[2]
    with nogil:
        while i < n:
            record = next_record(text, i, n, delimiter, &out[used], width)
            if record.filled:
                lines[count] = line
                if record.fields < width or record.filled > most:
                    misfits[count] = record.fields
                else:
                    used += record.written
                    out[used - 1] = c'\n'
                count += 1
            i = record.end
            line += record.lines
    return arrays[0][:used], arrays[1][:count], arrays[2][:count]
