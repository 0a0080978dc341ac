"""Moves entries between a matrix over all segments and each route's own block of it."""

import numpy as np

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport count_t, offset_t
from common.trip_view cimport trip_view, view_of_copy
from covariance.ragged cimport csr_arrays, ragged, ragged_free, ragged_init
from covariance.row_table cimport as_table, row_table

cdef extern from "covariance/blocks.h" nogil:
    ctypedef struct visit_index:
        pass
    ctypedef struct block_job:
        trip_view routes
        visit_index index
        const offset_t* starts
        double* packed
        row_table table
        ragged* out
    ctypedef struct summary_job:
        row_table table
        double* diagonal
        double* magnitudes
    bint index_visits(visit_index*, trip_view)
    bint largest_correlations(const block_job*, const double*, double*)
    void free_visits(visit_index*)
    void gather_blocks(worker*, void*, offset_t, offset_t) noexcept
    void sum_blocks(worker*, void*, offset_t, offset_t) noexcept
    void summarize_rows(worker*, void*, offset_t, offset_t) noexcept

cdef enum:
    TASK_ENTRIES = 20_000


cdef class BlockLayout:
    """Where the packed block of each route lies. The routes are our own copy, with 32-bit ids."""

    cdef readonly object routes, starts
    cdef readonly offset_t longest
    cdef block_job job
    cdef offset_t n, grain

    def __cinit__(self, routes):
        cdef bint ok
        lengths = np.diff(routes.offsets)
        self.longest = lengths.max(initial=0)
        self.starts = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2)])
        self.routes, self.n = routes, routes.n_segments
        self.grain = self.n // (1 + self.starts[len(lengths)] // TASK_ENTRIES) + 1
        self.job.routes, self.job.starts = view_of_copy(routes), <offset_t*>address(self.starts, 8)
        with nogil:
            ok = index_visits(&self.job.index, self.job.routes)
        if not ok:
            raise MemoryError("not enough memory to index the routes")

    def __dealloc__(self):
        free_visits(&self.job.index)

    def gather(self, table, int threads):
        cdef block_job job = self.job
        cdef task_pool pool = new_pool(threads, 0)
        packed = np.empty(job.starts[job.routes.n_trips])
        job.table, job.packed = as_table(table), <double*>address(packed, 8)
        if job.table.n != self.n:
            raise ValueError(f"a table of {job.table.n} rows does not fit routes over {self.n} segments")
        with nogil:
            run_ranges(&pool, gather_blocks, &job, self.n, self.grain)
        raise_fault(&pool, None)
        return packed

    def largest_correlations(self, table, scale):
        """For each lag, the largest correlation of two segments that are so far apart on a route."""
        cdef block_job job = self.job
        job.table, largest = as_table(table), np.zeros(self.longest)
        if not largest_correlations(&job, <double*>address(scale, 8), <double*>address(largest, 8)):
            raise MemoryError
        return largest

    def segment_counts(self, offset_t order, const count_t[::1] counts, const count_t[::1] starts):
        """N_s. A window's first `order` segments, short of its last, count only where it starts a trip."""
        result = np.zeros(self.n, np.int64)
        cdef count_t[::1] out = result
        cdef trip_view routes = self.job.routes
        cdef offset_t k, i, end, added
        with nogil:
            for k in range(routes.n_trips):
                end = routes.offsets[k + 1]
                added = min(routes.offsets[k] + order, end - 1)
                for i in range(routes.offsets[k] if starts[k] else added, end):
                    out[routes.segments[i]] += counts[k] if i >= added else starts[k]
        return result

    def half_sum(self, packed, int threads):
        cdef block_job job = self.job
        cdef task_pool pool = new_pool(threads, 0)
        cdef ragged out
        job.packed, job.out = <double*>address(packed, 8), &out
        try:
            if not ragged_init(&out, self.n, threads):
                raise MemoryError("not enough memory to sum the blocks of Q")
            with nogil:
                run_ranges(&pool, sum_blocks, &job, self.n, self.grain)
            return csr_arrays(&pool, &out)
        finally:
            ragged_free(&out)


def row_summaries(table, int threads):
    diagonal, magnitudes = np.empty((2, len(table.offsets) - 1))
    cdef summary_job job = summary_job(as_table(table), <double*>address(diagonal, 8), <double*>address(magnitudes, 8))
    cdef task_pool pool = new_pool(threads, 0)
    cdef offset_t grain = job.table.n // (1 + len(table.values) // (10 * TASK_ENTRIES)) + 1
    with nogil:
        run_ranges(&pool, summarize_rows, &job, job.table.n, grain)
    raise_fault(&pool, None)
    return diagonal, magnitudes
