"""The observed traversals of a live model, and their pooling for each route."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker

cdef extern from "live/pooling.h" nogil:
    enum: MAX_POOLS
    ctypedef struct recent_row:
        double end
        int32_t node
        float residual, weight
    ctypedef struct recent_trip:
        recent_row* rows
        int64_t count
    ctypedef struct event:
        double end
    ctypedef struct timeline:
        event* events
    ctypedef struct road_node:
        timeline seen
    ctypedef struct recent_rows:
        road_node* nodes
        recent_trip* trips
        int64_t n_nodes, n_trips, n_rows
    ctypedef struct pooling_job:
        const recent_rows* store
        int levels, bins
        const double* ages
        int like_days
        const double* day_weights
        double same_hour
        const double* variances
        double driver_variance, under_way, first_weight, last_weight, usual_deviations
        int today
        double unrest
        int64_t city_samples, route_samples, group_samples
        const int64_t* offsets
        const int32_t* segments
        const double* shares
        const double* novelties
        const double* departures
        const double* since
        const double* until
        const double* middles
        const int32_t* own_trips
        double* means
        double* noise
        double* overlaps
        double* scatter
        double* factors
    bint add_node(recent_rows*, int32_t, int32_t)
    bint add_trip(recent_rows*)
    bint add_rows(
        recent_rows*, int64_t, const int32_t*, const uint32_t*, const int32_t*, const double*, const float*, const float*
    )
    int64_t ended_by(const timeline*, double)
    void free_rows(recent_rows*)
    void pool_routes(worker*, void*, int64_t, int64_t) noexcept


cdef class RowStore:
    """Rows by trip and by time, on a tree of roads whose node 0 is the city. `add` must run alone."""

    cdef recent_rows store
    cdef int levels

    def __init__(self, const int32_t[::1] parents, const int32_t[::1] levels):
        cdef int64_t node
        self.levels = levels[0] + 1
        for node in range(len(parents)):
            if not add_node(&self.store, parents[node], levels[node]):
                raise MemoryError

    def __dealloc__(self):
        free_rows(&self.store)

    def __len__(self):
        return self.store.n_rows

    def grow(self, int64_t n_nodes, int64_t n_trips):
        """Adds empty trips, and segments that are in no group but the city, until there are this many."""
        while self.store.n_nodes < n_nodes:
            if not add_node(&self.store, 0, 0):
                raise MemoryError
        while self.store.n_trips < n_trips:
            if not add_trip(&self.store):
                raise MemoryError

    def add(self, trips, hashes, nodes, ends, residuals, weights):
        """Adds rows that are in order of end, then hash. Those already here are passed over."""
        cdef int64_t count = len(ends)
        cdef const int32_t* trip = <int32_t*>address(trips, 4)
        cdef const uint32_t* hash = <uint32_t*>address(hashes, 4)
        cdef const int32_t* node = <int32_t*>address(nodes, 4)
        cdef const double* end = <double*>address(ends, 8)
        cdef const float* residual = <float*>address(residuals, 4)
        cdef const float* weight = <float*>address(weights, 4)
        cdef bint ok
        with nogil:
            ok = add_rows(&self.store, count, trip, hash, node, end, residual, weight)
        if not ok:
            raise MemoryError("not enough memory for the observed rows")

    def ends_before(self, const double[::1] times, int64_t skipped):
        """For each time, the end of the latest row by then but for `skipped` rows, or -inf."""
        result = np.empty(len(times))
        cdef double[::1] ends = result
        cdef const timeline* city = &self.store.nodes[0].seen
        cdef int64_t i, place
        for i in range(len(times)):
            place = ended_by(city, times[i]) - 1 - skipped
            ends[i] = city.events[place].end if place >= 0 else -INFINITY
        return result

    def count_by(self, double time):
        """How many rows had ended by this time."""
        return ended_by(&self.store.nodes[0].seen, time)

    def rows(self):
        """The trips, nodes, ends, residuals and weights of all rows."""
        columns = [np.empty(self.store.n_rows, kind) for kind in (np.int32, np.int32, float, np.float32, np.float32)]
        cdef int32_t[::1] trips = columns[0], nodes = columns[1]
        cdef double[::1] ends = columns[2]
        cdef float[::1] residuals = columns[3], weights = columns[4]
        cdef int64_t k, i, place = 0
        cdef recent_row row
        with nogil:
            for k in range(self.store.n_trips):
                for i in range(self.store.trips[k].count):
                    row = self.store.trips[k].rows[i]
                    trips[place], nodes[place], ends[place] = <int32_t>k, row.node, row.end
                    residuals[place], weights[place] = row.residual, row.weight
                    place += 1
        return tuple(columns)

    def pool(self, rule, offsets, segments, shares, novelties, departures, since, until, middles, own_trips, int threads):
        """The means, noise, overlaps, scatter and factors of pooling.h, for each route."""
        cdef int bins = len(rule.variances), pools = self.levels * bins + 1
        cdef int64_t n = len(departures)
        if pools > MAX_POOLS:
            raise ValueError(f"{pools} pools are more than {MAX_POOLS}")
        ages, variances, day_weights = [np.array(x, float) for x in (rule.ages, rule.variances, rule.day_weights)]
        (means, noise), factors = np.zeros((2, n, pools)), np.ones(n)
        overlaps, scatter = np.zeros((n, self.levels + 2, pools + 1, pools + 1)), np.zeros((n, 2, bins))
        cdef pooling_job job = pooling_job(
            &self.store, self.levels, bins, <double*>address(ages, 8), len(day_weights),
            <double*>address(day_weights, 8), rule.same_hour, <double*>address(variances, 8),
            rule.driver_variance, rule.under_way, rule.end_weights[0], rule.end_weights[1], rule.usual_deviations,
            rule.today, rule.unrest, rule.city_samples, rule.route_samples, rule.group_samples,
            <int64_t*>address(offsets, 8), <int32_t*>address(segments, 4), <double*>address(shares, 8),
            <double*>address(novelties, 8), <double*>address(departures, 8), <double*>address(since, 8),
            <double*>address(until, 8), <double*>address(middles, 8),
            <int32_t*>address(own_trips, 4), <double*>address(means, 8), <double*>address(noise, 8),
            <double*>address(overlaps, 8), <double*>address(scatter, 8), <double*>address(factors, 8),
        )
        cdef task_pool pool = new_pool(threads, 0)
        with nogil:
            run_ranges(&pool, pool_routes, &job, n, 16)
        raise_fault(&pool, None)
        return means, noise, overlaps, scatter, factors
