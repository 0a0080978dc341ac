# cython: boundscheck=False
"""The distinct windows of trips, and sums over each trip's own."""

import numpy as np

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from common.scalars cimport count_t, offset_t, segment_t
from covariance.visits cimport as_routes, route_list

cdef extern from "bayes/windows.h" nogil:
    ctypedef struct window:
        offset_t start
    ctypedef struct window_set:
        window* windows
        segment_t* pool
        offset_t count, pool_used
    ctypedef struct window_map:
        route_list routes
        const offset_t* members
        offset_t n_members, width
        int32_t* window_of
    void set_free(window_set*)
    bint find_windows(const window_map*, window_set*, int)
    void tally_windows(const window_map*, count_t*, count_t*)
    void largest_by_trip(const window_map*, const float*, offset_t, float*, int)
    void apply_inverse(const window_map*, const offset_t*, const double*, const double*, double*, int)


cdef class WindowMap:
    """Knows the window at each traversal of the trips last given to `find`. None of them is empty."""

    cdef object trips
    cdef int32_t[::1] window_of
    cdef offset_t width, count

    def __init__(self, trips, offset_t width):
        self.trips, self.width = trips, width
        self.window_of = np.empty(len(trips.segments), np.int32)

    cdef window_map of(self, const offset_t[::1] members) except *:
        return window_map(as_routes(self.trips), &members[0], len(members), self.width, &self.window_of[0])

    def find(self, members, int threads):
        cdef window_map map = self.of(members)
        cdef window_set* sets = <window_set*>calloc(threads, sizeof(window_set))
        cdef offset_t[::1] offsets
        cdef segment_t[::1] segments
        cdef offset_t k
        cdef bint ok
        if sets == NULL:
            raise MemoryError
        try:
            with nogil:
                ok = find_windows(&map, sets, threads)
            if not ok:
                raise MemoryError("not enough memory for the trips' distinct windows")
            self.count = sets.count
            offsets, segments = np.empty(sets.count + 1, np.int64), np.empty(sets.pool_used, np.int32)
            for k in range(sets.count):
                offsets[k] = sets.windows[k].start
            offsets[sets.count] = sets.pool_used
            if sets.pool_used:
                memcpy(&segments[0], sets.pool, sets.pool_used * sizeof(segment_t))
            return np.asarray(offsets), np.asarray(segments)
        finally:
            for k in range(threads):
                set_free(&sets[k])
            free(sets)

    def tally(self, members):
        cdef window_map map = self.of(members)
        result = np.zeros((2, self.count), np.int64)
        cdef count_t[:, ::1] out = result
        with nogil:
            tally_windows(&map, &out[0, 0], &out[1, 0])
        return result[0], result[1]

    def largest(self, members, const float[:, ::1] by_window, int threads):
        cdef window_map map = self.of(members)
        result = np.zeros((map.n_members, by_window.shape[1]), np.float32)
        cdef float[:, ::1] out = result
        with nogil:
            largest_by_trip(&map, &by_window[0, 0], by_window.shape[1], &out[0, 0], threads)
        return result

    def apply(self, members, const offset_t[::1] starts, const double[::1] factors, const double[::1] values,
              double[::1] out, int threads):
        cdef window_map map = self.of(members)
        with nogil:
            apply_inverse(&map, &starts[0], &factors[0], &values[0], &out[0], threads)
