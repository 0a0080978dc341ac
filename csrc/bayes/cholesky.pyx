# cython: boundscheck=False
"""Inverts packed blocks of Σ in place."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport uint8_t

from common.scalars cimport count_t, offset_t

ctypedef void (*triangle_routine)(char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*inverse_routine)(char*, char*, int*, double*, int*, int*) noexcept nogil

cdef extern from "bayes/cholesky.h" nogil:
    enum: SMALL
    ctypedef struct lapack:
        triangle_routine potrf
        inverse_routine trtri
        triangle_routine lauum
    ctypedef struct block_list:
        offset_t count
        const offset_t* offsets
        const offset_t* starts
        double* packed
        lapack routines
    ctypedef struct factor_report:
        double singular
        uint8_t* failed
        float* reach
        offset_t lags
    bint factor_blocks(const block_list*, const factor_report*, int, int)
    bint square_blocks(const block_list*, const count_t*, const count_t*, int, int)

LARGEST_WITHOUT_LAPACK = SMALL


cdef void* routine(name) except NULL:
    # Looked up at run time, so that neither the build nor short windows need scipy.linalg.
    from scipy.linalg import cython_lapack
    capsule = cython_lapack.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef block_list as_blocks(layout, double[::1] packed) except *:
    cdef const offset_t[::1] offsets = layout.routes.offsets, starts = layout.starts
    cdef lapack routines = lapack(NULL, NULL, NULL)
    if layout.longest > SMALL:
        routines = lapack(<triangle_routine>routine("dpotrf"), <inverse_routine>routine("dtrtri"),
                          <triangle_routine>routine("dlauum"))
    return block_list(len(offsets) - 1, &offsets[0], &starts[0], &packed[0], routines)


def factor(layout, packed, double singular, offset_t lags, int threads, int vector):
    cdef block_list blocks = as_blocks(layout, packed)
    cdef uint8_t[::1] failed = np.zeros(blocks.count, np.uint8)
    reach = np.zeros((blocks.count, 2 * lags), np.float32)
    cdef float[:, ::1] reach_view = reach
    cdef factor_report report = factor_report(singular, &failed[0], &reach_view[0, 0], lags)
    cdef bint ok
    with nogil:
        ok = factor_blocks(&blocks, &report, threads, vector)
    if not ok:
        raise MemoryError("not enough memory to invert a trip's block")
    return np.asarray(failed).view(bool), reach


def square(layout, packed, const count_t[::1] counts, const count_t[::1] starts, int threads, int vector):
    cdef block_list blocks = as_blocks(layout, packed)
    cdef bint ok
    if not len(counts) == len(starts) == blocks.count:
        raise ValueError("each window needs one count and one number of starts")
    with nogil:
        ok = square_blocks(&blocks, &counts[0], &starts[0], threads, vector)
    if not ok:
        raise MemoryError("not enough memory to invert a trip's block")


def column_maxima(const float[:, ::1] reach):
    """As a single row. NumPy is several times slower along a short last axis."""
    result = np.zeros((1, reach.shape[1]), np.float32)
    cdef float[::1] largest = result[0]
    cdef offset_t k, c
    with nogil:
        for k in range(reach.shape[0]):
            for c in range(reach.shape[1]):
                largest[c] = max(largest[c], reach[k, c])
    return result
