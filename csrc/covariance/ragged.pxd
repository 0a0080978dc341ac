from common.arrays cimport address
from common.parallel cimport raise_fault, run_ranges, task_pool, worker
from common.scalars cimport offset_t, segment_t

cdef extern from "covariance/ragged.h" nogil:
    ctypedef struct ragged:
        offset_t n_rows
        offset_t* offsets
        segment_t* columns
        double* values
    bint ragged_init(ragged*, offset_t n_rows, int threads)
    void ragged_free(ragged*)
    void ragged_offsets(const ragged*)
    void ragged_copy(worker*, void*, offset_t, offset_t) noexcept


cdef inline tuple csr_arrays(task_pool* pool, ragged* matrix):
    """The offsets, columns and values of the matrix that the pool has filled, unless that was stopped."""
    import numpy as np
    raise_fault(pool, None)
    offsets = np.zeros(matrix.n_rows + 1, np.int64)
    matrix.offsets = <offset_t*>address(offsets, 8)
    ragged_offsets(matrix)
    cdef offset_t total = matrix.offsets[matrix.n_rows]
    columns, values = np.empty(total, np.int32), np.empty(total)
    matrix.columns, matrix.values = <segment_t*>address(columns, 4), <double*>address(values, 8)
    with nogil:
        run_ranges(pool, ragged_copy, matrix, matrix.n_rows, matrix.n_rows // (1 + total // 100_000) + 1)
    raise_fault(pool, None)
    return offsets, columns, values
