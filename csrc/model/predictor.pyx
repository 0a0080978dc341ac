"""The travel time model's predictions, for a batch of routes or for one. `forecast.h` has the arithmetic.

`routes` is an `etafast.model.roads.Routes`. `fits` gives, for each route, which of the model's fits to use.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.string cimport memset

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, thread_scratch, worker

cdef extern from "model/forecast.h" nogil:
    enum:
        SCOPES, AXES, ROUTE_AXES, FEATURES, MAX_TERMS, MAX_SPLITS, BLOCK, LAGS, TRIP_FEATURES, CLASSES, KINDS
        LENGTH_CLASSES, DAY_HOURS
    const char* scope_names
    const char* axis_names
    const char* feature_names
    ctypedef struct network:
        int64_t n_segments, fits
        const int32_t *clusters
        const int32_t *classes
        const int64_t *turns
        const int64_t *first_turns
        const double *users
        const double *followers
        const double *lengths
        const double *sure_lengths
        const double *router_paces
        double unit, pace, router_pace
    ctypedef struct route:
        int64_t n
        const int32_t *segments
        const int32_t *classes
        const double *lengths
        const double *router_times
    ctypedef struct traversal:
        int32_t* groups
        double* places
        double base
    ctypedef struct effects:
        int n_terms, fits
        const int32_t *terms
        const int32_t *knots
        const double *spacings
        const double *limits
        const int64_t *starts
        const float *values
    ctypedef struct reader:
        pass
    ctypedef struct split:
        pass
    ctypedef struct segment_row:
        pass
    ctypedef struct calibration:
        pass
    ctypedef struct totals:
        double expected, date_factor
    ctypedef struct pair_sums:
        double* products
    ctypedef struct forest:
        int64_t n_trees, n_splits
        const split *splits
        const float *leaves
    ctypedef struct link_model:
        network roads
        effects curves
        forest trees
        const segment_row *segments
        const double *usual_factors
        const double *hour_factors
        double law_seconds, law_variance, law_slope, unseen_factor, shortest_trip
        int vector
    route part_of(const route*, int64_t begin, int64_t end)
    size_t scratch_bytes(int64_t n)
    void read_clock(double clock, double* places)
    double length_ratio(const network*, const route*)
    int knows_date(const reader*, double clock)
    void describe_route(const network*, const route*, int fit, traversal* rows)
    void open_reader(reader*, const effects*, int fit)
    void walk_forest(const forest*, const int8_t* features, int64_t stride, int64_t n, float* sums, int vector)
    void expect_alone(const link_model*, reader*, const route*, int64_t i, double clock, int with_date,
                      double* seconds, double* variance)
    void expect_route(const link_model*, const route*, double departure, int fit, void* scratch, totals*,
                      double* seconds, double* alone, int8_t* features, int64_t stride)
    void total_route(const link_model*, const route*, int fit, const double* seconds, totals*, double* variances)
    void add_to_pairs(pair_sums*, double value)
    double trip_features(const totals*, const double* correlations, double* x)
    void calibrate_route(const calibration*, const totals*, double* figures)

SCOPE_NAMES, AXIS_NAMES = scope_names.decode().split(), axis_names.decode().split()
FEATURE_NAMES = feature_names.decode().split()
TERM_LIMIT, SPLIT_LIMIT = MAX_TERMS, MAX_SPLITS
N_LAGS, N_TRIP_FEATURES, N_CLASSES, N_KINDS = LAGS, TRIP_FEATURES, CLASSES, KINDS
N_LENGTH_CLASSES, N_DAY_HOURS = LENGTH_CLASSES, DAY_HOURS

cdef double LONGEST = 1e9
LONGEST_METRES = LONGEST

cdef enum:
    ROWS_A_TASK = 4096  # a multiple of BLOCK

cdef struct batch:  # What the tasks share. Each reads and writes only some of the arrays.
    const link_model* model
    const network* roads
    const forest* trees
    route rows
    int64_t longest, stride
    bint with_date
    const int64_t* offsets
    const int32_t* fits
    const double* clocks
    totals* sums
    double* seconds
    double* alone
    double* variances
    double* places
    int32_t* groups
    int8_t* features
    float* boosts


ctypedef void (*task)(worker*, void*, int64_t, int64_t) noexcept nogil


cdef route rows_of(segments, classes, lengths, router_times) except *:
    return route(len(segments), <int32_t*>address(segments, 4), <int32_t*>address(classes, 4),
                 <double*>address(lengths, 8), <double*>address(router_times, 8))


cdef int for_each_route(task function, batch* job, routes, fits, int threads) except -1:
    job.rows = rows_of(routes.segments, routes.classes, routes.lengths, routes.router_times)
    job.offsets, job.clocks = <int64_t*>address(routes.offsets, 8), <double*>address(routes.departures, 8)
    job.fits, job.longest = <int32_t*>address(fits, 4), np.diff(routes.offsets).max(initial=0)
    cdef int64_t n = len(routes.offsets) - 1
    return in_ranges(function, job, n, ROWS_A_TASK * n // (job.rows.n + n + 1), threads, 0)


cdef int in_ranges(task function, batch* job, int64_t count, int64_t grain, int threads, int vector) except -1:
    cdef task_pool pool = new_pool(threads, vector)
    with nogil:
        run_ranges(&pool, function, job, count, grain)
    return raise_fault(&pool, None)


cdef void describe_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    cdef traversal* rows = <traversal*>thread_scratch(self, scratch_bytes(job.longest))
    cdef route r
    cdef int64_t k, i, j, row
    for k in range(begin, end if rows else begin):
        r = part_of(&job.rows, job.offsets[k], job.offsets[k + 1])
        describe_route(job.roads, &r, 0, rows)
        for i in range(r.n):
            row = job.offsets[k] + i
            job.seconds[row], job.groups[row] = rows[i].base, rows[i].groups[SCOPES - 1]
            for j in range(ROUTE_AXES):
                job.places[j * job.rows.n + row] = rows[i].places[j]


cdef void expect_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    cdef void* scratch = thread_scratch(self, scratch_bytes(job.longest))
    cdef route r
    cdef int64_t k, row
    for k in range(begin, end if scratch else begin):
        row = job.offsets[k]
        r = part_of(&job.rows, row, job.offsets[k + 1])
        expect_route(job.model, &r, job.clocks[k], job.fits[k] if job.fits else 0, scratch, job.sums + k,
                     job.seconds + row, job.alone + row if job.alone else NULL,
                     job.features + row if job.features else NULL, job.stride)


cdef void total_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    cdef route r
    cdef int64_t k, row
    for k in range(begin, end):
        row = job.offsets[k]
        r = part_of(&job.rows, row, job.offsets[k + 1])
        total_route(job.model, &r, job.fits[k] if job.fits else 0, job.seconds + row, job.sums + k,
                    job.variances + row)


cdef void usual_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    cdef reader terms
    cdef int64_t i
    open_reader(&terms, &job.model.curves, 0)
    for i in range(begin, end):
        expect_alone(job.model, &terms, &job.rows, i, job.clocks[i], job.with_date, job.seconds + i, job.variances + i)


cdef void length_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    cdef route r
    cdef int64_t k
    for k in range(begin, end):
        r = part_of(&job.rows, job.offsets[k], job.offsets[k + 1])
        job.places[k] = length_ratio(job.roads, &r)


cdef void boost_task(worker* self, void* data, int64_t begin, int64_t end) noexcept nogil:
    cdef batch* job = <batch*>data
    walk_forest(job.trees, job.features + begin, job.stride, end - begin, job.boosts + begin, self.pool.vector)


cdef class Network:
    """The roads, with `users` and `followers` as `routes.h` describes them."""

    cdef network roads
    cdef object arrays

    def __init__(self, roads, users, followers):
        first_turns = np.searchsorted(roads.turns >> 32, np.arange(len(roads.labels) + 1))
        self.arrays = roads.clusters, roads.classes, roads.turns, roads.lengths, roads.router_paces
        self.arrays += roads.sure_lengths, first_turns, users, followers
        self.roads = network(
            len(roads.labels), users.shape[1], <int32_t*>address(roads.clusters, 4),
            <int32_t*>address(roads.classes, 4), <int64_t*>address(roads.turns, 8),
            <int64_t*>address(first_turns, 8), <double*>address(users, 8), <double*>address(followers, 8),
            <double*>address(roads.lengths, 8), <double*>address(roads.sure_lengths, 8),
            <double*>address(roads.router_paces, 8), roads.unit, roads.pace, roads.router_pace,
        )

    def describe(self, routes, int threads):
        """Each traversal's turn, its place on each route axis, and its seconds at the median pace."""
        cdef batch job
        n = len(routes.segments)
        turns, places, base = np.empty(n, np.int32), np.empty((ROUTE_AXES, n)), np.empty(n)
        job.roads, job.groups = &self.roads, <int32_t*>address(turns, 4)
        job.places, job.seconds = <double*>address(places, 8), <double*>address(base, 8)
        for_each_route(describe_task, &job, routes, None, threads)
        return turns, places, base


cdef forest forest_of(splits, leaves) except *:
    return forest(len(leaves), leaves.shape[1] - 1, <split*>address(splits, 1), <float*>address(leaves, 4))


cdef class Predictor:
    """A `LinkModel`. `segments` has the fields of a `segment_row` for each segment and fit."""

    cdef link_model model
    cdef object arrays

    def __init__(self, Network roads, links, segments, splits, int vector):
        curves, law = links.effects, links.law
        self.arrays = roads, curves, links.limits, segments, splits, links.forest, links.usual_factors
        self.arrays += (links.hour_factors,)
        self.model = link_model(
            roads.roads,
            effects(len(curves.terms), curves.values.shape[1], <int32_t*>address(curves.terms, 4),
                    <int32_t*>address(curves.knots, 4), <double*>address(curves.spacings, 8),
                    <double*>address(links.limits, 8), <int64_t*>address(curves.starts, 8),
                    <float*>address(curves.values, 4)),
            forest_of(splits, links.forest.leaves), <segment_row*>address(segments, 8),
            <double*>address(links.usual_factors, 8), <double*>address(links.hour_factors, 8),
            law.seconds, law.variance, law.slope, links.unseen_factor,
            links.shortest_trip, vector,
        )

    def expect(self, routes, int threads, fits=None, alone=None, features=None):
        """Each traversal's seconds, and the start of each route's totals. Fills the arrays that are given."""
        cdef batch job
        seconds, sums = np.empty(len(routes.segments)), np.zeros((len(routes.offsets) - 1, sizeof(totals) // 8))
        job.model, job.seconds, job.sums = &self.model, <double*>address(seconds, 8), <totals*>address(sums, 8)
        job.alone, job.features = <double*>address(alone, 8), <int8_t*>address(features, 1)
        job.stride = 0 if features is None else features.shape[1]
        for_each_route(expect_task, &job, routes, fits, threads)
        return seconds, sums

    def total(self, routes, seconds, sums, int threads, fits=None):
        """Completes `sums` for traversals of these seconds, and returns the variance of each."""
        cdef batch job
        variances = np.empty(len(seconds))
        job.model, job.seconds, job.sums = &self.model, <double*>address(seconds, 8), <totals*>address(sums, 8)
        job.variances = <double*>address(variances, 8)
        for_each_route(total_task, &job, routes, fits, threads)
        return variances

    def length_ratios(self, routes, int threads):
        """Each route's length over that of the same segments in the history, or NaN."""
        cdef batch job
        ratios = np.empty(len(routes.offsets) - 1)
        job.roads, job.places = &self.model.roads, <double*>address(ratios, 8)
        for_each_route(length_task, &job, routes, None, threads)
        return ratios

    def knows_date(self, double clock):
        """Whether the history had trips near this time."""
        cdef reader terms
        open_reader(&terms, &self.model.curves, 0)
        return bool(knows_date(&terms, clock))

    def usual(self, segments, lengths, clocks, bint with_date, int threads):
        """The seconds and the variance of each traversal, taken alone."""
        cdef batch job
        seconds, variances = np.empty(len(segments)), np.empty(len(segments))
        job.model, job.rows, job.with_date = &self.model, rows_of(segments, None, lengths, None), with_date
        job.clocks, job.seconds = <double*>address(clocks, 8), <double*>address(seconds, 8)
        job.variances = <double*>address(variances, 8)
        in_ranges(usual_task, &job, len(segments), ROWS_A_TASK, threads, 0)
        return seconds, variances

    def route(self, list segments not None, list lengths, double departure, bytes calibrations not None,
              bint with_rows):
        """All three steps for one route, whose `segments` are the model's numbers.

        Returns eta, std, lower and upper; its length ratio; and if `with_rows` the last three fields of its
        `Forecast`. Raises ValueError for a length that is not from 0 to `LONGEST_METRES`.
        """
        cdef int64_t i, n = len(segments)
        cdef double* seconds = <double*>PyMem_Malloc(32 * n + scratch_bytes(n))
        if not seconds:
            raise MemoryError()
        cdef double* variances = seconds + n
        cdef double* metres = seconds + 2 * n
        cdef int32_t* numbers = <int32_t*>(seconds + 3 * n)
        cdef route r = route(n, numbers, NULL, NULL, NULL)
        cdef const calibration* by_kind = <const calibration*><const char*>calibrations
        cdef double[4] figures
        cdef totals sums
        if lengths is not None:
            r.lengths = metres
        try:
            for i in range(n):
                numbers[i] = segments[i]
                if lengths is not None:
                    metres[i] = lengths[i]
                    if not 0 <= metres[i] <= LONGEST:
                        raise ValueError(metres[i])
            expect_route(&self.model, &r, departure, 0, seconds + 4 * n, &sums, seconds, NULL, NULL, 0)
            total_route(&self.model, &r, 0, seconds, &sums, variances)
            calibrate_route(by_kind, &sums, figures)
            found = (figures[0], figures[1], figures[2], figures[3]), length_ratio(&self.model.roads, &r)
            if not with_rows:
                return *found, None
            for i in range(n):
                seconds[i] *= figures[0] / sums.expected
                variances[i] *= (figures[0] / sums.expected) ** 2
            return *found, (copy_of(seconds, n), copy_of(variances, n), np.array([sums.date_factor]))
        finally:
            PyMem_Free(seconds)


cdef copy_of(const double* values, int64_t n):
    return np.frombuffer(bytearray((<const char*>values)[: 8 * n]))


def calibrate(const double[:, ::1] sums, bytes calibrations not None):
    """Rows of eta, std, lower and upper for routes with these totals."""
    cdef const calibration* by_kind = <const calibration*><const char*>calibrations
    cdef double[:, ::1] figures = np.empty((sums.shape[0], 4))
    cdef int64_t k
    with nogil:
        for k in range(sums.shape[0]):
            calibrate_route(by_kind, <const totals*>&sums[k, 0], &figures[k, 0])
    return np.ascontiguousarray(np.asarray(figures).T)


def calibration_features(const double[:, ::1] sums, const double[::1] correlations):
    """A row of features for each route, and the deviation of its log time by the noise model."""
    cdef double[:, ::1] features = np.empty((sums.shape[0], TRIP_FEATURES))
    cdef double[::1] spreads = np.empty(sums.shape[0])
    cdef int64_t k
    for k in range(sums.shape[0]):
        spreads[k] = trip_features(<const totals*>&sums[k, 0], &correlations[0], &features[k, 0])
    return np.asarray(features), np.asarray(spreads)


def pair_products(const int64_t[::1] offsets, const double[::1] values):
    """Each trip's totals of v_i·v_j: over i = j, over each lag, and over all other pairs."""
    cdef double[:, ::1] products = np.empty((offsets.shape[0] - 1, LAGS + 2))
    cdef pair_sums pairs
    cdef int64_t k, i
    for k in range(products.shape[0]):
        memset(&pairs, 0, sizeof(pairs))
        for i in range(offsets[k], offsets[k + 1]):
            add_to_pairs(&pairs, values[i])
        for i in range(LAGS + 2):
            products[k, i] = pairs.products[i]
    return np.asarray(products)


def new_features(int64_t n):
    """Room for the features of n traversals, a column each, and for the block that may be read past them."""
    return np.zeros((FEATURES, n + BLOCK), np.int8)


def boost(splits, leaves, features, boosts, int threads, int vector):
    """Adds to `boosts` the leaves that each traversal reaches. `features` come from `new_features`."""
    cdef forest trees = forest_of(splits, leaves)
    cdef batch job
    job.trees, job.features, job.stride = &trees, <int8_t*>address(features, 1), features.shape[1]
    job.boosts = <float*>address(boosts, 4)
    in_ranges(boost_task, &job, min(len(boosts), job.stride - BLOCK), ROWS_A_TASK, threads, vector)


def hours(int axis, const double[::1] clocks):
    """The place of each clock reading on a time axis."""
    cdef double[::1] out = np.empty(len(clocks))
    cdef double[AXES] places
    cdef int64_t i
    for i in range(len(clocks)):
        read_clock(clocks[i], places)
        out[i] = places[axis]
    return np.asarray(out)
