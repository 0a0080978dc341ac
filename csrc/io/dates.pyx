"""Reads dates and times of day in their usual spellings.

Arrow's parsers take one format a column, fail on the whole batch, and drop the offset that was written.
"""

import numpy as np

from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcmp, strlen

cdef enum Form:
    UNREADABLE
    PLAIN    # the order of day and month is evident
    SLASHED  # 01/02/2024 or 01-02-2024
    DOTTED   # 01.02.2024
    CLOCK    # a time of day alone

FORMS = UNREADABLE, PLAIN, SLASHED, DOTTED, CLOCK

cdef struct Cursor:
    const uint8_t* at
    const uint8_t* end

cdef struct Date:
    Form form
    double midnight  # NaN if there is no such day
    double swapped   # the same, reading the month first

cdef const char* MONTHS = b"january february march april may june july august september october november december "
cdef const char* WEEKDAYS = b"monday tuesday wednesday thursday friday saturday sunday "
cdef int[13] DAYS_BEFORE = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]


cdef inline uint8_t peek(Cursor* c) noexcept nogil:
    return c.at[0] if c.at < c.end else 0


cdef inline bint take(Cursor* c, uint8_t wanted) noexcept nogil:
    if peek(c) != wanted:
        return False
    c.at += 1
    return True


cdef inline bint is_digit(uint8_t c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline bint is_letter(uint8_t c) noexcept nogil:
    return c'a' <= (c | 32) <= c'z'


cdef inline unsigned int two_digits(const uint8_t* text) noexcept nogil:
    """Their value, or at least 100 if they are not digits."""
    cdef uint8_t tens = text[0] - c'0', ones = text[1] - c'0'
    return 10 * tens + ones + 100 * (ones > 9)


cdef inline void skip_spaces(Cursor* c) noexcept nogil:
    while take(c, c' '):
        pass


cdef inline int digits(Cursor* c, int most, int* value) noexcept nogil:
    """Reads up to `most` digits and returns how many there were."""
    cdef int count = 0, total = 0
    if most == 2 and c.end - c.at >= 2 and is_digit(c.at[0]) and is_digit(c.at[1]):
        value[0] = (c.at[0] - c'0') * 10 + (c.at[1] - c'0')
        c.at += 2
        return 2
    while count < most and is_digit(peek(c)):
        total = total * 10 + (c.at[0] - c'0')
        c.at += 1
        count += 1
    value[0] = total
    return count


cdef bint take_word(Cursor* c, const char* word) noexcept nogil:
    cdef int64_t size = strlen(word), i
    if c.end - c.at < size:
        return False
    for i in range(size):
        if (c.at[i] | 32 if is_letter(c.at[i]) else c.at[i]) != word[i]:
            return False
    c.at += size
    return True


cdef int take_name(Cursor* c, const char* names) noexcept nogil:
    """The number, from 1, of the name whose first three or more letters come next, or 0."""
    cdef int64_t size = 0, i
    cdef int number = 1
    while c.at + size < c.end and is_letter(c.at[size]):
        size += 1
    while size >= 3 and names[0]:
        i = 0
        while i < size and (c.at[i] | 32) == names[i]:
            i += 1
        if i == size:
            c.at += size
            take(c, c'.')
            return number
        while names[0] != c' ':
            names += 1
        names += 1
        number += 1
    return 0


cdef inline double midnight(int year, int month, int day) noexcept nogil:
    if not (1900 <= year < 2200 and 1 <= month <= 12):
        return NAN
    cdef bint leap = year % 4 == 0 and year != 1900 and year != 2100
    if not 1 <= day <= DAYS_BEFORE[month] - DAYS_BEFORE[month - 1] + (leap and month == 2):
        return NAN
    cdef int leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 477  # since 1970
    return 86400.0 * (365 * (year - 1970) + leap_days + DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1)


cdef inline int final_year(Cursor* c) noexcept nogil:
    cdef int year, count = digits(c, 4, &year)
    if count == 2:
        return year + (2000 if year < 69 else 1900)
    return year if count == 4 else 0


cdef inline Date read_date(Cursor* c) noexcept nogil:
    cdef int first = 0, month = 0, day = 0, year = 0, count
    cdef uint8_t mark
    if is_letter(peek(c)):
        if take_name(c, WEEKDAYS):
            take(c, c',')
            skip_spaces(c)
        month = take_name(c, MONTHS)
    if month:  # May 5, 2014
        skip_spaces(c)
        digits(c, 2, &day)
        take(c, c',')
        skip_spaces(c)
        year = final_year(c)
    else:
        count = digits(c, 8, &first)
        mark = peek(c)
        if count == 8:
            year, month, day = first // 10000, first // 100 % 100, first % 100
        elif mark == c'-' or mark == c'/' or mark == c'.' or mark == c' ':
            c.at += 1
            skip_spaces(c)
            if is_letter(peek(c)):
                month = take_name(c, MONTHS)
                take(c, mark)
                skip_spaces(c)
                if count == 4:
                    year = first
                    digits(c, 2, &day)
                else:
                    day, year = first, final_year(c)
            elif mark != c' ' and digits(c, 2, &month) and take(c, mark):
                skip_spaces(c)
                if count == 4:
                    year = first
                    digits(c, 2, &day)
                elif count <= 2:
                    year = final_year(c)
                    return Date(
                        DOTTED if mark == c'.' else SLASHED, midnight(year, month, first), midnight(year, first, month)
                    )
    cdef double start = midnight(year, month, day)
    return Date(PLAIN, start, start)


cdef inline double read_clock(Cursor* c, bint dated) noexcept nogil:
    """Seconds since midnight. Without a date the hours may pass 24, as they do in timetables."""
    cdef int hour, minute = 0, second = 0, fraction = 0, count = digits(c, 2, &hour), ignored
    cdef double scale = 1
    cdef bint has_seconds, afternoon
    cdef uint8_t mark = peek(c)
    if count and (mark == c':' or (dated and mark == c'.')):
        c.at += 1
        if digits(c, 2, &minute) != 2:
            return NAN
        has_seconds = take(c, mark)
    elif dated and count == 2 and digits(c, 2, &minute) == 2:
        has_seconds = is_digit(peek(c))
    else:
        return NAN
    if has_seconds:
        if digits(c, 2, &second) != 2:
            return NAN
        if take(c, c'.') or take(c, c','):
            for count in range(digits(c, 9, &fraction)):
                scale *= 10
            digits(c, 9, &ignored)
    skip_spaces(c)
    if c.at < c.end:
        afternoon = take_word(c, b"pm") or take_word(c, b"p.m.")
        if afternoon or take_word(c, b"am") or take_word(c, b"a.m."):
            if hour > 12:
                return NAN
            hour = hour % 12 + 12 * afternoon
    if minute > 59 or second > 60 or hour * 3600 + minute * 60 + second > (86400 if dated else 2 * 86400):
        return NAN
    return hour * 3600 + minute * 60 + second + (fraction / scale if fraction else 0)


cdef inline int plain_clock(const uint8_t* text) noexcept nogil:
    """The seconds in eight bytes such as 08:30:15, or -1 for anything else."""
    cdef unsigned int hour = two_digits(text), minute = two_digits(text + 3), second = two_digits(text + 6)
    cdef bint valid = (text[2] == c':') & (text[5] == c':') & (hour < 24) & (minute < 60) & (second < 60)
    return <int>(hour * 3600 + minute * 60 + second) if valid else -1


cdef inline bint read_zone(Cursor* c, float* offset) noexcept nogil:
    """Reads what follows the time, and says whether that was the whole of the text."""
    cdef int hours, minutes = 0, sign
    cdef int64_t left
    skip_spaces(c)
    if c.at == c.end:
        return True
    if take_word(c, b"z") or take_word(c, b"utc") or take_word(c, b"gmt"):
        offset[0] = 0
    sign = 1 if take(c, c'+') else -1 if take(c, c'-') else 0
    if sign:
        if not digits(c, 2, &hours) or hours > 14:
            return False
        if (take(c, c':') or is_digit(peek(c))) and (digits(c, 2, &minutes) != 2 or minutes > 59):
            return False
        offset[0] = sign * (hours * 3600 + minutes * 60)
    skip_spaces(c)
    left = c.end - c.at
    if left > 2 and c.at[0] == c'[' and c.at[left - 1] == c']':  # Java names the zone after its offset
        return not isnan(offset[0])
    if 3 <= left <= 4 and c.at[left - 1] == c'T':  # EST or CEST: the clock as written is the local one
        while c'A' <= peek(c) <= c'Z':
            c.at += 1
    return c.at == c.end


def read_dates(const int64_t[::1] offsets, const uint8_t[::1] data):
    """For each text: its Form, its clock in seconds since 1970 reading the day first, the same reading
    the month first, and its offset from UTC in seconds. Whatever is absent or impossible is NaN."""
    cdef int64_t n = offsets.shape[0] - 1, i
    arrays = np.zeros(n, np.uint8), np.empty(n), np.empty(n), np.empty(n, np.float32)
    cdef uint8_t[::1] forms = arrays[0]
    cdef double[::1] clocks = arrays[1], swapped = arrays[2]
    cdef float[::1] zones = arrays[3]
    cdef Cursor c
    cdef Date date = Date(UNREADABLE, NAN, NAN)
    cdef const uint8_t* previous = NULL  # where the last date was, if it and its separator took eleven bytes
    cdef const uint8_t* start
    cdef double time
    with nogil:
        for i in range(n):
            c = Cursor(&data[0] + offsets[i], &data[0] + offsets[i + 1])
            skip_spaces(&c)
            zones[i] = NAN
            start = c.at
            if previous != NULL and c.end - start > 11 and memcmp(start, previous, 11) == 0 and is_digit(start[11]):
                c.at += 11
                if c.end - c.at == 8 and date.form == PLAIN and not isnan(date.midnight) and plain_clock(c.at) >= 0:
                    time = plain_clock(c.at)
                    forms[i], clocks[i], swapped[i] = PLAIN, date.midnight + time, date.midnight + time
                    continue
                time = read_clock(&c, True)
            elif c.end - start > 3 and (start[1] == c':' or start[2] == c':'):
                date, time, previous = Date(CLOCK, 0, 0), read_clock(&c, False), NULL
            else:
                date, time = read_date(&c), 0
                if not take(&c, c'T') and not take(&c, c't') and not take(&c, c'_'):
                    take(&c, c',')
                    skip_spaces(&c)
                previous = start if c.at - start == 11 and (start[10] == c' ' or start[10] == c'T') else NULL
                if c.at < c.end:
                    time = read_clock(&c, True)
            if not read_zone(&c, &zones[i]):
                time = NAN
            clocks[i], swapped[i] = date.midnight + time, date.swapped + time
            if not (isnan(clocks[i]) and isnan(swapped[i])):
                forms[i] = date.form
    return arrays
