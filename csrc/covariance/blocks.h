/* Moves entries between a matrix over all segments and each route's own block of it. Blocks are lower
   triangles, packed by rows; route k's starts at packed[starts[k]]. */
#ifndef ETAFAST_BLOCKS_H
#define ETAFAST_BLOCKS_H

#include <math.h>

#include "covariance/ragged.h"
#include "covariance/visits.h"

typedef struct {
    trip_view routes;
    visit_index index;
    const int64_t *starts;
    double *packed;
    row_table table; /* that gather_blocks reads */
    ragged *out;     /* that sum_blocks fills */
} block_job;

/* A visit's row of its block, and the segments of that row. Prefetches those of a later visit. */
ALWAYS_INLINE double *block_row(const block_job *job, const visit *at, const int32_t **ids) {
    __builtin_prefetch(job->packed + job->starts[at[PREFETCH].route] + triangle(at[PREFETCH].position));
    __builtin_prefetch(job->routes.segments + job->routes.offsets[at[PREFETCH].route]);
    *ids = job->routes.segments + job->routes.offsets[at->route];
    return job->packed + job->starts[at->route] + triangle(at->position);
}

static void gather_blocks(worker *self, void *data, int64_t begin, int64_t end) {
    const block_job *job = data;
    double *scratch = thread_scratch(self, job->table.n * sizeof(double));
    for (int64_t s = begin; scratch && s < end; s++) {
        const visit *at = job->index.visits + job->index.offsets[s], *last = job->index.visits + job->index.offsets[s + 1];
        if (at == last) continue;
        const double *row = open_row(job->table, s, scratch);
        for (const int32_t *ids; at < last; at++) {
            double *entries = block_row(job, at, &ids);
            for (int32_t j = 0; j <= at->position; j++) entries[j] = row[ids[j]];
        }
        close_row(job->table, s, scratch);
    }
}

/* Raises largest[lag] to the largest correlation of two segments that are so far apart on a route. */
static int largest_correlations(const block_job *job, const double *scale, double *largest) {
    double *scratch = calloc(job->table.n + 1, sizeof(double));
    for (int64_t s = 0; scratch && s < job->table.n; s++) {
        const double *row = open_row(job->table, s, scratch);
        for (int64_t e = job->index.offsets[s]; e < job->index.offsets[s + 1]; e++) {
            visit at = job->index.visits[e];
            const int32_t *ids = job->routes.segments + job->routes.offsets[at.route] + at.position;
            for (int32_t lag = 0; lag <= at.position; lag++)
                largest[lag] = MAX(largest[lag], fabs(row[ids[-lag]]) * scale[ids[-lag]] * scale[s]);
        }
        close_row(job->table, s, scratch);
    }
    int allocated = scratch != NULL;
    free(scratch);
    return allocated;
}

/* Builds W such that W + Wᵀ is the sum of the blocks. Its rows are not sorted. */
static void sum_blocks(worker *self, void *data, int64_t begin, int64_t end) {
    const block_job *job = data;
    int64_t n = job->out->n_rows;
    double *sums = thread_scratch(self, n * (sizeof(double) + sizeof(int32_t) + 1));
    for (int64_t s = begin; sums && s < end; s++) {
        const visit *at = job->index.visits + job->index.offsets[s], *last = job->index.visits + job->index.offsets[s + 1];
        if (at == last) continue;
        int32_t *columns = (int32_t *)(sums + n), length = 0;
        uint8_t *met = (uint8_t *)(columns + n);
        for (const int32_t *ids; at < last; at++) {
            const double *entries = block_row(job, at, &ids);
            for (int32_t j = 0, count = at->position + 1; j < count; j++) {
                int32_t t = ids[j];
                sums[t] += entries[j];
                if (!met[t]) met[columns[length++] = t] = 1;
            }
        }
        sums[s] /= 2;
        row_writer *own = ragged_reserve(self, job->out, length);
        if (!own) return;
        for (int32_t j = 0; j < length; j++) {
            int32_t t = own->columns[j] = columns[j];
            own->values[j] = sums[t];
            sums[t] = met[t] = 0;
        }
        ragged_claim(job->out, own, s, length);
    }
}

typedef struct {
    row_table table;
    double *diagonal, *magnitudes;
} summary_job;

/* Each row's diagonal entry, and the sum of its entries' magnitudes. */
static void summarize_rows(worker *self, void *data, int64_t begin, int64_t end) {
    const summary_job *job = data;
    row_table table = job->table;
    for (int64_t s = begin; s < end; s++) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t e = table.offsets[s]; e < table.offsets[s + 1]; e++) sum += fabs(table.values[e]);
        job->magnitudes[s] = sum, job->diagonal[s] = table_entry(table, s, s);
    }
}

#endif
