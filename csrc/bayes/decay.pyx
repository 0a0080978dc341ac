"""Measures what an approximation of Q would leave out."""

import numpy as np

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport offset_t, segment_t
from common.trip_view cimport trip_view, view_of_copy
from covariance.row_table cimport as_table, row_table

cdef extern from "bayes/decay.h" nogil:
    ctypedef struct far_job:
        row_table table
        trip_view routes
        const double* scale
        offset_t order
        float* bounds
    void far_range(worker*, void*, offset_t, offset_t) noexcept
    double c_drop_small "drop_small"(offset_t, offset_t*, segment_t*, double*, const double*, double)


def far_bounds(table, trips, scale, offset_t order, int threads):
    result = np.zeros(len(trips), np.float32)
    cdef far_job job = far_job(as_table(table), view_of_copy(trips), <double*>address(scale, 8), order,
                               <float*>address(result, 4))
    cdef task_pool pool = new_pool(threads, 0)
    # A task should stay in cache, yet use each row of Σ often enough to pay for spreading it out.
    cdef offset_t tasks = threads * (1 + job.routes.n_traversals // threads // min(max(2**20, 32 * job.table.n), 2**23))
    with nogil:
        run_ranges(&pool, far_range, &job, job.routes.n_trips, max(job.routes.n_trips // tasks + 1, 500))
    raise_fault(&pool, None)
    return result


def drop_small(offsets, columns, values, weights, double budget):
    worst = c_drop_small(len(weights), <offset_t*>address(offsets, 8), <segment_t*>address(columns, 4),
                         <double*>address(values, 8), <double*>address(weights, 8), budget)
    if worst < 0:
        raise MemoryError
    return worst
