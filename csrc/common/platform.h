/* What differs between compilers and processors: OpenMP and vector instructions. */
#ifndef ETAFAST_PLATFORM_H
#define ETAFAST_PLATFORM_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
#else
#define HAS_OPENMP 0
static inline int omp_get_thread_num(void) { return 0; }
static inline int omp_get_num_threads(void) { return 1; }
static inline int omp_get_max_threads(void) { return 1; }
static inline int omp_get_num_procs(void) { return 1; }
static inline int omp_get_max_active_levels(void) { return 0; }
static inline void omp_set_max_active_levels(int levels) { (void)levels; }
#endif

/* A function marked ALWAYS_INLINE is compiled once for each target of the functions that call it,
   so one body serves as both the portable path and the vector path. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

#if defined(__x86_64__) && defined(__GNUC__)
#define HAS_X86 1
#define TARGET_AVX2 __attribute__((target("avx2,fma,bmi,bmi2,popcnt")))
#else
#define HAS_X86 0
#define TARGET_AVX2
#endif

/* 0 for the portable path, 1 for AVX2. */
static inline int best_vector_level(void) {
#if HAS_X86
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2");
#else
    return 0;
#endif
}

/* Ends the calling thread's OpenMP workers. Returns 0 where the runtime cannot. */
static inline int release_workers(void) {
#if !defined(_OPENMP)
    return 1;
#elif defined(__clang__) || __GNUC__ >= 9
    return omp_pause_resource_all(omp_pause_soft) == 0;
#else
    return 0;
#endif
}

#endif
