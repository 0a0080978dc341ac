/* Cuts a block of ids or codes into runs that rise by one: first as masks with a bit where each ends, and
   then as a list of their bounds. */
#ifndef ETAFAST_RUN_BOUNDS_H
#define ETAFAST_RUN_BOUNDS_H

#include "common/trip_view.h"

#if HAS_X86
#include <immintrin.h>
#endif

enum { MAX_BLOCK = 2048, BOUNDS_SLACK = 8 /* a list of bounds has this many entries more than its block */ };

/* The lowest bit of each of eight bytes. */
ALWAYS_INLINE uint64_t packed_flags(const uint8_t *flags) {
    uint64_t eight;
    memcpy(&eight, flags, 8);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    eight = __builtin_bswap64(eight);
#endif
    return (eight & 0x0101010101010101u) * 0x0102040810204080u >> 56; /* the product gathers them in its top byte */
}

/* Bit i is set where ids[i + 1] is not ids[i] + 1, for i below count ≤ 64. */
ALWAYS_INLINE uint64_t steps_portable(const void *ids, int wide, size_t count) {
    const uint32_t *narrow = ids;
    const uint64_t *broad = ids;
    uint8_t flags[64] = {0};
    for (size_t i = 0; i < count; i++) flags[i] = wide ? broad[i + 1] != broad[i] + 1 : narrow[i + 1] != narrow[i] + 1;
    uint64_t mask = 0;
    for (size_t i = 0; i < 64; i += 8) mask |= packed_flags(flags + i) << i;
    return mask;
}

#if HAS_X86
/* The same for a count of 64. */
TARGET_AVX2 ALWAYS_INLINE uint64_t steps_avx2(const void *ids, int wide, size_t count) {
    uint64_t continues = 0;
#pragma GCC unroll 16
    for (size_t i = 0; i < count; i += wide ? 4 : 8) {
        __m256i here = _mm256_loadu_si256(ids_from(ids, wide, i));
        __m256i next = _mm256_loadu_si256(ids_from(ids, wide, i + 1));
        __m256i same = wide ? _mm256_cmpeq_epi64(_mm256_add_epi64(here, _mm256_set1_epi64x(1)), next)
                            : _mm256_cmpeq_epi32(_mm256_add_epi32(here, _mm256_set1_epi32(1)), next);
        continues |= (uint64_t)(wide ? _mm256_movemask_pd((__m256d)same) : _mm256_movemask_ps((__m256)same)) << i;
    }
    return ~continues;
}
#endif

typedef uint64_t steps_function(const void *, int, size_t);

ALWAYS_INLINE void find_breaks_by(steps_function *steps, const void *ids, int wide, size_t count, uint64_t *breaks) {
    for (; count > 64; count -= 64, ids = ids_from(ids, wide, 64)) {
        stream_ahead(ids, wide, 64);
        *breaks++ = steps(ids, wide, 64);
    }
    *breaks = count > 1 ? steps_portable(ids, wide, count - 1) : 0;
}

#if HAS_X86
TARGET_AVX2 static inline void find_breaks_avx2(const void *ids, int wide, size_t count, uint64_t *breaks) {
    wide ? find_breaks_by(steps_avx2, ids, 1, count, breaks) : find_breaks_by(steps_avx2, ids, 0, count, breaks);
}
#endif

/* Sets bit i of `breaks` where ids[i + 1] is not ids[i] + 1, among count > 0 ids. Prefetches those that follow. */
ALWAYS_INLINE void find_breaks(int vector, const void *ids, int wide, size_t count, uint64_t *breaks) {
#if HAS_X86
    if (vector) find_breaks_avx2(ids, wide, count, breaks);
#endif
    if (!vector) find_breaks_by(steps_portable, ids, wide, count, breaks);
}

/* Appends `base` plus the place of each set bit. Writing four at a time, needed or not, spares a
   mispredicted branch for most masks. */
ALWAYS_INLINE size_t append_bits(uint16_t *bounds, size_t used, uint64_t mask, size_t base) {
    size_t end = used + __builtin_popcountll(mask);
    do {
        for (int i = 0; i < 4; i++, mask &= mask - 1) bounds[used++] = base + __builtin_ctzll(mask | 1ull << 63);
    } while (mask);
    return end;
}

ALWAYS_INLINE int bounds_portable(uint64_t *breaks, size_t count, uint16_t *bounds) {
    size_t used = 1;
    bounds[0] = 0;
    breaks[(count - 1) / 64] |= 1ull << (count - 1) % 64;
    for (size_t i = 0; i < count; i += 64) used = append_bits(bounds, used, breaks[i / 64], i + 1);
    return used - 1;
}

TARGET_AVX2 static inline int bounds_avx2(uint64_t *breaks, size_t count, uint16_t *bounds) {
    return bounds_portable(breaks, count, bounds);
}

/* Returns the number of runs among count > 0 ids, where bit i of `breaks` ends one after id i. Run r is
   ids[bounds[r]:bounds[r + 1]]. */
static inline int run_bounds(int vector, uint64_t *breaks, size_t count, uint16_t *bounds) {
    return vector ? bounds_avx2(breaks, count, bounds) : bounds_portable(breaks, count, bounds);
}

#endif
