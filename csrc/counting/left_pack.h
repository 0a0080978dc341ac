/* Keeps the lanes of a vector that a mask chooses, side by side, with no branch. */
#ifndef ETAFAST_LEFT_PACK_H
#define ETAFAST_LEFT_PACK_H

#include "common/platform.h"

enum { PACK_SLACK = 8 }; /* a packed list is written, and its source read, this far past the end */

#if HAS_X86
#include <immintrin.h>

/* For each mask of eight bits, the places of its set bits, one a byte. */
static uint64_t set_bits[256];

__attribute__((constructor)) static void list_set_bits(void) {
    for (int mask = 0; mask < 256; mask++)
        for (int bit = 7; bit >= 0; bit--)
            if (mask >> bit & 1) set_bits[mask] = set_bits[mask] << 8 | bit;
}

TARGET_AVX2 ALWAYS_INLINE __m256i load_eight(const void *from) { return _mm256_loadu_si256(from); }
TARGET_AVX2 ALWAYS_INLINE unsigned sign_bits(__m256i lanes) { return _mm256_movemask_ps((__m256)lanes); }

TARGET_AVX2 ALWAYS_INLINE __m256i chosen_places(unsigned mask) {
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&set_bits[mask]));
}

/* Writes the chosen lanes, and returns their number. */
TARGET_AVX2 ALWAYS_INLINE size_t left_pack(uint32_t *out, __m256i lanes, unsigned mask) {
    _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(lanes, chosen_places(mask)));
    return __builtin_popcount(mask);
}
#endif

#endif
