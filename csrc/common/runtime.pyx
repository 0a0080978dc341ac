"""What the processor and the OpenMP runtime offer."""

cdef extern from "common/platform.h" nogil:
    enum: HAS_OPENMP
    int omp_get_max_threads()
    int omp_get_num_procs()
    int omp_get_max_active_levels()
    void omp_set_max_active_levels(int levels)
    int c_best_vector_level "best_vector_level"()
    int c_release_workers "release_workers"()

cdef extern from *:
    """
    #if HAS_X86
    #include <xmmintrin.h>
    static int swap_flush_mode(int flush) {
        unsigned state = _mm_getcsr();
        _mm_setcsr(flush ? state | _MM_FLUSH_ZERO_ON : state & ~_MM_FLUSH_ZERO_ON);
        return (state & _MM_FLUSH_ZERO_ON) != 0;
    }
    #else
    static int swap_flush_mode(int flush) { return flush; }
    #endif
    """
    int c_swap_flush_mode "swap_flush_mode"(int flush)


def swap_flush_mode(bint flush):
    return c_swap_flush_mode(flush) != 0


def has_openmp():
    return HAS_OPENMP != 0


def max_threads():
    # OpenMP counts the cores in the affinity mask, even where OMP_PROC_BIND has pinned this thread to one.
    return min(omp_get_max_threads(), omp_get_num_procs())


def best_vector_level():
    return c_best_vector_level()


def release_workers():
    return c_release_workers() != 0


def swap_active_levels(int levels):
    previous = omp_get_max_active_levels()
    omp_set_max_active_levels(levels)
    return previous
