/* Files every run under its chain, in order of trip: a counting sort in two passes. */
#ifndef ETAFAST_RUN_INDEX_H
#define ETAFAST_RUN_INDEX_H

#include "counting/run_reader.h"

typedef struct {
    int64_t next, end;
} cursor;

/* The runs of a part's blocks, kept from the first pass for the second. Each block is its number of runs,
   their bounds and their codes. */
typedef struct {
    char *bytes;
    size_t size, capacity;
} run_store;

typedef struct {
    trip_view trips;
    chain_set chains;
    int64_t from, to, parts; /* these traversals, cut into this many parts */
    cursor *cursors;         /* for each part and chain; zeroed */
    run_store *stores;       /* for each part; zeroed */
    int64_t reach;           /* how far a placed_run looks along its trip, or -1 for runs labelled by trip */
    void *runs;
} index_job;

static inline cursor *start_part(run_reader *reader, worker *self, const index_job *job, int64_t part) {
    int64_t total = job->to - job->from;
    start_reading(reader, self, &job->trips, job->from + part_start(total, job->parts, part),
                  job->from + part_start(total, job->parts, part + 1));
    return job->cursors + part * job->chains.count;
}

static inline int store_block(run_store *store, const run_reader *reader) {
    size_t n_runs = reader->n_runs, size = store->size + 6 * n_runs + 6;
    if (size > store->capacity) {
        char *grown = realloc(store->bytes, 2 * size);
        if (!grown) return stop(reader->worker, OUT_OF_MEMORY);
        store->bytes = grown, store->capacity = 2 * size;
    }
    char *block = store->bytes + store->size;
    memcpy(block, &reader->n_runs, 4);
    memcpy(block + 4, reader->bounds, 2 * n_runs + 2);
    memcpy(block + 6 + 2 * n_runs, reader->codes, 4 * n_runs);
    store->size = size;
    return 1;
}

/* As read_runs, from the store at *place. */
static inline int reread_runs(run_reader *reader, const run_store *store, size_t *place) {
    if (!read_trips(reader)) return 0;
    if (*place == store->size) return stop(reader->worker, TRIPS_CHANGED);
    const char *block = store->bytes + *place;
    memcpy(&reader->n_runs, block, 4);
    size_t n_runs = reader->n_runs;
    memcpy(reader->bounds, block + 4, 2 * n_runs + 2);
    memcpy(reader->codes, block + 6 + 2 * n_runs, 4 * n_runs);
    *place += 6 * n_runs + 6;
    return reader->bounds[n_runs] == reader->count || stop(reader->worker, TRIPS_CHANGED);
}

/* Without chains there is nothing to find, and reading the ids again is the cheaper. */
static void tally_task(worker *self, void *data, int64_t part) {
    const index_job *job = data;
    run_reader reader;
    cursor *cursors = start_part(&reader, self, job, part);
    int bits = place_bits(&job->chains);
    while (read_runs(&reader, &job->chains) && (!job->chains.codes || store_block(&job->stores[part], &reader)))
        for (size_t r = 0, n_runs = reader.n_runs; r < n_runs; r++) cursors[reader.codes[r] >> bits].end++;
}

/* Fills `offsets`, which says where each chain's runs will begin, and sets the cursors. */
static void tally_runs(task_pool *pool, index_job *job, int64_t *offsets) {
    run_tasks(pool, tally_task, job, job->parts);
    int64_t total = offsets[0] = 0;
    for (int64_t chain = 0; chain < job->chains.count; offsets[++chain] = total)
        for (int64_t part = 0; part < job->parts; part++) {
            cursor *own = &job->cursors[part * job->chains.count + chain];
            own->next = total;
            own->end = total += own->end;
        }
}

/* One side of a placed_run, where the trip goes on for `room` more, first along the block's run `neighbor`. */
ALWAYS_INLINE uint32_t side_of(const index_job *job, const run_reader *reader, int64_t room, size_t neighbor, int before) {
    if (!job->chains.codes || job->reach == 0 || room < job->reach || neighbor >= (size_t)reader->n_runs)
        return MIN(room, job->reach);
    int64_t spare = length_of_run(reader, neighbor) - job->reach;
    return spare < 0 ? (size_t)job->reach : ON_CHAIN | (rank_of(&job->chains, reader->codes[neighbor]) + (before ? spare : 0));
}

ALWAYS_INLINE int file_block(const index_job *job, const run_reader *reader, cursor *cursors, int placed) {
    enum { AHEAD = 12 };
    int bits = place_bits(&job->chains);
    const trip_extent *trip = reader->trips;
    for (size_t r = 0, n_runs = reader->n_runs; r < n_runs; r++) {
        if (r + 2 * AHEAD < n_runs) prefetch(&cursors[reader->codes[r + 2 * AHEAD] >> bits], 0);
        if (r + AHEAD < n_runs)
            prefetch(job->runs, cursors[reader->codes[r + AHEAD] >> bits].next * (placed ? sizeof(placed_run) : 8));

        int length = length_of_run(reader, r), first = place_of(reader->codes[r], bits);
        int64_t position = reader->base + reader->bounds[r];
        cursor *own = &cursors[reader->codes[r] >> bits];
        trip += position >= trip->end;
        if (UNLIKELY(own->next == own->end || position + length > trip->end)) return 0;
        uint64_t run = packed_run(placed ? position : trip->number, first, first + length - 1);
        if (placed)
            ((placed_run *)job->runs)[own->next++] =
                (placed_run){run, side_of(job, reader, position - trip->begin, r - 1, 1),
                             side_of(job, reader, trip->end - position - length, r + 1, 0)};
        else
            ((uint64_t *)job->runs)[own->next++] = run;
    }
    return 1;
}

/* The trips may have changed since the tally, and then a cursor overruns or falls short. */
static void file_task(worker *self, void *data, int64_t part) {
    const index_job *job = data;
    run_reader reader;
    cursor *cursors = start_part(&reader, self, job, part);
    int sound = 1;
    size_t place = 0;
    while (sound && (job->chains.codes ? reread_runs(&reader, &job->stores[part], &place) : read_runs(&reader, &job->chains)))
        sound = job->reach >= 0 ? file_block(job, &reader, cursors, 1) : file_block(job, &reader, cursors, 0);
    for (int64_t chain = 0; chain < job->chains.count; chain++) sound &= cursors[chain].next == cursors[chain].end;
    if (!sound) stop(self, TRIPS_CHANGED);
}

static void free_stores(index_job *job) {
    for (int64_t part = 0; part < job->parts; part++) free(job->stores[part].bytes);
}

static void file_runs(task_pool *pool, index_job *job) { run_tasks(pool, file_task, job, job->parts); }

#endif
