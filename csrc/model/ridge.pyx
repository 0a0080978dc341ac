"""Ridge regression on the travel time model's design matrix, for eight weightings at once."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t

from common.scalars cimport offset_t

cdef extern from "model/ridge.h" nogil:
    enum: LANES, GATHER, SCATTER, SCATTER_SQUARES, NORMAL
    ctypedef struct octet:
        pass
    ctypedef struct design:
        const int32_t* columns
        const float* fractions
        int terms
        int shared_terms
        offset_t shared_columns
        const offset_t* chunks
        int n_chunks
    ctypedef struct search:
        offset_t n
        const float* ridge
        const octet* inverse_diagonal
        octet* x
        octet* residual
        octet* direction
        octet* product
    void design_product(const design*, int kind, float* rows, const float* x, float* out, double* sums,
                        float* scratch, int threads, int vector)
    void turn(const search*, const float* length, const float* keep, double* sums, int threads)
    void advance(const search*, const float* length, double* sums, int threads)


def _zeros(offset_t rows, int shift=0):
    """Rows of eight lanes that do not straddle cache lines.

    Arrays that are read and written side by side take different shifts, or the processor would mistake
    their addresses for each other's.
    """
    spare = np.zeros(rows * LANES + 1024, np.float32)
    skip = (1024 * shift - spare.ctypes.data) % 4096 // 4
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)


cdef class Matrix:
    """X, as `ridge.h` describes it. Every array that goes in or comes out has eight lanes."""

    cdef design X
    cdef object arrays
    cdef float[::1] scratch
    cdef offset_t n_rows, n_columns
    cdef int threads, vector

    def __init__(self, const int32_t[:, ::1] columns, const float[:, ::1] fractions, offset_t n_columns,
                 int shared_terms, offset_t shared_columns, const offset_t[::1] chunks, int threads, int vector):
        self.X = design(&columns[0, 0], &fractions[0, 0], columns.shape[1], shared_terms, shared_columns,
                        &chunks[0], len(chunks) - 1)
        self.arrays = columns, fractions, chunks
        self.scratch = _zeros(len(chunks) * (shared_columns + 1), 3).ravel()
        self.n_rows, self.n_columns, self.threads, self.vector = columns.shape[0], n_columns, threads, vector

    cdef void product(self, int kind, const float* rows, const float* x, float* out, double* sums=NULL) noexcept:
        cdef float* scratch = &self.scratch[0]
        with nogil:
            design_product(&self.X, kind, <float*>rows, x, out, sums, scratch, self.threads, self.vector)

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
        cdef search s = search(self.n_columns, &ridge[0], <const octet*>&inverse_diagonal[0, 0],
                               <octet*>&x[0, 0], <octet*>&rhs[0, 0], <octet*>&direction[0, 0],
                               <octet*>&product[0, 0])
        cdef float[::1] length = np.zeros(LANES, np.float32), keep = np.zeros(LANES, np.float32)
        cdef double[::1] norms = np.empty(LANES), sums = np.empty(LANES)
        cdef int k, step
        advance(&s, &length[0], &norms[0], self.threads)
        cdef double[::1] goals = tol * tol * np.asarray(norms) + 1e-12
        for step in range(max_steps + 1):
            with nogil:
                turn(&s, &length[0], &keep[0], &sums[0], self.threads)
            if step == max_steps or all([norms[k] <= goals[k] for k in range(LANES)]):
                break
            self.product(NORMAL, &weights[0, 0], <float*>s.direction, <float*>s.product, &sums[0])
            with nogil:
                for k in range(LANES):
                    length[k] = norms[k] / sums[k] if sums[k] > 1e-20 else 0
                advance(&s, &length[0], &sums[0], self.threads)
                for k in range(LANES):
                    keep[k] = sums[k] / norms[k] if norms[k] > 1e-20 else 0
                    norms[k] = sums[k]
            PyErr_CheckSignals()
        return np.asarray(x)
