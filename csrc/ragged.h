/* Builds a CSR matrix whose rows come from many threads, in any order and with unknown lengths. */
#ifndef ETAFAST_RAGGED_H
#define ETAFAST_RAGGED_H

#include "platform.h"

typedef struct {
    int32_t *columns;
    double *values;
    int64_t used, capacity;
    char own_cache_line[96];
} arena;

typedef struct {
    int64_t start;
    int32_t length, thread;
} row_place;

typedef struct {
    int64_t n_rows;
    int threads;
    arena *arenas; /* one a thread */
    row_place *rows;
} ragged;

static inline int ragged_init(ragged *matrix, int64_t n_rows, int threads) {
    *matrix = (ragged){n_rows, threads, calloc(threads, sizeof(arena)), calloc(n_rows + 1, sizeof(row_place))};
    return matrix->arenas && matrix->rows;
}

static inline void ragged_free(ragged *matrix) {
    for (int t = 0; matrix->arenas && t < matrix->threads; t++) {
        free(matrix->arenas[t].columns);
        free(matrix->arenas[t].values);
    }
    free(matrix->arenas);
    free(matrix->rows);
}

/* The calling thread's arena, with room for `extra` more entries. NULL when out of memory. */
static inline arena *ragged_reserve(ragged *matrix, int64_t extra) {
    arena *own = &matrix->arenas[omp_get_thread_num()];
    if (own->used + extra < own->capacity) return own;
    int64_t capacity = (own->used + extra) * 3 / 2 + 65536;
    int32_t *columns = realloc(own->columns, capacity * sizeof(int32_t));
    if (!columns) return NULL;
    own->columns = columns;
    double *values = realloc(own->values, capacity * sizeof(double));
    if (!values) return NULL;
    own->values = values;
    own->capacity = capacity;
    return own;
}

/* Gives the arena's next `length` entries to a row, and returns where they start. */
static inline int64_t ragged_claim(ragged *matrix, arena *own, int64_t row, int32_t length) {
    matrix->rows[row] = (row_place){own->used, length, (int32_t)(own - matrix->arenas)};
    own->used += length;
    return own->used - length;
}

static inline void ragged_offsets(const ragged *matrix, int64_t *offsets) {
    offsets[0] = 0;
    for (int64_t s = 0; s < matrix->n_rows; s++) offsets[s + 1] = offsets[s] + matrix->rows[s].length;
}

static inline void ragged_copy(const ragged *matrix, const int64_t *offsets, int32_t *columns, double *values) {
#pragma omp parallel for num_threads(matrix->threads) if (offsets[matrix->n_rows] > 100000)
    for (int64_t s = 0; s < matrix->n_rows; s++) {
        row_place row = matrix->rows[s];
        if (!row.length) continue;
        memcpy(columns + offsets[s], matrix->arenas[row.thread].columns + row.start, row.length * sizeof(int32_t));
        memcpy(values + offsets[s], matrix->arenas[row.thread].values + row.start, row.length * sizeof(double));
    }
}

#endif
