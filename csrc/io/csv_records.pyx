"""Splits CSV text into records and fields, and knows the line of each record.

Quotes work as in RFC 4180. Spaces before a field are dropped, and text after a closing quote is kept.
"""

import numpy as np

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t
from libc.string cimport memchr

cdef extern from "io/csv_scan.h" nogil:
    int64_t copy_until(const uint8_t* at, const uint8_t* end, uint8_t* out, uint8_t stop)

cdef extern from "io/csv_vector.h" nogil:
    ctypedef struct field_table:
        const uint8_t* text
        int64_t size, rows, width
        int32_t* ends
    int64_t find_fields(const uint8_t* text, int64_t size, uint8_t delimiter, int32_t* ends, int64_t fields)
    bint is_regular(field_table table, uint8_t delimiter)
    void copy_column(field_table table, int64_t column, uint8_t* out, int64_t* offsets)
    bint read_column(field_table table, int64_t column, uint8_t mark, void* out)

cdef enum Ending:
    LINE_END, TEXT_END, OPEN_QUOTE, STRAY_QUOTE

cdef struct Record:
    const uint8_t* end  # just past its line end
    int64_t lines
    int64_t fields
    int64_t filled      # the fields up to the last that is not blank
    Ending ending

# Where one field of each record goes: the bytes and offsets of an Arrow string array.
cdef struct Column:
    uint8_t* text
    int64_t* offsets


cdef inline const uint8_t* past_spaces(const uint8_t* at, const uint8_t* end, uint8_t delimiter) noexcept nogil:
    while at < end and (at[0] == c' ' or at[0] == c'\t') and at[0] != delimiter:
        at += 1
    return at


cdef int64_t copy_quoted(Record* record, const uint8_t* end, uint8_t* out, uint8_t delimiter) noexcept nogil:
    """Copies the text inside the quotes that open at `record.end`, moves past them, and returns its length."""
    cdef const uint8_t* at = record.end + 1
    cdef int64_t size = 0, lines = record.lines, step
    while True:
        step = copy_until(at, end, out + size, c'"')
        at, size = at + step, size + step
        if at == end:
            record.end, record.ending = end, OPEN_QUOTE
            return size
        if at[0] == c'"':
            at += 1
            if at == end or at[0] != c'"':
                break
        else:
            record.lines += at[0] == c'\n' or at + 1 == end or at[1] != c'\n'
        out[size] = at[0]
        at, size = at + 1, size + 1
    record.end, at = at, past_spaces(at, end, delimiter)
    if record.lines > lines and at < end and at[0] != delimiter and at[0] != c'\n' and at[0] != c'\r':
        record.ending = STRAY_QUOTE  # Two unrelated quotes would otherwise swallow the rows between them.
    return size


cdef inline Record read_record(
    const uint8_t* at, const uint8_t* end, uint8_t delimiter, const Column* columns, int64_t width, int64_t row,
    uint8_t* spare
) noexcept nogil:
    """Reads the record at `at` into this row of the first `width` columns. Other fields go to `spare`."""
    cdef Record record = Record(end, 1, 0, 0, TEXT_END)
    cdef int64_t field = 0, filled = 0, size, step
    cdef uint8_t* out
    cdef bint wanted
    while True:
        wanted = field < width and columns[field].text != NULL
        out, size = columns[field].text + columns[field].offsets[row] if wanted else spare, 0
        if at < end and at[0] <= c'"':
            at = record.end = past_spaces(at, end, delimiter)
            if at < end and at[0] == c'"':
                size = copy_quoted(&record, end, out, delimiter)
                at = record.end
        step = copy_until(at, end, out + size, delimiter)
        at += step
        if wanted:
            columns[field].offsets[row + 1] = columns[field].offsets[row] + size + step
        field += 1
        size += step
        while size and out[size - 1] <= c' ':
            size -= 1
        filled = field if size else filled
        if at == end or at[0] != delimiter or record.ending != TEXT_END:
            break
        at += 1
    if at < end and record.ending == TEXT_END:
        at, record.ending = at + 1 + (at[0] == c'\r' and at + 1 < end and at[1] == c'\n'), LINE_END
    record.end, record.fields, record.filled = at, field, filled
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


def has_byte(const uint8_t[::1] text, uint8_t byte):
    return text.shape[0] > 0 and memchr(&text[0], byte, text.shape[0]) != NULL


def is_plain_ascii(const uint8_t[::1] text):
    """Whether every byte is ASCII, and none is NUL."""
    cdef const int8_t* signed_bytes = <const int8_t*>&text[0] if text.shape[0] else NULL
    cdef uint8_t odd = 0
    cdef int64_t i
    with nogil:
        for i in range(text.shape[0]):
            odd |= signed_bytes[i] <= 0
    return not odd


def may_be_padded(const int64_t[::1] offsets, const uint8_t[::1] data):
    """Whether any cell begins or ends with a space, a control character or one outside ASCII."""
    cdef const int8_t* signed_bytes = <const int8_t*>&data[0]  # All of those lie below "!".
    cdef int8_t least = 127
    cdef int64_t i
    with nogil:
        for i in range(offsets.shape[0] - 1):
            if offsets[i] < offsets[i + 1]:
                least = min(least, signed_bytes[offsets[i]], signed_bytes[offsets[i + 1] - 1])
    return least <= c' '


def whole_records(const uint8_t[::1] block, uint8_t delimiter, bint last, bint vector):
    """(bytes, lines, stuck) of the whole records that begin `block`. `last` says that no text follows.

    `stuck` says that the next record has a quote which no further text can close properly.
    """
    cdef int64_t n = block.shape[0], end = 0, lines = 0
    cdef bint stuck = False
    cdef Record record
    if n == 0:
        return 0, 0, False
    cdef const uint8_t* text = &block[0]
    cdef uint8_t[::1] spare = np.empty(n, np.uint8)
    with nogil:
        if not last and text[n - 1] == c'\r':
            n -= 1  # its line feed may be in the next block
        end = n
        while end > 0 and text[end - 1] != c'\n' and text[end - 1] != c'\r':
            end -= 1
        lines = find_fields(text, end, delimiter, NULL, 0) if vector else -1
        if lines < 0 and memchr(text, c'"', end) == NULL:
            lines = count_line_ends(text, end)
        if lines < 0:
            end = lines = 0
        if end == 0 or last:
            while end < n:
                record = read_record(text + end, text + n, delimiter, NULL, 0, 0, &spare[0])
                if record.ending != LINE_END and not (last and record.ending == TEXT_END):
                    stuck = last or record.ending == STRAY_QUOTE
                    break
                end, lines = record.end - text, lines + record.lines
    return end, lines, stuck


def first_record(const uint8_t[::1] block, uint8_t delimiter, int64_t most):
    """Up to `most` fields of the record that begins `block`, its lines, and whether its quotes are closed."""
    cdef const uint8_t* end = &block[0] + block.shape[0]
    cdef uint8_t[:, ::1] texts = np.empty((2, block.shape[0]), np.uint8)
    cdef int64_t width = min(most, read_record(&block[0], end, delimiter, NULL, 0, 0, &texts[0, 0]).fields), k
    cdef int64_t[::1] offsets = np.zeros(width + 1, np.int64)
    cdef size_t[:, ::1] columns = np.empty((width, 2), np.uintp)
    for k in range(width):  # The columns overlap, so that each field lands after the one before it.
        (<Column*>&columns[k, 0])[0] = Column(&texts[0, 0], &offsets[k])
    cdef Record record = read_record(&block[0], end, delimiter, <Column*>&columns[0, 0], width, 0, &texts[1, 0])
    fields = [(&texts[0, 0])[offsets[k] : offsets[k + 1]] for k in range(width)]
    return fields, record.lines, record.ending == LINE_END or record.ending == TEXT_END


def split_regular(const uint8_t[::1] block, uint8_t delimiter, int64_t lines, int64_t width, dict wanted):
    """The `wanted` fields by the vector path, or None unless the block is regular and has `width` fields a line.

    `wanted` has for each field None, "" if it may be read as integers, or its decimal mark if as floats.
    Each result is an array of such numbers where all are plain, and else the offsets and bytes of the text.
    """
    cdef int64_t n = block.shape[0], field
    if not 0 < lines * width <= n < 2**30 or block[n - 1] not in b"\r\n":
        return None
    cdef int32_t[::1] ends = np.empty(1 + lines * width + 64, np.int32)
    cdef field_table table = field_table(&block[0], n, lines, width, &ends[1])
    cdef int64_t[::1] values
    cdef uint8_t[::1] text
    cdef uint8_t mark
    cdef bint plain
    with nogil:
        plain = is_regular(table, delimiter)
    if not plain:
        return None
    fields = []
    for field, number in wanted.items():
        values = result = np.empty(lines + 1, np.int64)
        plain, mark = number is not None, ord(number or "\0")
        with nogil:
            plain = plain and read_column(table, field, mark, &values[0])
        if plain:
            fields.append(result[:lines].view(np.float64 if mark else np.int64))
            continue
        text = copy = np.empty(n + 32, np.uint8)
        with nogil:
            copy_column(table, field, &text[0], &values[0])
        fields.append((result, copy[: values[lines]]))
    return fields


def split(const uint8_t[::1] block, uint8_t delimiter, int64_t lines, int64_t fewest, int64_t most, wanted):
    """Splits what `whole_records` found. Blank records are dropped. One is broken, and left out, if it has
    under `fewest` fields, or content past field `most`. The `wanted` fields are distinct, and below `fewest`.

    Returns the offsets and bytes of each wanted field, the line (from 0) of each of their rows, and a row
    for each broken record with its line and its number of fields.
    """
    cdef int64_t row = 0, line = 0, broken = 0, k, field
    texts = [np.empty(block.shape[0], np.uint8) for _ in range(len(wanted) + 1)]
    offsets = [np.empty(lines + 1, np.int64) for _ in wanted]
    found = np.empty(lines, np.int64), np.empty((lines, 2), np.int64)
    cdef int64_t[::1] row_lines = found[0]
    cdef int64_t[:, ::1] broken_lines = found[1]
    cdef size_t[:, ::1] columns = np.zeros((fewest, 2), np.uintp)
    for k, field in enumerate(wanted):
        columns[field, 0], columns[field, 1], offsets[k][0] = texts[k].ctypes.data, offsets[k].ctypes.data, 0
    cdef uint8_t[::1] spare = texts.pop()
    cdef const uint8_t* at = &block[0]
    cdef const uint8_t* end = at + block.shape[0]
    cdef Record record
    with nogil:
        while at < end and line < lines:
            record = read_record(at, end, delimiter, <Column*>&columns[0, 0], fewest, row, &spare[0])
            if record.fields >= fewest and 0 < record.filled <= most:
                row_lines[row] = line
                row += 1
            elif record.filled:
                broken_lines[broken, 0], broken_lines[broken, 1] = line, record.fields
                broken += 1
            at, line = record.end, line + record.lines
    fields = [(ends[: row + 1], text[: ends[row]]) for ends, text in zip(offsets, texts)]
    return fields, found[0][:row], found[1][:broken]
