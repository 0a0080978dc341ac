"""Learns chains of segments, and stores trips as runs along them."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, run_tasks, task_pool, worker
from common.scalars cimport count_t, segment_t
from common.trip_view cimport trip_view, view_of
from counting.runs cimport CHAIN_MARGIN, PACK_SLACK, run_source, source_of

cdef extern from "counting/chain_learning.h" nogil:
    enum:
        SAMPLE_BLOCK
    ctypedef struct ballot:
        pass
    ctypedef struct chain_link:
        pass
    double link_segments(task_pool*, trip_view, count_t sample, ballot*, uint32_t* scratch, chain_link*)
    count_t string_chains(
        count_t n, const ballot*, const chain_link*, uint32_t* scratch, uint32_t* codes, segment_t* members,
        uint32_t* starts
    )

cdef extern from "counting/run_store.h" nogil:
    ctypedef struct store_job:
        run_source source
        const count_t* first_trips
        count_t* run_counts
        uint32_t* codes
        uint8_t* lengths
    ctypedef struct decode_job:
        run_source source
        segment_t* ids
    void store_trips(worker*, void* job, int64_t task) noexcept
    void decode_trips(worker*, void* job, int64_t begin, int64_t end) noexcept
    void count_stored(const run_source*, count_t* steps, count_t* counts)


def learn_chains(trips, count_t sample, double least_run):
    """Codes, members, starts and the mean run; or None where runs would be shorter than `least_run`."""
    cdef trip_view view = view_of(trips)
    if view.n_traversals < SAMPLE_BLOCK or view.n_segments == 0:
        return None
    cdef task_pool pool = new_pool(1, 0)
    cdef count_t n = view.n_segments, count
    cdef double mean_run
    cdef uint8_t[::1] ballots = np.zeros(n * sizeof(ballot), np.uint8), links = np.empty(n * sizeof(chain_link), np.uint8)
    cdef uint32_t[::1] scratch = np.empty(3 * n, np.uint32)
    with nogil:
        mean_run = link_segments(&pool, view, sample, <ballot*>&ballots[0], &scratch[0], <chain_link*>&links[0])
    raise_fault(&pool, trips)
    if mean_run < least_run:
        return None
    codes, starts = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
    members = np.zeros(n + CHAIN_MARGIN, np.int32)
    cdef uint32_t[::1] codes_view = codes, starts_view = starts
    cdef segment_t[::1] members_view = members
    with nogil:
        count = string_chains(
            n, <ballot*>&ballots[0], <chain_link*>&links[0], &scratch[0], &codes_view[0], &members_view[0], &starts_view[0]
        )
    return (codes, members, starts[: count + 1].copy(), mean_run) if count else None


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
    cdef decode_job job = decode_job(source_of(runs), <segment_t*>address(ids, 4))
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
