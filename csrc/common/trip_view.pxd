# A Trips as a struct. It borrows the arrays, so the caller keeps the Trips alive.
from common.arrays cimport address
from common.scalars cimport count_t, offset_t, segment_t

cdef extern from "common/trip_view.h" nogil:
    ctypedef struct trip_view:
        const offset_t* offsets
        const void* ids
        const segment_t* segments
        int wide
        count_t n_trips, n_traversals, n_segments


cdef inline trip_view view_of(trips) except *:
    """A user's trips, with ids of either width, for a kernel that checks each id and offset."""
    cdef trip_view view
    view.wide = trips.segments.itemsize == 8
    view.offsets = <offset_t*>address(trips.offsets, 8)
    view.ids = address(trips.segments, 8 if view.wide else 4)
    view.n_trips, view.n_traversals = len(trips.offsets) - 1, len(trips.segments)
    view.n_segments = trips.n_segments
    return view


cdef inline trip_view view_of_copy(trips) except *:
    """Our own checked copy, with 32-bit ids, for a kernel that reads `segments` unchecked."""
    address(trips.segments, sizeof(segment_t))
    return view_of(trips)
