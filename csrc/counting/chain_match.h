/* How far a trip follows a chain: a comparison of its ids with the chain's members, with no look-up by id. */
#ifndef ETAFAST_CHAIN_MATCH_H
#define ETAFAST_CHAIN_MATCH_H

#include "counting/chains.h"
#include "counting/run_bounds.h"

#if HAS_X86
#include <immintrin.h>
#endif

/* Comparing this many at once wastes some work, but most runs then take one comparison, as predicted. */
enum { MATCHED = CHAIN_MARGIN };

/* Each returns how many of the first MATCHED ids are the members, before one that is not. */
typedef size_t match_function(const void *ids, int wide, const int32_t *members);

ALWAYS_INLINE size_t match_portable(const void *ids, int wide, const int32_t *members) {
    size_t matched = 0;
    stream_ahead(ids, wide, MATCHED);
    while (!wide && matched < MATCHED && !memcmp(ids_from(ids, 0, matched), members + matched, 16)) matched += 4;
    while (matched < MATCHED && id_at(ids, wide, matched) == (uint32_t)members[matched]) matched++;
    return matched;
}

#if HAS_X86
/* Eight lanes, each all ones where the id is the member. */
TARGET_AVX2 ALWAYS_INLINE __m256i match_eight(const void *ids, int wide, const int32_t *members, size_t at) {
    const __m256i *given = ids_from(ids, wide, at);
    __m256i chain = _mm256_loadu_si256((const __m256i *)(members + at));
    if (!wide) return _mm256_cmpeq_epi32(_mm256_loadu_si256(given), chain);
    __m256i low = _mm256_cmpeq_epi64(_mm256_loadu_si256(given), _mm256_cvtepu32_epi64(_mm256_castsi256_si128(chain)));
    __m256i high =
        _mm256_cmpeq_epi64(_mm256_loadu_si256(given + 1), _mm256_cvtepu32_epi64(_mm256_extracti128_si256(chain, 1)));
    return _mm256_permute4x64_epi64(_mm256_packs_epi32(low, high), 0xD8);
}

TARGET_AVX2 ALWAYS_INLINE uint64_t match_32(const void *ids, int wide, const int32_t *members, size_t at) {
    stream_ahead(ids_from(ids, wide, at), wide, 32);
    __m256i low = _mm256_packs_epi32(match_eight(ids, wide, members, at), match_eight(ids, wide, members, at + 8));
    __m256i high =
        _mm256_packs_epi32(match_eight(ids, wide, members, at + 16), match_eight(ids, wide, members, at + 24));
    __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7); /* packing works within each half */
    return (uint32_t)_mm256_movemask_epi8(_mm256_permutevar8x32_epi32(_mm256_packs_epi16(low, high), order));
}

TARGET_AVX2 ALWAYS_INLINE size_t match_avx2(const void *ids, int wide, const int32_t *members) {
    return _tzcnt_u64(~(match_32(ids, wide, members, 0) | match_32(ids, wide, members, 32) << 32));
}
#endif

#endif
