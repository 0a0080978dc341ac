/* Cuts trips into windows, and finds the distinct ones.

   Each window of a trip begins with the last `order` segments of the one before, and usually adds one more.
   Around a far pair it adds many: it then holds the pair, `order - near` segments before it and `order` after.
   A traversal belongs to the window that adds it. */
#ifndef ETAFAST_WINDOWS_H
#define ETAFAST_WINDOWS_H

#include "bayes/far_pairs.h"
#include "bayes/proof.h"
#include "bayes/window_set.h"

enum { NOT_REACHED, TAKEN, TOO_LONG };

typedef struct {
    trip_view trips;
    const int64_t *members; /* the trips to work on, none of them empty */
    int64_t n_members, order;
    int32_t *window_of;    /* for each traversal, with the trips in the order in which they were searched */
    const int64_t *places; /* where each trip begins in `window_of` */
} window_map;

/* A member's traversals. */
typedef struct {
    int64_t start, length;
    int32_t *window_of;
} mapped_trip;

/* Members lie anywhere among the trips, so it prefetches what a later one will need. */
ALWAYS_INLINE mapped_trip member_at(const window_map *map, int64_t k) {
    int64_t trip = map->members[k], later = map->members[MIN(k + 8, map->n_members - 1)];
    __builtin_prefetch(map->trips.offsets + later), __builtin_prefetch(map->places + later);
    int64_t start = map->trips.offsets[trip];
    return (mapped_trip){start, map->trips.offsets[trip + 1] - start, map->window_of + map->places[trip]};
}

typedef struct {
    window_map map;
    const correlation_pattern *pattern; /* NULL to look for no far pairs */
    int64_t near, longest, most_entries;
    window_set *sets; /* one for each part of the members */
    int64_t parts;
    const int64_t *part_starts;
    uint8_t *outcomes; /* for each member */
    int32_t *numbers;  /* the final number of each window of sets[0] */
} window_search;

/* Turns far pairs into spans in which no window may begin, except at `first`. Returns how many there are. */
ALWAYS_INLINE int64_t merge_spans(far_pair *pairs, int64_t count, int64_t margin) {
    int64_t spans = 0;
    for (int64_t k = 0; k < count; k++) {
        far_pair span = {(int32_t)MAX(pairs[k].first - margin, 0), pairs[k].last};
        for (; spans && span.first <= pairs[spans - 1].last; spans--) span.first = MIN(span.first, pairs[spans - 1].first);
        pairs[spans++] = span;
    }
    return spans;
}

/* Returns the trip's outcome, which is NOT_REACHED when out of memory. */
ALWAYS_INLINE int add_trip(const window_search *search, window_set *set, const far_search *own, int64_t member) {
    const window_map *map = &search->map;
    mapped_trip trip = member_at(map, member), later = member_at(map, MIN(member + 2, map->n_members - 1));
    for (int64_t i = 0; i < MIN(later.length + 15, 256); i += 16) prefetch(map->trips.segments, 4 * (later.start + i));
    int64_t length = trip.length, order = map->order;
    const int32_t *ids = map->trips.segments + trip.start;
    int32_t *window_of = trip.window_of, current = -1;
    const far_pair *span = own->pairs;
    int64_t spans = 0;
    if (search->pattern) {
        prefetch_slot(set, window_hash(ids, (int32_t)MIN(length, order + 1)));
        spans = merge_spans(own->pairs, find_far_pairs(search->pattern, own, ids, length, search->near), order - search->near);
    }
    for (int64_t k = 0; k < spans; k++)
        if (MIN(span[k].last + 1 + order, length) - span[k].first > search->longest) return TOO_LONG;
    for (int64_t done = 0; done < length;) {
        int64_t first = done ? done - order : 0, end = first + 1 + order;
        if (spans && span->first == first) end = span++->last + 1 + order, spans--;
        int32_t size = (int32_t)(MIN(end, length) - first);
        if ((current = set_add(set, ids + first, size, window_hash(ids + first, size))) < 0) return NOT_REACHED;
        set->steps[current].count++, set->windows[current].firsts += !done;
        while (done < first + size) window_of[done++] = current;
        for (end = spans ? span->first + order : length; done < end; window_of[done++] = current) {
            if ((current = set_add_successor(set, current, ids + done - order, (int32_t)order + 1)) < 0) return NOT_REACHED;
            set->steps[current].count++;
        }
    }
    return TAKEN;
}

ALWAYS_INLINE void search_part(worker *self, const window_search *search, int64_t part) {
    window_set *set = &search->sets[part];
    far_search own = {0};
    int64_t k = search->part_starts[part], end = search->part_starts[part + 1];
    if (search->pattern && !open_far_search(self, search->pattern, &own)) return;
    for (; k < end && set->entries < search->most_entries && proceed(self, 1000); k++)
        if ((search->outcomes[k] = add_trip(search, set, &own, k)) == NOT_REACHED) stop(self, OUT_OF_MEMORY);
}

static void search_portable(worker *self, void *search, int64_t part) { search_part(self, search, part); }
TARGET_AVX2 static void search_avx2(worker *self, void *search, int64_t part) { search_part(self, search, part); }

/* Gathers the windows of as many trips as fit in sets[0]. */
static void find_windows(task_pool *pool, window_search *search) {
    run_tasks(pool, pool->vector ? search_avx2 : search_portable, search, search->parts);
    int64_t part = 1, count = search->map.n_members;
    for (; !pool->status && part < search->parts && (part < 2 || search->sets->entries < search->most_entries); part++)
        if (!set_merge(search->sets, search->sets + part)) pool->status = OUT_OF_MEMORY;
    int64_t merged = search->part_starts[part];
    memset(search->outcomes + merged, NOT_REACHED, count - merged);
    for (; part < search->parts; part++) search->sets[part].count = 0;
}

static void renumber_part(worker *self, void *data, int64_t part) {
    const window_search *search = data;
    const window_map *map = &search->map;
    const window_set *set = &search->sets[part];
    int32_t *numbers = malloc((set->count + 1) * sizeof(int32_t));
    if (!numbers && !stop(self, OUT_OF_MEMORY)) return;
    for (int64_t k = 0; k < set->count; k++) numbers[k] = search->numbers[part ? set->windows[k].number : k];
    for (int64_t k = search->part_starts[part]; k < search->part_starts[part + 1]; k++) {
        if (search->outcomes[k] != TAKEN) continue;
        mapped_trip trip = member_at(map, k);
        for (int64_t i = 0; i < trip.length; i++) trip.window_of[i] = numbers[trip.window_of[i]];
    }
    free(numbers);
}

/* Writes the windows in order of length, as blocks of one size fill the vector lanes evenly. `places` is
   zeroed, with two more entries than the longest window. */
static void list_windows(task_pool *pool, window_search *search, int64_t *places, int64_t *offsets, int32_t *segments,
                         int64_t *counts, int64_t *firsts) {
    const window_set *set = search->sets;
    for (int64_t k = 0; k < set->count; k++) places[set->windows[k].length + 1]++;
    for (int64_t length = 1, k = 0; k < set->count; length++)
        for (places[length + 1] += places[length]; k < places[length + 1]; k++) offsets[k + 1] = offsets[k] + length;
    for (int64_t k = 0; k < set->count; k++) {
        const window *found = &set->windows[k];
        int64_t number = search->numbers[k] = (int32_t)places[found->length]++;
        memcpy(segments + offsets[number], set->pool + found->start, found->length * sizeof(int32_t));
        counts[number] = set->steps[k].count, firsts[number] = found->firsts;
    }
    run_tasks(pool, renumber_part, search, search->parts);
}

/* Takes the members' windows out of the counts. */
static void remove_trips(const window_map *map, int64_t *counts, int64_t *firsts) {
    for (int64_t k = 0; k < map->n_members; k++) {
        mapped_trip trip = member_at(map, k);
        firsts[trip.window_of[0]]--;
        for (int64_t i = 0; i < trip.length; i++) counts[trip.window_of[i]] -= !i || trip.window_of[i] != trip.window_of[i - 1];
    }
}

typedef struct {
    window_map map;
    const float *profiles;
    double left_out; /* the largest correlation that the search for far pairs ignored */
    double *errors;
} proof_job;

/* A trip's first window has nothing before it to miss, and its last has no window after it to be missed by. */
ALWAYS_INLINE void prove_range(const proof_job *job, int64_t begin, int64_t end) {
    const window_map *map = &job->map;
    int64_t order = map->order, width = profile_width(order);
    for (int64_t k = begin; k < end; k++) {
        mapped_trip trip = member_at(map, k);
        const int32_t *first = trip.window_of, *last = first + trip.length - 1;
        const float *opening = job->profiles + *first * width, *closing = job->profiles + *last * width;
        if (opening == closing) {
            job->errors[k] = opening[DIAGONAL] < INFINITY ? -1 : INFINITY;
            continue;
        }
        for (int32_t number = *first; *first == number;) first++;
        for (int32_t number = *last; *last == number;) last--;
        float worst[MAX_PROFILE];
        for (int64_t c = 0; c < width; c++)
            worst[c] = c < CORRELATIONS ? MAX(opening[c], closing[c]) : c < CORRELATIONS + order ? opening[c] : closing[c];
        for (int64_t c = 0; c < width; c += 8) {
            float part[8];
            memcpy(part, worst + c, sizeof part);
            for (const int32_t *at = first; at <= last; at++)
#pragma omp simd
                for (int lane = 0; lane < 8; lane++) part[lane] = MAX(part[lane], job->profiles[*at * width + c + lane]);
            memcpy(worst + c, part, sizeof part);
        }
        job->errors[k] = markov_error(worst, order, job->left_out * (double)trip.length);
    }
}

static void prove_portable(worker *self, void *job, int64_t begin, int64_t end) { prove_range(job, begin, end); }
TARGET_AVX2 static void prove_avx2(worker *self, void *job, int64_t begin, int64_t end) { prove_range(job, begin, end); }

typedef struct {
    window_map map;
    const int64_t *starts; /* of each window's factor */
    const double *factors, *values;
    double *out;
} apply_job;

/* Adds BᵀB·values to `out` on each trip. A traversal's row of B is its row of its window's factor. */
static void apply_inverse(worker *self, void *data, int64_t begin, int64_t end) {
    const apply_job *job = data;
    const window_map *map = &job->map;
    for (int64_t k = begin; k < end; k++) {
        mapped_trip trip = member_at(map, k);
        for (int64_t i = 0, depth = 0; i < trip.length; i++, depth++) {
            if (i && trip.window_of[i] != trip.window_of[i - 1]) depth = map->order;
            const double *row = job->factors + job->starts[trip.window_of[i]] + triangle(depth);
            const double *values = job->values + trip.start + i - depth;
            double innovation = 0, *restrict out = job->out + trip.start + i - depth;
            for (int64_t j = 0; j <= depth; j++) innovation += row[j] * values[j];
            for (int64_t j = 0; j <= depth; j++) out[j] += row[j] * innovation;
        }
    }
}

#endif
