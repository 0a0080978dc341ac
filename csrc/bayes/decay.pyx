# cython: boundscheck=False
"""Measures what an approximation of Q would leave out."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals

from common.scalars cimport offset_t, segment_t
from covariance.visits cimport as_routes, as_table, route_list, row_table

cdef extern from "bayes/decay.h" nogil:
    bint c_far_bounds "far_bounds"(row_table, route_list, const double*, offset_t, float*, int)
    double c_drop_small "drop_small"(offset_t, offset_t*, segment_t*, double*, const double*, double)


def far_bounds(table, trips, const double[::1] scale, offset_t order, int threads):
    cdef row_table rows = as_table(table)
    cdef route_list routes = as_routes(trips), chunk = routes
    result = np.zeros(routes.count, np.float32)
    cdef float[::1] out = result
    # A chunk should stay in cache, yet use each row of Σ often enough to pay for spreading it out.
    cdef offset_t traversals = threads * min(max(2**20, 32 * rows.n), 2**23), done = 0
    cdef bint ok
    while done < routes.count:
        chunk.offsets = routes.offsets + done
        chunk.count = min(np.searchsorted(trips.offsets, chunk.offsets[0] + traversals), routes.count) - done
        with nogil:
            ok = c_far_bounds(rows, chunk, &scale[0], order, &out[done], threads)
        if not ok:
            raise MemoryError("not enough memory to index the trips")
        done += chunk.count
        PyErr_CheckSignals()
    return result


def drop_small(offset_t[::1] offsets, segment_t[::1] columns, double[::1] values, const double[::1] weights,
               double budget):
    cdef double worst
    with nogil:
        worst = c_drop_small(weights.shape[0], &offsets[0], &columns[0], &values[0], &weights[0], budget)
    if worst < 0:
        raise MemoryError
    return worst
