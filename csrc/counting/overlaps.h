/* AᵀA for a matrix A of trips × items that is given as spans. Two spans of a trip add a rectangle, which
   is four corners of a table of differences, whatever its size. */
#ifndef ETAFAST_OVERLAPS_H
#define ETAFAST_OVERLAPS_H

#include "counting/index_queries.h"

typedef struct {
    int64_t begin, end, weight;
} weighted_span;

/* Links each span to the one before it of the same trip, by writing that one's number (or -1) over its
   `trip`. A span that continues its trip's latest is joined to it. Leaves each trip's latest span in
   `slots`, an open hash table of 2^bits pairs (trip, span) that starts at -1. */
static void link_spans(span *spans, int64_t count, int64_t (*slots)[2], int bits) {
    uint64_t mask = (1ull << bits) - 1;
    for (int64_t i = 0; i < count; i++) {
        int64_t trip = spans[i].trip;
        uint64_t slot = trip * 0x9E3779B97F4A7C15u >> (64 - bits);
        while (slots[slot][0] != trip && slots[slot][0] >= 0) slot = (slot + 1) & mask;
        int64_t latest = slots[slot][1];
        if (latest >= 0 && spans[latest].end == spans[i].begin) {
            spans[latest].end = spans[i].end;
        } else {
            spans[i].trip = latest;
            slots[slot][0] = trip, slots[slot][1] = i;
        }
    }
}

/* One trip's spans, at most m of them: more than that are summed into one weight for each item. */
static int64_t gather_trip(const span *spans, int64_t latest, int64_t m, weighted_span *own) {
    int64_t count = 0, i = latest;
    for (; i >= 0 && count < m; i = spans[i].trip) own[count++] = (weighted_span){spans[i].begin, spans[i].end, 1};
    if (i < 0) return count;
    for (int64_t item = 0; item <= m; item++) own[item] = (weighted_span){item, item + 1, 0};
    for (i = latest; i >= 0; i = spans[i].trip) own[spans[i].begin].weight++, own[spans[i].end].weight--;
    for (int64_t item = 1; item < m; item++) own[item].weight += own[item - 1].weight;
    return m;
}

/* Adds each pair of spans in one order only, at twice its weight, and each span with itself. */
static void add_rectangles(const weighted_span *own, int64_t count, int64_t side, int64_t *table) {
    for (int64_t a = 0; a < count; a++) {
        int64_t *top = table + own[a].begin * side, *bottom = table + own[a].end * side;
        for (int64_t b = 0; b <= a; b++) {
            int64_t weight = own[a].weight * own[b].weight * (a == b ? 1 : 2);
            top[own[b].begin] += weight, top[own[b].end] -= weight;
            bottom[own[b].begin] -= weight, bottom[own[b].end] += weight;
        }
    }
}

static void sum_differences(int64_t m, int64_t *table) {
    int64_t side = m + 1;
    for (int64_t i = 0; i < m; i++)
        for (int64_t j = 0, level = 0; j < m; j++) {
            level += table[i * side + j];
            table[i * side + j] = level + (i ? table[(i - 1) * side + j] : 0);
        }
    for (int64_t i = 0; i < m; i++)
        for (int64_t j = 0; j < i; j++)
            table[i * side + j] = table[j * side + i] = (table[i * side + j] + table[j * side + i]) / 2;
}

/* Fills the top left m × m of a zeroed table whose side is m + 1. The spans are overwritten. */
static void count_overlaps(task_pool *pool, span *spans, int64_t count, int64_t n_trips, int64_t m, int64_t *table) {
    worker self = lone_worker(pool);
    int bits = 1;
    while (1ll << bits < MIN(count, n_trips) * 3 / 2 + 1) bits++;
    int64_t(*slots)[2] = malloc(sizeof *slots << bits);
    weighted_span *own = malloc((m + 1) * sizeof *own);
    if (slots && own) {
        memset(slots, 0xFF, sizeof *slots << bits);
        link_spans(spans, count, slots, bits);
        int64_t *latest = slots[0], n_latest = 0;
        for (int64_t slot = 0; slot < 1ll << bits; slot++) n_latest += (latest[n_latest] = slots[slot][1]) >= 0;
        for (int64_t k = 0, size = 0; k < n_latest && proceed(&self, size * size); k++) {
            size = gather_trip(spans, latest[k], m, own);
            add_rectangles(own, size, m + 1, table);
        }
        sum_differences(m, table);
    } else {
        stop(&self, OUT_OF_MEMORY);
    }
    free(slots), free(own);
}

#endif
