# cython: boundscheck=False
"""Rows of a Chebyshev polynomial in a sparse symmetric matrix."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport uint8_t

from covariance.ragged cimport csr_arrays, ragged, ragged_free, ragged_init
from common.scalars cimport offset_t, segment_t

cdef extern from "covariance/polynomial.h" nogil:
    ctypedef struct polynomial:
        offset_t n
        const offset_t* offsets
        const segment_t* columns
        const double* values
        const double* coefficients
        int degree
        const uint8_t* wanted
        double slack
    offset_t group_rows(const polynomial*, const segment_t*, offset_t, segment_t*, offset_t*)
    bint evaluate_groups(const polynomial*, const segment_t*, const offset_t*, offset_t, ragged*, int)


def polynomial_rows(const offset_t[::1] offsets, const segment_t[::1] columns, const double[::1] values,
                    const double[::1] coefficients, const segment_t[::1] rows, const uint8_t[::1] wanted,
                    double slack, int threads, int vector):
    cdef polynomial f = polynomial(len(offsets) - 1, &offsets[0], &columns[0], &values[0], &coefficients[0],
                                   len(coefficients) - 1, NULL, slack)
    if wanted is not None:
        f.wanted = &wanted[0]
    cdef segment_t[::1] order = np.empty(len(rows), np.int32)
    cdef offset_t[::1] group_offsets = np.empty(len(rows) + 1, np.int64)
    cdef offset_t groups, done = 0, step = 256 * threads
    cdef ragged out
    cdef bint ok = ragged_init(&out, f.n, threads)
    try:
        with nogil:
            groups = group_rows(&f, &rows[0], rows.shape[0], &order[0], &group_offsets[0])
        while ok and done < groups:
            with nogil:
                ok = evaluate_groups(&f, &order[0], &group_offsets[done], min(step, groups - done), &out, vector)
            done += step
            PyErr_CheckSignals()
        if not ok or groups < 0:
            raise MemoryError("not enough memory for the covariance's rows")
        return csr_arrays(&out)
    finally:
        ragged_free(&out)
