from libc.stdint cimport int32_t, uint64_t

cdef extern from "grid/random_stream.h" nogil:
    ctypedef struct Stream:
        pass
    Stream open_stream(uint64_t key, uint64_t index)
    uint64_t next_bits(Stream *stream)
    int32_t next_alias(Stream *stream, const uint64_t *table, uint64_t mask)
