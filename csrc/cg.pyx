# cython: boundscheck=False
"""Conjugate gradients on several right-hand sides at once."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

from scalars cimport offset_t, segment_t

cdef extern from "cg.h" nogil:
    enum: MAX_LANES
    ctypedef struct cg_state:
        offset_t n
        const offset_t* offsets
        const segment_t* columns
        const double* values
        int lanes
        double* x
        double* residual
        double* direction
        double* product
    void cg_step(const cg_state*, double* norms, double* shared, int threads, int vector)


def iterate(const offset_t[::1] offsets, const segment_t[::1] columns, const double[::1] values,
            double[:, :, ::1] work, const double[::1] goals, offset_t max_steps, int threads, int vector):
    """Steps until each lane's squared residual meets its goal, and says whether they did.

    `work` holds x, the residual, the direction and room for a product, each n × lanes.
    """
    cdef cg_state state = cg_state(len(offsets) - 1, &offsets[0], &columns[0], &values[0], work.shape[2],
                                   &work[0, 0, 0], &work[1, 0, 0], &work[2, 0, 0], &work[3, 0, 0])
    residual = np.asarray(work[1])
    cdef double[::1] norms = np.einsum("ij,ij->j", residual, residual)
    cdef double[::1] shared = np.empty(2 * threads * MAX_LANES)
    cdef offset_t steps = 0
    cdef int lane
    while not all([norms[lane] <= goals[lane] for lane in range(state.lanes)]):
        if steps == max_steps:
            return False
        with nogil:
            cg_step(&state, &norms[0], &shared[0], threads, vector)
        steps += 1
        PyErr_CheckSignals()
    return True
