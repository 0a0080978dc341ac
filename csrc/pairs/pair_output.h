/* Where the rows of a pair matrix go. They come in any order, and their sizes are not known beforehand.

   The first pass notes each row's size, and keeps in a buffer the rows that would take longer to count again
   than to copy. Then the matrix is allocated, and a second pass counts the others straight into it. */
#ifndef ETAFAST_PAIR_OUTPUT_H
#define ETAFAST_PAIR_OUTPUT_H

#include "common/memory.h"
#include "common/trip_view.h"
#include "pairs/count_row.h"

typedef struct {
    int32_t *columns;
    int64_t *values;
} entry_arrays;

typedef struct {
    int64_t n_rows;
    int64_t *sizes;         /* by row, zeroed */
    int64_t *places;        /* of each row in the buffer, or -1 */
    uint8_t *postponed;     /* by group of rows, zeroed: whether the second pass must count it */
    entry_arrays buffer, matrix;
    const int64_t *offsets; /* of the matrix; NULL in the first pass */
    int64_t capacity;       /* of the buffer */
    int64_t spare;          /* this much of the buffer takes any row */
    int64_t limit;          /* the entries that fit in memory */
    char own_cache_line[CACHE_LINE];
    int64_t total, claimed; /* the entries reported so far, and those of the buffer that threads have taken */
} pair_output;

/* What a thread keeps from row to row. */
typedef struct {
    worker *worker;
    pair_output *output;
    count_row row;
    int64_t next, end;  /* its part of the buffer */
    int64_t unreported; /* entries not yet added to the total */
    int64_t group;      /* the one being counted */
    int64_t worthwhile; /* the longest row of it that is quicker to copy than to count again */
    int listing;        /* whether more than the sizes of its rows is wanted */
} row_writer;

enum { CLAIMED_ENTRIES = 1 << 12 }; /* the least that a thread takes of the buffer at a time */

static inline row_writer *writer_of(worker *self, pair_output *output) {
    row_writer *own = thread_scratch(self, sizeof *own + row_bytes(output->n_rows));
    if (own && !own->worker) *own = (row_writer){self, output, row_in((int64_t *)(own + 1), output->n_rows)};
    return own;
}

/* Whether this pass counts the group. */
static inline int begin_group(row_writer *own, int64_t group) {
    pair_output *out = own->output;
    own->group = group, own->worthwhile = INT64_MAX, own->listing = 1;
    if (out->offsets) return out->postponed[group];
    if (__atomic_load_n(&out->claimed, __ATOMIC_RELAXED) >= out->capacity) out->postponed[group] = 1, own->listing = 0;
    return 1;
}

/* A place in the buffer for a row, or -1. */
static inline int64_t claim_place(row_writer *own, int64_t size) {
    pair_output *out = own->output;
    if (own->next + size > own->end) {
        int64_t claimed = __atomic_load_n(&out->claimed, __ATOMIC_RELAXED), amount = MAX(CLAIMED_ENTRIES, 8 * size);
        if (size > own->worthwhile && claimed + size > out->spare) return -1;
        own->next = __atomic_fetch_add(&out->claimed, amount, __ATOMIC_RELAXED);
        own->end = MIN(own->next + amount, out->capacity);
        if (own->next + size > own->end) return -1;
    }
    return (own->next += size) - size;
}

/* Hands over the row of a visited segment s, which has `size` entries. Returns 0 when the pool must stop. */
ALWAYS_INLINE int emit_row(row_writer *own, int64_t s, int64_t size) {
    pair_output *out = own->output;
    worker *self = own->worker;
    if (size <= 0 || (out->offsets && size != out->sizes[s])) return stop(self, TRIPS_CHANGED);
    if (!out->offsets) {
        out->sizes[s] = size, out->places[s] = own->listing ? claim_place(own, size) : -1;
        if (out->places[s] < 0 && own->listing) out->postponed[own->group] = 1, own->listing = 0;
        if ((own->unreported += size) >= CLAIMED_ENTRIES) {
            if (__atomic_add_fetch(&out->total, own->unreported, __ATOMIC_RELAXED) > out->limit)
                return stop(self, OUTPUT_TOO_LARGE);
            own->unreported = 0;
        }
    }
    if (own->listing) {
        list_row(&own->row, self->pool->vector);
        if (own->row.n_listed != size) return stop(self, TRIPS_CHANGED);
        entry_arrays to = out->offsets ? out->matrix : out->buffer;
        int64_t place = out->offsets ? out->offsets[s] : out->places[s];
        memcpy(to.columns + place, own->row.columns, size * sizeof *to.columns);
        memcpy(to.values + place, own->row.values, size * sizeof *to.values);
    }
    return proceed(self, size);
}

/* The same for a row that was empty before its entries were added, and is left empty. */
ALWAYS_INLINE int emit_fresh_row(row_writer *own, int64_t s) {
    int going = emit_row(own, s, own->row.n_fresh);
    clear_row(&own->row);
    return going;
}

/* Copies those of some rows that are in the buffer into the matrix. */
static void copy_rows(worker *self, void *data, int64_t begin, int64_t end) {
    enum { AHEAD = 8 };
    const pair_output *out = data;
    for (int64_t s = begin; s < end; s++) {
        if (s + AHEAD < end && out->sizes[s + AHEAD]) {
            int64_t coming = out->places[s + AHEAD];
            prefetch(out->buffer.columns, coming * 4), prefetch(out->buffer.values, coming * 8);
            prefetch(out->buffer.columns, coming * 4 + CACHE_LINE),
                prefetch(out->buffer.values, coming * 8 + CACHE_LINE);
        }
        if (!out->sizes[s] || out->places[s] < 0) continue;
        memcpy(out->matrix.columns + out->offsets[s], out->buffer.columns + out->places[s], out->sizes[s] * 4);
        memcpy(out->matrix.values + out->offsets[s], out->buffer.values + out->places[s], out->sizes[s] * 8);
    }
}

#endif
