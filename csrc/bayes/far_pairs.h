/* Finds the far pairs of a trip: segments that are correlated although they lie many positions apart.

   Segments are numbered so that correlated ones get close numbers. A row of Σ is then a few words of a bit set.
   The trip's earlier part is a bit set too, so one AND for each word tests a segment against all of it. */
#ifndef ETAFAST_FAR_PAIRS_H
#define ETAFAST_FAR_PAIRS_H

#include <math.h>

#include "common/trip_view.h"
#include "covariance/row_table.h"

enum { ROW_WORDS = 10 }; /* fills two cache lines */

typedef struct {
    uint64_t masks[ROW_WORDS];
    uint32_t words[ROW_WORDS];
    int64_t more; /* the record that goes on with this row, or 0 */
} bit_row;

typedef struct {
    row_table table;
    const double *scale; /* 1/√σ_ss */
    double threshold;    /* correlations up to this are left out */
    int64_t count;       /* of segments in use */
    int32_t *numbers;    /* by segment: from 1, or 0 where it is not in use */
    int32_t *segments;   /* by number */
    bit_row *rows;       /* by number, and then the records of long rows */
    int64_t n_rows;
    double *left_out; /* for each thread, the largest correlation that it left out */
} correlation_pattern;

/* A correlation this large marks a close neighbour. It affects only the time taken. */
#define CLOSE 3e-5

ALWAYS_INLINE int32_t column_at(row_table table, int64_t s, int64_t entry) {
    return table.columns ? table.columns[entry] : (int32_t)(entry - table.offsets[s]);
}

/* Numbers a segment and its close neighbours, and goes on from one that is a little further.
   The segments in use have the number -1 before this. `stack` has room for them all. */
static void number_segments(correlation_pattern *p, const int32_t *used, int32_t *stack) {
    enum { WAITING = -1, STACKED = -2 };
    for (int32_t k = 0, next = 1, height = 0; height || k < p->count;) {
        int32_t s = height ? stack[--height] : used[k++];
        if (p->numbers[s] > 0) continue;
        p->segments[p->numbers[s] = next++] = s;
        for (int64_t e = p->table.offsets[s]; e < p->table.offsets[s + 1]; e++) {
            int32_t t = column_at(p->table, s, e);
            if (p->numbers[t] >= 0) continue;
            double size = fabs(p->table.values[e]) * p->scale[s] * p->scale[t];
            if (size > CLOSE) p->segments[p->numbers[t] = next++] = t;
            else if (size > p->threshold && p->numbers[t] == WAITING) p->numbers[stack[height++] = t] = STACKED;
        }
    }
}

static void fill_bit_rows(worker *self, void *data, int64_t begin, int64_t end) {
    correlation_pattern *p = data;
    int64_t n_words = p->count / 64 + 2;
    uint64_t *masks = thread_scratch(self, n_words * (sizeof(uint64_t) + sizeof(uint32_t)));
    double left_out = p->left_out[self->number];
    for (int64_t number = begin + 1; masks && number <= end; number++) {
        uint32_t *words = (uint32_t *)(masks + n_words);
        int64_t s = p->segments[number], count = 0;
        for (int64_t e = p->table.offsets[s], last = p->table.offsets[s + 1]; e < last; e++) {
            uint32_t t = column_at(p->table, s, e), bit = p->numbers[t];
            double size = fabs(p->table.values[e]) * p->scale[s] * p->scale[t];
            if (size <= p->threshold) {
                left_out = MAX(left_out, size);
                continue;
            }
            words[count] = bit / 64, count += !masks[bit / 64];
            masks[bit / 64] |= (uint64_t)1 << bit % 64;
        }
        bit_row *row = memset(p->rows + number, 0, sizeof(bit_row));
        for (int64_t k = 0; k < count; k++) {
            if (k && k % ROW_WORDS == 0) {
                row->more = __atomic_fetch_add(&p->n_rows, 1, __ATOMIC_RELAXED);
                row = memset(p->rows + row->more, 0, sizeof(bit_row));
            }
            row->words[k % ROW_WORDS] = words[k], row->masks[k % ROW_WORDS] = masks[words[k]];
            masks[words[k]] = 0;
        }
    }
    p->left_out[self->number] = left_out;
}

/* Positions in a trip: `last` is correlated with `first`, and with none before that. */
typedef struct {
    int32_t first, last;
} far_pair;

/* One thread's memory. A trip has no segment twice, so it is no longer than the count of segments in use. */
typedef struct {
    uint64_t *driven; /* all zeros between trips */
    far_pair *pairs;
    int32_t *numbers, *position_of;
} far_search;

static inline int open_far_search(worker *self, const correlation_pattern *p, far_search *own) {
    int64_t size = p->count + 1, n_words = size / 64 + 1;
    own->driven = thread_scratch(self, n_words * sizeof(uint64_t) + size * (sizeof(far_pair) + 2 * sizeof(int32_t)));
    if (!own->driven) return 0;
    own->pairs = (far_pair *)(own->driven + n_words);
    own->numbers = (int32_t *)(own->pairs + size), own->position_of = own->numbers + size;
    return 1;
}

/* Lists each position that is correlated with one more than `near` before it. Returns how many there are. */
ALWAYS_INLINE int64_t find_far_pairs(const correlation_pattern *p, const far_search *own, const int32_t *ids,
                                     int64_t length, int64_t near) {
    enum { AHEAD = 12 };
    int64_t count = 0, lag = near + 1;
    int32_t *restrict numbers = own->numbers, *restrict position_of = own->position_of;
    uint64_t *restrict driven = own->driven;
    if (length <= lag) return 0;
    for (int64_t i = 0; i < length; i++) numbers[i] = p->numbers[ids[i]];
    for (int64_t i = lag - AHEAD, placed = 0; i < length; i++) {
        if (i + AHEAD < length) prefetch(p->rows + numbers[i + AHEAD], 0), prefetch(p->rows + numbers[i + AHEAD], 64);
        if (i < lag) continue;
        driven[(uint32_t)numbers[i - lag] / 64] |= (uint64_t)1 << (uint32_t)numbers[i - lag] % 64;
        int32_t first = INT32_MAX;
        for (const bit_row *row = p->rows + numbers[i];; row = p->rows + row->more) {
            uint64_t any = 0;
#pragma GCC unroll 10
            for (int k = 0; k < ROW_WORDS; k++) any |= row->masks[k] & driven[row->words[k]];
            if (UNLIKELY(any)) {
                for (; placed <= i - lag; placed++) position_of[numbers[placed]] = (int32_t)placed;
                for (int k = 0; k < ROW_WORDS; k++)
                    for (uint64_t hits = row->masks[k] & driven[row->words[k]]; hits; hits &= hits - 1)
                        first = MIN(first, position_of[row->words[k] * 64 + __builtin_ctzll(hits)]);
            }
            if (!row->more) break;
        }
        if (first != INT32_MAX) own->pairs[count++] = (far_pair){first, (int32_t)i};
    }
    for (int64_t i = 0; i < length - lag; i++) driven[(uint32_t)numbers[i] / 64] = 0;
    return count;
}

/* Adds one to `counts` at the lag of the furthest correlation of each traversal that has any. */
static void count_furthest_lags(task_pool *pool, const correlation_pattern *p, trip_view trips, int64_t *counts) {
    worker self = lone_worker(pool);
    far_search own;
    for (int64_t k = 0; k < trips.n_trips && open_far_search(&self, p, &own); k++) {
        int64_t start = trips.offsets[k], found = find_far_pairs(p, &own, trips.segments + start, trips.offsets[k + 1] - start, 0);
        while (found--) counts[own.pairs[found].last - own.pairs[found].first]++;
    }
    free(self.scratch);
}

#endif
