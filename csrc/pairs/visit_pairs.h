/* Pairs up to a lag, where trips have no usual successors: a segment's row is the sum of the windows around its visits.
 */
#ifndef ETAFAST_VISIT_PAIRS_H
#define ETAFAST_VISIT_PAIRS_H

#include "counting/run_reader.h"
#include "pairs/windows.h"

/* A window, which begins this far after the batch's first traversal less the lag. */
typedef struct {
    uint32_t begin, size;
} filed_window;

/* The windows of a batch of traversals, cut into shards, each of which is filed by segment. The batch and the
   lag are each below 2³¹. */
typedef struct {
    run_source source;
    int64_t lag, start, count, n_shards;
    uint32_t *directory; /* zeroed; for each shard, where each segment's windows begin in it, and where the last end */
    filed_window *windows;
} visit_index;

static inline uint32_t *visits_directory(const visit_index *index, int64_t shard) {
    return index->directory + shard * (index->source.trips.n_segments + 1);
}

/* The ids are read twice. If they change between, some windows are left unset, so `visit_row` checks each. */
ALWAYS_INLINE void file_visits_of(worker *self, const visit_index *index, int64_t shard, int wide) {
    enum { AHEAD = 16 };
    const trip_view trips = index->source.trips;
    uint64_t n = trips.n_segments, id;
    int64_t start = part_start(index->count, index->n_shards, shard), lag = index->lag, origin = index->start - lag;
    int64_t from = index->start + start, to = index->start + part_start(index->count, index->n_shards, shard + 1),
            next = from;
    uint32_t *cursors = visits_directory(index, shard) + 1, room = to - from;
    filed_window *windows = index->windows + start;
    for (int64_t i = from; i < to; i++)
        if ((id = id_at(trips.ids, wide, i)) < n) cursors[id]++;
    for (uint64_t s = 0, total = 0; s < n; s++) total += cursors[s], cursors[s] = total - cursors[s];
    run_reader reader;
    start_reading(&reader, self, &index->source, trip_at(&trips, from), trips.n_trips);
    while (next < to && read_trips(&reader) && reader.bounds[0] <= next)
        for (const int64_t *trip = reader.bounds; trip < reader.bounds + reader.n_trips; trip++)
            for (int64_t end = MIN(trip[1], to); next < end; next++) {
                if (next + AHEAD < to && (id = id_at(trips.ids, wide, next + AHEAD)) < n)
                    prefetch(windows, cursors[id] * sizeof *windows);
                if (UNLIKELY((id = id_at(trips.ids, wide, next)) >= n || cursors[id] >= room) &&
                    !stop(self, TRIPS_CHANGED))
                    return;
                int64_t begin = MAX(trip[0], next - lag);
                windows[cursors[id]++] = (filed_window){begin - origin, MIN(trip[1], next + lag + 1) - begin};
            }
    int sound = next == to;
    for (uint64_t s = 1; s < n; s++) sound &= cursors[s - 1] <= cursors[s];
    if (!sound) stop(self, TRIPS_CHANGED);
}

static void file_visits(worker *self, void *data, int64_t shard) {
    const visit_index *index = data;
    index->source.trips.wide ? file_visits_of(self, index, shard, 1) : file_visits_of(self, index, shard, 0);
}

ALWAYS_INLINE int visit_row(row_writer *own, const visit_index *index, buffer *memory) {
    const trip_view *trips = &index->source.trips;
    int64_t s = own->group, count = 0, origin = index->start - index->lag, sound = 1;
    for (int64_t shard = 0; shard < index->n_shards; shard++)
        count += visits_directory(index, shard)[s + 1] - visits_directory(index, shard)[s];
    if (!count) return 1;
    window *windows = reserve(own->worker, memory, count * sizeof *windows), *out = windows;
    if (!windows) return 0;
    for (int64_t shard = 0; shard < index->n_shards; shard++) {
        const filed_window *filed = index->windows + part_start(index->count, index->n_shards, shard);
        for (uint32_t w = visits_directory(index, shard)[s], end = visits_directory(index, shard)[s + 1]; w < end;
             w++, out++) {
            *out = (window){origin + filed[w].begin, filed[w].size};
            sound &= (out->begin >= 0) & (out->begin + out->size <= trips->n_traversals);
        }
    }
    return sound ? emit_windows(own, trips, s, windows, count) : stop(own->worker, TRIPS_CHANGED);
}

#endif
