/* Each trip's covariance sum: from its runs where they are few, and otherwise from the rows of Σ. */
#ifndef ETAFAST_COVARIANCE_SUMS_H
#define ETAFAST_COVARIANCE_SUMS_H

#include "counting/chain_sums.h"
#include "counting/row_sums.h"
#include "counting/run_reader.h"

typedef struct {
    trip_view trips;
    row_table table;
    chain_set chains;
    chain_table *tables; /* one a chain, zeroed; NULL to use only the rows */
    int64_t parts;
    int64_t stride; /* between two threads' scratch; more than the table's n */
    row_scratch scratch;
    double *sums; /* zeroed */
} sums_job;

static inline row_scratch scratch_of(const sums_job *job, const worker *self) {
    int64_t start = self->number * job->stride;
    return (row_scratch){job->scratch.visits + start, job->scratch.distinct + start, job->scratch.upper + start};
}

static void table_task(worker *self, void *data, int64_t part) {
    const sums_job *job = data;
    row_scratch lent = scratch_of(job, self); /* not yet in use, and zeroed as a tally must be */
    int64_t end = part_start(job->chains.count, job->parts, part + 1);
    for (int64_t chain = part_start(job->chains.count, job->parts, part); chain < end && proceed(self, 1 << 12); chain++)
        if (!build_chain_table(&job->tables[chain], &job->table, &job->chains, job->trips.n_segments, chain,
                               (uint32_t *)lent.upper, (uint32_t *)lent.distinct)) {
            stop(self, OUT_OF_MEMORY);
            return;
        }
}

/* Two runs of one trip, each labelled by its chain, with the lower chain first. */
typedef struct {
    uint64_t rows, columns;
    double *sum;
    const link_entry *links;
    int64_t count;
} run_pair;

/* Pairs wait here so that the cache misses of many overlap: first for their slots, then for their links. */
enum { QUEUE = 64 };
typedef struct {
    run_pair pairs[QUEUE];
    int count;
} pair_queue;

static void settle_pairs(const chain_table *tables, pair_queue *queue) {
    int linked = 0;
    for (int i = 0; i < queue->count; i++) {
        run_pair pair = queue->pairs[i];
        const chain_table *own = &tables[run_label(pair.rows)];
        const link_slot *slot = slot_of(own, run_label(pair.columns));
        pair.links = own->links + slot->begin, pair.count = slot->end - slot->begin;
        prefetch(pair.links, 0), prefetch(pair.links, pair.count * 5), prefetch(pair.links, pair.count * 10 - 1);
        queue->pairs[linked] = pair;
        linked += pair.count > 0;
    }
    for (const run_pair *pair = queue->pairs; pair < queue->pairs + linked; pair++)
        *pair->sum += 2 * sum_links(pair->links, pair->count, pair->rows, pair->columns);
    queue->count = 0;
}

static inline const double *within_run(const chain_table *tables, uint64_t run) {
    return &tables[run_label(run)].within[triangle(run_last(run)) + run_first(run)];
}

static inline void sum_from_runs(const chain_table *tables, const uint64_t *runs, int count, pair_queue *queue, double *sum) {
    for (int a = 0; a < count; a++) {
        *sum += *within_run(tables, runs[a]);
        for (int b = 0; b < a; b++) {
            run_pair pair = {MIN(runs[a], runs[b]), MAX(runs[a], runs[b]), sum, NULL, 0};
            const chain_table *own = &tables[run_label(pair.rows)];
            prefetch(&own->slots[home_slot(own, run_label(pair.columns))], 0);
            queue->pairs[queue->count++] = pair;
            if (queue->count == QUEUE) settle_pairs(tables, queue);
        }
    }
}

/* A trip's r² pairs of runs cost as much as scanning this many times r² entries of its rows. */
enum { PAIR_COST = 12 };

static void sum_block(const sums_job *job, const run_reader *reader) {
    row_scratch own = scratch_of(job, reader->worker);
    int64_t row_length = job->table.offsets[job->table.n] / job->table.n + 8;
    uint64_t runs[MAX_BLOCK];
    pair_queue queue;
    queue.count = 0;
    for (int r = 0; job->tables && r < reader->n_runs; r++) {
        uint32_t code = reader->codes[r];
        int first = place_of(code, PLACE_BITS);
        runs[r] = packed_run(code >> PLACE_BITS, first, first + length_of_run(reader, r) - 1);
        prefetch(within_run(job->tables, runs[r]), 0);
    }
    for (int t = 0, from = 0, to = 0; t < reader->n_trips; t++, from = to) {
        trip_extent trip = reader->trips[t];
        while (job->tables && to < reader->n_runs && reader->base + reader->bounds[to] < trip.end) to++;
        if (trip.begin < reader->base) continue; /* a long trip is summed with its first block */
        int whole = trip.end <= reader->base + reader->count, count = to - from;
        if (job->tables && whole && PAIR_COST * count * (count - 1) <= (trip.end - trip.begin) * row_length)
            sum_from_runs(job->tables, runs + from, count, &queue, &job->sums[trip.number]);
        else
            job->sums[trip.number] = sum_from_rows(reader->worker, &job->trips, &job->table, &own, trip.begin, trip.end);
    }
    settle_pairs(job->tables, &queue);
}

/* Parts begin where trips do, so that few trips are cut. */
static inline int64_t sums_part_start(const sums_job *job, int64_t part) {
    int64_t position = part_start(job->trips.n_traversals, job->parts, part);
    if (part == 0 || part == job->parts) return position;
    int64_t begin = offset_at(&job->trips, trip_at(&job->trips, position));
    return MAX(0, MIN(begin, position));
}

static void sums_task(worker *self, void *data, int64_t part) {
    const sums_job *job = data;
    run_reader reader;
    start_reading(&reader, self, &job->trips, sums_part_start(job, part), sums_part_start(job, part + 1));
    while (job->tables ? read_runs(&reader, &job->chains) : read_trips(&reader)) sum_block(job, &reader);
}

static void sum_covariances(task_pool *pool, sums_job *job) {
    if (job->tables) run_tasks(pool, table_task, job, job->parts);
    run_tasks(pool, sums_task, job, job->parts);
    for (int64_t chain = 0; job->tables && chain < job->chains.count; chain++) free(job->tables[chain].within);
}

#endif
