# A RowTable as a struct. It borrows the arrays, so the caller keeps the RowTable alive.
from common.arrays cimport address
from common.scalars cimport offset_t, segment_t

cdef extern from "covariance/row_table.h" nogil:
    ctypedef struct row_table:
        offset_t n
        const offset_t* offsets
        const segment_t* columns
        const double* values


cdef inline row_table as_table(table) except *:
    return row_table(len(table.offsets) - 1, <offset_t*>address(table.offsets, 8),
                     <segment_t*>address(table.columns, 4), <double*>address(table.values, 8))
