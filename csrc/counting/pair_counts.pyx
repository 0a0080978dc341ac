"""The matrix of pair counts, from an index of runs."""

import numpy as np

from counting.chains cimport chain_set, chains_of
from common.scalars cimport count_t, offset_t, segment_t
from common.arrays cimport address
from common.parallel cimport OUTPUT_TOO_LARGE, new_pool, raise_fault, task_pool
from common.trip_view cimport trip_view, view_of

cdef extern from "counting/pair_counts.h" nogil:
    ctypedef struct placed_run:
        pass
    ctypedef struct entry_arrays:
        segment_t* columns
        count_t* values
    ctypedef struct pair_output:
        count_t n_rows
        count_t* sizes
        offset_t* starts
        entry_arrays entries
        bint sized
        count_t capacity, limit, total
    ctypedef struct pair_job:
        trip_view trips
        chain_set chains
        const offset_t* offsets
        const placed_run* runs
        count_t max_lag, parts
        count_t* scratch
        pair_output output
    count_t row_words(count_t n)
    void count_pairs(task_pool*, pair_job*)
    void copy_rows(task_pool*, const pair_output* buffer, const offset_t* offsets, entry_arrays matrix)


cdef tuple new_entries(count_t count, entry_arrays* pointers):
    columns, values = np.empty(count, np.int32), np.empty(count, np.int64)
    pointers[0] = entry_arrays(<segment_t*>address(columns, 4), <count_t*>address(values, 8))
    return columns, values


def pair_rows(trips, index, max_lag, count_t buffered, count_t limit, int threads, int vector):
    """CSR offsets, columns and counts, or None if there are more than `limit` entries.

    A matrix of up to `buffered` entries takes one pass, and a larger one takes two.
    """
    cdef pair_job job
    job.trips, job.chains = view_of(trips), chains_of(index.chains)
    job.offsets, job.runs = <offset_t*>address(index.offsets, 8), <placed_run*>address(index.runs, 8)
    job.max_lag, job.parts = -1 if max_lag is None else max_lag, max(1, min(job.chains.count, 256 * threads))
    cdef count_t n = job.trips.n_segments
    cdef task_pool pool = new_pool(threads, vector)
    scratch, sizes, offsets = (np.zeros(size, np.int64) for size in (threads * row_words(n), n, n + 1))
    job.scratch = <count_t*>address(scratch, 8)
    starts = np.empty(n, np.int64)

    cdef pair_output* output = &job.output
    output.n_rows, output.sizes, output.starts = n, <count_t*>address(sizes, 8), <offset_t*>address(starts, 8)
    output.sized, output.capacity, output.limit, output.total = False, buffered, limit, 0
    buffer = new_entries(buffered, &output.entries)
    with nogil:
        count_pairs(&pool, &job)
    raise_fault(&pool, trips)
    if pool.status == OUTPUT_TOO_LARGE:
        return None

    np.cumsum(sizes, out=offsets[1:])
    cdef offset_t* places = <offset_t*>address(offsets, 8)
    cdef entry_arrays matrix
    if output.total <= buffered:
        columns, values = new_entries(output.total, &matrix)
        with nogil:
            copy_rows(&pool, output, places, matrix)
    else:
        del buffer
        columns, values = new_entries(output.total, &output.entries)
        output.sized, output.starts, output.capacity = True, places, output.total
        with nogil:
            count_pairs(&pool, &job)
    raise_fault(&pool, trips)
    return offsets, columns, values
