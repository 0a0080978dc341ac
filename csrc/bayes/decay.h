/* Measures what an approximation of Q would leave out. */
#ifndef ETAFAST_DECAY_H
#define ETAFAST_DECAY_H

#include <math.h>

#include "covariance/visits.h"

typedef uint64_t double_bits __attribute__((may_alias));

/* For each trip, the largest k(k+1)·|correlation| of two segments that are order + k apart, k ≥ 1. The
   1/(k(k+1)) add up to 1, so this bounds the norm of the trip's correlations beyond lag `order`. */
static int far_share(row_table table, trip_view routes, const double *scale, int64_t order, float *bounds) {
    visit_index index;
    double *scratch = calloc(table.n + 1, sizeof(double));
    int ok = index_visits(&index, routes, table.n, order + 1) && scratch;
    for (int64_t s = 0; ok && s < table.n; s++) {
        if (index.offsets[s] == index.offsets[s + 1]) continue;
        const double *row = open_row(table, s, scratch);
        for (int64_t e = index.offsets[s]; e < index.offsets[s + 1]; e++) {
            visit at = index.visits[e], ahead = index.visits[e + PREFETCH];
            __builtin_prefetch(routes.segments + routes.offsets[ahead.route]);
            __builtin_prefetch(routes.segments + routes.offsets[ahead.route] + ahead.position);
            const int32_t *ids = routes.segments + routes.offsets[at.route];
            double largest = 0;
            int64_t reach = at.position - order, close = reach < 3 ? reach : 3;
            /* Along most routes a sparse row has ended after the first few, and a glance shows that. */
            uint64_t any = 0;
            for (int64_t j = 0; j < reach - close; j++) any |= ((const double_bits *)row)[ids[j]];
            for (int64_t k = 1; k <= (any ? reach : close); k++) {
                double size = fabs(row[ids[reach - k]]) * scale[ids[reach - k]] * (double)(k * (k + 1));
                largest = size > largest ? size : largest;
            }
            float bound = (float)(largest * scale[s]);
            bounds[at.route] = bound > bounds[at.route] ? bound : bounds[at.route];
        }
        close_row(table, s, scratch);
    }
    free_visits(&index), free(scratch);
    return ok;
}

typedef struct {
    row_table table;
    trip_view routes;
    const double *scale; /* 1/√σ_ss */
    int64_t order;
    float *bounds;
} far_job;

static void far_range(worker *self, void *data, int64_t begin, int64_t end) {
    const far_job *job = data;
    if (!far_share(job->table, some_trips(job->routes, begin, end), job->scale, job->order, job->bounds + begin))
        stop(self, OUT_OF_MEMORY);
}

typedef struct {
    double weight, limit, dropped;
} row_budget;

ALWAYS_INLINE double droppable(double value, const row_budget *row, const row_budget *column) {
    double size = fabs(value) * row->weight * column->weight;
    return size <= row->limit && size <= column->limit ? size : 0;
}

/* Removes small entries of W in place, such that what W + Wᵀ loses, scaled by `weights` on both sides,
   sums to at most `budget` in every row. Returns the largest such sum, or -1 when out of memory. */
static double drop_small(int64_t n, int64_t *offsets, int32_t *columns, double *values, const double *weights,
                         double budget) {
    row_budget *rows = malloc((n + 1) * sizeof(row_budget));
    if (!rows) return -1;
    for (int64_t s = 0; s < n; s++) rows[s] = (row_budget){weights[s], budget / 6, 0};
    double worst = INFINITY;
    /* Rows over their budget lower their limit, faster each round. That never adds to another row. */
    for (double cut = 3; worst > budget; cut *= 2) {
        for (int64_t s = 0; s < n; s++) {
            double dropped = 0;
            for (int64_t e = offsets[s]; e < offsets[s + 1]; e++) {
                double size = droppable(values[e], rows + s, rows + columns[e]);
                dropped += size, rows[columns[e]].dropped += size;
            }
            rows[s].dropped += dropped;
        }
        worst = 0;
        for (int64_t s = 0; s < n; s++) {
            if (rows[s].dropped > worst) worst = rows[s].dropped;
            if (rows[s].dropped > budget) rows[s].limit /= cut;
            rows[s].dropped = 0;
        }
    }
    for (int64_t s = 0, e = 0, kept = 0; s < n; offsets[++s] = kept)
        for (; e < offsets[s + 1]; e++) {
            columns[kept] = columns[e], values[kept] = values[e];
            kept += (values[e] != 0) & (droppable(values[e], rows + s, rows + columns[e]) == 0);
        }
    free(rows);
    return worst;
}

#endif
