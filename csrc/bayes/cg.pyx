"""Conjugate gradients on several right-hand sides at once."""

import numpy as np

from common.arrays cimport address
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


def solve(offsets, columns, values, scale, rhs, int lanes, double tol, offset_t max_steps, int threads, int vector):
    """A solution for each row of `rhs`, or None if one was not reached."""
    if rhs.shape[1] != len(scale):
        raise ValueError(f"a right-hand side of {rhs.shape[1]} entries does not fit {len(scale)} unknowns")
    result = np.empty(rhs.shape)
    cdef cg_job job = cg_job(
        len(scale), <offset_t*>address(offsets, 8), <segment_t*>address(columns, 4), <double*>address(values, 8),
        <double*>address(scale, 8), len(rhs), <double*>address(rhs, 8), <double*>address(result, 8), lanes, tol,
        max_steps, 0,
    )
    cdef task_pool pool = new_pool(threads, vector)
    with nogil:
        solve_all(&pool, &job)
    raise_fault(&pool, None)
    return None if job.unconverged else result
