"""Ridge regression on the travel time model's design matrix, for eight weightings at once."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool, worker
from common.scalars cimport offset_t

cdef extern from "model/ridge.h" nogil:
    enum: LANES, GATHER, SCATTER, SCATTER_SQUARES, NORMAL
    ctypedef struct octet:
        pass
    ctypedef struct term_table:
        const int32_t* columns
        const float* fractions
        int terms, shared_terms
    ctypedef struct design:
        term_table by_row, by_run
        const offset_t* runs
        const offset_t* chunks
        int n_chunks
        offset_t shared_columns
    ctypedef struct search:
        offset_t n
        const float* ridge
        const octet* inverse_diagonal
        octet* x
        octet* residual
        octet* direction
        octet* product
        float* length
        float* keep
    void design_product(task_pool*, const design*, int kind, float* rows, const float* x, float* out, double* sums,
                        float* scratch)
    void turn(worker*, void* search, offset_t block) noexcept
    void advance(worker*, void* search, offset_t block) noexcept
    void sweep(task_pool*, void (*)(worker*, void*, offset_t) noexcept nogil, search*, double* sums)

FITS = LANES


def _zeros(offset_t rows, int shift=0):
    """Rows of eight lanes that do not straddle cache lines.

    Arrays that are read and written side by side take different shifts, or the processor would mistake
    their addresses for each other's.
    """
    spare = np.zeros(rows * LANES + 1024, np.float32)
    skip = (1024 * shift - spare.ctypes.data) % 4096 // 4
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


cdef term_table table_of(terms) except *:
    columns, fractions, shared = terms
    return term_table(<int32_t*>address(columns, 4), <float*>address(fractions, 4), columns.shape[1], shared)


cdef class Matrix:
    """X, as `ridge.h` describes it. Every array that goes in or comes out has eight lanes."""

    cdef design X
    cdef object arrays
    cdef float[::1] scratch
    cdef offset_t n_rows, n_columns
    cdef task_pool pool

    def __init__(self, by_row, by_run, const offset_t[::1] runs, const offset_t[::1] chunks, offset_t n_columns,
                 offset_t shared_columns, int threads, int vector):
        """`by_row` and `by_run` each hold columns, fractions and the number of shared terms."""
        self.X = design(table_of(by_row), table_of(by_run), &runs[0], &chunks[0], len(chunks) - 1, shared_columns)
        self.arrays = by_row, by_run, runs, chunks
        self.scratch = _zeros(len(chunks) * (shared_columns + 1), 3).ravel()
        self.n_rows, self.n_columns, self.pool = len(by_row[0]), n_columns, new_pool(threads, vector)

    cdef void product(self, int kind, const float* rows, const float* x, float* out, double* sums=NULL) except *:
        cdef float* scratch = &self.scratch[0]
        with nogil:
            design_product(&self.pool, &self.X, kind, <float*>rows, x, out, sums, scratch)
        raise_fault(&self.pool, None)

    def gather(self, const float[:, ::1] x):
        """Xx."""
        cdef float[:, ::1] rows = np.empty((self.n_rows, LANES), np.float32)
        self.product(GATHER, &rows[0, 0], &x[0, 0], NULL)
        return np.asarray(rows)

    def scatter(self, const float[:, ::1] rows, bint squares=False):
        """Xᵀ·rows, with each entry of X squared if asked."""
        cdef float[:, ::1] out = _zeros(self.n_columns)
        self.product(SCATTER_SQUARES if squares else SCATTER, &rows[0, 0], NULL, &out[0, 0])
        return np.asarray(out)

    def solve(self, const float[:, ::1] weights, const float[::1] ridge, const float[:, ::1] inverse_diagonal,
              float[:, ::1] rhs, double tol, int max_steps):
        """Solves (XᵀWX + Λ)x = rhs until each lane's residual has shrunk by `tol`. It overwrites `rhs`."""
        cdef float[:, ::1] x = _zeros(self.n_columns, 1)
        cdef float[:, ::1] direction = _zeros(self.n_columns), product = _zeros(self.n_columns, 2)
        cdef search s
        cdef int k, step
        s.n, s.ridge, s.inverse_diagonal = self.n_columns, &ridge[0], <const octet*>&inverse_diagonal[0, 0]
        s.x, s.residual = <octet*>&x[0, 0], <octet*>&rhs[0, 0]
        s.direction, s.product = <octet*>&direction[0, 0], <octet*>&product[0, 0]
        for k in range(LANES):
            s.length[k] = s.keep[k] = 0
        cdef double[::1] norms = np.empty(LANES), sums = np.empty(LANES)
        sweep(&self.pool, advance, &s, &norms[0])
        cdef double[::1] goals = tol * tol * np.asarray(norms) + 1e-12
        for step in range(max_steps + 1):
            with nogil:
                sweep(&self.pool, turn, &s, &sums[0])
            if step == max_steps or all([norms[k] <= goals[k] for k in range(LANES)]):
                break
            self.product(NORMAL, &weights[0, 0], <float*>s.direction, <float*>s.product, &sums[0])
            with nogil:
                for k in range(LANES):
                    s.length[k] = norms[k] / sums[k] if sums[k] > 1e-20 else 0
                sweep(&self.pool, advance, &s, &sums[0])
                for k in range(LANES):
                    s.keep[k] = sums[k] / norms[k] if norms[k] > 1e-20 else 0
                    norms[k] = sums[k]
            PyErr_CheckSignals()
        raise_fault(&self.pool, None)
        return np.asarray(x)
