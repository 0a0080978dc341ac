/* All pairs, by a sweep along each chain. A row is the sum of the trips then on the chain, and neighbouring
   rows share most of them. So each trip is added where its run begins, and taken back where it ends. */
#ifndef ETAFAST_ALL_PAIRS_H
#define ETAFAST_ALL_PAIRS_H

#include "counting/trip_index.h"
#include "pairs/windows.h"

/* Fills `windows` with the whole trip of each run on the chain. Returns 0 if the offsets have changed. */
static inline int find_trips(const trip_view *trips, const run_index *index, int64_t chain, window *windows) {
    int sound = 1;
    for (int64_t shard = 0; shard < index->n_shards; shard++) {
        entry_list runs = entries_on(index, shard, chain);
        for (int64_t r = 0; r < runs.count; r++) {
            int64_t trip = index->first_trips[shard] + entry_trip(runs.entries[r]);
            uint64_t begin = offset_at(trips, trip), end = offset_at(trips, trip + 1);
            sound &= (begin <= end) & (end <= (uint64_t)trips->n_traversals);
            *windows++ = (window){begin, end - begin, entry_first(runs.entries[r]), entry_last(runs.entries[r])};
        }
    }
    return sound;
}

/* Sorts by first or last place. Those at a place then lie from starts[place] to starts[place + 1]. */
ALWAYS_INLINE void sort_windows(const window *windows, int64_t count, int length, int by_last, window *sorted,
                                int64_t *starts) {
    memset(starts, 0, (length + 2) * sizeof *starts);
    for (int64_t w = 0; w < count; w++) starts[(by_last ? windows[w].last : windows[w].first) + 2]++;
    for (int place = 2; place <= length; place++) starts[place] += starts[place - 1];
    for (int64_t w = 0; w < count; w++)
        sorted[starts[(by_last ? windows[w].last : windows[w].first) + 1]++] = windows[w];
}

ALWAYS_INLINE int sweep_chain(row_writer *own, const trip_view *trips, const run_index *index, buffer *memory) {
    int length = chain_length(&index->chains, own->group);
    int64_t count = 0, size = 0, begun[MAX_CHAIN + 2], ended[MAX_CHAIN + 2];
    for (int64_t shard = 0; shard < index->n_shards; shard++) count += entries_on(index, shard, own->group).count;
    if (!count) return 1;
    window *windows = reserve(own->worker, memory, (length > 1 ? 3 : 1) * count * sizeof *windows);
    if (!windows) return 0;
    if (!find_trips(trips, index, own->group, windows)) return stop(own->worker, TRIPS_CHANGED);
    own->worthwhile = STEPS_A_WINDOW * count / length;
    if (length == 1) return emit_windows(own, trips, member(&index->chains, own->group, 0), windows, count);
    window *heads = windows + count, *tails = heads + count;
    sort_windows(windows, count, length, 0, heads, begun), sort_windows(windows, count, length, 1, tails, ended);
    expect_windows(trips, heads, count);
    for (int place = 0; place < length; place++) {
        if (begun[place + 1] == ended[place]) continue;
        if (change_row(own, trips, ADD, heads + begun[place], heads + begun[place + 1], heads + count) < 0) return 0;
        int was_empty = size == 0, all_end = begun[place + 1] == ended[place + 1];
        if (!emit_row(own, member(&index->chains, own->group, place), size += own->row.n_fresh)) return 0;
        if (all_end && (own->listing || was_empty)) {
            clear_row(&own->row), size = 0;
            continue;
        }
        if (!own->listing) own->row.n_fresh = own->row.n_listed = 0;
        int64_t emptied =
            change_row(own, trips, TAKE_BACK, tails + ended[place], tails + ended[place + 1], tails + count);
        if (emptied < 0) return 0;
        size -= emptied;
    }
    return size == 0 || stop(own->worker, TRIPS_CHANGED);
}

#endif
