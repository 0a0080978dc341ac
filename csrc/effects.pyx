"""Driving routes through the travel time model's effects, and pairing up neighbouring segments."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport NAN, exp, fabs, floor, fmax, fmin
from libc.stdint cimport int32_t

from scalars cimport offset_t, segment_t

# As in etafast.model.terms.Axis. The axes before these come from the route.
cdef enum:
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


cdef inline double look_up(const tables* t, offset_t table, double place, int lane) noexcept nogil:
    """Interpolates between the two knots around a place. A knot that is not stored is zero."""
    if not fabs(place) < 2e9:
        return 0
    cdef int32_t knot = <int32_t>floor(place)
    cdef offset_t at = t.starts[table], end = t.starts[table + 1], left = end - at, half
    cdef double value = 0
    while left > 1:
        half = left // 2
        at += half if t.knots[at + half - 1] < knot else 0
        left -= half
    if at < end and t.knots[at] == knot:
        value = (1 + knot - place) * t.values[at * t.lanes + lane]
        at += 1
    if at < end and t.knots[at] == knot + 1:
        value += (place - knot) * t.values[at * t.lanes + lane]
    return value


cdef inline double total(const tables* t, offset_t row, int lane, int first_axis, int last_axis,
                         double clock) noexcept nogil:
    """The sum of the terms on a range of axes."""
    cdef double value = 0, place
    cdef int j, axis, group
    for j in range(t.n_terms):
        axis, group = t.terms[3 * j + 1], t.groups[t.terms[3 * j] * t.rows + row]
        if first_axis <= axis <= last_axis and group >= 0:
            place = t.places[axis * t.rows + row] if axis < DAY else hours_on(axis, clock)
            value += look_up(t, <offset_t>t.terms[3 * j + 2] + group, place / t.spacings[j], lane)
    return value


cdef void drive_one(const tables* t, offset_t start, offset_t end, const double* base, double clock,
                    int last_axis, int lane, double* out) noexcept nogil:
    cdef double fixed, factor = 1
    cdef offset_t row
    for row in range(start, end):
        fixed = base[row] * exp(fmax(-30, fmin(30, total(t, row, lane, 0, DAY - 1, NAN))))
        # The clock is read halfway along, judging by how congested the segment before was.
        factor = exp(fmax(-30, fmin(30, total(t, row, lane, DAY, last_axis, clock + fixed * factor / 2))))
        out[row] = fixed * factor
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
