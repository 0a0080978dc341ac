/* Builds a CSR matrix whose rows come from many threads, in any order and with unknown lengths. */
#ifndef ETAFAST_RAGGED_H
#define ETAFAST_RAGGED_H

#include "common/parallel.h"

/* A thread writes rows at `columns` and `values`, in slabs that never move. */
typedef struct {
    int32_t *columns;
    double *values;
    int64_t room;
    void *slab; /* starts with a pointer to the one before */
    char own_cache_line[96];
} arena;

typedef struct {
    const int32_t *columns;
    const double *values;
    int64_t length;
} row_place;

typedef struct {
    int64_t n_rows;
    int threads;
    arena *arenas; /* one a thread */
    row_place *rows;
} ragged;

enum { SLAB_ENTRIES = 1 << 17 };

static inline int ragged_init(ragged *matrix, int64_t n_rows, int threads) {
    *matrix = (ragged){n_rows, threads, calloc(threads, sizeof(arena)), calloc(n_rows + 1, sizeof(row_place))};
    return matrix->arenas && matrix->rows;
}

static inline void ragged_free(ragged *matrix) {
    for (int t = 0; matrix->arenas && t < matrix->threads; t++)
        for (void *slab = matrix->arenas[t].slab, *before; slab; slab = before) before = *(void **)slab, free(slab);
    free(matrix->arenas), free(matrix->rows);
}

/* The calling thread's arena, with room for `length` entries. NULL when out of memory. */
static inline arena *ragged_reserve(ragged *matrix, int64_t length) {
    arena *own = &matrix->arenas[omp_get_thread_num()];
    if (length < own->room) return own;
    int64_t room = SLAB_ENTRIES + 2 * length;
    double *slab = malloc(sizeof(double) + room * (sizeof(double) + sizeof(int32_t)));
    if (!slab) return NULL;
    *(void **)slab = own->slab;
    *own = (arena){.columns = (int32_t *)(slab + 1 + room), .values = slab + 1, .room = room, .slab = slab};
    return own;
}

/* Gives the `length` entries just written to a row. */
static inline void ragged_claim(ragged *matrix, arena *own, int64_t row, int64_t length) {
    matrix->rows[row] = (row_place){own->columns, own->values, length};
    own->columns += length, own->values += length, own->room -= length;
}

static inline void ragged_offsets(const ragged *matrix, int64_t *offsets) {
    offsets[0] = 0;
    for (int64_t s = 0; s < matrix->n_rows; s++) offsets[s + 1] = offsets[s] + matrix->rows[s].length;
}

typedef struct {
    const row_place *rows;
    const int64_t *offsets;
    int32_t *columns;
    double *values;
} ragged_copy_job;

static inline void copy_rows(worker *self, void *data, int64_t begin, int64_t end) {
    const ragged_copy_job *job = data;
    for (int64_t s = begin; s < end; s++) {
        row_place row = job->rows[s];
        if (!row.length) continue;
        memcpy(job->columns + job->offsets[s], row.columns, row.length * sizeof(int32_t));
        memcpy(job->values + job->offsets[s], row.values, row.length * sizeof(double));
    }
}

static inline void ragged_copy(task_pool *pool, const ragged *matrix, const int64_t *offsets, int32_t *columns,
                               double *values) {
    int64_t n = matrix->n_rows, tasks = 1 + offsets[n] / SLAB_ENTRIES;
    run_ranges(pool, copy_rows, &(ragged_copy_job){matrix->rows, offsets, columns, values}, n, 1 + n / tasks);
}

#endif
