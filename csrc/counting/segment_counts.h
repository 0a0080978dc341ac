/* One pass over the ids: the largest of them, or how often each occurs. */
#ifndef ETAFAST_SEGMENT_COUNTS_H
#define ETAFAST_SEGMENT_COUNTS_H

#include "counting/run_bounds.h"

enum { IDS_PER_TASK = 1 << 18 };

static inline int64_t tasks_for(int64_t n_ids) { return (n_ids + IDS_PER_TASK - 1) / IDS_PER_TASK; }

/* ---- The largest id ---- */

typedef struct {
    trip_view trips;
    uint64_t *largest; /* one a task; exact only if it is below 2³² */
} largest_job;

ALWAYS_INLINE uint64_t largest_of(const void *ids, int wide, size_t count) {
    enum { GROUP = 128 };
    uint32_t narrow = 0;
    uint64_t high = 0;
    for (size_t start = 0; start < count; start += GROUP) {
        stream_ahead(ids_from(ids, wide, start), wide, GROUP);
        for (size_t i = start; i < MIN(start + GROUP, count); i++) {
            uint64_t id = wide ? ((const uint64_t *)ids)[i] : ((const uint32_t *)ids)[i];
            narrow = MAX(narrow, (uint32_t)id);
            if (wide) high |= id;
        }
    }
    return high >> 32 ? high : narrow;
}

TARGET_AVX2 static uint64_t largest_avx2(const void *ids, int wide, size_t count) {
    return wide ? largest_of(ids, 1, count) : largest_of(ids, 0, count);
}

static void largest_task(worker *self, void *data, int64_t task) {
    largest_job *job = data;
    int wide = job->trips.wide, count = MIN(IDS_PER_TASK, job->trips.n_traversals - task * IDS_PER_TASK);
    const void *ids = ids_from(job->trips.ids, wide, task * IDS_PER_TASK);
    job->largest[task] = self->pool->vector ? largest_avx2(ids, wide, count)
                         : wide             ? largest_of(ids, 1, count)
                                            : largest_of(ids, 0, count);
}

static void find_largest(task_pool *pool, trip_view trips, uint64_t *largest) {
    run_tasks(pool, largest_task, &(largest_job){trips, largest}, tasks_for(trips.n_traversals));
}

/* ---- Counts ----

   A thread's count of segment s is singles[s] + steps[0] + ... + steps[s]. A run of consecutive ids changes only
   two steps. The counters have 32 bits, so that twice as many stay in cache, and are emptied before they can wrap. */

typedef struct {
    trip_view trips;
    int64_t stride;     /* between a thread's singles and its steps, and the next thread's; more than n_segments */
    uint32_t *counters; /* zeroed */
} count_job;

enum {
    COUNT_BLOCK = 257,    /* four full masks: so short that memory is never left idle for long */
    PAYING_RUN = 8,       /* the mean length from which counting by runs is the quicker */
    BLOCKS_UNTRIED = 127, /* counted singly after one that had no such runs */
};

ALWAYS_INLINE int count_singly(const void *ids, int wide, int64_t count, uint64_t n, uint32_t *singles) {
    uint64_t one, other;
    for (; count >= 16; count -= 16, ids = ids_from(ids, wide, 16)) {
        stream_ahead(ids, wide, 16);
#pragma GCC unroll 8
        for (int i = 0; i < 16; i += 2) {
            two_ids_at(ids, wide, i, &one, &other);
            if (UNLIKELY(one >= n) || UNLIKELY(other >= n)) return 0;
            singles[one]++, singles[other]++;
        }
    }
    for (int i = 0; i < count; i++) {
        if (UNLIKELY((one = id_at(ids, wide, i)) >= n)) return 0;
        singles[one]++;
    }
    return 1;
}

ALWAYS_INLINE int count_runs(const void *ids, int wide, const uint16_t *bounds, int n_runs, uint64_t n,
                             uint32_t *steps) {
    for (int r = 0; r < n_runs; r++) {
        uint64_t first = id_at(ids, wide, bounds[r]), end = first + (bounds[r + 1] - bounds[r]);
        if (UNLIKELY(first >= n || end > n)) return 0;
        steps[first]++, steps[end]--;
    }
    return 1;
}

ALWAYS_INLINE int count_range(const count_job *job, const worker *self, int wide, int64_t position, int64_t end) {
    uint32_t *singles = job->counters + 2 * self->number * job->stride, *steps = singles + job->stride;
    uint64_t n = job->trips.n_segments, breaks[COUNT_BLOCK / 64 + 1];
    uint16_t bounds[COUNT_BLOCK + BOUNDS_SLACK];
    for (int count; position < end; position += count) {
        const void *ids = ids_from(job->trips.ids, wide, position);
        count = MIN(COUNT_BLOCK, end - position);
        find_breaks(self->pool->vector, ids, wide, count, breaks);
        int n_runs = run_bounds(self->pool->vector, breaks, count, bounds);
        if (n_runs * PAYING_RUN <= count) {
            if (!count_runs(ids, wide, bounds, n_runs, n, steps)) return 0;
        } else {
            count = MIN((1 + BLOCKS_UNTRIED) * COUNT_BLOCK, end - position);
            if (!count_singly(ids, wide, count, n, singles)) return 0;
        }
    }
    return 1;
}

static void count_task(worker *self, void *data, int64_t from, int64_t to) {
    const count_job *job = data;
    if (!(job->trips.wide ? count_range(job, self, 1, from, to) : count_range(job, self, 0, from, to)))
        stop(self, TRIPS_CHANGED);
}

/* Adds to `counts`. */
static void count_segments(task_pool *pool, count_job job, int64_t *counts) {
    for (int64_t left = job.trips.n_traversals, count; left; left -= count) {
        run_ranges(pool, count_task, &job, count = MIN(left, INT32_MAX), IDS_PER_TASK);
        job.trips.ids = ids_from(job.trips.ids, job.trips.wide, count);
        for (int thread = 0; thread < pool->threads; thread++) {
            uint32_t *singles = job.counters + 2 * thread * job.stride, *steps = singles + job.stride, level = 0;
            for (int64_t s = 0; s < job.trips.n_segments; s++) counts[s] += (level += steps[s]) + singles[s];
            if (left > count) memset(singles, 0, 2 * job.stride * sizeof *singles);
        }
    }
}

ALWAYS_INLINE int count_plainly(const void *ids, int wide, size_t count, uint64_t n, int64_t *counts) {
#pragma GCC unroll 8
    for (size_t i = 0; i < count; i++) {
        uint64_t id = id_at(ids, wide, i);
        if (UNLIKELY(id >= n)) return 0;
        counts[id]++;
    }
    return 1;
}

/* The same with no counters of its own, for ids too few to pay for setting them up. */
static void count_few(task_pool *pool, trip_view trips, int64_t *counts) {
    worker self = lone_worker(pool);
    for (int64_t from = 0; from < trips.n_traversals && proceed(&self, IDS_PER_TASK); from += IDS_PER_TASK) {
        const void *ids = ids_from(trips.ids, trips.wide, from);
        size_t count = MIN(IDS_PER_TASK, trips.n_traversals - from);
        if (!(trips.wide ? count_plainly(ids, 1, count, trips.n_segments, counts)
                         : count_plainly(ids, 0, count, trips.n_segments, counts)))
            stop(&self, TRIPS_CHANGED);
    }
}

#endif
