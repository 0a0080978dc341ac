/* Rows of a symmetric matrix over all segments. */
#ifndef ETAFAST_ROW_TABLE_H
#define ETAFAST_ROW_TABLE_H

#include "common/platform.h"

/* etafast.covariance.row_table.RowTable. `columns` is NULL where every row is full. */
typedef struct {
    int64_t n;
    const int64_t *offsets;
    const int32_t *columns;
    const double *values;
} row_table;

/* Entry (s, t), by bisection. */
static inline double table_entry(row_table table, int64_t s, int64_t t) {
    int64_t place = table.offsets[s], count = table.offsets[s + 1] - place;
    if (!table.columns) return table.values[place + t];
    for (; count > 1; count -= count / 2) place += table.columns[place + count / 2] <= t ? count / 2 : 0;
    return count && table.columns[place] == t ? table.values[place] : 0;
}

/* Row s as n doubles. `scratch` is all zeros before this and after `close_row`. */
static inline const double *open_row(row_table table, int64_t s, double *scratch) {
    if (!table.columns) return table.values + table.offsets[s];
    for (int64_t e = table.offsets[s]; e < table.offsets[s + 1]; e++) scratch[table.columns[e]] = table.values[e];
    return scratch;
}

static inline void close_row(row_table table, int64_t s, double *scratch) {
    if (!table.columns) return;
    for (int64_t e = table.offsets[s]; e < table.offsets[s + 1]; e++) scratch[table.columns[e]] = 0;
}

/* Where row i of a packed lower triangle starts. */
static inline int64_t triangle(int64_t i) { return i * (i + 1) / 2; }

#endif
