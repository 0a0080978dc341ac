# The classes of etafast.counting.runs as structs. They borrow the arrays, so the caller keeps the objects alive.
from libc.stdint cimport uint8_t, uint32_t

from common.arrays cimport address
from common.scalars cimport count_t, offset_t, segment_t
from common.trip_view cimport trip_view, view_of

cdef extern from "counting/trip_index.h" nogil:
    enum:
        CHAIN_MARGIN, PACK_SLACK
    ctypedef struct chain_set:
        count_t count
        const uint32_t* codes
        const segment_t* members
        const uint32_t* starts
        double mean_run
    ctypedef struct run_source:
        trip_view trips
        chain_set chains
        const offset_t* stored
        const uint32_t* codes
        const uint8_t* lengths
    ctypedef struct run_index:
        chain_set chains
        count_t n_shards
        const count_t* first_trips
        offset_t* starts
        uint32_t* directory
        uint32_t* entries

cdef extern from "pairs/forest.h" nogil:
    ctypedef struct segment_forest:
        count_t count
        segment_t* successors
        uint32_t* ranks
        segment_t* members
        uint32_t* upstream
        uint32_t* starts
        double mean_leg


cdef inline segment_forest forest_of(forest) except *:
    return segment_forest(
        forest.count,
        <segment_t*>address(forest.successors, 4),
        <uint32_t*>address(forest.ranks, 4),
        <segment_t*>address(forest.members, 4),
        <uint32_t*>address(forest.upstream, 4),
        <uint32_t*>address(forest.starts, 4),
        forest.mean_leg,
    )


cdef inline chain_set chains_of(chains) except *:
    return chain_set(
        chains.count,
        <uint32_t*>address(chains.codes, 4),
        <segment_t*>address(chains.members, 4),
        <uint32_t*>address(chains.starts, 4),
        chains.mean_run,
    )


cdef inline run_source source_of(runs) except *:
    cdef run_source source
    source.chains, source.stored = chains_of(runs.chains), NULL
    if runs.stored is None:
        source.trips = view_of(runs.trips)
        return source
    source.trips.offsets, source.trips.ids = <offset_t*>address(runs.trips.offsets, 8), NULL
    source.trips.wide = 0
    source.trips.n_trips, source.trips.n_segments = len(runs.trips), runs.trips.n_segments
    source.trips.n_traversals = runs.n_traversals
    source.stored = <offset_t*>address(runs.stored.offsets, 8)
    source.codes, source.lengths = <uint32_t*>address(runs.stored.codes, 4), <uint8_t*>address(runs.stored.lengths, 1)
    return source


cdef inline run_index index_of(index) except *:
    return run_index(
        chains_of(index.chains),
        len(index.starts),
        <count_t*>address(index.first_trips, 8),
        <offset_t*>address(index.starts, 8),
        <uint32_t*>address(index.directory, 4),
        <uint32_t*>address(index.entries, 4),
    )
