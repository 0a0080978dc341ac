# cython: boundscheck=False
"""Moves entries between a matrix over all segments and each route's own block of it."""

import numpy as np

from covariance.ragged cimport csr_arrays, ragged, ragged_free, ragged_init
from common.scalars cimport count_t, offset_t
from covariance.visits cimport as_routes, as_table, free_visits, index_visits, route_list, row_table, visit_index

cdef extern from "covariance/blocks.h" nogil:
    bint gather_blocks(row_table, route_list, const visit_index*, const offset_t*, double*, int)
    bint sum_blocks(route_list, const visit_index*, const offset_t*, const double*, ragged*)
    void summarize_rows(row_table, double*, double*, int)


cdef class BlockLayout:
    """Where the packed block of each route lies. The routes are our own copy, with 32-bit ids."""

    cdef readonly object routes, starts
    cdef readonly offset_t longest
    cdef route_list c_routes
    cdef visit_index index
    cdef offset_t n

    def __cinit__(self, routes):
        cdef bint ok
        lengths = np.diff(routes.offsets)
        self.longest = lengths.max(initial=0)
        self.starts = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2)])
        self.routes, self.c_routes, self.n = routes, as_routes(routes), routes.n_segments
        with nogil:
            ok = index_visits(&self.index, self.c_routes, self.n, 0)
        if not ok:
            raise MemoryError("not enough memory to index the routes")

    def __dealloc__(self):
        free_visits(&self.index)

    def gather(self, table, int threads):
        cdef row_table rows = as_table(table)
        if rows.n != self.n:
            raise ValueError(f"a table of {rows.n} rows does not fit routes over {self.n} segments")
        cdef const offset_t[::1] starts = self.starts
        result = np.empty(starts[self.c_routes.count])
        cdef double[::1] packed = result
        cdef bint ok
        with nogil:
            ok = gather_blocks(rows, self.c_routes, &self.index, &starts[0], &packed[0], threads)
        if not ok:
            raise MemoryError("not enough memory to gather covariance blocks")
        return result

    def segment_counts(self, const count_t[::1] counts, const count_t[::1] starts):
        """N_s. A window stands for its last traversal, and for all of them where it starts a trip."""
        result = np.zeros(self.n, np.int64)
        cdef count_t[::1] out = result
        cdef route_list routes = self.c_routes
        cdef offset_t k, i, end
        with nogil:
            for k in range(routes.count):
                end = routes.offsets[k + 1]
                for i in range(routes.offsets[k], end):
                    out[routes.segments[i]] += counts[k] if i == end - 1 else starts[k]
        return result

    def half_sum(self, const double[::1] packed, int threads):
        cdef const offset_t[::1] starts = self.starts
        cdef ragged out
        cdef bint ok = ragged_init(&out, self.n, threads)
        try:
            with nogil:
                ok = ok and sum_blocks(self.c_routes, &self.index, &starts[0], &packed[0], &out)
            if not ok:
                raise MemoryError("not enough memory to sum the blocks of Q")
            return csr_arrays(&out)
        finally:
            ragged_free(&out)


def row_summaries(table, int threads):
    cdef row_table rows = as_table(table)
    result = np.empty((2, rows.n))
    cdef double[:, ::1] out = result
    with nogil:
        summarize_rows(rows, &out[0, 0], &out[1, 0], threads)
    return result[0], result[1]
