/* A set of windows, each with the number of times that it was driven. */
#ifndef ETAFAST_WINDOW_SET_H
#define ETAFAST_WINDOW_SET_H

#include "common/memory.h"

enum { SUCCESSORS = 3 };

/* What a step along a trip reads and writes. It holds the windows that came after this one, each under its new
   segment, so that most steps need no hashing. */
typedef struct {
    int32_t next_segment[SUCCESSORS], next[SUCCESSORS];
    int64_t count;
} window_step;

typedef struct {
    int64_t start; /* in the pool */
    int64_t firsts; /* how many trips it began */
    int32_t length, number; /* `number` is its place in the set that it has been moved to */
    uint32_t hash;
} window;

typedef struct {
    uint32_t hash;
    int32_t number; /* plus one; 0 in an empty slot */
} window_slot;

typedef struct {
    window_step *steps;
    window *windows;
    window_slot *slots;
    int32_t *pool;
    int64_t count, capacity, pool_used, pool_capacity;
    int64_t entries;   /* in the windows' blocks */
    char own_cache_line[64];
} window_set;

static void set_free(window_set *set) { free(set->steps), free(set->windows), free(set->slots), free(set->pool); }

/* Moves the array at `pointer` to one of `bytes`, and keeps the first `used`. Returns 0 when out of memory. */
static int grow(void *pointer, size_t used, size_t bytes) {
    void **array = pointer, *larger = table_memory(bytes);
    if (!larger) return 0;
    if (used) memcpy(larger, *array, used);
    free(*array), *array = larger;
    return 1;
}

static int set_reserve(window_set *set, int32_t length) {
    if (set->pool_used + length > set->pool_capacity &&
        !grow(&set->pool, set->pool_used * sizeof(int32_t), (set->pool_capacity = 4 * (set->pool_used + length) + 4096) * sizeof(int32_t)))
        return 0;
    if (set->count < set->capacity) return 1;
    int64_t capacity = set->capacity ? 4 * set->capacity : 4096, mask = 2 * capacity - 1;
    free(set->slots);
    if (!(set->slots = zeroed_table(2 * capacity * sizeof(window_slot))) || capacity > 1 << 30 ||
        !grow(&set->windows, set->count * sizeof(window), capacity * sizeof(window)) ||
        !grow(&set->steps, set->count * sizeof(window_step), capacity * sizeof(window_step)))
        return 0;
    set->capacity = capacity;
    for (int64_t k = 0; k < set->count; k++) {
        int64_t slot = set->windows[k].hash & mask;
        while (set->slots[slot].number) slot = (slot + 1) & mask;
        set->slots[slot] = (window_slot){set->windows[k].hash, (int32_t)k + 1};
    }
    return 1;
}

ALWAYS_INLINE uint32_t window_hash(const int32_t *ids, int32_t length) {
    uint64_t mixed = 1;
    for (int32_t j = 0; j < length; j++) mixed = (mixed + (uint32_t)ids[j]) * 0x9E3779B97F4A7C15u;
    return (uint32_t)(((mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9u) >> 32);
}

ALWAYS_INLINE void prefetch_slot(const window_set *set, uint32_t hash) {
    if (set->slots) __builtin_prefetch(set->slots + (hash & (2 * set->capacity - 1)));
}

/* The window's number, given now if it is new. -1 when out of memory. */
static int32_t set_add(window_set *set, const int32_t *ids, int32_t length, uint32_t hash) {
    if (!set_reserve(set, length)) return -1;
    int64_t mask = 2 * set->capacity - 1, slot = hash & mask;
    for (; set->slots[slot].number; slot = (slot + 1) & mask) {
        if (set->slots[slot].hash != hash) continue;
        int32_t number = set->slots[slot].number - 1;
        const window *known = &set->windows[number];
        __builtin_prefetch(&set->steps[number]);
        if (known->length == length && !memcmp(set->pool + known->start, ids, length * sizeof(int32_t))) return number;
    }
    set->windows[set->count] = (window){.start = set->pool_used, .length = length, .hash = hash};
    set->steps[set->count] = (window_step){.next_segment = {-1, -1, -1}};
    memcpy(set->pool + set->pool_used, ids, length * sizeof(int32_t));
    set->pool_used += length, set->entries += (int64_t)length * (length + 1) / 2;
    set->slots[slot] = (window_slot){hash, (int32_t)++set->count};
    return (int32_t)set->count - 1;
}

/* The window of these ids, all but the last of which end the window `before`. -1 when out of memory. */
ALWAYS_INLINE int32_t set_add_successor(window_set *set, int32_t before, const int32_t *ids, int32_t length) {
    int32_t segment = ids[length - 1], k = 0;
    for (const window_step *step = &set->steps[before]; k < SUCCESSORS; k++)
        if (step->next_segment[k] == segment) return step->next[k];
    int32_t number = set_add(set, ids, length, window_hash(ids, length));
    window_step *step = &set->steps[before];
    for (k = 0; k < SUCCESSORS - 1 && step->next_segment[k] >= 0;) k++;
    step->next_segment[k] = segment, step->next[k] = number;
    return number;
}

/* Adds another set's windows and counts, and tells each of them its new number. Returns 0 when out of memory. */
static int set_merge(window_set *set, const window_set *other) {
    for (int64_t k = 0; k < other->count; k++) {
        window *found = &other->windows[k];
        if (k + 8 < other->count) prefetch_slot(set, found[8].hash);
        if ((found->number = set_add(set, other->pool + found->start, found->length, found->hash)) < 0) return 0;
        set->steps[found->number].count += other->steps[k].count;
        set->windows[found->number].firsts += found->firsts;
    }
    return 1;
}

#endif
