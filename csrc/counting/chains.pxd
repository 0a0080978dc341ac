from libc.stdint cimport uint32_t

from common.scalars cimport count_t, segment_t
from common.arrays cimport address

cdef extern from "counting/chains.h" nogil:
    enum:
        CHAIN_MARGIN
    ctypedef struct chain_set:
        count_t count
        const uint32_t* codes
        const segment_t* members
        const uint32_t* starts
        double mean_run


cdef inline chain_set chains_of(chains) except *:
    """Borrows the arrays of an etafast.counting.runs.Chains."""
    return chain_set(
        chains.count,
        <uint32_t*>address(chains.codes, 4),
        <segment_t*>address(chains.members, 4),
        <uint32_t*>address(chains.starts, 4),
        chains.mean_run,
    )
