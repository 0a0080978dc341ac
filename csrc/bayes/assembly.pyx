"""Makes Q from W, a sparse matrix such that W + Wᵀ is the sum of the windows' terms."""

import numpy as np

from common.arrays cimport address
from common.scalars cimport offset_t, segment_t
from covariance.row_table cimport as_table, row_table

cdef extern from "bayes/assembly.h" nogil:
    double c_drop_small "drop_small"(offset_t, offset_t*, segment_t*, double*, const double*, double)
    void count_symmetric(row_table, offset_t*)
    void fill_symmetric(row_table, double, const segment_t*, offset_t*, segment_t*, double*)


def drop_small(half, weights, double budget):
    """Changes the arrays of `half`, and leaves what is no longer needed at their ends."""
    cdef row_table rows = as_table(half)
    cdef const double* scale = <double*>address(weights, 8)
    cdef double worst
    with nogil:
        worst = c_drop_small(rows.n, <offset_t*>rows.offsets, <segment_t*>rows.columns, <double*>rows.values, scale, budget)
    if worst < 0:
        raise MemoryError
    return worst


def symmetric(half, double shift):
    """The segments that have a row in W, and the offsets, columns and values of W + Wᵀ + shift·I on those.

    Every column of W must be such a segment.
    """
    cdef row_table rows = as_table(half)
    lengths = np.zeros(rows.n, np.int64)
    cdef offset_t* counts = <offset_t*>address(lengths, 8)
    with nogil:
        count_symmetric(rows, counts)
    seen = np.flatnonzero(lengths)
    if len(seen) != np.count_nonzero(np.diff(half.offsets)):
        raise ValueError("a column of W has no row")
    places, offsets = np.zeros(rows.n, np.int32), np.zeros(len(seen) + 2, np.int64)
    places[seen] = np.arange(len(seen))
    np.cumsum(lengths[seen], out=offsets[2:])
    columns, values = np.empty(offsets[len(seen) + 1], np.int32), np.empty(offsets[len(seen) + 1])
    cdef const segment_t* place = <segment_t*>address(places, 4)
    cdef offset_t* ends = <offset_t*>address(offsets, 8) + 1
    cdef segment_t* out_columns = <segment_t*>address(columns, 4)
    cdef double* out_values = <double*>address(values, 8)
    with nogil:
        fill_symmetric(rows, shift, place, ends, out_columns, out_values)
    return seen, offsets[: len(seen) + 1], columns, values
