"""Each trip's total of a table of Σ over its pairs of segments."""

import numpy as np

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.scalars cimport count_t
from counting.runs cimport run_source, source_of
from covariance.row_table cimport as_table, row_table

cdef extern from "counting/covariance_sums.h" nogil:
    ctypedef struct sums_job:
        run_source source
        row_table table
        const count_t* first_trips
        count_t n_tasks
        double* sums
    void sum_covariances(task_pool*, sums_job*)


def covariance_sums(runs, table, first_trips, int threads, int vector):
    """Task k takes the trips from `first_trips[k]` on. Where the runs have chains, the table must be sparse."""
    cdef sums_job job
    job.source, job.table = source_of(runs), as_table(table)
    if job.source.trips.n_segments > job.table.n:
        raise ValueError("the table has fewer rows than the trips have segments")
    sums = np.zeros(job.source.trips.n_trips)
    job.first_trips, job.n_tasks = <count_t*>address(first_trips, 8), len(first_trips) - 1
    job.sums = <double*>address(sums, 8)
    cdef task_pool pool = new_pool(max(1, min(threads, job.n_tasks)), vector)
    with nogil:
        sum_covariances(&pool, &job)
    raise_fault(&pool, runs.trips)
    return sums
