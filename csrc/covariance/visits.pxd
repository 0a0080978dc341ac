from common.scalars cimport offset_t, segment_t

cdef extern from "covariance/visits.h" nogil:
    ctypedef struct route_list:
        offset_t count
        const offset_t* offsets
        const segment_t* segments
    ctypedef struct visit_index:
        pass
    ctypedef struct row_table:
        offset_t n
        const offset_t* offsets
        const segment_t* columns
        const double* values
    bint index_visits(visit_index*, route_list, offset_t n, offset_t skip)
    void free_visits(visit_index*)


# The structs borrow their arrays from the Python object, which the caller keeps alive.
cdef inline route_list as_routes(trips) except *:
    cdef const offset_t[::1] offsets = trips.offsets
    cdef const segment_t[::1] segments = trips.segments
    cdef route_list result = route_list(len(offsets) - 1, &offsets[0], NULL)
    if len(segments):
        result.segments = &segments[0]
    return result


cdef inline row_table as_table(table) except *:
    cdef const offset_t[::1] offsets = table.offsets
    cdef const segment_t[::1] columns = table.columns
    cdef const double[::1] values = table.values
    cdef row_table result = row_table(len(offsets) - 1, &offsets[0], NULL, NULL)
    if not len(values):
        # NULL would mean full rows, so a table with no entries gets a pointer that is never read.
        result.columns = <const segment_t*>result.offsets
        return result
    result.values = &values[0]
    if columns is not None:
        result.columns = &columns[0]
    return result
