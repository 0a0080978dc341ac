/* Cuts a block of numbers into runs, in which each is one more than the last. */
#ifndef ETAFAST_RUN_BOUNDS_H
#define ETAFAST_RUN_BOUNDS_H

#include "trip_view.h"

#if HAS_X86
#include <immintrin.h>
#endif

enum { BOUNDS_SLACK = 8 }; /* `bounds` has this many entries more than the block */

/* Bit i is set where values[i + 1] does not continue from values[i]. */
ALWAYS_INLINE uint64_t breaks_portable(const void *values, int wide, int count) {
    const uint32_t *narrow = values;
    const uint64_t *broad = values;
    uint8_t flags[64] = {0};
    for (int i = 0; i < count; i++) flags[i] = wide ? broad[i + 1] != broad[i] + 1 : narrow[i + 1] != narrow[i] + 1;
    uint64_t mask = 0;
    for (int i = 0; i < 64; i += 8) {
        uint64_t eight;
        memcpy(&eight, flags + i, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        eight = __builtin_bswap64(eight);
#endif
        mask |= (eight * 0x0102040810204080u >> 56) << i; /* the product gathers eight flags in its top byte */
    }
    return mask;
}

#if HAS_X86
TARGET_AVX2 ALWAYS_INLINE uint64_t breaks_avx2(const void *values, int wide, int count) {
    uint64_t continues = 0;
#pragma GCC unroll 16
    for (int i = 0; i < count; i += wide ? 4 : 8) {
        __m256i here = _mm256_loadu_si256(ids_from(values, wide, i));
        __m256i next = _mm256_loadu_si256(ids_from(values, wide, i + 1));
        __m256i same = wide ? _mm256_cmpeq_epi64(_mm256_add_epi64(here, _mm256_set1_epi64x(1)), next)
                            : _mm256_cmpeq_epi32(_mm256_add_epi32(here, _mm256_set1_epi32(1)), next);
        continues |= (uint64_t)(wide ? _mm256_movemask_pd((__m256d)same) : _mm256_movemask_ps((__m256)same)) << i;
    }
    return ~continues;
}
#endif

/* Appends `base` plus the place of each set bit. Writing four at a time, needed or not, spares a
   mispredicted branch for nearly every mask. */
ALWAYS_INLINE int append_bits(uint16_t *bounds, int used, uint64_t mask, int base) {
    int end = used + __builtin_popcountll(mask);
    do {
        for (int i = 0; i < 4; i++, mask &= mask - 1) bounds[used++] = base + __builtin_ctzll(mask | 1ull << 63);
    } while (mask);
    return end;
}

typedef uint64_t breaks_function(const void *, int, int);

ALWAYS_INLINE int bounds_by(breaks_function *breaks, const void *values, int wide, int count, const uint64_t *cuts,
                            uint16_t *bounds) {
    int used = 1, i = 0;
    bounds[0] = 0;
    for (; i + 64 < count; i += 64) {
        const void *group = ids_from(values, wide, i);
        for (int line = 0; !cuts && line < (wide ? 8 : 4); line++) prefetch(group, STREAM_AHEAD + 64 * line);
        used = append_bits(bounds, used, breaks(group, wide, 64) | (cuts ? cuts[i / 64] : 0), i + 1);
    }
    uint64_t rest = breaks_portable(ids_from(values, wide, i), wide, count - i - 1) | (cuts ? cuts[i / 64] : 0);
    return append_bits(bounds, used, rest | 1ull << (count - i - 1), i + 1) - 1;
}

#if HAS_X86
TARGET_AVX2 static inline int bounds_avx2(const void *values, int wide, int count, const uint64_t *cuts,
                                          uint16_t *bounds) {
    return wide ? bounds_by(breaks_avx2, values, 1, count, cuts, bounds)
                : bounds_by(breaks_avx2, values, 0, count, cuts, bounds);
}
#endif

/* Returns the number of runs among count > 0 values. Run r is values[bounds[r]:bounds[r + 1]].
   Where bit i of `cuts` is set, a run ends after value i in any case. Without `cuts`, the values are
   taken to be a piece of a long stream, and what follows is prefetched. */
static inline int run_bounds(int vector, const void *values, int wide, int count, const uint64_t *cuts,
                             uint16_t *bounds) {
#if HAS_X86
    if (vector) return bounds_avx2(values, wide, count, cuts, bounds);
#endif
    return wide ? bounds_by(breaks_portable, values, 1, count, cuts, bounds)
                : bounds_by(breaks_portable, values, 0, count, cuts, bounds);
}

#endif
