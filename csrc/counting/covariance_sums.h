/* Each trip's covariance sum: from its runs where there are chains, and otherwise from the rows of Σ. */
#ifndef ETAFAST_COVARIANCE_SUMS_H
#define ETAFAST_COVARIANCE_SUMS_H

#include "counting/row_sums.h"
#include "counting/run_sums.h"
#include "counting/table_builder.h"

typedef struct {
    run_source source;
    row_table table;
    const int64_t *first_trips; /* of each task, and then the number of trips */
    int64_t n_tasks;
    double *sums;               /* zeroed */
    /* The rest is filled in here, where there are chains. */
    chain_table *tables;
    table_builder *builders; /* one a thread */
    block_sums *blocks;      /* one a thread */
} sums_job;

enum { MOST_SPARE_CELLS = 16 };

ALWAYS_INLINE void build_tables_on(worker *self, const sums_job *job, int64_t begin, int64_t end) {
    const chain_set *chains = &job->source.chains;
    table_builder *builder = &job->builders[self->number];
    if (!(builder->drafts = thread_scratch(self, (chains->count + 1) * (sizeof(draft) + sizeof(uint32_t))))) return;
    builder->others = (uint32_t *)(builder->drafts + chains->count);
    /* The more runs a trip has, the more often a box is read, and the more a table for it is worth. */
    double runs_a_trip = job->source.trips.n_traversals / chains->mean_run / job->source.trips.n_trips;
    builder->spare_cells = MAX(1, MIN(MOST_SPARE_CELLS, 3 * (runs_a_trip - 2)));
    for (int64_t chain = begin; chain < end; chain++)
        if (!build_chain_table(self, builder, &job->table, chains, job->source.trips.n_segments, chain,
                               &job->tables[chain]))
            return;
}

static void build_tables(worker *self, void *job, int64_t begin, int64_t end) {
    build_tables_on(self, job, begin, end);
}

TARGET_AVX2 static void build_tables_avx2(worker *self, void *job, int64_t begin, int64_t end) {
    build_tables_on(self, job, begin, end);
}

static void sums_by_rows(worker *self, void *data, int64_t task) {
    const sums_job *job = data;
    const trip_view trips = job->source.trips;
    visit_list own;
    run_reader reader;
    if (!open_visits(self, &own, job->table.n)) return;
    start_reading(&reader, self, &job->source, job->first_trips[task], job->first_trips[task + 1]);
    while (read_trips(&reader))
        for (size_t t = 0; t < reader.n_trips; t++) {
            for (int64_t i = reader.bounds[t]; i < reader.bounds[t + 1]; i++) {
                uint64_t s = id_at(trips.ids, trips.wide, i);
                if (UNLIKELY(s >= (uint64_t)trips.n_segments) && !stop(self, TRIPS_CHANGED)) return;
                add_visit(&own, s);
            }
            job->sums[reader.first_trip + t] = sum_from_rows(self, &job->table, &own);
        }
}

/* The pairs of very many runs would take longer than the rows do. */
static void sum_long_trips(const sums_job *job, const run_reader *reader) {
    const chain_set *chains = &job->source.chains;
    visit_list own;
    for (size_t t = 0; t < reader->n_trips; t++) {
        if (reader->firsts[t + 1] - reader->firsts[t] <= MOST_RUNS || !open_visits(reader->worker, &own, job->table.n))
            continue;
        for (size_t r = reader->firsts[t]; r < reader->firsts[t + 1]; r++)
            for (int i = 0; i < reader->lengths[r]; i++)
                add_visit(&own, chains->members[rank_of(chains, reader->codes[r]) + i]);
        job->sums[reader->first_trip + t] = sum_from_rows(reader->worker, &job->table, &own);
    }
}

static void sums_by_runs(worker *self, void *data, int64_t task) {
    const sums_job *job = data;
    block_sums *block = &job->blocks[self->number];
    block->tables = job->tables;
    run_reader reader;
    start_reading(&reader, self, &job->source, job->first_trips[task], job->first_trips[task + 1]);
    while (read_runs(&reader)) {
        sum_runs(block, &reader, job->sums + reader.first_trip);
        sum_long_trips(job, &reader);
    }
    end_reading(&reader);
}

/* With chains, the table must be sparse. */
static void sum_covariances(task_pool *pool, sums_job *job) {
    const chain_set *chains = &job->source.chains;
    if (!chains->codes) return run_tasks(pool, sums_by_rows, job, job->n_tasks);
    job->tables = zeroed_table(chains->count * sizeof *job->tables);
    job->builders = calloc(pool->threads, sizeof *job->builders),
    job->blocks = calloc(pool->threads, sizeof *job->blocks);
    if (job->tables && job->builders && job->blocks) {
        run_ranges(pool, pool->vector ? build_tables_avx2 : build_tables, job, chains->count, 4 + chains->count / 1024);
        run_tasks(pool, sums_by_runs, job, job->n_tasks);
        for (int t = 0; t < pool->threads; t++) free_builder(&job->builders[t]);
    } else {
        pool->status = OUT_OF_MEMORY;
    }
    free(job->tables), free(job->builders), free(job->blocks);
}

#endif
