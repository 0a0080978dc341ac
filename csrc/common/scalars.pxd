# Each scalar type, named by its role.
from libc.stdint cimport int32_t, int64_t

ctypedef int32_t segment_t  # a segment id
ctypedef int64_t offset_t   # a position among traversals or matrix entries
ctypedef int64_t count_t    # a number of trips or visits
