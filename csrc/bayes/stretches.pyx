# cython: boundscheck=False
"""The distinct stretches of trips, and sums over each trip's own."""

import numpy as np

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from common.scalars cimport count_t, offset_t, segment_t
from common.visits cimport as_routes, route_list

cdef extern from "bayes/stretches.h" nogil:
    ctypedef struct stretch:
        offset_t start
    ctypedef struct stretch_set:
        stretch* stretches
        segment_t* pool
        offset_t count, pool_used
    ctypedef struct stretch_map:
        route_list routes
        const offset_t* members
        offset_t n_members, width
        int32_t* stretch_of
    void set_free(stretch_set*)
    bint find_stretches(const stretch_map*, stretch_set*, int)
    void tally_stretches(const stretch_map*, count_t*, count_t*)
    void largest_by_trip(const stretch_map*, const float*, offset_t, float*, int)
    void apply_inverse(const stretch_map*, const offset_t*, const double*, const double*, double*, int)


cdef class StretchMap:
    """Knows the stretch at each traversal of the trips last given to `find`. None of them is empty."""

    cdef object trips
    cdef int32_t[::1] stretch_of
    cdef offset_t width, count

    def __init__(self, trips, offset_t width):
        self.trips, self.width = trips, width
        self.stretch_of = np.empty(len(trips.segments), np.int32)

    cdef stretch_map of(self, const offset_t[::1] members) except *:
        return stretch_map(as_routes(self.trips), &members[0], len(members), self.width, &self.stretch_of[0])

    def find(self, members, int threads):
        cdef stretch_map map = self.of(members)
        cdef stretch_set* sets = <stretch_set*>calloc(threads, sizeof(stretch_set))
        cdef offset_t[::1] offsets
        cdef segment_t[::1] segments
        cdef offset_t k
        cdef bint ok
        if sets == NULL:
            raise MemoryError
        try:
            with nogil:
                ok = find_stretches(&map, sets, threads)
            if not ok:
                raise MemoryError("not enough memory for the trips' distinct stretches")
            self.count = sets.count
            offsets, segments = np.empty(sets.count + 1, np.int64), np.empty(sets.pool_used, np.int32)
            for k in range(sets.count):
                offsets[k] = sets.stretches[k].start
            offsets[sets.count] = sets.pool_used
            if sets.pool_used:
                memcpy(&segments[0], sets.pool, sets.pool_used * sizeof(segment_t))
            return np.asarray(offsets), np.asarray(segments)
        finally:
            for k in range(threads):
                set_free(&sets[k])
            free(sets)

    def tally(self, members):
        cdef stretch_map map = self.of(members)
        result = np.zeros((2, self.count), np.int64)
        cdef count_t[:, ::1] out = result
        with nogil:
            tally_stretches(&map, &out[0, 0], &out[1, 0])
        return result[0], result[1]

    def largest(self, members, const float[:, ::1] by_stretch, int threads):
        cdef stretch_map map = self.of(members)
        result = np.zeros((map.n_members, by_stretch.shape[1]), np.float32)
        cdef float[:, ::1] out = result
        with nogil:
            largest_by_trip(&map, &by_stretch[0, 0], by_stretch.shape[1], &out[0, 0], threads)
        return result

    def apply(self, members, const offset_t[::1] starts, const double[::1] factors, const double[::1] values,
              double[::1] out, int threads):
        cdef stretch_map map = self.of(members)
        with nogil:
            apply_inverse(&map, &starts[0], &factors[0], &values[0], &out[0], threads)
