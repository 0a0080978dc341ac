"""Questions about a few segments, answered from an index of runs. Segments come as rising, distinct codes."""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t

from counting.chains cimport chain_set, chains_of
from common.scalars cimport count_t, offset_t
from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, task_pool

cdef extern from "counting/overlaps.h" nogil:
    ctypedef struct run_index:
        const offset_t* offsets
        const uint64_t* runs
        int bits
    ctypedef struct code_list:
        const uint32_t* codes
        count_t count
    ctypedef struct span:
        pass
    int place_bits(const chain_set*)
    void query_sizes(const run_index*, code_list, count_t* all, count_t* fewest)
    count_t find_spans(const run_index*, code_list, span*)
    count_t find_covering(const run_index*, code_list, count_t* trips)
    void count_overlaps(task_pool*, span*, count_t count, count_t n_trips, count_t m, count_t* table)


cdef run_index index_of(index) except *:
    cdef chain_set chains = chains_of(index.chains)
    return run_index(<offset_t*>address(index.offsets, 8), <uint64_t*>address(index.runs, 8), place_bits(&chains))


def spans_on(index, codes):
    """A row (trip, begin, end) for each run that holds the segments codes[begin:end]."""
    cdef run_index runs = index_of(index)
    cdef code_list wanted = code_list(<uint32_t*>address(codes, 4), len(codes))
    cdef count_t most, fewest, count
    query_sizes(&runs, wanted, &most, &fewest)
    spans = np.empty((most, 3), np.int64)
    cdef span* out = <span*>address(spans, 8)
    with nogil:
        count = find_spans(&runs, wanted, out)
    return spans[:count]


def covering_trips(index, codes):
    """The trips that use all these segments, of which there is at least one."""
    cdef run_index runs = index_of(index)
    cdef code_list wanted = code_list(<uint32_t*>address(codes, 4), len(codes))
    cdef count_t most, fewest, count
    query_sizes(&runs, wanted, &most, &fewest)
    trips = np.empty(fewest, np.int64)
    cdef count_t* out = <count_t*>address(trips, 8)
    with nogil:
        count = find_covering(&runs, wanted, out)
    return trips[:count].copy()


def overlaps(spans, count_t n_trips, count_t m):
    """AᵀA, where each row (trip, begin, end) of `spans` adds 1 to A[trip, begin:end]. Overwrites `spans`."""
    cdef task_pool pool = new_pool(1, 0)
    table = np.zeros((m + 1, m + 1), np.int64)
    cdef span* given = <span*>address(spans, 8)
    cdef count_t* out = <count_t*>address(table, 8)
    cdef count_t count = len(spans)
    with nogil:
        count_overlaps(&pool, given, count, n_trips, m, out)
    raise_fault(&pool, None)
    return table[:m, :m]
