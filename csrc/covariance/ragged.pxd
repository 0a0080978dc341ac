from common.parallel cimport new_pool, raise_fault, task_pool
from common.scalars cimport offset_t, segment_t

cdef extern from "covariance/ragged.h" nogil:
    ctypedef struct ragged:
        offset_t n_rows
        int threads
    bint ragged_init(ragged*, offset_t n_rows, int threads)
    void ragged_free(ragged*)
    void ragged_offsets(const ragged*, offset_t* offsets)
    void ragged_copy(task_pool*, const ragged*, const offset_t* offsets, segment_t* columns, double* values)


cdef inline tuple csr_arrays(const ragged* matrix):
    """The matrix as NumPy arrays: offsets, columns and values."""
    import numpy as np
    offsets = np.empty(matrix.n_rows + 1, np.int64)
    cdef offset_t[::1] offsets_view = offsets
    ragged_offsets(matrix, &offsets_view[0])
    total = offsets_view[matrix.n_rows]
    columns, values = np.empty(total, np.int32), np.empty(total)
    cdef segment_t[::1] columns_view = columns
    cdef double[::1] values_view = values
    cdef task_pool pool = new_pool(matrix.threads, 0)
    if total:
        with nogil:
            ragged_copy(&pool, matrix, &offsets_view[0], &columns_view[0], &values_view[0])
    raise_fault(&pool, None)
    return offsets, columns, values
