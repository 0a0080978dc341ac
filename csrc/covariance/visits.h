/* Works through trips a segment at a time, so that a row of Σ or Q is spread out once and then
   read or written by id, with no search. */
#ifndef ETAFAST_VISITS_H
#define ETAFAST_VISITS_H

#include "common/memory.h"
#include "common/trip_view.h"
#include "covariance/row_table.h"

typedef struct {
    int32_t route, position;
} visit;

/* The visits to segment s are visits[offsets[s]:offsets[s+1]]. */
typedef struct {
    int64_t *offsets;
    visit *visits;
} visit_index;

enum { RUN_TRAVERSALS = 1 << 20 }; /* so that a run's ids stay in cache */
enum { PREFETCH = 8 }; /* `visits` has this many zeroed entries to spare */

/* Routes of one length that follow each other are entered a position at a time. A segment's visits then come in
   runs of one position, and the processor foresees how long each loop over a block's row will be. */
static inline int index_visits(visit_index *index, trip_view routes) {
    int64_t n = routes.n_segments, total = routes.n_traversals;
    int64_t *starts = index->offsets = calloc(n + 2, sizeof(int64_t));
    visit *visits = index->visits = table_memory((total + PREFETCH) * sizeof(visit));
    if (!starts || !visits) return 0;
    for (int64_t i = 0; i < total; i++) starts[(int64_t)routes.segments[i] + 2]++;
    for (int64_t s = 2; s < n + 2; s++) starts[s] += starts[s - 1];
    memset(visits + total, 0, PREFETCH * sizeof(visit));
    for (int64_t first = 0, last = 0; first < routes.n_trips; first = last) {
        int64_t length = routes.offsets[first + 1] - routes.offsets[first];
        while (last < routes.n_trips && routes.offsets[last + 1] - routes.offsets[last] == length &&
               (last - first) * length < RUN_TRAVERSALS)
            last++;
        const int32_t *ids = routes.segments + routes.offsets[first];
        for (int64_t i = 0; i < length; i++)
            for (int64_t k = first; k < last; k++)
                visits[starts[ids[(k - first) * length + i] + 1]++] = (visit){(int32_t)k, (int32_t)i};
    }
    return 1;
}

static inline void free_visits(visit_index *index) { free(index->offsets), free(index->visits); }

#endif
