/* Random streams that are named by a key and an index, so that no result depends on the thread that drew it. */
#ifndef ETAFAST_RANDOM_STREAM_H
#define ETAFAST_RANDOM_STREAM_H

#include "common/platform.h"

/* The xoshiro256++ generator of Blackman and Vigna, seeded through SplitMix64. */
typedef struct {
    uint64_t a, b, c, d;
} Stream;

ALWAYS_INLINE uint64_t split_mix(uint64_t key, uint64_t counter) {
    uint64_t z = key + counter * 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

ALWAYS_INLINE Stream open_stream(uint64_t key, uint64_t index) {
    uint64_t at = 4 * index;
    return (Stream){split_mix(key, at), split_mix(key, at + 1), split_mix(key, at + 2), split_mix(key, at + 3)};
}

ALWAYS_INLINE uint64_t rotate_left(uint64_t x, int bits) { return x << bits | x >> (64 - bits); }

ALWAYS_INLINE uint64_t next_bits(Stream *s) {
    uint64_t result = rotate_left(s->a + s->d, 23) + s->a, shifted = s->b << 17;
    s->c ^= s->a;
    s->d ^= s->b;
    s->b ^= s->c;
    s->a ^= s->d;
    s->c ^= shifted;
    s->d = rotate_left(s->d, 45);
    return result;
}

/* Uniform on (0, 1), never at either end. */
ALWAYS_INLINE double next_uniform(Stream *s) { return ((double)(int64_t)(next_bits(s) >> 12) + 0.5) * 0x1p-52; }

/* Walker's alias table has 2^ALIAS_BITS columns at most. A column holds its threshold in the high bits
   and its other value in the low ones. */
#define ALIAS_BITS 16
#define ALIAS_MASK ((1u << ALIAS_BITS) - 1)

/* `mask` is the number of columns, a power of two, less one. */
ALWAYS_INLINE int32_t next_alias(Stream *s, const uint64_t *table, uint64_t mask) {
    uint64_t bits = next_bits(s), column = bits & mask, entry = table[column];
    return (int32_t)(bits < entry ? column : entry & ALIAS_MASK);
}

#endif
