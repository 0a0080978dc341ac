"""Inverts packed blocks of Σ in place."""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport uint8_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.scalars cimport count_t, offset_t, segment_t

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
        double singular
        uint8_t* failed
        offset_t order
        const count_t* counts
        const count_t* firsts
        float* profiles
        const segment_t* segments
        const double* spreads
        const double* scales
    offset_t profile_width(offset_t order)
    void factor_blocks(task_pool*, block_list*)
    void square_blocks(task_pool*, block_list*)

LARGEST_WITHOUT_LAPACK = SMALL


cdef void* routine(name) except NULL:
    # Looked up at run time, so that neither the build nor short windows need scipy.linalg.
    from scipy.linalg import cython_lapack
    capsule = cython_lapack.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef block_list as_blocks(offsets, starts, longest, packed) except *:
    cdef block_list blocks
    blocks.count, blocks.offsets = len(offsets) - 1, <offset_t*>address(offsets, 8)
    blocks.starts, blocks.packed = <offset_t*>address(starts, 8), <double*>address(packed, 8)
    blocks.routines, blocks.profiles = lapack(NULL, NULL, NULL), NULL
    if longest > SMALL:
        blocks.routines = lapack(<triangle_routine>routine("dpotrf"), <inverse_routine>routine("dtrtri"),
                                 <triangle_routine>routine("dlauum"))
    return blocks


def factor(offsets, starts, longest, packed, double singular, profiled, int threads, int vector):
    """Returns which blocks failed, and their profiles if `profiled` gives what those need."""
    cdef block_list blocks = as_blocks(offsets, starts, longest, packed)
    cdef task_pool pool = new_pool(threads, vector)
    failed, profiles = np.zeros(blocks.count, bool), None
    if profiled is not None:
        blocks.order, segments, spreads, scales = profiled
        profiles = np.empty((blocks.count, profile_width(blocks.order)), np.float32)
        blocks.segments = <segment_t*>address(segments, 4)
        blocks.spreads, blocks.scales = <double*>address(spreads, 8), <double*>address(scales, 8)
    blocks.singular, blocks.failed = singular, <uint8_t*>address(failed, 1)
    blocks.profiles = <float*>address(profiles, 4)
    with nogil:
        factor_blocks(&pool, &blocks)
    raise_fault(&pool, None)
    return failed, profiles


def square(offsets, starts, longest, packed, offset_t order, counts, firsts, int threads, int vector):
    cdef block_list blocks = as_blocks(offsets, starts, longest, packed)
    cdef task_pool pool = new_pool(threads, vector)
    if not len(counts) == len(firsts) == blocks.count:
        raise ValueError("each window needs one count and one number of starts")
    blocks.order, blocks.counts, blocks.firsts = order, <count_t*>address(counts, 8), <count_t*>address(firsts, 8)
    with nogil:
        square_blocks(&pool, &blocks)
    raise_fault(&pool, None)
