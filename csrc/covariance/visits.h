/* Works through trips a segment at a time, so that a row of Σ or Q is spread out once and then
   read or written by id, with no search. */
#ifndef ETAFAST_VISITS_H
#define ETAFAST_VISITS_H

#include "common/trip_view.h"
#include "covariance/row_table.h"

typedef struct {
    int32_t route, position;
} visit;

/* The visits to segment s are visits[offsets[s]:offsets[s+1]], in order of route. */
typedef struct {
    int64_t *offsets;
    visit *visits;
} visit_index;

enum { PREFETCH = 8 }; /* `visits` has this many zeroed entries to spare */

/* Indexes all but the first `skip` traversals of each route. */
static inline int index_visits(visit_index *index, trip_view routes, int64_t n, int64_t skip) {
    int64_t total = routes.offsets[routes.n_trips] - routes.offsets[0];
    int64_t *starts = index->offsets = calloc(n + 2, sizeof(int64_t));
    visit *visits = index->visits = malloc((total + PREFETCH) * sizeof(visit));
    if (!starts || !visits) return 0;
    for (int64_t k = 0; k < routes.n_trips; k++)
        for (int64_t i = routes.offsets[k] + skip, end = routes.offsets[k + 1]; i < end; i++)
            starts[(int64_t)routes.segments[i] + 2]++;
    for (int64_t s = 2; s < n + 2; s++) starts[s] += starts[s - 1];
    memset(visits + starts[n + 1], 0, PREFETCH * sizeof(visit));
    for (int64_t k = 0; k < routes.n_trips; k++)
        for (int64_t start = routes.offsets[k], end = routes.offsets[k + 1], i = start + skip; i < end; i++)
            visits[starts[routes.segments[i] + 1]++] = (visit){(int32_t)k, (int32_t)(i - start)};
    return 1;
}

static inline void free_visits(visit_index *index) { free(index->offsets), free(index->visits); }

#endif
