cimport cython

from scalars cimport offset_t, segment_t

cdef extern from "visits.h" nogil:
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
@cython.boundscheck(False)
cdef inline route_list as_routes(trips) except *:
    cdef const offset_t[::1] offsets = trips.offsets
    cdef const segment_t[::1] segments = trips.segments
    return route_list(len(offsets) - 1, &offsets[0], &segments[0])


@cython.boundscheck(False)
cdef inline row_table as_table(table) except *:
    cdef const offset_t[::1] offsets = table.offsets
    cdef const segment_t[::1] columns = table.columns
    cdef const double[::1] values = table.values
    cdef row_table result = row_table(len(offsets) - 1, &offsets[0], NULL, &values[0])
    if columns is not None:
        result.columns = &columns[0]
    return result
