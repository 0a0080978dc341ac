"""Finds where a trip comes back to a segment."""

import numpy as np

from libc.stdint cimport int32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, thread_scratch, worker
from common.scalars cimport offset_t
from common.trip_view cimport trip_view, view_of_copy

ctypedef struct scan_job:
    trip_view routes
    int32_t* back
    bint found


cdef void scan(worker* self, void* data, offset_t first, offset_t last) noexcept nogil:
    cdef scan_job* job = <scan_job*>data
    cdef trip_view routes = job.routes
    # met[s] is one past the traversal at which this thread's latest trip on s first drove it.
    cdef offset_t* met = <offset_t*>thread_scratch(self, routes.n_segments * sizeof(offset_t))
    cdef offset_t k, i, start
    for k in range(first, last if met else first):
        start = routes.offsets[k]
        for i in range(start, routes.offsets[k + 1]):
            if met[routes.segments[i]] > start:
                job.back[i], job.found = i + 1 - met[routes.segments[i]], True
            else:
                met[routes.segments[i]] = i + 1


def steps_back(trips, int threads):
    """How far before each traversal its trip first drove that segment, or None if no trip comes back."""
    back = np.zeros(len(trips.segments), np.int32)  # pages that are never written take no memory
    cdef scan_job job = scan_job(view_of_copy(trips), <int32_t*>address(back, 4), False)
    cdef task_pool pool = new_pool(threads, 0)
    with nogil:
        run_ranges(&pool, scan, &job, job.routes.n_trips, 4096)
    raise_fault(&pool, None)
    return back if job.found else None
