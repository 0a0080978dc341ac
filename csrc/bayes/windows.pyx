"""The distinct windows of trips, and the passes over each trip's own."""

import numpy as np

from libc.stdint cimport int32_t, uint8_t
from libc.stdlib cimport calloc, free

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport count_t, offset_t, segment_t
from common.trip_view cimport trip_view, view_of_copy
from covariance.row_table cimport as_table, row_table

cdef extern from "bayes/windows.h" nogil:
    enum: ROW_WORDS, MAX_ORDER, NOT_REACHED, TAKEN
    ctypedef struct bit_row:
        pass
    ctypedef struct correlation_pattern:
        row_table table
        const double* scale
        double threshold
        offset_t count
        int32_t* numbers
        segment_t* segments
        bit_row* rows
        offset_t n_rows
        double* left_out
    ctypedef struct window_set:
        offset_t count, pool_used
    ctypedef struct window_map:
        trip_view trips
        const offset_t* members
        offset_t n_members, order
        int32_t* window_of
        const offset_t* places
    ctypedef struct window_search:
        window_map map
        const correlation_pattern* pattern
        offset_t near, longest, most_entries
        window_set* sets
        offset_t parts
        const offset_t* part_starts
        uint8_t* outcomes
        int32_t* numbers
    ctypedef struct proof_job:
        window_map map
        const float* profiles
        double left_out
        double* errors
    ctypedef struct apply_job:
        window_map map
        const offset_t* starts
        const double* factors
        const double* values
        double* out
    void number_segments(correlation_pattern*, const segment_t* used, segment_t* stack)
    void fill_bit_rows(worker*, void*, offset_t, offset_t) noexcept
    void count_furthest_lags(task_pool*, const correlation_pattern*, trip_view, count_t*)
    void set_free(window_set*)
    void find_windows(task_pool*, window_search*)
    void list_windows(task_pool*, window_search*, offset_t*, offset_t*, segment_t*, count_t*, count_t*)
    void remove_trips(const window_map*, count_t*, count_t*)
    void prove_portable(worker*, void*, offset_t, offset_t) noexcept
    void prove_avx2(worker*, void*, offset_t, offset_t) noexcept
    void apply_inverse(worker*, void*, offset_t, offset_t) noexcept
    double c_markov_error "markov_error"(const float*, offset_t, double)

LARGEST_ORDER = MAX_ORDER

cdef enum:
    TRIPS_PER_TASK = 1000


cdef class CorrelationPattern:
    """Which of the segments in use are correlated by more than a threshold."""

    cdef correlation_pattern pattern
    cdef object rows
    cdef readonly object numbers  # by segment; close numbers lie close together in the network
    cdef readonly double left_out  # the largest correlation that is not above the threshold

    def __cinit__(self, table, scale, used, double threshold, int threads):
        cdef offset_t count = len(used)
        self.numbers = np.zeros(len(scale), np.int32)
        self.numbers[used] = -1
        # Room for the longest that each row could be. Pages that are never written take no memory.
        words = np.minimum(np.diff(table.offsets)[used], count // 64 + 1)
        self.rows = np.empty((count + 2 + int(words.sum()) // ROW_WORDS) * sizeof(bit_row), np.uint8)
        segments, stack = np.empty((2, count + 1), np.int32)
        left_out = np.zeros(threads)
        self.pattern = correlation_pattern(
            as_table(table), <double*>address(scale, 8), threshold, count, <int32_t*>address(self.numbers, 4),
            <segment_t*>address(segments, 4), <bit_row*>((<size_t>address(self.rows, 1) + 127) // 128 * 128),
            count + 1, <double*>address(left_out, 8),
        )
        number_segments(&self.pattern, <segment_t*>address(used, 4), <segment_t*>address(stack, 4))
        cdef task_pool pool = new_pool(threads, 0)
        with nogil:
            run_ranges(&pool, fill_bit_rows, &self.pattern, count, 256)
        raise_fault(&pool, None)
        self.left_out = left_out.max()

    def furthest_lags(self, trips):
        """For each lag from 1 on, how many traversals are correlated with the one that far back and none before."""
        counts = np.zeros(np.diff(trips.offsets).max(initial=1), np.int64)
        cdef task_pool pool = new_pool(1, 0)
        count_furthest_lags(&pool, &self.pattern, view_of_copy(trips), <count_t*>address(counts, 8))
        raise_fault(&pool, None)
        return counts


cdef class WindowMap:
    """Knows the window of each traversal of the trips that `find` last took."""

    cdef object trips, window_of, places
    cdef readonly offset_t order

    def __init__(self, trips):
        self.trips, self.window_of = trips, np.empty(len(trips.segments), np.int32)
        self.places = np.empty(len(trips), np.int64)

    cdef window_map of(self, members) except *:
        return window_map(view_of_copy(self.trips), <offset_t*>address(members, 8), len(members), self.order,
                          <int32_t*>address(self.window_of, 4), <offset_t*>address(self.places, 8))

    def find(self, members, offset_t order, offset_t near, CorrelationPattern pattern, offset_t longest,
             offset_t most_entries, int threads, int vector):
        """Takes trips until their windows' blocks have about `most_entries` entries, or twice that on threads.

        Returns the trips taken, those not reached, and the windows' offsets, segments, counts and starts.
        A trip that needs a window of more than `longest` segments is in neither list.
        """
        self.order = order
        outcomes = np.zeros(len(members), np.uint8)
        cdef offset_t k, parts = min(threads, 1 + len(members) // TRIPS_PER_TASK)
        before = np.concatenate([[0], np.cumsum(np.diff(self.trips.offsets)[members])])
        self.places[members] = before[: len(members)]
        part_starts = np.searchsorted(before, np.arange(parts + 1) * before[len(members)] // parts)
        cdef task_pool pool = new_pool(threads, vector)
        cdef window_search search = window_search(
            self.of(members), NULL, near, longest, most_entries,
            NULL, parts, <offset_t*>address(part_starts, 8), <uint8_t*>address(outcomes, 1), NULL,
        )
        if pattern is not None:
            search.pattern = &pattern.pattern
        search.sets = <window_set*>calloc(parts, sizeof(window_set))
        if search.sets == NULL:
            raise MemoryError
        try:
            with nogil:
                find_windows(&pool, &search)
            raise_fault(&pool, None)
            places, numbers = np.zeros(longest + 2, np.int64), np.empty(search.sets.count, np.int32)
            offsets, segments = np.zeros(len(numbers) + 1, np.int64), np.empty(search.sets.pool_used, np.int32)
            counts, starts = np.empty((2, len(numbers)), np.int64)
            search.numbers = <int32_t*>address(numbers, 4)
            list_windows(&pool, &search, <offset_t*>address(places, 8), <offset_t*>address(offsets, 8),
                         <segment_t*>address(segments, 4), <count_t*>address(counts, 8), <count_t*>address(starts, 8))
            raise_fault(&pool, None)
            return members[outcomes == TAKEN], members[outcomes == NOT_REACHED], offsets, segments, counts, starts
        finally:
            for k in range(parts):
                set_free(&search.sets[k])
            free(search.sets)

    def errors(self, members, profiles, double left_out, int threads, int vector):
        """The bound on each trip's error, or -1 where one window makes it exact."""
        result = np.empty(len(members))
        cdef proof_job job = proof_job(self.of(members), <float*>address(profiles, 4), left_out,
                                       <double*>address(result, 8))
        cdef task_pool pool = new_pool(threads, vector)
        with nogil:
            run_ranges(&pool, prove_avx2 if vector else prove_portable, &job, job.map.n_members, TRIPS_PER_TASK)
        raise_fault(&pool, None)
        return result

    def first_windows(self, members):
        return self.window_of[self.places[members]]

    def remove(self, members, counts, starts):
        """Takes these trips out of the windows' counts and starts."""
        cdef window_map map = self.of(members)
        remove_trips(&map, <count_t*>address(counts, 8), <count_t*>address(starts, 8))

    def apply(self, members, starts, factors, values, out, int threads):
        cdef apply_job job = apply_job(self.of(members), <offset_t*>address(starts, 8), <double*>address(factors, 8),
                                       <double*>address(values, 8), <double*>address(out, 8))
        cdef task_pool pool = new_pool(threads, 0)
        with nogil:
            run_ranges(&pool, apply_inverse, &job, job.map.n_members, TRIPS_PER_TASK // 10)
        raise_fault(&pool, None)


def markov_error(profile, offset_t order, double far):
    return c_markov_error(<float*>address(profile, 4), order, far)
