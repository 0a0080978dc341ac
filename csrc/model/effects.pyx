"""Driving routes through the travel time model's effects, and pairing up neighbouring segments."""

import numpy as np

from libc.math cimport exp, fabs, floor, isfinite
from libc.stdint cimport int32_t

from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport offset_t, segment_t

cdef extern from * nogil:
    void __builtin_prefetch(const void*)

# The axes before DAY come from the route.
cdef enum:
    MAX_TERMS = 256
    DAY = 6
    WEEK = 7
    DATE = 8
    AXES = 9

DAY_AXIS, WEEK_AXIS, DATE_AXIS, TERM_LIMIT = DAY, WEEK, DATE, MAX_TERMS

cdef struct tables:
    const int32_t* terms  # scope, axis and first table of each term
    const double* spacings
    int n_terms
    const offset_t* starts
    const int32_t* knots
    const float* values
    int folds
    const int32_t* groups
    const double* places
    offset_t rows
    const offset_t* offsets
    const double* base
    const double* departures
    const int32_t* last_axes
    const int32_t* trip_folds
    double* out


cdef inline void read_clock(double clock, double* places) noexcept nogil:
    """Sets the places on the time axes."""
    cdef double week = clock / 3600 + 72  # 1970 began on a Thursday
    week -= 168 * floor(week / 168)
    places[<int>DAY] = week - 24 * floor(week / 24) + (48 if week >= 120 else 0)
    places[<int>WEEK], places[<int>DATE] = week, clock / 3600


def hours(int axis, const double[::1] clocks):
    """The place of each clock reading on a time axis."""
    cdef double[::1] out = np.empty(len(clocks))
    cdef double[AXES] places
    cdef offset_t i
    for i in range(len(clocks)):
        read_clock(clocks[i], places)
        out[i] = places[axis]
    return np.asarray(out)


cdef struct cursor:  # one term along one trip, with the piece of curve that it last used
    const int32_t* groups
    const offset_t* starts
    const double* place
    double scale
    int32_t group
    double knot, below, rise


cdef inline void seek(cursor* c, const int32_t* knots, const float* values, int folds,
                      double place) noexcept nogil:
    """Moves to the piece of the group's curve that holds a place. A knot that is not stored is zero."""
    if c.group < 0 or not fabs(place) < 2e9:
        c.knot, c.below, c.rise = place, 0, 0
        return
    cdef int32_t knot = <int32_t>place
    knot -= knot > place
    cdef offset_t at = c.starts[c.group], end = c.starts[c.group + 1], left = end - at, half
    cdef double below = 0, above = 0
    while left > 1:
        half = left >> 1
        at += half * (knots[at + half - 1] < knot)
        left -= half
    if at < end and knots[at] == knot:
        below = values[at * folds]
        at += 1
    if at < end and knots[at] == knot + 1:
        above = values[at * folds]
    c.knot, c.below, c.rise = knot, below, above - below


cdef inline double factor(const tables* t, cursor* c, const cursor* end, offset_t row, int fold) noexcept nogil:
    """The exponential of the sum of some terms."""
    cdef const float* values = t.values + fold
    cdef double total = 0, place
    cdef offset_t ahead = min(row + 2, t.rows - 1), coming
    while c < end:
        place = c.place[0] * c.scale
        if c.groups[row] != c.group or not 0 <= place - c.knot < 1:
            c.group = c.groups[row]
            seek(c, t.knots, values, t.folds, place)
            coming = c.starts[max(c.groups[ahead], 0)]
            __builtin_prefetch(t.knots + coming)
            __builtin_prefetch(values + coming * t.folds)
        total += c.below + (place - c.knot) * c.rise
        c += 1
    return exp(max(-30.0, min(30.0, total)))


cdef cursor* open_terms(const tables* t, cursor* c, int first_axis, int last_axis, double* places) noexcept nogil:
    """Writes a cursor for each term on a range of axes, and returns their end."""
    cdef int j
    for j in range(t.n_terms):
        if first_axis <= t.terms[3 * j + 1] <= last_axis:
            c.groups, c.starts = t.groups + t.terms[3 * j] * t.rows, t.starts + t.terms[3 * j + 2]
            c.place, c.scale, c.group = places + t.terms[3 * j + 1], 1 / t.spacings[j], -2
            c += 1
    return c


cdef void drive_one(const tables* t, offset_t start, offset_t end, const double* base, double clock,
                    int last_axis, int fold, double* out) noexcept nogil:
    cdef cursor[MAX_TERMS] cursors
    cdef double[AXES] places
    cdef cursor* timed = open_terms(t, cursors, 0, DAY - 1, places)
    cdef cursor* last = open_terms(t, timed, DAY, last_axis if isfinite(clock) else 0, places)
    cdef double fixed, congestion = 1
    cdef offset_t row
    cdef int axis
    for row in range(start, end):
        for axis in range(<int>DAY):
            places[axis] = t.places[axis * t.rows + row]
        fixed = base[row] * factor(t, cursors, timed, row, fold)
        if timed < last:
            # The clock is read halfway along, judging by how congested the segment before was.
            read_clock(clock + fixed * congestion / 2, places)
            congestion = factor(t, timed, last, row, fold)
        out[row] = fixed * congestion
        clock += out[row]


cdef void drive_range(worker* self, void* job, offset_t begin, offset_t end) noexcept nogil:
    cdef const tables* t = <const tables*>job
    cdef offset_t k
    for k in range(begin, end):
        drive_one(t, t.offsets[k], t.offsets[k + 1], t.base, t.departures[k], t.last_axes[k], t.trip_folds[k], t.out)


def drive(const int32_t[:, ::1] terms, const double[::1] spacings, const offset_t[::1] starts,
          const int32_t[::1] knots, const float[:, ::1] values, const int32_t[:, ::1] groups,
          const double[:, ::1] places, const double[::1] base, const offset_t[::1] offsets,
          const double[::1] departures, const int32_t[::1] last_axes, const int32_t[::1] folds, int threads):
    """The expected time of each traversal, with each trip's clock advanced by the times before it."""
    if len(base) == 0:
        return np.empty(0)
    cdef double[::1] out = np.empty(len(base))
    cdef tables t = tables(&terms[0, 0], &spacings[0], len(spacings), &starts[0], &knots[0], &values[0, 0],
                           values.shape[1], &groups[0, 0], &places[0, 0], len(base), &offsets[0], &base[0],
                           &departures[0], &last_axes[0], &folds[0], &out[0])
    cdef task_pool pool = new_pool(threads, 0)
    with nogil:
        run_ranges(&pool, drive_range, &t, departures.shape[0], 64)
    raise_fault(&pool, None)
    return np.asarray(out)


def places_among(const offset_t[::1] turns, const offset_t[::1] first_turns, const offset_t[::1] keys):
    """The place of each key among the turns, or -1. Its high bits say which few turns to search."""
    cdef offset_t[::1] out = np.empty(len(keys), np.int64)
    cdef offset_t i, low, high, end, middle, n = len(keys)
    with nogil:
        for i in range(n):
            low = first_turns[keys[i] >> 32]
            high = end = first_turns[(keys[i] >> 32) + 1]
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if turns[middle] < keys[i] else (low, middle)
            out[i] = low if low < end and turns[low] == keys[i] else -1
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
