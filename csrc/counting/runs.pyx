"""Learns chains of segments, and files the trips' runs under them."""

import numpy as np

from libc.stdint cimport uint32_t

from counting.chains cimport CHAIN_MARGIN, chain_set, chains_of
from common.scalars cimport count_t, offset_t, segment_t
from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.trip_view cimport trip_view, view_of

cdef extern from "counting/chain_learning.h" nogil:
    enum:
        SAMPLE_BLOCK
    ctypedef struct ballot:
        pass
    double link_segments(task_pool*, trip_view, count_t sample, ballot*, segment_t* previous)
    count_t string_chains(
        count_t n, const ballot*, const segment_t* previous, uint32_t* codes, segment_t* members, uint32_t* starts
    )

cdef extern from "counting/run_index.h" nogil:
    ctypedef struct cursor:
        pass
    ctypedef struct run_store:
        pass
    ctypedef struct index_job:
        trip_view trips
        chain_set chains
        offset_t start "from", stop "to"
        count_t parts
        cursor* cursors
        run_store* stores
        count_t reach
        void* runs
    void tally_runs(task_pool*, index_job*, offset_t* offsets)
    void file_runs(task_pool*, index_job*)
    void free_stores(index_job*)


def learn_chains(trips, count_t sample, double least_run):
    """Codes, members, starts and the mean run; or None where runs would be shorter than `least_run`."""
    cdef trip_view view = view_of(trips)
    if view.n_traversals < SAMPLE_BLOCK or view.n_segments == 0:
        return None
    cdef task_pool pool = new_pool(1, 0)
    cdef count_t n = view.n_segments, count
    cdef double mean_run
    ballots, previous = np.zeros((n, 2), np.uint32), np.empty(n, np.int32)
    cdef ballot* votes = <ballot*>address(ballots, 4)
    cdef segment_t[::1] links = previous
    with nogil:
        mean_run = link_segments(&pool, view, sample, votes, &links[0])
    raise_fault(&pool, trips)
    if mean_run < least_run:
        return None
    codes, starts = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
    members = np.zeros(n + CHAIN_MARGIN, np.int32)
    cdef uint32_t[::1] codes_view = codes, starts_view = starts
    cdef segment_t[::1] members_view = members
    with nogil:
        count = string_chains(n, votes, &links[0], &codes_view[0], &members_view[0], &starts_view[0])
    return (codes, members, starts[: count + 1].copy(), mean_run) if count else None


def index_runs(trips, chains, offset_t start, offset_t stop, reach, allocate, int threads, int vector):
    """Each chain's offset, and the runs among these traversals. `allocate(shape)` gives their uint64 array."""
    cdef index_job job
    job.trips, job.chains = view_of(trips), chains_of(chains)
    job.start, job.stop, job.reach = start, stop, -1 if reach is None else reach
    # Spare parts even out the threads' loads, but each has a cursor for every chain.
    job.parts = max(1, min(4 * threads if threads > 1 else 1, (stop - start) // (16 * job.chains.count + 2**15)))
    cdef task_pool pool = new_pool(threads, vector)
    cursors, offsets = np.zeros((job.parts, job.chains.count, 2), np.int64), np.empty(job.chains.count + 1, np.int64)
    job.cursors = <cursor*>address(cursors, 8)
    cdef offset_t[::1] offsets_view = offsets
    stores = np.zeros(job.parts * sizeof(run_store), np.uint8)
    job.stores = <run_store*>address(stores, 1)
    try:
        with nogil:
            tally_runs(&pool, &job, &offsets_view[0])
        raise_fault(&pool, trips)
        runs = allocate((offsets_view[job.chains.count], 1 if reach is None else 2))
        job.runs = address(runs, 8)
        with nogil:
            file_runs(&pool, &job)
        raise_fault(&pool, trips)
    finally:
        free_stores(&job)
    return offsets, runs
