/* Files every run under its chain, in order of trip. The trips are cut into shards, each filed by one thread
   in its own cache, and small enough that a run fits in four bytes. */
#ifndef ETAFAST_TRIP_INDEX_H
#define ETAFAST_TRIP_INDEX_H

#include "counting/run_reader.h"

/* An entry is a run: its trip's number in the shard, then its first and last place on the chain. */
enum { ENTRY_PLACE_BITS = 7, SHARD_TRIPS = 1 << (32 - 2 * ENTRY_PLACE_BITS) };

ALWAYS_INLINE uint32_t entry_trip(uint32_t entry) { return entry >> 2 * ENTRY_PLACE_BITS; }
ALWAYS_INLINE uint32_t entry_first(uint32_t entry) { return entry >> ENTRY_PLACE_BITS & (MAX_CHAIN - 1); }
ALWAYS_INLINE uint32_t entry_last(uint32_t entry) { return entry & (MAX_CHAIN - 1); }

/* etafast.counting.runs.RunIndex. */
typedef struct {
    chain_set chains;
    int64_t n_shards;
    const int64_t *first_trips; /* of each shard, and then the number of trips */
    int64_t *starts;            /* of each shard among the entries */
    uint32_t *directory;        /* for each shard, where each chain's entries begin in it, and where the last end */
    uint32_t *entries;          /* PACK_SLACK more may be read */
} run_index;

typedef struct {
    const uint32_t *entries;
    int64_t count;
} entry_list;

ALWAYS_INLINE const uint32_t *directory_of(const run_index *index, int64_t shard) {
    return index->directory + shard * (index->chains.count + 1);
}

ALWAYS_INLINE entry_list entries_on(const run_index *index, int64_t shard, int64_t chain) {
    const uint32_t *directory = directory_of(index, shard);
    return (entry_list){index->entries + index->starts[shard] + directory[chain],
                        directory[chain + 1] - directory[chain]};
}

enum { LIST_SLACK = 16 };

typedef struct {
    run_source source;
    run_index index;   /* with a zeroed directory */
    int64_t capacity;  /* of its entries */
    int64_t total;     /* the runs found. If they exceed the capacity, some shards were not filed */
    uint32_t *scratch; /* two lists of `room` + LIST_SLACK for each thread */
    int64_t room;      /* the most traversals in a shard */
} index_job;

/* Sets owners[r] to the trip of run r, counted in the block and from `first`. */
ALWAYS_INLINE void label_runs(const run_reader *reader, uint32_t first, uint32_t *restrict owners) {
    typedef uint32_t labels __attribute__((vector_size(4 * LIST_SLACK / 2), aligned(4), may_alias));
    for (uint32_t t = 0; t < reader->n_trips; t++) {
        uint32_t *out = owners + reader->firsts[t], *end = owners + reader->firsts[t + 1];
        do ((labels *)out)[0] = ((labels *)out)[1] = (labels){0} + (first + t);
        while ((out += LIST_SLACK) < end);
    }
}

ALWAYS_INLINE void file_shard_on(worker *self, index_job *job, int64_t shard) {
    uint32_t *restrict chains = job->scratch + 2 * (job->room + LIST_SLACK) * self->number;
    uint32_t *restrict found = chains + job->room + LIST_SLACK;
    uint32_t *restrict cursors = (uint32_t *)directory_of(&job->index, shard) + 1;
    int bits = place_bits(&job->source.chains);
    int64_t count = 0, first_trip = job->index.first_trips[shard];
    run_reader reader;
    start_reading(&reader, self, &job->source, first_trip, job->index.first_trips[shard + 1]);
    for (; read_runs(&reader); count += reader.n_runs) {
        size_t n_runs = reader.n_runs;
        if (count + (int64_t)n_runs > job->room && !stop(self, TRIPS_CHANGED)) break;
        const uint32_t *restrict codes = reader.codes;
        const uint8_t *restrict lengths = reader.lengths;
        label_runs(&reader, reader.first_trip - first_trip, found + count);
        for (size_t r = 0; r < n_runs; r++) {
            uint32_t first = place_of(codes[r], bits);
            found[count + r] =
                (found[count + r] << ENTRY_PLACE_BITS | first) << ENTRY_PLACE_BITS | (first + lengths[r] - 1);
            chains[count + r] = codes[r] >> bits;
        }
    }
    end_reading(&reader);
    int64_t start = job->index.starts[shard] = __atomic_fetch_add(&job->total, count, __ATOMIC_RELAXED);
    if (start + count > job->capacity) return;
    for (int64_t r = 0; r < count; r++) cursors[chains[r]]++;
    for (int64_t chain = 0, total = 0, n = job->index.chains.count; chain < n; chain++)
        total += cursors[chain], cursors[chain] = total - cursors[chain];
    uint32_t *restrict entries = job->index.entries + start;
    memset(chains + count, 0, LIST_SLACK * sizeof *chains);
    for (int64_t r = 0; r < count; r++) {
        __builtin_prefetch(entries + cursors[chains[r + LIST_SLACK]], 1);
        entries[cursors[chains[r]]++] = found[r];
    }
}

static void file_shard(worker *self, void *job, int64_t shard) { file_shard_on(self, job, shard); }
TARGET_AVX2 static void file_shard_avx2(worker *self, void *job, int64_t shard) { file_shard_on(self, job, shard); }

static inline void file_runs(task_pool *pool, index_job *job) {
    run_tasks(pool, pool->vector ? file_shard_avx2 : file_shard, job, job->index.n_shards);
}

#endif
