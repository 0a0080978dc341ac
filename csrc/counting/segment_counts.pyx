"""One pass over the ids: the largest of them, or how often each occurs."""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t

from common.scalars cimport count_t
from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.trip_view cimport trip_view, view_of

cdef extern from "counting/segment_counts.h" nogil:
    ctypedef struct count_job:
        trip_view trips
        count_t stride
        uint32_t* counters
    count_t tasks_for(count_t n_ids)
    void find_largest(task_pool*, trip_view, uint64_t* largest)
    void count_segments(task_pool*, count_job, count_t* counts)
    void count_few(task_pool*, trip_view, count_t* counts)

# A thread's own counters pay once it has this many ids to count for each segment.
cdef count_t IDS_PER_COUNTER = 8


def largest_id(ids, int threads, int vector):
    """The largest id read as unsigned, so that a negative one is too large. Past 2³² it is not exact."""
    cdef bint wide = ids.itemsize == 8
    cdef trip_view view
    view.ids, view.wide, view.n_traversals = address(ids, 8 if wide else 4), wide, len(ids)
    cdef task_pool pool = new_pool(threads, vector)
    largest = np.zeros(tasks_for(len(ids)), np.uint64)
    cdef uint64_t* out = <uint64_t*>address(largest, 8)
    with nogil:
        find_largest(&pool, view, out)
    raise_fault(&pool, None)
    return int(largest.max())


def segment_counts(trips, int threads, int vector):
    cdef count_job job
    job.trips = view_of(trips)
    job.stride = job.trips.n_segments + 128  # no two threads share a cache line
    cdef count_t paying = min(threads, job.trips.n_traversals // (IDS_PER_COUNTER * job.stride))
    cdef task_pool pool = new_pool(paying, vector)
    counts = np.zeros(job.trips.n_segments, np.int64)
    cdef count_t* out = <count_t*>address(counts, 8)
    if paying:
        counters = np.zeros(2 * paying * job.stride, np.uint32)
        job.counters = <uint32_t*>address(counters, 4)
        with nogil:
            count_segments(&pool, job, out)
    else:
        with nogil:
            count_few(&pool, job.trips, out)
    raise_fault(&pool, trips)
    return counts
