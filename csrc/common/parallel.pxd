# What the counting kernels share: a pool of threads, a view of a Trips, and NumPy's arrays as pointers.
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

from common.scalars cimport count_t, offset_t

cdef extern from "common/trip_view.h" nogil:
    enum:
        OUT_OF_MEMORY, TRIPS_CHANGED, OUTPUT_TOO_LARGE
    ctypedef struct task_pool:
        int threads, vector, heeds_signals, status
    ctypedef struct trip_view:
        const offset_t* offsets
        const void* ids
        int wide
        count_t n_trips, n_traversals, n_segments

cdef extern from "common/trip_view.h":
    int pending_signal(const task_pool*) except -1


cdef inline void* address(array, Py_ssize_t itemsize) except? NULL:
    """The data of a contiguous array, which the caller keeps alive. None gives NULL."""
    if array is None:
        return NULL
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    cdef Py_ssize_t found = view.itemsize
    PyBuffer_Release(&view)
    if found != itemsize:
        raise TypeError(f"expected an array of {itemsize}-byte items, not {array.dtype}")
    return data


cdef inline trip_view view_of(trips) except *:
    offsets, ids = trips.offsets, trips.segments
    cdef bint wide = ids.itemsize == 8
    return trip_view(
        <offset_t*>address(offsets, 8), address(ids, 8 if wide else 4), wide,
        len(offsets) - 1, len(ids), trips.n_segments,
    )


cdef inline task_pool new_pool(int threads, int vector) except *:
    import threading
    return task_pool(threads, vector, threading.get_ident() == threading.main_thread().ident, 0)


cdef inline int raise_fault(const task_pool* pool, trips) except -1:
    """Raises whatever stopped the pool."""
    pending_signal(pool)
    if pool.status == OUT_OF_MEMORY:
        raise MemoryError("a kernel could not allocate its working memory")
    if pool.status == TRIPS_CHANGED:
        from etafast.trips import refuse_changed
        refuse_changed(trips)
    return 0
