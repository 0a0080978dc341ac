/* Where the rows of a pair matrix go. They come in any order, and their sizes are not known beforehand.

   The first pass notes each row's size, and keeps the rows in a buffer for as long as they fit. If all
   did, they are copied into place. If not, a second pass writes them straight into the matrix. */
#ifndef ETAFAST_PAIR_OUTPUT_H
#define ETAFAST_PAIR_OUTPUT_H

#include "counting/count_row.h"

typedef struct {
    int32_t *columns;
    int64_t *values;
} entry_arrays;

typedef struct {
    int64_t n_rows;
    int64_t *sizes, *starts; /* by row; `starts` are places in `entries` */
    entry_arrays entries;
    int sized;               /* this is the second pass */
    int64_t capacity, limit; /* the entries that fit in the buffer, and in memory */
    char own_cache_line[64];
    int64_t total;
} pair_output;

/* Whether only the rows' sizes are still of use in this pass. */
static inline int sizes_only(const pair_output *out) {
    return !out->sized && __atomic_load_n(&out->total, __ATOMIC_RELAXED) > out->capacity;
}

/* Hands over the row of a visited segment s, and empties it if `clearing`. Returns 0 when the pool must stop. */
static inline int emit_row(worker *self, pair_output *out, int64_t s, count_row *row, int clearing) {
    int64_t size = row->size, found = size;
    if (size <= 0 || (out->sized && size != out->sizes[s])) return stop(self, TRIPS_CHANGED);
    if (!out->sized) {
        out->sizes[s] = size;
        out->starts[s] = __atomic_fetch_add(&out->total, size, __ATOMIC_RELAXED);
        if (out->starts[s] + size > out->limit) return stop(self, OUTPUT_TOO_LARGE);
    }
    if (out->starts[s] + size <= out->capacity) {
        int32_t *columns = out->entries.columns + out->starts[s];
        int64_t *values = out->entries.values + out->starts[s];
        found = clearing ? row_drain(row, columns, values, 1, 1) : row_drain(row, columns, values, 1, 0);
    } else if (clearing) {
        row_drain(row, NULL, NULL, 0, 1);
    }
    return found == size ? proceed(self, size) : stop(self, TRIPS_CHANGED);
}

typedef struct {
    const pair_output *buffer;
    const int64_t *offsets;
    entry_arrays matrix;
    int64_t parts;
} copy_job;

static void copy_task(worker *self, void *data, int64_t part) {
    const copy_job *job = data;
    const pair_output *from = job->buffer;
    for (int64_t s = part_start(from->n_rows, job->parts, part); s < part_start(from->n_rows, job->parts, part + 1); s++) {
        if (!from->sizes[s]) continue;
        memcpy(job->matrix.columns + job->offsets[s], from->entries.columns + from->starts[s], from->sizes[s] * 4);
        memcpy(job->matrix.values + job->offsets[s], from->entries.values + from->starts[s], from->sizes[s] * 8);
    }
}

static void copy_rows(task_pool *pool, const pair_output *buffer, const int64_t *offsets, entry_arrays matrix) {
    copy_job job = {buffer, offsets, matrix, 1 + buffer->total / (1 << 18)};
    run_tasks(pool, copy_task, &job, job.parts);
}

#endif
