/* Makes Q from W, a sparse matrix such that W + Wᵀ is the sum of the windows' terms. */
#ifndef ETAFAST_ASSEMBLY_H
#define ETAFAST_ASSEMBLY_H

#include <math.h>

#include "covariance/row_table.h"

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

/* Counts the entries in each row of W + Wᵀ. The diagonal counts once, and only if the row has any entry. */
static void count_symmetric(row_table half, int64_t *lengths) {
    for (int64_t s = 0; s < half.n; s++) {
        int64_t own = 0;
        for (int64_t e = half.offsets[s]; e < half.offsets[s + 1]; e++)
            if (half.columns[e] != s) own++, lengths[half.columns[e]]++;
        lengths[s] += own + (half.offsets[s] < half.offsets[s + 1]);
    }
}

/* Writes W + Wᵀ + shift·I, with segment s as row `places[s]`. `ends` holds where each row starts, and is left
   holding where each ends. An entry that is in both W and Wᵀ is written twice. */
static void fill_symmetric(row_table half, double shift, const int32_t *places, int64_t *ends, int32_t *columns,
                           double *values) {
    for (int64_t s = 0; s < half.n; s++) {
        if (half.offsets[s] == half.offsets[s + 1]) continue;
        int32_t row = places[s];
        int64_t at = ends[row];
        double diagonal = shift;
        for (int64_t e = half.offsets[s]; e < half.offsets[s + 1]; e++) {
            int32_t column = places[half.columns[e]];
            if (column == row) {
                diagonal += 2 * half.values[e];
                continue;
            }
            int64_t mirror = ends[column]++;
            columns[at] = column, columns[mirror] = row, values[at++] = values[mirror] = half.values[e];
        }
        columns[at] = row, values[at] = diagonal, ends[row] = at + 1;
    }
}

#endif
