# cython: boundscheck=False
"""Finds where a trip comes back to a segment."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t

from common.scalars cimport offset_t
from covariance.visits cimport as_routes, route_list


cdef offset_t scan(route_list routes, offset_t first, offset_t last, offset_t* met, int32_t* back) noexcept nogil:
    # met[s] is one past the traversal at which some trip first drove s.
    cdef offset_t k, i, start, found = 0
    for k in range(first, last):
        start = routes.offsets[k]
        for i in range(start, routes.offsets[k + 1]):
            if met[routes.segments[i]] > start:
                back[i] = i + 1 - met[routes.segments[i]]
                found += 1
            else:
                met[routes.segments[i]] = i + 1
    return found


def steps_back(trips, int threads):
    """How far before each traversal its trip first drove that segment, or None if no trip comes back."""
    cdef route_list routes = as_routes(trips)
    if len(trips.segments) < 100_000:
        threads = 1
    # Zeroed pages that are never written take no memory.
    cdef offset_t[:, ::1] met = np.zeros((threads, trips.n_segments), np.int64)
    cdef int32_t[::1] back = np.zeros(len(trips.segments), np.int32)
    cdef offset_t share, found = 0
    for share in prange(threads, nogil=True, num_threads=threads):
        found += scan(routes, routes.count * share // threads, routes.count * (share + 1) // threads,
                      &met[share, 0], &back[0])
    return np.asarray(back) if found else None
