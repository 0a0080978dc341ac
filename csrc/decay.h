/* Measures what an approximation of Q would leave out. */
#include <math.h>

#include "visits.h"

enum { LAGS = 16 };

/* Column d-1 of a trip's profile is its largest correlation at lag d, for d < LAGS. The last column is
   the root of the sum of squares of its correlations at all longer lags. */
static int profile_chunk(row_table table, route_list routes, const double *scale, double *scratch, float *profiles) {
    visit_index index;
    int ok = index_visits(&index, routes, table.n);
    for (int64_t s = 0; ok && s < table.n; s++) {
        if (index.offsets[s] == index.offsets[s + 1]) continue;
        const double *row = open_row(table, s, scratch);
        for (int64_t e = index.offsets[s]; e < index.offsets[s + 1]; e++) {
            visit at = index.visits[e], ahead = index.visits[e + PREFETCH];
            __builtin_prefetch(routes.segments + routes.offsets[ahead.route] + ahead.position);
            __builtin_prefetch(profiles + (int64_t)ahead.route * LAGS, 1);
            const int32_t *ids = routes.segments + routes.offsets[at.route] + at.position;
            float *profile = profiles + (int64_t)at.route * LAGS;
            int32_t lag = 1, near = at.position < LAGS - 1 ? at.position : LAGS - 1;
            for (; lag <= near; lag++) {
                float correlation = (float)(fabs(row[ids[-lag]]) * scale[ids[-lag]] * scale[s]);
                profile[lag - 1] = correlation > profile[lag - 1] ? correlation : profile[lag - 1];
            }
            double far = 0;
            for (; lag <= at.position; lag++) {
                double scaled = row[ids[-lag]] * scale[ids[-lag]];
                far += scaled * scaled;
            }
            profile[LAGS - 1] += (float)(far * scale[s] * scale[s]);
        }
        close_row(table, s, scratch);
    }
    for (int64_t k = 0; k < routes.count; k++) profiles[k * LAGS + LAGS - 1] = sqrtf(profiles[k * LAGS + LAGS - 1]);
    free_visits(&index);
    return ok;
}

/* `scale` is 1/√σ_ss. Each thread takes an equal share of the trips. */
static int correlation_profiles(row_table table, route_list routes, const double *scale, float *profiles, int threads) {
    int ok = 1;
#pragma omp parallel num_threads(threads) if (routes.count > 500) reduction(&& : ok)
    {
        int64_t first = routes.count * omp_get_thread_num() / omp_get_num_threads();
        int64_t last = routes.count * (omp_get_thread_num() + 1) / omp_get_num_threads();
        route_list share = {last - first, routes.offsets + first, routes.segments};
        double *scratch = calloc(table.n + 1, sizeof(double));
        ok = scratch && profile_chunk(table, share, scale, scratch, profiles + first * LAGS);
        free(scratch);
    }
    return ok;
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
