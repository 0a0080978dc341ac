from libc.stdint cimport int32_t, uint32_t

from scalars cimport count_t, segment_t
from team cimport address

cdef extern from "chains.h" nogil:
    enum:
        MAX_CHAINS
    ctypedef struct chain_set:
        count_t count
        const uint32_t* codes
        const segment_t* members
        const int32_t* starts


cdef inline chain_set chains_of(chains) except *:
    """Borrows the arrays of an etafast.counts.runs.Chains."""
    return chain_set(
        chains.count,
        <uint32_t*>address(chains.codes, 4),
        <segment_t*>address(chains.members, 4),
        <int32_t*>address(chains.starts, 4),
    )
