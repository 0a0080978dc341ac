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
    int64_t *offsets; /* these three are the finished matrix */
    int32_t *columns;
    double *values;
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

/* The calling thread's arena, with room for `length` entries. Without memory it stops the pool and is NULL. */
static inline arena *ragged_reserve(worker *self, ragged *matrix, int64_t length) {
    arena *own = &matrix->arenas[self->number];
    if (length < own->room) return own;
    int64_t room = SLAB_ENTRIES + 2 * length;
    double *slab = malloc(sizeof(double) + room * (sizeof(double) + sizeof(int32_t)));
    if (!slab) return stop(self, OUT_OF_MEMORY), NULL;
    *(void **)slab = own->slab;
    *own = (arena){.columns = (int32_t *)(slab + 1 + room), .values = slab + 1, .room = room, .slab = slab};
    return own;
}

/* Gives the `length` entries just written to a row. */
static inline void ragged_claim(ragged *matrix, arena *own, int64_t row, int64_t length) {
    matrix->rows[row] = (row_place){own->columns, own->values, length};
    own->columns += length, own->values += length, own->room -= length;
}

static inline void ragged_offsets(const ragged *matrix) {
    for (int64_t s = 0; s < matrix->n_rows; s++) matrix->offsets[s + 1] = matrix->offsets[s] + matrix->rows[s].length;
}

static inline void ragged_copy(worker *self, void *data, int64_t begin, int64_t end) {
    const ragged *matrix = data;
    for (int64_t s = begin; s < end; s++) {
        row_place row = matrix->rows[s];
        if (!row.length) continue;
        memcpy(matrix->columns + matrix->offsets[s], row.columns, row.length * sizeof(int32_t));
        memcpy(matrix->values + matrix->offsets[s], row.values, row.length * sizeof(double));
    }
}

#endif
