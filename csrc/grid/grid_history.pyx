"""Draws a grid history tile by tile, straight into its statistics. grid_tally.h describes the arrays."""

import numpy as np

from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool
from common.scalars cimport count_t

cdef extern from "grid/grid_draw.h" nogil:
    enum: GUIDE_SIZE
    ctypedef struct Stream:
        pass
    Stream open_stream(uint64_t key, uint64_t index)
    ctypedef struct QueryLeg:
        pass
    ctypedef struct Neighborhood:
        pass
    ctypedef struct Tally:
        int p, directed, order, n_neighborhoods, reach, model_size
        count_t *window_changes
        count_t *window_starts
        const QueryLeg *query_legs
        const int64_t *legs_of_road
        count_t *pairs
        const Neighborhood *neighborhoods
        count_t *neighbor_legs
        count_t *neighbor_counts
        double *neighbor_sums
        const int64_t *fold
        const double *inner_sums
        const double *outer_sums
    ctypedef struct Law:
        const double *below
        const int16_t *guide
    ctypedef struct Draw:
        Law law
        uint64_t key
        int joint_within
        count_t few
        count_t *backlogs
    ctypedef struct WindowList:
        int16_t *ends
        count_t *counts
        count_t *starts
    ctypedef struct Interior:
        int low, high, longest
        const int64_t *shapes
        const int64_t *offsets
        const int64_t *blocks
        const void *ids
        const void *terms
        const int32_t *slots
        int64_t width
        int32_t *columns
        double *values
        count_t *visits
    ctypedef struct Tile:
        const Tally *t
        const Draw *d
        int first[2]
        int size[2]
        const count_t *trips
        const int64_t *slots
        WindowList out
        const Interior *interior
    void take_interior(const Interior *interior, WindowList windows, int64_t n)
    void draw_tile(task_pool *pool, Tile *tile)
    void finish_groups(task_pool *pool, const Tally *tally, const Draw *draw)
    void add_neighbor_visits(const Tally *tally, int index, count_t *visits)
    count_t next_binomial(Stream *stream, count_t n, double p)


cdef class ShapeSums:
    """Adds the interior's windows to `columns`, `values` and `visits`. grid_interior.h describes the arrays."""

    cdef Interior interior
    cdef tuple kept

    def __init__(self, int low, int high, shapes, offsets, blocks, ids, terms, slots, columns, values, visits):
        self.kept = shapes, offsets, blocks, ids, terms, slots, columns, values, visits
        self.interior = Interior(
            low, high, shapes.shape[1] // 2, <int64_t *>address(shapes, 8), <int64_t *>address(offsets, 8),
            <int64_t *>address(blocks, 8), address(ids, 8), address(terms, 8), <int32_t *>address(slots, 4),
            len(values) // len(visits), <int32_t *>address(columns, 4), <double *>address(values, 8),
            <count_t *>address(visits, 8),
        )

    def take(self, ends, counts, starts):
        """Adds the windows that lie in the interior, and sets their counts to 0."""
        cdef WindowList windows = WindowList(
            <int16_t *>address(ends, 2), <count_t *>address(counts, 8), <count_t *>address(starts, 8)
        )
        take_interior(&self.interior, windows, len(counts))


cdef class CornerDraws:
    """Adds to the arrays of `queries` and to `windows`, which holds the changes and then the starts."""

    cdef Tally tally
    cdef Draw draw
    cdef list kept

    def __init__(self, net, law, uint64_t key, int order, int joint_within, count_t few, windows, queries, sums):
        below = np.concatenate([[0], np.cumsum(law)])
        below /= below[len(law)]
        guide = np.searchsorted(below, np.arange(GUIDE_SIZE + 1) / <double>GUIDE_SIZE, "right") - 1
        self.kept = []
        self.draw.law.below = <double *>self.address(below, np.float64)
        self.draw.law.guide = <int16_t *>self.address(guide.astype(np.int16), np.int16)
        self.draw.key, self.draw.joint_within, self.draw.few = key, joint_within, few
        self.draw.backlogs = <count_t *>self.address(np.zeros((8, net.p + 1, net.p + 1), np.int64), np.int64)

        cdef Tally *t = &self.tally
        t.p, t.directed, t.order = net.p, net.directed, order
        t.window_changes = <count_t *>self.address(windows[0], np.int64)
        t.window_starts = <count_t *>self.address(windows[1], np.int64)
        t.query_legs = <QueryLeg *>self.address(queries.legs, np.int64)
        t.legs_of_road = <int64_t *>self.address(queries.legs_of_road, np.int64)
        t.pairs = <count_t *>self.address(queries.pairs, np.int64)
        t.n_neighborhoods = len(queries.neighborhoods)
        t.neighborhoods = <Neighborhood *>self.address(queries.neighborhoods, np.int64)
        t.neighbor_legs = <count_t *>self.address(queries.neighbor_legs, np.int64)
        t.neighbor_counts = <count_t *>self.address(queries.neighbor_counts, np.int64)
        t.neighbor_sums = <double *>self.address(queries.neighbor_sums, np.float64)
        t.reach, t.model_size = sums.reach, sums.inner.shape[1]
        t.fold = <int64_t *>self.address(sums.fold, np.int64)
        t.inner_sums = <double *>self.address(sums.inner, np.float64)
        t.outer_sums = <double *>self.address(sums.outer, np.float64)

    cdef void *address(self, array, dtype) except NULL:
        """The data of an array, which then lives as long as this object."""
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"expected a contiguous array of {np.dtype(dtype)}")
        self.kept.append(array)
        return <void *><size_t>array.ctypes.data

    def draw_tile(
        self, int i, int j, const count_t[:, :, ::1] trips, const int64_t[::1] slots, int16_t[:, ::1] ends,
        count_t[::1] counts, count_t[::1] starts, ShapeSums interior, int threads,
    ):
        """Draws the corners of the vertices from (i, j) on. Each lists its windows from its slot."""
        cdef Tile tile
        cdef task_pool pool = new_pool(threads, 0)
        tile.t, tile.d = &self.tally, &self.draw
        tile.first[0], tile.first[1], tile.size[0], tile.size[1] = i, j, trips.shape[1], trips.shape[2]
        tile.trips, tile.slots = &trips[0, 0, 0], &slots[0]
        tile.out = WindowList(&ends[0, 0], &counts[0], &starts[0])
        tile.interior = &interior.interior if interior is not None else NULL
        with nogil:
            draw_tile(&pool, &tile)
        raise_fault(&pool, None)

    def finish(self, int threads):
        """Draws the positions that the tiles put off. After that the tallies are whole."""
        cdef task_pool pool = new_pool(threads, 0)
        with nogil:
            finish_groups(&pool, &self.tally, &self.draw)
        raise_fault(&pool, None)

    def add_visits(self, int neighborhood, count_t[::1] visits):
        with nogil:
            add_neighbor_visits(&self.tally, neighborhood, &visits[0])


def binomials(uint64_t key, count_t n, double p, count_t[::1] out):
    """The sampler on its own, so that its distribution can be checked."""
    cdef Stream stream = open_stream(key, 0)
    cdef Py_ssize_t k
    with nogil:
        for k in range(out.shape[0]):
            out[k] = next_binomial(&stream, n, p)
