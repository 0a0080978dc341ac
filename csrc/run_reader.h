/* Reads a range of traversals a block at a time, as checked trips and as runs along chains. */
#ifndef ETAFAST_RUN_READER_H
#define ETAFAST_RUN_READER_H

#include "chains.h"
#include "run_bounds.h"

enum { READ_BLOCK = 2048 };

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
    trip_extent trips[READ_BLOCK]; /* none is empty; the first and last may reach outside the block */
    uint32_t codes[READ_BLOCK];
    uint16_t bounds[READ_BLOCK + BOUNDS_SLACK]; /* run r is codes[bounds[r]:bounds[r + 1]], within one trip */
} run_reader;

static inline void start_reading(run_reader *reader, worker *self, const trip_view *view, int64_t from, int64_t to) {
    int64_t trip = trip_at(view, from), begin = offset_at(view, trip);
    reader->worker = self, reader->view = view;
    reader->base = from, reader->count = 0, reader->stop = to;
    reader->current = (trip_extent){trip - 1, begin, begin};
    if (begin < 0 || begin > from) reader->stop = stop(self, TRIPS_CHANGED);
}

/* Moves to the next block and finds its trips. Returns 0 at the end, or when the team has stopped. */
static inline int read_trips(run_reader *reader) {
    const trip_view *view = reader->view;
    int64_t base = reader->base += reader->count, limit = MIN(base + READ_BLOCK, reader->stop), reached = base;
    if (base >= limit || !proceed(reader->worker, READ_BLOCK)) return 0;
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

/* Writes table[id] for each id, or the id itself where there is no table. Returns 0 on a bad id. */
ALWAYS_INLINE int encode_portable(const void *ids, int wide, int count, uint64_t n, const uint32_t *table,
                                  uint32_t *codes) {
    for (int i = 0; i < count; i++) {
        uint64_t id = id_at(ids, wide, i);
        if (UNLIKELY(id >= n)) return 0;
        codes[i] = table ? table[id] : id;
    }
    return 1;
}

#if HAS_X86
TARGET_AVX2 static inline int encode_avx2(const void *ids, int wide, int count, uint64_t n, const uint32_t *table,
                                          uint32_t *codes) {
    __m256i last = _mm256_set1_epi32(n - 1), faults = _mm256_setzero_si256();
    int i = 0;
    for (; n && i + 8 <= count; i += 8) {
        const __m256i *group = ids_from(ids, wide, i);
        __m256i eight = _mm256_loadu_si256(group);
        prefetch(group, STREAM_AHEAD);
        if (wide) {
            __m256 low = (__m256)eight, high = (__m256)_mm256_loadu_si256(group + 1);
            faults |= (__m256i)_mm256_shuffle_ps(low, high, 0xDD);
            eight = _mm256_permute4x64_epi64((__m256i)_mm256_shuffle_ps(low, high, 0x88), 0xD8);
        }
        __m256i safe = _mm256_min_epu32(eight, last);
        faults |= safe ^ eight;
        _mm256_storeu_si256((__m256i *)(codes + i), table ? _mm256_i32gather_epi32((const int *)table, safe, 4) : safe);
    }
    return _mm256_testz_si256(faults, faults) &&
           encode_portable(ids_from(ids, wide, i), wide, count - i, n, table, codes + i);
}
#endif

static inline int encode(int vector, const void *ids, int wide, int count, uint64_t n, const uint32_t *table,
                         uint32_t *codes) {
#if HAS_X86
    if (vector) return encode_avx2(ids, wide, count, n, table, codes);
#endif
    return encode_portable(ids, wide, count, n, table, codes);
}

/* As read_trips, and cuts the block into runs. */
static inline int read_runs(run_reader *reader, const chain_set *chains) {
    if (!read_trips(reader)) return 0;
    const trip_view *view = reader->view;
    int vector = reader->worker->team->vector, count = reader->count;
    const void *ids = ids_from(view->ids, view->wide, reader->base);
    if (!encode(vector, ids, view->wide, count, view->n_segments, chains->codes, reader->codes))
        return stop(reader->worker, TRIPS_CHANGED);
    if (!chains->codes) {
        for (int i = 0; i <= count; i++) reader->bounds[i] = i;
        reader->n_runs = count;
        return 1;
    }
    uint64_t cuts[READ_BLOCK / 64] = {0};
    for (int t = 0; t + 1 < reader->n_trips; t++) {
        int last = reader->trips[t].end - reader->base - 1;
        cuts[last / 64] |= 1ull << last % 64;
    }
    reader->n_runs = run_bounds(vector, reader->codes, 0, count, cuts, reader->bounds);
    return 1;
}

#endif
