"""Rows of a Chebyshev polynomial in a sparse symmetric matrix."""

import numpy as np

from libc.stdint cimport uint8_t

from common.arrays cimport address
from common.parallel cimport new_pool, task_pool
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
        segment_t* order
        offset_t* group_offsets
        ragged* out
        void* balls
        offset_t divisor
        offset_t* group_divisors
    void evaluate_rows(task_pool*, polynomial*, const segment_t*, offset_t)


def polynomial_rows(offsets, columns, values, coefficients, rows, wanted, double slack, int threads, int vector):
    order, group_offsets = np.empty(len(rows), np.int32), np.empty(len(rows) + 1, np.int64)
    cdef ragged out
    cdef polynomial f = polynomial(
        len(offsets) - 1, <offset_t*>address(offsets, 8), <segment_t*>address(columns, 4),
        <double*>address(values, 8), <double*>address(coefficients, 8), len(coefficients) - 1,
        <uint8_t*>address(wanted, 1), slack, <segment_t*>address(order, 4), <offset_t*>address(group_offsets, 8),
        &out, NULL, 0, NULL,
    )
    cdef const segment_t* ids = <segment_t*>address(rows, 4)
    cdef offset_t count = len(rows)
    cdef task_pool pool = new_pool(threads if count > 128 else 1, vector)
    try:
        if not ragged_init(&out, f.n, threads):
            raise MemoryError("not enough memory for the covariance's rows")
        with nogil:
            evaluate_rows(&pool, &f, ids, count)
        return csr_arrays(&pool, &out)
    finally:
        ragged_free(&out)
