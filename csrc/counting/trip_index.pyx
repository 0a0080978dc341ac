"""Files runs under their chains, and answers questions about a few segments from them."""

import numpy as np

from libc.stdint cimport uint32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.scalars cimport count_t
from counting.runs cimport PACK_SLACK, chain_set, index_of, run_index, run_source, source_of

cdef extern from "counting/overlaps.h" nogil:
    enum:
        ENTRY_PLACE_BITS, LIST_SLACK, SHARD_TRIPS
    ctypedef struct index_job:
        run_source source
        run_index index
        count_t capacity, total, room
        uint32_t* scratch
    ctypedef struct question:
        pass
    ctypedef struct chain_group:
        pass
    void file_runs(task_pool*, index_job*)
    bint open_question(question*, const chain_set*, count_t n_segments, const count_t* ids, count_t count)
    void close_question(question*)
    const chain_group* rarest_group(const run_index*, const question*, count_t* fewest)
    count_t find_covering(const run_index*, const question*, const chain_group* rarest, count_t* trips)
    void count_overlaps(task_pool*, const run_index*, const question*, count_t count, count_t* matrix)

ENTRY_TRIP_SHIFT, MAX_SHARD_TRIPS, SPARE_ENTRIES = 2 * ENTRY_PLACE_BITS, SHARD_TRIPS, PACK_SLACK


def fill_index(runs, index, count_t room, int threads, int vector):
    """Returns the entries that the index needs. It is filled if it had as many. No shard exceeds `room` traversals."""
    cdef index_job job
    job.source, job.index = source_of(runs), index_of(index)
    job.capacity, job.total, job.room = len(index.entries) - PACK_SLACK, 0, room
    cdef task_pool pool = new_pool(min(threads, job.index.n_shards), vector)
    scratch = np.empty((pool.threads, 2, room + LIST_SLACK), np.uint32)
    job.scratch = <uint32_t*>address(scratch, 4)
    with nogil:
        file_runs(&pool, &job)
    raise_fault(&pool, runs.trips)
    return job.total + PACK_SLACK


cdef class Question:
    """Some segments, as int64 ids, grouped by their chains in an index."""

    cdef object owner
    cdef run_index index
    cdef question asked
    cdef count_t count

    def __cinit__(self, index, count_t n_segments, ids):
        self.owner, self.index, self.count = index, index_of(index), len(ids)
        if self.count >= 2**32 or not open_question(
            &self.asked, &self.index.chains, n_segments, <count_t*>address(ids, 8), self.count
        ):
            raise MemoryError(f"not enough memory to look up {self.count:,} segments")

    def __dealloc__(self):
        close_question(&self.asked)

    def pair_counts(self, int threads, int vector):
        """AᵀA on the segments, with zeros for those that the index does not know."""
        matrix = np.empty((self.count, self.count), np.int64)
        cdef count_t* out = <count_t*>address(matrix, 8)
        cdef task_pool pool = new_pool(threads, vector)
        with nogil:
            count_overlaps(&pool, &self.index, &self.asked, self.count, out)
        raise_fault(&pool, None)
        return matrix

    def covering_trips(self):
        """The trips that use all the segments that the index knows, of which there is at least one."""
        cdef count_t count = 0
        cdef const chain_group* rarest = rarest_group(&self.index, &self.asked, &count)
        trips = np.empty(count, np.int64)
        cdef count_t* out = <count_t*>address(trips, 8)
        with nogil:
            count = find_covering(&self.index, &self.asked, rarest, out)
        return trips[:count].copy()
