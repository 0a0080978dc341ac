"""Matrices of pair counts, as CSR offsets, columns and counts. Each is None where it has over `room.limit` entries."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memset

from common.arrays cimport address
from common.parallel cimport OUTPUT_TOO_LARGE, new_pool, raise_fault, run_ranges, run_tasks, task_pool, worker
from common.scalars cimport count_t, offset_t, segment_t
from common.trip_view cimport trip_view, view_of
from counting.runs cimport forest_of, index_of, run_index, run_source, segment_forest, source_of

cdef extern from "pairs/pair_counts.h" nogil:
    enum:
        CLAIMED_ENTRIES, MAX_TRANSFER_LAG
    ctypedef struct entry_arrays:
        segment_t* columns
        count_t* values
    ctypedef struct pair_output:
        count_t n_rows
        count_t* sizes
        offset_t* places
        uint8_t* postponed
        entry_arrays buffer, matrix
        const offset_t* offsets
        count_t capacity, spare, limit
    ctypedef struct transfer_index:
        pass
    ctypedef struct transfer_job:
        run_source source
        segment_forest forest
        count_t lag, most_transfers
        const count_t* first_trips
        uint8_t* counted
    ctypedef struct filed_window:
        pass
    ctypedef struct visit_index:
        run_source source
        count_t lag, start, count, n_shards
        uint32_t* directory
        filed_window* windows
    ctypedef struct pair_job:
        const run_index* runs
        trip_view trips
        const transfer_index* transfers
        const visit_index* visits
        count_t n_groups
        pair_output output
    void index_transfers(task_pool*, transfer_job*, count_t n_tasks, transfer_index*)
    void free_transfer_index(transfer_index*)
    void file_visits(worker*, void* index, int64_t shard) noexcept
    void count_pairs(task_pool*, pair_job*)
    void copy_rows(worker*, void* output, int64_t begin, int64_t end) noexcept

LONGEST_TRANSFER_LAG = MAX_TRANSFER_LAG


cdef tuple new_entries(count_t count, entry_arrays* pointers):
    columns, values = np.empty(count, np.int32), np.empty(count, np.int64)
    pointers[0] = entry_arrays(<segment_t*>address(columns, 4), <count_t*>address(values, 8))
    return columns, values


cdef pair_job new_job(count_t n_groups):
    cdef pair_job job
    memset(&job, 0, sizeof(job))
    job.n_groups = n_groups
    return job


cdef matrix_of(pair_job* job, task_pool* pool, trips, room):
    cdef pair_output* output = &job.output
    cdef count_t n = trips.n_segments
    sizes, offsets, places = np.zeros(n, np.int64), np.zeros(n + 1, np.int64), np.empty(n, np.int64)
    postponed = np.zeros(job.n_groups, np.uint8)
    output.n_rows, output.sizes, output.places = n, <count_t*>address(sizes, 8), <offset_t*>address(places, 8)
    output.postponed = <uint8_t*>address(postponed, 1)
    output.capacity, output.spare, output.limit = room.capacity + pool.threads * CLAIMED_ENTRIES, room.spare, room.limit
    buffer = new_entries(output.capacity, &output.buffer)
    with nogil:
        count_pairs(pool, job)
    raise_fault(pool, trips)
    np.cumsum(sizes, out=offsets[1:])
    cdef count_t total = offsets[n]
    if pool.status == OUTPUT_TOO_LARGE or total > room.limit:
        return None
    columns, values = new_entries(total, &output.matrix)
    output.offsets = <offset_t*>address(offsets, 8)
    with nogil:
        run_ranges(pool, copy_rows, output, n, 1 + n // (1 + total // (1 << 18)))
    del buffer
    if pool.status == 0 and postponed.any():
        with nogil:
            count_pairs(pool, job)
    raise_fault(pool, trips)
    return offsets, columns, values


def all_pairs(trips, index, room, int threads, int vector):
    """Every pair on each trip, from the RunIndex of the trips."""
    cdef task_pool pool = new_pool(threads, vector)
    cdef run_index runs = index_of(index)
    cdef pair_job job = new_job(runs.chains.count)
    job.runs, job.trips = &runs, view_of(trips)
    return matrix_of(&job, &pool, trips, room)


def transfer_pairs(runs, forest, count_t lag, first_trips, counted, count_t most_transfers, room, int threads, int vector):
    """The pairs of some of the tasks not yet `counted`, which it marks. The lag is not 0."""
    cdef task_pool pool = new_pool(threads, vector)
    cdef transfer_job transfers = transfer_job(
        source_of(runs), forest_of(forest), lag, most_transfers,
        <count_t*>address(first_trips, 8), <uint8_t*>address(counted, 1)
    )
    cdef count_t n_tasks = len(counted)
    cdef transfer_index index
    memset(&index, 0, sizeof(index))
    cdef pair_job job = new_job(transfers.forest.count)
    job.transfers = &index
    try:
        with nogil:
            index_transfers(&pool, &transfers, n_tasks, &index)
        raise_fault(&pool, runs.trips)
        return matrix_of(&job, &pool, runs.trips, room)
    finally:
        free_transfer_index(&index)


def visit_pairs(runs, count_t lag, offset_t start, offset_t stop, room, int threads, int vector):
    """The pairs whose first member is among these traversals. The runs are not stored."""
    cdef task_pool pool = new_pool(threads, vector)
    cdef visit_index index
    index.source, index.lag, index.start, index.count = source_of(runs), lag, start, stop - start
    cdef count_t n = index.source.trips.n_segments
    index.n_shards = max(1, min(threads, index.count // (4 * n + 2**15)))
    directory, windows = np.zeros((index.n_shards, n + 1), np.uint32), np.empty(index.count, np.uint64)
    index.directory, index.windows = <uint32_t*>address(directory, 4), <filed_window*>address(windows, 8)
    with nogil:
        run_tasks(&pool, file_visits, &index, index.n_shards)
    raise_fault(&pool, runs.trips)
    cdef pair_job job = new_job(n)
    job.visits = &index
    return matrix_of(&job, &pool, runs.trips, room)
