/* Trips, as every kernel reads them.

   Trips does not copy its arrays, so they may change at any time, even during a call. Every id and
   offset is therefore read once, and checked before it is used as an address. Only a kernel that is given
   our own copy may index `offsets` and `segments` directly. */
#ifndef ETAFAST_TRIP_VIEW_H
#define ETAFAST_TRIP_VIEW_H

#include "common/parallel.h"

typedef struct {
    const int64_t *offsets;
    union {
        const void *ids;         /* read by id_at */
        const int32_t *segments; /* the same array, where it is our own copy */
    };
    int wide; /* the ids have 64 bits, not 32 */
    int64_t n_trips, n_traversals, n_segments;
} trip_view;

/* The trips from `first` up to `last`, numbered from 0. Their offsets still point into the same ids. */
static inline trip_view some_trips(trip_view trips, int64_t first, int64_t last) {
    trips.offsets += first, trips.n_trips = last - first;
    return trips;
}

/* Unsigned, so that one comparison refuses both a negative id and a large one. */
ALWAYS_INLINE uint64_t id_at(const void *ids, int wide, int64_t position) {
    return wide ? ((const volatile uint64_t *)ids)[position] : ((const volatile uint32_t *)ids)[position];
}

/* Two ids in a row. Narrow ones take a single load. */
ALWAYS_INLINE void two_ids_at(const void *ids, int wide, int64_t position, uint64_t *first, uint64_t *second) {
    typedef uint64_t id_pair __attribute__((aligned(4), may_alias));
    if (wide || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__) {
        *first = id_at(ids, wide, position), *second = id_at(ids, wide, position + 1);
    } else {
        uint64_t both = *(const volatile id_pair *)((const uint32_t *)ids + position);
        *first = (uint32_t)both, *second = both >> 32;
    }
}

ALWAYS_INLINE const void *ids_from(const void *ids, int wide, int64_t position) {
    return (const char *)ids + position * (wide ? 8 : 4);
}

/* The address may lie outside any array, so it is not formed by pointer arithmetic. */
ALWAYS_INLINE void prefetch(const void *base, int64_t bytes) {
    __builtin_prefetch((const void *)((uintptr_t)base + (uintptr_t)bytes));
}

/* Prefetches the ids that lie a little after these `count`. The processor's own prefetcher stops at each page. */
ALWAYS_INLINE void stream_ahead(const void *ids, int wide, int count) {
    for (int byte = 0; byte < count * (wide ? 8 : 4); byte += 64) prefetch(ids, 4096 + byte);
}

static inline int64_t offset_at(const trip_view *trips, int64_t trip) {
    return ((const volatile int64_t *)trips->offsets)[trip];
}

/* The last trip that begins at or before this position. */
static inline int64_t trip_at(const trip_view *trips, int64_t position) {
    int64_t low = 0, high = trips->n_trips;
    while (high - low > 1) {
        int64_t middle = low + (high - low) / 2;
        if (offset_at(trips, middle) <= position) low = middle;
        else high = middle;
    }
    return low;
}

#endif
