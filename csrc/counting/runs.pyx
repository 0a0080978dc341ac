"""Learns the usual successors of segments, as chains or as a forest, and stores trips as runs along chains."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, run_tasks, task_pool, worker
from common.scalars cimport count_t, segment_t
from common.trip_view cimport trip_view, view_of
from counting.runs cimport CHAIN_MARGIN, PACK_SLACK, forest_of, run_source, segment_forest, source_of

cdef extern from "counting/chain_learning.h" nogil:
    enum:
        SAMPLE_BLOCK
    ctypedef struct ballot:
        pass
    void vote(task_pool*, const trip_view*, count_t sample, ballot*)
    count_t string_chains(
        const trip_view*, const ballot*, uint32_t* scratch, uint32_t* codes, segment_t* members, uint32_t* starts,
        double* mean_run,
    )

cdef extern from "pairs/forest.h" nogil:
    void grow_forest(const trip_view*, const ballot*, uint32_t* scratch, segment_forest*)

cdef extern from "counting/run_store.h" nogil:
    ctypedef struct store_job:
        run_source source
        const count_t* first_trips
        count_t* run_counts
        uint32_t* codes
        uint8_t* lengths
    ctypedef struct decode_job:
        run_source source
        uint32_t* ids
    void store_trips(worker*, void* job, int64_t task) noexcept
    void decode_trips(worker*, void* job, int64_t begin, int64_t end) noexcept
    void count_stored(const run_source*, count_t* steps, count_t* counts)


LEAST_SAMPLE = SAMPLE_BLOCK


def cast_votes(trips, count_t sample):
    """The segments' ballots, as bytes. The trips have at least LEAST_SAMPLE traversals."""
    cdef trip_view view = view_of(trips)
    cdef task_pool pool = new_pool(1, 0)
    ballots = np.zeros(2 * view.n_segments * sizeof(ballot), np.uint8)
    cdef ballot* own = <ballot*>address(ballots, 1)
    with nogil:
        vote(&pool, &view, sample, own)
    raise_fault(&pool, trips)
    return ballots


def chains_from(trips, const uint8_t[::1] ballots):
    """The fields of a Chains. The count is 0 where there are too many chains to code."""
    cdef trip_view view = view_of(trips)
    cdef count_t n = view.n_segments, count
    cdef double mean_run
    codes, members, starts = np.empty(n, np.uint32), np.zeros(n + CHAIN_MARGIN, np.int32), np.empty(n + 1, np.uint32)
    cdef uint32_t[::1] scratch = np.empty(4 * n, np.uint32), codes_view = codes, starts_view = starts
    cdef segment_t[::1] members_view = members
    with nogil:
        count = string_chains(
            &view, <ballot*>&ballots[0], &scratch[0], &codes_view[0], &members_view[0], &starts_view[0], &mean_run
        )
    return count, codes, members, starts[: count + 1].copy(), mean_run


def fill_forest(trips, const uint8_t[::1] ballots, forest):
    """Fills the arrays of a Forest, and returns its count and mean leg."""
    cdef trip_view view = view_of(trips)
    cdef segment_forest own = forest_of(forest)
    cdef uint32_t[::1] scratch = np.zeros(3 * view.n_segments, np.uint32)
    with nogil:
        grow_forest(&view, <ballot*>&ballots[0], &scratch[0], &own)
    return own.count, own.mean_leg


def store_runs(runs, first_trips, int threads, int vector):
    """Each trip's first run, and the runs' codes and lengths. The trips' offsets must be our own copy."""
    offsets = np.zeros(len(runs.trips) + 1, np.int64)
    codes, lengths = np.empty(runs.n_traversals, np.uint32), np.empty(runs.n_traversals, np.uint8)
    cdef store_job job = store_job(
        source_of(runs), <count_t*>address(first_trips, 8), <count_t*>address(offsets, 8) + 1,
        <uint32_t*>address(codes, 4), <uint8_t*>address(lengths, 1),
    )
    cdef task_pool pool = new_pool(threads, vector)
    cdef count_t n_tasks = len(first_trips) - 1
    with nogil:
        run_tasks(&pool, store_trips, &job, n_tasks)
    raise_fault(&pool, runs.trips)
    np.cumsum(offsets, out=offsets)
    written = [slice(at, at + size) for at, size in zip(runs.trips.offsets[first_trips], np.diff(offsets[first_trips]))]
    return offsets, *[
        np.concatenate([array[part] for part in written] + [np.zeros(PACK_SLACK, array.dtype)]) for array in (codes, lengths)
    ]


def stored_ids(runs, int threads):
    """The ids of trips whose runs are stored."""
    ids = np.empty(runs.n_traversals, np.int32)
    cdef decode_job job = decode_job(source_of(runs), <uint32_t*>address(ids, 4))
    cdef task_pool pool = new_pool(threads, 0)
    with nogil:
        run_ranges(&pool, decode_trips, &job, job.source.trips.n_trips, 1 << 14)
    raise_fault(&pool, None)
    return ids


def stored_counts(runs):
    """The segment counts of trips whose runs are stored."""
    cdef run_source source = source_of(runs)
    counts = np.empty(source.trips.n_segments, np.int64)
    cdef count_t[::1] steps = np.zeros(len(counts) + 1, np.int64), out = counts
    with nogil:
        count_stored(&source, &steps[0], &out[0])
    return counts
