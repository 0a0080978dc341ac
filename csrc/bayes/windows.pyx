"""The distinct windows of trips, and sums over each trip's own."""

import numpy as np

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport count_t, offset_t, segment_t
from common.trip_view cimport trip_view, view_of_copy

cdef extern from "bayes/windows.h" nogil:
    ctypedef struct window:
        offset_t start
    ctypedef struct window_set:
        window* windows
        segment_t* pool
        offset_t count, pool_used
    ctypedef struct window_map:
        trip_view routes
        const offset_t* members
        offset_t n_members, width
        int32_t* window_of
        window_set* sets
        offset_t parts, columns
        const float* by_window
        float* by_trip
        const offset_t* starts
        const double* factors
        const double* values
        double* out
    void set_free(window_set*)
    void find_windows(task_pool*, window_map*)
    void tally_windows(const window_map*, count_t*, count_t*)
    void largest_by_trip(worker*, void*, offset_t, offset_t) noexcept
    void apply_inverse(worker*, void*, offset_t, offset_t) noexcept


cdef class WindowMap:
    """Knows the window at each traversal of the trips last given to `find`. None of them is empty."""

    cdef object trips
    cdef object window_of
    cdef offset_t width, count

    def __init__(self, trips, offset_t width):
        self.trips, self.width = trips, width
        self.window_of = np.empty(len(trips.segments), np.int32)

    cdef window_map of(self, members) except *:
        cdef window_map map
        map.routes, map.members, map.n_members = view_of_copy(self.trips), <offset_t*>address(members, 8), len(members)
        map.width, map.window_of = self.width, <int32_t*>address(self.window_of, 4)
        return map

    def find(self, members, int threads):
        cdef window_map map = self.of(members)
        cdef window_set* sets = <window_set*>calloc(threads, sizeof(window_set))
        cdef offset_t[::1] offsets
        cdef segment_t[::1] segments
        cdef offset_t k
        cdef task_pool pool = new_pool(threads, 0)
        map.sets, map.parts = sets, threads if map.n_members > 1000 else 1
        if sets == NULL:
            raise MemoryError
        try:
            with nogil:
                find_windows(&pool, &map)
            raise_fault(&pool, None)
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
        counts, starts = np.zeros((2, self.count), np.int64)
        tally_windows(&map, <count_t*>address(counts, 8), <count_t*>address(starts, 8))
        return counts, starts

    def largest(self, members, by_window, int threads):
        cdef window_map map = self.of(members)
        cdef task_pool pool = new_pool(threads, 0)
        result = np.zeros((map.n_members, by_window.shape[1]), np.float32)
        map.by_window, map.by_trip = <float*>address(by_window, 4), <float*>address(result, 4)
        map.columns = by_window.shape[1]
        with nogil:
            run_ranges(&pool, largest_by_trip, &map, map.n_members, 1000)
        raise_fault(&pool, None)
        return result

    def apply(self, members, starts, factors, values, out, int threads):
        cdef window_map map = self.of(members)
        cdef task_pool pool = new_pool(threads, 0)
        map.starts, map.factors = <offset_t*>address(starts, 8), <double*>address(factors, 8)
        map.values, map.out = <double*>address(values, 8), <double*>address(out, 8)
        with nogil:
            run_ranges(&pool, apply_inverse, &map, map.n_members, 100)
        raise_fault(&pool, None)
