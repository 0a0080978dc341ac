"""Solves with a sparse right-hand side, near its entries alone."""

import numpy as np

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, run_tasks, task_pool, worker
from common.scalars cimport offset_t
from covariance.row_table cimport as_table, row_table

cdef extern from "bayes/relax.h" nogil:
    ctypedef struct relax_job:
        row_table q, rhs
        const double* scale
        double tol, unit
        offset_t most_work
        double* forms
    ctypedef struct dominance_job:
        row_table q
        double* diagonal
        double* others
    void relax_one(worker*, void*, offset_t) noexcept
    void measure_rows(worker*, void*, offset_t, offset_t) noexcept


def quadratic_forms(q, scale, rhs, double tol, double unit, offset_t most_work, int threads):
    """eᵀx and ‖unit·x‖² for each row e of `rhs`, with x = Q⁻¹e. NaN where the work allowed was not enough."""
    forms = np.full((len(rhs.offsets) - 1, 2), np.nan)
    cdef relax_job job = relax_job(as_table(q), as_table(rhs), <double*>address(scale, 8), tol, unit, most_work,
                                   <double*>address(forms, 8))
    cdef task_pool pool = new_pool(threads, 0)
    with nogil:
        run_tasks(&pool, relax_one, &job, job.rhs.n)
    raise_fault(&pool, None)
    return forms


def row_sizes(q, int threads):
    """Each row's diagonal entry, and the sum of the magnitudes of its others."""
    diagonal, others = np.empty((2, len(q.offsets) - 1))
    cdef dominance_job job = dominance_job(as_table(q), <double*>address(diagonal, 8), <double*>address(others, 8))
    cdef task_pool pool = new_pool(threads, 0)
    cdef offset_t grain = job.q.n // (1 + len(q.values) // 50_000) + 1
    with nogil:
        run_ranges(&pool, measure_rows, &job, job.q.n, grain)
    raise_fault(&pool, None)
    return diagonal, others
