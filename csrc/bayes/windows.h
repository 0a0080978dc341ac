/* Finds the distinct windows of trips: each window of `width` segments, and each shorter trip whole.

   `window_of` gives, at the traversal where a window ends, that window's number. */
#ifndef ETAFAST_WINDOWS_H
#define ETAFAST_WINDOWS_H

#include "covariance/visits.h"

typedef struct {
    int64_t start; /* in the pool */
    int32_t length;
    uint32_t hash;
    /* The window that last came after this one, and its new segment. Most steps need no hashing. */
    int32_t next, next_segment;
} window;

typedef struct {
    window *windows;
    int32_t *pool, *slots; /* slots hold a window's number plus one */
    int64_t count, capacity, pool_used, pool_capacity;
    char own_cache_line[72];
} window_set;

typedef struct {
    trip_view routes;
    const int64_t *members; /* the trips to work on */
    int64_t n_members, width;
    int32_t *window_of;
    window_set *sets; /* one for each of `parts` equal shares of the members */
    int64_t parts, columns;
    const float *by_window;
    float *by_trip;
    const int64_t *starts;
    const double *factors, *values;
    double *out;
} window_map;

/* The traversal at which a trip's first window ends. The trip is not empty. */
static inline int64_t first_end(const window_map *map, int64_t trip) {
    int64_t start = map->routes.offsets[trip], length = map->routes.offsets[trip + 1] - start;
    return start + (length < map->width ? length : map->width) - 1;
}

static void set_free(window_set *set) { free(set->windows), free(set->pool), free(set->slots); }

static int set_reserve(window_set *set, int32_t length) {
    if (set->pool_used + length > set->pool_capacity) {
        int32_t *pool = realloc(set->pool, (set->pool_capacity = 2 * (set->pool_used + length)) * sizeof(int32_t));
        if (!pool) return 0;
        set->pool = pool;
    }
    if (set->count < set->capacity) return 1;
    int64_t capacity = set->capacity ? 4 * set->capacity : 2048;
    window *windows = capacity <= 1 << 30 ? realloc(set->windows, capacity * sizeof(window)) : NULL;
    if (!windows) return 0;
    set->windows = windows;
    free(set->slots);
    if (!(set->slots = calloc(2 * capacity, sizeof(int32_t)))) return 0;
    set->capacity = capacity;
    for (int64_t k = 0, mask = 2 * capacity - 1; k < set->count; k++) {
        int64_t slot = windows[k].hash & mask;
        while (set->slots[slot]) slot = (slot + 1) & mask;
        set->slots[slot] = (int32_t)k + 1;
    }
    return 1;
}

/* The window's number, given now if it is new. -1 when out of memory. */
static int32_t set_add(window_set *set, const int32_t *ids, int32_t length) {
    if (!set_reserve(set, length)) return -1;
    uint64_t mixed = 1;
    for (int32_t j = 0; j < length; j++) mixed = (mixed + (uint32_t)ids[j]) * 0x9E3779B97F4A7C15u;
    uint32_t hash = (uint32_t)(((mixed ^ mixed >> 29) * 0xBF58476D1CE4E5B9u) >> 32);
    int64_t mask = 2 * set->capacity - 1, slot = hash & mask;
    for (; set->slots[slot]; slot = (slot + 1) & mask) {
        const window *known = &set->windows[set->slots[slot] - 1];
        if (known->hash != hash || known->length != length) continue;
        int32_t differs = 0;
        for (int32_t j = 0; j < length; j++) differs |= set->pool[known->start + j] ^ ids[j];
        if (!differs) return set->slots[slot] - 1;
    }
    set->windows[set->count] = (window){set->pool_used, length, hash, -1, -1};
    memcpy(set->pool + set->pool_used, ids, length * sizeof(int32_t));
    set->pool_used += length;
    return (set->slots[slot] = (int32_t)++set->count) - 1;
}

static int add_trip(window_set *set, const window_map *map, int64_t trip) {
    const int32_t *ids = map->routes.segments;
    int64_t start = map->routes.offsets[trip], end = map->routes.offsets[trip + 1], i = first_end(map, trip);
    int32_t length = (int32_t)(i + 1 - start), current = map->window_of[i] = set_add(set, ids + start, length);
    while (current >= 0 && ++i < end) {
        if (set->windows[current].next_segment != ids[i]) {
            int32_t next = set_add(set, ids + i + 1 - length, length);
            set->windows[current].next = next, set->windows[current].next_segment = ids[i];
        }
        current = map->window_of[i] = set->windows[current].next;
    }
    return current >= 0;
}

static void find_part(worker *self, void *data, int64_t part) {
    const window_map *map = data;
    for (int64_t k = part_start(map->n_members, map->parts, part); k < part_start(map->n_members, map->parts, part + 1); k++)
        if (!add_trip(&map->sets[part], map, map->members[k]) && !stop(self, OUT_OF_MEMORY)) return;
}

static void renumber_part(worker *self, void *data, int64_t part) {
    const window_map *map = data;
    int64_t last = part_start(map->n_members, map->parts, part + 1);
    for (int64_t k = part_start(map->n_members, map->parts, part); part && k < last; k++)
        for (int64_t i = first_end(map, map->members[k]); i < map->routes.offsets[map->members[k] + 1]; i++)
            map->window_of[i] = map->sets[part].windows[map->window_of[i]].next;
}

/* Fills sets[0], numbering windows in order of first use. */
static void find_windows(task_pool *pool, window_map *map) {
    run_tasks(pool, find_part, map, map->parts);
    /* The other parts' windows join the first set in turn, and `next` keeps their new numbers. */
    for (window_set *own = map->sets + 1; own < map->sets + map->parts; own++)
        for (window *found = own->windows; !pool->status && found < own->windows + own->count; found++)
            if ((found->next = set_add(map->sets, own->pool + found->start, found->length)) < 0) pool->status = OUT_OF_MEMORY;
    run_tasks(pool, renumber_part, map, map->parts);
}

static void tally_windows(const window_map *map, int64_t *counts, int64_t *starts) {
    for (int64_t k = 0; k < map->n_members; k++) {
        int64_t i = first_end(map, map->members[k]), end = map->routes.offsets[map->members[k] + 1];
        starts[map->window_of[i]]++;
        for (; i < end; i++) counts[map->window_of[i]]++;
    }
}

/* For each trip, the largest of its windows' `columns` values, column by column. */
static void largest_by_trip(worker *self, void *data, int64_t begin, int64_t end) {
    const window_map *map = data;
    for (int64_t k = begin, columns = map->columns; k < end; k++) {
        float *restrict out = map->by_trip + k * columns;
        for (int64_t i = first_end(map, map->members[k]); i < map->routes.offsets[map->members[k] + 1]; i++) {
            const float *restrict row = map->by_window + map->window_of[i] * columns;
            for (int64_t c = 0; c < columns; c++) out[c] = row[c] > out[c] ? row[c] : out[c];
        }
    }
}

/* Adds BᵀB·values to `out` on each trip. B takes every row of the trip's first window's factor, and
   the last row of each later one's. */
static void apply_inverse(worker *self, void *data, int64_t begin, int64_t end) {
    const window_map *map = data;
    for (int64_t k = begin; k < end; k++) {
        int64_t trip = map->members[k], start = map->routes.offsets[trip], full = first_end(map, trip);
        for (int64_t i = start; i < map->routes.offsets[trip + 1]; i++) {
            int64_t depth = (i < full ? i : full) - start;
            const double *row = map->factors + map->starts[map->window_of[i < full ? full : i]] + triangle(depth);
            double surprise = 0;
            for (int64_t j = 0; j <= depth; j++) surprise += row[j] * map->values[i - depth + j];
            for (int64_t j = 0; j <= depth; j++) map->out[i - depth + j] += row[j] * surprise;
        }
    }
}

#endif
