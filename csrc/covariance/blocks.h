/* Moves entries between a matrix over all segments and each route's own block of it. Blocks are lower
   triangles, packed by rows; route k's starts at packed[starts[k]]. */
#include <math.h>

#include "covariance/ragged.h"
#include "covariance/visits.h"

enum { WORTH_THREADS = 20000 };

static int gather_blocks(row_table table, route_list routes, const visit_index *index, const int64_t *starts,
                         double *packed, int threads) {
    int ok = 1;
#pragma omp parallel num_threads(threads) if (starts[routes.count] > WORTH_THREADS) reduction(&& : ok)
    {
        double *scratch = calloc(table.n + 1, sizeof(double));
        ok = scratch != NULL;
#pragma omp for schedule(guided, 16)
        for (int64_t s = 0; s < table.n; s++) {
            if (!ok || index->offsets[s] == index->offsets[s + 1]) continue;
            const double *row = open_row(table, s, scratch);
            for (int64_t e = index->offsets[s]; e < index->offsets[s + 1]; e++) {
                visit at = index->visits[e], ahead = index->visits[e + PREFETCH];
                __builtin_prefetch(packed + starts[ahead.route] + triangle(ahead.position), 1);
                __builtin_prefetch(routes.segments + routes.offsets[ahead.route]);
                const int32_t *ids = routes.segments + routes.offsets[at.route];
                double *block_row = packed + starts[at.route] + triangle(at.position);
                for (int32_t j = 0; j <= at.position; j++) block_row[j] = row[ids[j]];
            }
            close_row(table, s, scratch);
        }
        free(scratch);
    }
    return ok;
}

/* Builds W such that W + Wᵀ is the sum of the blocks. Its rows are not sorted. */
static int sum_blocks(route_list routes, const visit_index *index, const int64_t *starts, const double *packed,
                      ragged *out) {
    int ok = 1;
#pragma omp parallel num_threads(out->threads) if (starts[routes.count] > WORTH_THREADS) reduction(&& : ok)
    {
        double *sums = calloc(out->n_rows + 1, sizeof(double));
        uint8_t *met = calloc(out->n_rows + 1, 1);
        int32_t *columns = malloc((out->n_rows + 1) * sizeof(int32_t));
        ok = sums && met && columns;
#pragma omp for schedule(guided, 16)
        for (int64_t s = 0; s < out->n_rows; s++) {
            if (!ok || index->offsets[s] == index->offsets[s + 1]) continue;
            int32_t length = 0;
            for (int64_t e = index->offsets[s]; e < index->offsets[s + 1]; e++) {
                visit at = index->visits[e], ahead = index->visits[e + PREFETCH];
                __builtin_prefetch(packed + starts[ahead.route] + triangle(ahead.position));
                __builtin_prefetch(routes.segments + routes.offsets[ahead.route]);
                const int32_t *ids = routes.segments + routes.offsets[at.route];
                const double *block_row = packed + starts[at.route] + triangle(at.position);
                for (int32_t j = 0; j <= at.position; j++) {
                    int32_t t = ids[j];
                    sums[t] += block_row[j];
                    if (!met[t]) met[columns[length++] = t] = 1;
                }
            }
            sums[s] /= 2;
            arena *own = ragged_reserve(out, length);
            if (!(ok = own != NULL)) continue;
            for (int32_t j = 0; j < length; j++) {
                int32_t t = own->columns[j] = columns[j];
                own->values[j] = sums[t];
                sums[t] = met[t] = 0;
            }
            ragged_claim(out, own, s, length);
        }
        free(sums), free(met), free(columns);
    }
    return ok;
}

/* Each row's diagonal entry, and the sum of its entries' magnitudes. */
static void summarize_rows(row_table table, double *diagonal, double *magnitudes, int threads) {
#pragma omp parallel for num_threads(threads) if (table.offsets[table.n] > 10 * WORTH_THREADS)
    for (int64_t s = 0; s < table.n; s++) {
        int64_t low = table.offsets[s], end = table.offsets[s + 1], high = end;
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (int64_t e = low; e < end; e++) sum += fabs(table.values[e]);
        magnitudes[s] = sum;
        if (!table.columns) {
            diagonal[s] = table.values[low + s];
            continue;
        }
        while (low < high) {
            int64_t middle = low + (high - low) / 2;
            if (table.columns[middle] < s) low = middle + 1;
            else high = middle;
        }
        diagonal[s] = low < end && table.columns[low] == s ? table.values[low] : 0;
    }
}
