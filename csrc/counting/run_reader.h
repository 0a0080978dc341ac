/* Reads a range of traversals a block at a time, as checked trips and as runs along chains. */
#ifndef ETAFAST_RUN_READER_H
#define ETAFAST_RUN_READER_H

#include "counting/chain_match.h"
#include "counting/run_bounds.h"

typedef struct {
    int64_t number, begin, end;
} trip_extent;

typedef struct {
    worker *worker;
    const trip_view *view;
    int64_t stop;
    trip_extent current;
    /* The block is traversals base to base + count. It ends where a trip does, unless one trip fills it. */
    int64_t base;
    int count, n_trips, n_runs;
    trip_extent trips[MAX_BLOCK]; /* none is empty; the first and last may reach outside the block */
    uint16_t bounds[MAX_BLOCK + BOUNDS_SLACK]; /* run r lies from base + bounds[r] to the next, in one trip */
    uint32_t codes[MAX_BLOCK];                 /* of each run's first segment */
} run_reader;

static inline void start_reading(run_reader *reader, worker *self, const trip_view *view, int64_t from, int64_t to) {
    int64_t trip = trip_at(view, from), begin = offset_at(view, trip);
    reader->worker = self, reader->view = view;
    reader->base = from, reader->count = 0, reader->stop = to;
    reader->current = (trip_extent){trip - 1, begin, begin};
    if (begin < 0 || begin > from) reader->stop = stop(self, TRIPS_CHANGED);
}

/* Moves to the next block and finds its trips. Returns 0 at the end, or when the pool has stopped. */
static inline int read_trips(run_reader *reader) {
    const trip_view *view = reader->view;
    int64_t base = reader->base += reader->count, limit = MIN(base + MAX_BLOCK, reader->stop), reached = base;
    if (base >= limit || !proceed(reader->worker, MAX_BLOCK)) return 0;
    trip_extent trip = reader->current;
    int n_trips = 0;
    while (reached < limit) {
        while (trip.end <= reached) {
            if (++trip.number >= view->n_trips) return stop(reader->worker, TRIPS_CHANGED);
            trip.begin = trip.end, trip.end = offset_at(view, trip.number + 1);
            if (trip.end < trip.begin || trip.end > view->n_traversals) return stop(reader->worker, TRIPS_CHANGED);
        }
        if (trip.end > limit && n_trips) break;
        reader->trips[n_trips++] = trip;
        reached = MIN(trip.end, limit);
    }
    reader->current = trip, reader->n_trips = n_trips, reader->count = reached - base;
    return 1;
}

/* For long runs: looks up only the first segment of each, and compares the rest with its chain. */
ALWAYS_INLINE int match_runs(match_function *match, run_reader *reader, chain_set chains, int wide) {
    const void *ids = ids_from(reader->view->ids, wide, reader->base);
    uint64_t n = reader->view->n_segments;
    size_t r = 0, end = 0;
    for (int t = 0; t < reader->n_trips; t++) {
        size_t position = end;
        end = MIN(reader->trips[t].end - reader->base, reader->count);
        do {
            uint64_t id = id_at(ids, wide, position);
            if (UNLIKELY(id >= n)) return 0;
            uint32_t code = reader->codes[r] = chains.codes[id];
            size_t rank = rank_of(&chains, code), length = 1, matched;
            size_t limit = MIN(chains.starts[(code >> PLACE_BITS) + 1] - rank, end - position);
            do length += matched = match(ids_from(ids, wide, position + length), wide, chains.members + rank + length);
            while (UNLIKELY((matched == MATCHED) & (length < limit)));
            reader->bounds[r++] = position;
            position += MIN(length, limit);
        } while (position < end);
    }
    reader->bounds[r] = end, reader->n_runs = r;
    return 1;
}

#if HAS_X86
TARGET_AVX2 static int match_runs_avx2(run_reader *reader, const chain_set *chains) {
    return reader->view->wide ? match_runs(match_avx2, reader, *chains, 1) : match_runs(match_avx2, reader, *chains, 0);
}
#endif

/* For short runs: looks up every segment, with no branch to mispredict at the end of each run. */
ALWAYS_INLINE int look_up_runs(run_reader *reader, const uint32_t *table, int wide) {
    const void *ids = ids_from(reader->view->ids, wide, reader->base);
    uint64_t n = reader->view->n_segments, breaks[MAX_BLOCK / 64];
    size_t count = reader->count;
    uint32_t *codes = reader->codes;
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++) {
        uint64_t id = id_at(ids, wide, i);
        if (UNLIKELY(id >= n)) return 0;
        codes[i] = table ? table[id] : id;
    }
    if (!table) {
        for (size_t i = 0; i <= count; i++) reader->bounds[i] = i;
        reader->n_runs = count;
        return 1;
    }
    int vector = reader->worker->pool->vector;
    find_breaks(vector, codes, 0, count, breaks);
    for (int t = 0; t + 1 < reader->n_trips; t++) {
        size_t last = reader->trips[t].end - reader->base - 1;
        breaks[last / 64] |= 1ull << last % 64;
    }
    size_t n_runs = reader->n_runs = run_bounds(vector, breaks, count, reader->bounds);
    for (size_t r = 0; r < n_runs; r++) codes[r] = codes[reader->bounds[r]];
    return 1;
}

enum { LONG_RUN = 20 }; /* the mean length from which matching is the quicker */

static int find_runs(run_reader *reader, const chain_set *chains) {
    const trip_view *view = reader->view;
    int near_end = reader->base + reader->count + MATCHED > view->n_traversals;
    if (!chains->codes || chains->mean_run < LONG_RUN || near_end)
        return view->wide ? look_up_runs(reader, chains->codes, 1) : look_up_runs(reader, chains->codes, 0);
#if HAS_X86
    if (reader->worker->pool->vector) return match_runs_avx2(reader, chains);
#endif
    return view->wide ? match_runs(match_portable, reader, *chains, 1) : match_runs(match_portable, reader, *chains, 0);
}

/* As read_trips, and cuts the block into runs. */
static inline int read_runs(run_reader *reader, const chain_set *chains) {
    return read_trips(reader) && (find_runs(reader, chains) || stop(reader->worker, TRIPS_CHANGED));
}

ALWAYS_INLINE int length_of_run(const run_reader *reader, size_t r) { return reader->bounds[r + 1] - reader->bounds[r]; }

#endif
