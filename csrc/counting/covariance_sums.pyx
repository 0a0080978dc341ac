"""Each trip's total of a table of Σ over its pairs of segments."""

import numpy as np

from libc.stdint cimport int32_t

from counting.chains cimport chain_set, chains_of
from common.scalars cimport count_t, segment_t
from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.trip_view cimport trip_view, view_of
from covariance.row_table cimport as_table, row_table

cdef extern from "counting/covariance_sums.h" nogil:
    ctypedef struct chain_table:
        pass
    ctypedef struct row_scratch:
        double* visits
        segment_t* distinct
        int32_t* upper
    ctypedef struct sums_job:
        trip_view trips
        row_table table
        chain_set chains
        chain_table* tables
        count_t parts, stride
        row_scratch scratch
        double* sums
    void sum_covariances(task_pool*, sums_job*)


def covariance_sums(trips, table, chains, int threads, int vector):
    """With `chains`, which must have codes, a sparse table is regrouped by chain first."""
    cdef sums_job job
    job.trips, job.table, job.tables = view_of(trips), as_table(table), NULL
    if job.trips.n_segments > job.table.n:
        raise ValueError("the table has fewer rows than the trips have segments")
    sums = np.zeros(job.trips.n_trips)
    if job.trips.n_traversals == 0:
        return sums
    if chains is not None:
        job.chains = chains_of(chains)
        tables = np.zeros(job.chains.count * sizeof(chain_table), np.uint8)
        job.tables = <chain_table*>address(tables, 1)
    job.parts, job.stride = min(64 * threads, job.trips.n_traversals // 2048 + 1), job.table.n + 32
    cdef task_pool pool = new_pool(min(threads, job.parts), vector)
    visits = np.zeros(pool.threads * job.stride)
    distinct, upper = np.empty(len(visits), np.int32), np.zeros(len(visits), np.int32)
    job.scratch = row_scratch(<double*>address(visits, 8), <segment_t*>address(distinct, 4), <int32_t*>address(upper, 4))
    job.sums = <double*>address(sums, 8)
    with nogil:
        sum_covariances(&pool, &job)
    raise_fault(&pool, trips)
    return sums
