# cython: boundscheck=False
"""Conjugate gradients on several right-hand sides at once."""

import numpy as np

from common.scalars cimport offset_t, segment_t
from common.parallel cimport new_pool, raise_fault, task_pool

cdef extern from "bayes/cg.h" nogil:
    ctypedef struct cg_job:
        offset_t n
        const offset_t* offsets
        const segment_t* columns
        const double* values
        const double* scale
        offset_t count
        const double* rhs
        double* solutions
        int lanes
        double tol
        offset_t max_steps
        int unconverged
    void solve_all(task_pool*, cg_job*)


def solve(const offset_t[::1] offsets, const segment_t[::1] columns, const double[::1] values,
          const double[::1] scale, const double[:, ::1] rhs, int lanes, double tol, offset_t max_steps,
          int threads, int vector):
    """A solution for each row of `rhs`, or None if one was not reached."""
    if rhs.shape[1] != scale.shape[0]:
        raise ValueError(f"a right-hand side of {rhs.shape[1]} entries does not fit {scale.shape[0]} unknowns")
    result = np.empty((rhs.shape[0], rhs.shape[1]))
    cdef double[:, ::1] solutions = result
    cdef cg_job job = cg_job(scale.shape[0], &offsets[0], &columns[0], &values[0], &scale[0], rhs.shape[0],
                             &rhs[0, 0], &solutions[0, 0], lanes, tol, max_steps, 0)
    cdef task_pool pool = new_pool(threads, vector)
    with nogil:
        solve_all(&pool, &job)
    raise_fault(&pool, None)
    return None if job.unconverged else result
