# Threads for a .pyx file. A task may be written in C, or as a `cdef void ... noexcept nogil` function.
from libc.stdint cimport int64_t

cdef extern from "common/parallel.h" nogil:
    enum:
        OUT_OF_MEMORY, TRIPS_CHANGED, OUTPUT_TOO_LARGE, TRIP_TOO_LONG
    ctypedef struct task_pool:
        int threads, vector, heeds_signals, status
    ctypedef struct worker:
        task_pool* pool
        int number
    void run_tasks(task_pool*, void (*)(worker*, void* job, int64_t task) noexcept nogil, void* job, int64_t n_tasks)
    void run_ranges(
        task_pool*, void (*)(worker*, void* job, int64_t begin, int64_t end) noexcept nogil, void* job,
        int64_t count, int64_t grain,
    )
    void* thread_scratch(worker*, size_t size)
    bint proceed(worker*, int64_t steps)
    bint stop(worker*, int cause)
    int64_t part_start(int64_t total, int64_t parts, int64_t part)

cdef extern from "common/parallel.h":
    int pending_signal(const task_pool*) except -1


cdef inline task_pool new_pool(int threads, int vector) except *:
    import threading
    return task_pool(threads, vector, threading.get_ident() == threading.main_thread().ident, 0)


cdef inline int raise_fault(const task_pool* pool, trips) except -1:
    """Raises whatever stopped the pool. `trips` is the user's Trips that the tasks read, or None."""
    pending_signal(pool)
    if pool.status == OUT_OF_MEMORY:
        raise MemoryError("a kernel could not allocate its working memory")
    if pool.status == TRIP_TOO_LONG:
        raise MemoryError("a trip of over 2,147,483,647 traversals is too long to hold at once; cut it in two")
    if pool.status == TRIPS_CHANGED:
        from etafast.trips import refuse_changed
        refuse_changed(trips)
    return 0
