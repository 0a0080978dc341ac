/* The traversals that a live model has observed: each trip's rows, and timelines that find the trips which
   were on some roads at some time. Their order depends on the rows alone, never on when they arrived. */
#ifndef ETAFAST_RECENT_ROWS_H
#define ETAFAST_RECENT_ROWS_H

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    double end;
    int32_t node; /* the segment's, in the tree of roads */
    float residual, weight;
} recent_row;

typedef struct {
    recent_row *rows; /* by end, then node */
    int64_t count, room;
} recent_trip;

typedef struct {
    double end;
    uint32_t hash; /* of the trip's id, to order rows that ended together */
    int32_t trip;
} event;

typedef struct {
    event *events;
    int64_t count, room;
    int64_t sorted; /* those from here on have just been added, and are in order only among themselves */
} timeline;

/* Segments, ever larger groups of them, and at the root the city. Node 0 is the city. */
typedef struct {
    int32_t parent, level;
    timeline seen; /* filled for the city and for each node that `timeline_node` gives */
} road_node;

typedef struct {
    road_node *nodes;
    recent_trip *trips;
    int64_t n_nodes, n_trips, node_room, trip_room, n_rows;
} recent_rows;

enum { CITY = 0 };

/* Makes room for `needed` items in the array that `array` points to. */
static int reserve(void *array, int64_t *room, int64_t needed, size_t size) {
    if (needed <= *room) return 1;
    void *items;
    int64_t larger = needed + needed / 2;
    memcpy(&items, array, sizeof items);
    if (!(items = realloc(items, larger * size))) return 0;
    memcpy(array, &items, sizeof items);
    *room = larger;
    return 1;
}

static int add_node(recent_rows *store, int32_t parent, int32_t level) {
    if (!reserve(&store->nodes, &store->node_room, store->n_nodes + 1, sizeof(road_node))) return 0;
    store->nodes[store->n_nodes++] = (road_node){.parent = parent, .level = level};
    return 1;
}

static int add_trip(recent_rows *store) {
    if (!reserve(&store->trips, &store->trip_room, store->n_trips + 1, sizeof(recent_trip))) return 0;
    store->trips[store->n_trips++] = (recent_trip){0};
    return 1;
}

/* A segment shares a timeline with the rest of its smallest group, if it is in one. */
static inline int32_t timeline_node(const recent_rows *store, int32_t segment) {
    return store->nodes[segment].parent == CITY ? segment : store->nodes[segment].parent;
}

static inline int is_before(event a, event b) { return a.end < b.end || (a.end == b.end && a.hash < b.hash); }

/* How many events had ended by `time`. */
static inline int64_t ended_by(const timeline *line, double time) {
    int64_t low = 0, high = line->count;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (line->events[middle].end <= time) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* How many of a trip's rows had ended by `time`. */
static inline int64_t rows_by(const recent_trip *trip, double time) {
    int64_t low = 0, high = trip->count;
    if (!high || trip->rows[high - 1].end <= time) return high;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (trip->rows[middle].end <= time) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Merges the new events with the old, from the back, so that the work is small unless they came very late. */
static void merge_new_events(timeline *line, event *spare) {
    int64_t old = line->sorted, added = line->count - old;
    if (!added) return;
    memcpy(spare, line->events + old, added * sizeof(event));
    for (int64_t place = line->count; added;)
        line->events[--place] =
            old && is_before(spare[added - 1], line->events[old - 1]) ? line->events[--old] : spare[--added];
    line->sorted = line->count;
}

/* A trip leaves a segment only once at any instant, so a second such row is the same traversal. */
static int add_row(recent_rows *store, recent_row row, int32_t number, uint32_t hash) {
    recent_trip *trip = store->trips + number;
    int64_t place = 0;
    for (int64_t high = trip->count; place < high;) {
        int64_t middle = (place + high) / 2;
        const recent_row *other = trip->rows + middle;
        if (other->end < row.end || (other->end == row.end && other->node < row.node)) place = middle + 1;
        else high = middle;
    }
    if (place < trip->count && trip->rows[place].end == row.end && trip->rows[place].node == row.node) {
        recent_row *twin = trip->rows + place; /* Which one stays must not depend on which came first. */
        if (row.residual < twin->residual || (row.residual == twin->residual && row.weight < twin->weight)) *twin = row;
        return 1;
    }
    timeline *lines[] = {&store->nodes[CITY].seen, &store->nodes[timeline_node(store, row.node)].seen};
    for (int i = 0; i < 2; i++)
        if (!reserve(&lines[i]->events, &lines[i]->room, lines[i]->count + 1, sizeof(event))) return 0;
    if (!reserve(&trip->rows, &trip->room, trip->count + 1, sizeof(recent_row))) return 0;
    memmove(trip->rows + place + 1, trip->rows + place, (trip->count++ - place) * sizeof(recent_row));
    trip->rows[place] = row;
    for (int i = 0; i < 2; i++) lines[i]->events[lines[i]->count++] = (event){row.end, hash, number};
    store->n_rows++;
    return 1;
}

/* The rows come in order of end, then hash. Returns 0 if memory ran out, with some of them added. */
static int add_rows(recent_rows *store, int64_t count, const int32_t *trips, const uint32_t *hashes,
                    const int32_t *nodes, const double *ends, const float *residuals, const float *weights) {
    event *spare = malloc((count + 1) * sizeof(event));
    if (!spare) return 0;
    int64_t added = 0;
    for (; added < count; added++) {
        recent_row row = {ends[added], nodes[added], residuals[added], weights[added]};
        if (!add_row(store, row, trips[added], hashes[added])) break;
    }
    merge_new_events(&store->nodes[CITY].seen, spare);
    for (int64_t i = 0; i < added; i++) merge_new_events(&store->nodes[timeline_node(store, nodes[i])].seen, spare);
    free(spare);
    return added == count;
}

static void free_rows(recent_rows *store) {
    for (int64_t i = 0; i < store->n_nodes; i++) free(store->nodes[i].seen.events);
    for (int64_t k = 0; k < store->n_trips; k++) free(store->trips[k].rows);
    free(store->nodes);
    free(store->trips);
}

#endif
