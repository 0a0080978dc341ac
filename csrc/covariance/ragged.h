/* Builds a CSR matrix whose rows come from many threads, in any order and with unknown lengths. */
#ifndef ETAFAST_RAGGED_H
#define ETAFAST_RAGGED_H

#include "common/memory.h"

/* A thread writes rows at `columns` and `values`, in slabs that never move. */
typedef struct {
    int32_t *columns;
    double *values;
    int64_t room;
    void *slab; /* starts with a pointer to the one before */
    char own_cache_line[96];
} row_writer;

typedef struct {
    const int32_t *columns;
    const double *values;
    int64_t length;
} row_place;

typedef struct {
    int64_t n_rows;
    int threads;
    row_writer *writers; /* one a thread */
    row_place *rows;
    int64_t *offsets; /* these three are the finished matrix */
    int32_t *columns;
    double *values;
} ragged;

enum { SLAB_ENTRIES = HUGE_PAGE / 6 - 1 };

static inline int ragged_init(ragged *matrix, int64_t n_rows, int threads) {
    *matrix = (ragged){n_rows, threads, calloc(threads, sizeof(row_writer)), calloc(n_rows + 1, sizeof(row_place))};
    return matrix->writers && matrix->rows;
}

static inline void ragged_free(ragged *matrix) {
    for (int t = 0; matrix->writers && t < matrix->threads; t++)
        for (void *slab = matrix->writers[t].slab, *before; slab; slab = before) before = *(void **)slab, free(slab);
    free(matrix->writers), free(matrix->rows);
}

/* The calling thread's writer, with room for `length` entries. Without memory it stops the pool and is NULL. */
static inline row_writer *ragged_reserve(worker *self, ragged *matrix, int64_t length) {
    row_writer *own = &matrix->writers[self->number];
    if (length < own->room) return own;
    /* A thread's first slab is small, as most matrices are. The others fill whole huge pages. */
    int64_t room = MAX(own->slab ? SLAB_ENTRIES : SLAB_ENTRIES / 16, 2 * length + 1);
    double *slab = table_memory(sizeof(double) + room * (sizeof(double) + sizeof(int32_t)));
    if (!slab) return stop(self, OUT_OF_MEMORY), NULL;
    *(void **)slab = own->slab;
    *own = (row_writer){.columns = (int32_t *)(slab + 1 + room), .values = slab + 1, .room = room, .slab = slab};
    return own;
}

/* Gives the `length` entries just written to a row. */
static inline void ragged_claim(ragged *matrix, row_writer *own, int64_t row, int64_t length) {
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
