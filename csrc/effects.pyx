"""Driving routes through the travel time model's effects, and pairing up neighbouring segments."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport exp, fabs, floor
from libc.stdint cimport int32_t

from scalars cimport offset_t, segment_t

cdef extern from * nogil:
    void __builtin_prefetch(const void*)

# As in etafast.model.terms. The axes before DAY come from the route.
cdef enum:
    MAX_TERMS = 256
    CORRIDOR = 2
    DAY = 6
    WEEK = 7
    DATE = 8

cdef struct tables:
    const int32_t* terms  # scope, axis and first table of each term
    const double* spacings
    int n_terms
    const offset_t* starts
    const int32_t* knots
    const float* values
    int lanes
    const int32_t* groups
    const double* places
    offset_t rows


cdef inline double hours_on(int axis, double clock) noexcept nogil:
    if axis == DATE:
        return clock / 3600
    cdef double week = clock / 3600 + 72  # 1970 began on a Thursday
    week -= 168 * floor(week / 168)
    if axis == WEEK:
        return week
    return week - 24 * floor(week / 24) + (48 if week >= 120 else 0)


def hours(int axis, const double[::1] clocks):
    """The place of each clock reading on a time axis."""
    cdef double[::1] out = np.empty(len(clocks))
    cdef offset_t i
    for i in range(len(clocks)):
        out[i] = hours_on(axis, clocks[i])
    return np.asarray(out)


cdef struct memo:  # the last knot that a term looked up; the next traversal often needs the same
    offset_t curve
    int32_t knot
    float below, above


cdef inline void find(const tables* t, memo* m, int lane) noexcept nogil:
    """The effects at a knot and at the next. A knot that is not stored is zero."""
    cdef offset_t at = t.starts[m.curve], end = t.starts[m.curve + 1], left = end - at, half
    while left > 1:
        half = left >> 1
        at += half * (t.knots[at + half - 1] < m.knot)
        left -= half
    m.below = m.above = 0
    if at < end and t.knots[at] == m.knot:
        m.below = t.values[at * t.lanes + lane]
        at += 1
    if at < end and t.knots[at] == m.knot + 1:
        m.above = t.values[at * t.lanes + lane]


cdef inline double factor(const tables* t, offset_t row, int lane, int first_axis, int last_axis,
                          const double* places, memo* memos) noexcept nogil:
    """The exponential of the sum of the terms on a range of axes."""
    cdef double total = 0, place
    cdef int j, axis, group
    cdef int32_t knot
    cdef offset_t curve
    for j in range(t.n_terms):
        axis = t.terms[3 * j + 1]
        if not first_axis <= axis <= last_axis:
            continue
        group, place = t.groups[t.terms[3 * j] * t.rows + row], places[axis] / t.spacings[j]
        if group < 0 or not fabs(place) < 2e9:
            continue
        curve, knot = <offset_t>t.terms[3 * j + 2] + group, <int32_t>place
        knot -= knot > place
        if memos[j].curve != curve or memos[j].knot != knot:
            memos[j].curve, memos[j].knot = curve, knot
            find(t, &memos[j], lane)
        total += memos[j].below + (place - knot) * (<double>memos[j].above - memos[j].below)
    return exp(max(-30.0, min(30.0, total)))


cdef inline void prefetch(const tables* t, offset_t near, offset_t far) noexcept nogil:
    """Asks for the curves of traversals still to come, since waiting on memory is most of the work."""
    cdef const int32_t* groups
    cdef const offset_t* starts
    cdef int j
    for j in range(t.n_terms):
        if t.terms[3 * j] >= CORRIDOR:
            groups, starts = t.groups + t.terms[3 * j] * t.rows, t.starts + t.terms[3 * j + 2]
            __builtin_prefetch(starts + max(groups[far], 0))
            __builtin_prefetch(t.knots + starts[max(groups[near], 0)])
            __builtin_prefetch(t.values + starts[max(groups[near], 0)] * t.lanes)


cdef void drive_one(const tables* t, offset_t start, offset_t end, const double* base, double clock,
                    int last_axis, int lane, double* out) noexcept nogil:
    cdef memo memos[MAX_TERMS]
    cdef double places[DATE + 1]
    cdef double fixed, congestion = 1
    cdef offset_t row
    cdef int j, axis
    for j in range(t.n_terms):
        memos[j].curve = -1
    for row in range(start, end):
        if row + 4 < t.rows:
            prefetch(t, row + 2, row + 4)
        for axis in range(<int>DAY):
            places[axis] = t.places[axis * t.rows + row]
        fixed = base[row] * factor(t, row, lane, 0, DAY - 1, places, memos)
        # The clock is read halfway along, judging by how congested the segment before was.
        for axis in range(<int>DAY, last_axis + 1):
            places[axis] = hours_on(axis, clock + fixed * congestion / 2)
        congestion = factor(t, row, lane, DAY, last_axis, places, memos)
        out[row] = fixed * congestion
        clock += out[row]


def drive(const int32_t[:, ::1] terms, const double[::1] spacings, const offset_t[::1] starts,
          const int32_t[::1] knots, const float[:, ::1] values, const int32_t[:, ::1] groups,
          const double[:, ::1] places, const double[::1] base, const offset_t[::1] offsets,
          const double[::1] departures, const int32_t[::1] last_axes, const int32_t[::1] lanes, int threads):
    """The expected time of each traversal, with each trip's clock advanced by the times before it."""
    if len(base) == 0:
        return np.empty(0)
    cdef double[::1] out = np.empty(len(base))
    cdef tables t = tables(&terms[0, 0], &spacings[0], len(spacings), &starts[0], &knots[0], &values[0, 0],
                           values.shape[1], &groups[0, 0], &places[0, 0], len(base))
    cdef offset_t k, n = len(departures)
    for k in prange(n, nogil=True, schedule="dynamic", chunksize=64, num_threads=threads):
        drive_one(&t, offsets[k], offsets[k + 1], &base[0], departures[k], last_axes[k], lanes[k], &out[0])
    return np.asarray(out)


def match(const segment_t[::1] first, const segment_t[::1] second, segment_t n):
    """Takes these pairs in order, skipping any with a member already taken. Gives each item's leader."""
    cdef segment_t[::1] leaders = np.arange(n, dtype=np.int32)
    cdef unsigned char[::1] taken = np.zeros(n, np.uint8)
    cdef offset_t i
    for i in range(len(first)):
        if not taken[first[i]] and not taken[second[i]]:
            taken[first[i]] = taken[second[i]] = 1
            leaders[second[i]] = first[i]
    return np.asarray(leaders)
