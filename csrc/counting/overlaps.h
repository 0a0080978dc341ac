/* AᵀA on a question's items. A trip's row of A is a few spans of consecutive items, and most often one. Two
   spans add a rectangle, which is four corners in a table of differences, whatever its size.

   The rows of that table sum to zero, so only the corners off its diagonal are counted, each on one side of it. */
#ifndef ETAFAST_OVERLAPS_H
#define ETAFAST_OVERLAPS_H

#include "counting/index_queries.h"

/* A trip uses the items from `begin` to `end` once more. Spans are numbered from 1. */
typedef struct {
    uint32_t begin, end, trip, previous;
} span;

typedef struct {
    const run_index *index;
    const question *asked;
    int64_t side;                  /* of a table: the items and one more */
    int64_t *tables;               /* one a thread, zeroed */
    int64_t most_trips, most_runs; /* in a shard */
    char *scratch;                 /* overlap_scratch() bytes a thread */
} overlap_job;

static inline size_t overlap_scratch(const overlap_job *job) {
    size_t bytes = 8 * job->side + (job->most_runs + PACK_SLACK) * (sizeof(span) + 4) + 4 * job->most_trips;
    return (bytes / CACHE_LINE + 1) * CACHE_LINE;
}

/* Copies the runs that reach between the group's first and last place, and returns their number. */
static size_t runs_within(const chain_group *group, entry_list runs, uint32_t *kept) {
    size_t count = 0;
    for (int64_t r = 0; r < runs.count; r++) {
        uint32_t entry = kept[count] = runs.entries[r];
        count += (entry_first(entry) <= group->high) & (entry_last(entry) >= group->low);
    }
    return count;
}

#if HAS_X86
TARGET_AVX2 static size_t runs_within_avx2(const chain_group *group, entry_list runs, uint32_t *kept) {
    __m256i low = _mm256_set1_epi32(group->low), high = _mm256_set1_epi32(group->high);
    __m256i places = _mm256_set1_epi32(MAX_CHAIN - 1);
    size_t count = 0;
    for (int64_t r = 0; r < runs.count; r += 8) {
        __m256i entries = load_eight(runs.entries + r);
        __m256i first = _mm256_srli_epi32(entries, ENTRY_PLACE_BITS) & places, last = entries & places;
        unsigned outside = sign_bits(_mm256_sub_epi32(high, first) | _mm256_sub_epi32(last, low));
        count += left_pack(kept + count, entries, _bzhi_u32(~outside, MIN(8, runs.count - r)));
    }
    return count;
}
#else
#define runs_within_avx2 runs_within
#endif

/* Adds a span for each run, or lengthens its trip's latest where it continues that. Returns the next free span. */
static uint32_t add_spans(const chain_group *group, const uint32_t *runs, size_t count, span *spans, uint32_t free_span,
                          uint32_t *latest) {
    uint32_t first_item = group->first_item;
    for (size_t r = 0; r < count; r++) {
        uint32_t entry = runs[r], trip = entry_trip(entry), previous = latest[trip];
        uint32_t begin = first_item + group->below[entry_first(entry)],
                 end = first_item + group->below[entry_last(entry) + 1];
        if (UNLIKELY(begin == end)) continue;
        uint32_t fresh = spans[previous].end != begin, own = previous + ((free_span - previous) & -fresh);
        spans[free_span] = (span){begin, end, trip, previous};
        spans[own].end = end, latest[trip] = own;
        free_span += fresh;
    }
    return free_span;
}

/* For a trip of more spans than items: takes back their own corners, and adds those of its summed steps. */
static void add_steps(const span *spans, uint32_t latest, int64_t side, int64_t *steps, int64_t *table) {
    memset(steps, 0, side * sizeof *steps);
    for (uint32_t a = latest; a; a = spans[a].previous)
        steps[spans[a].begin]++, steps[spans[a].end]--, table[spans[a].begin * side + spans[a].end]++;
    for (int64_t i = 0; i < side; i++)
        for (int64_t j = 0; j < i; j++) table[i * side + j] += steps[i] * steps[j];
}

/* Adds the rectangles between the spans of a trip that has several. Returns about how many steps that took. */
static inline int64_t add_rectangles(const span *spans, uint32_t latest, int64_t side, int64_t *steps, int64_t *table) {
    int64_t count = 2;
    if (UNLIKELY(spans[spans[latest].previous].previous)) {
        for (uint32_t a = spans[spans[latest].previous].previous; a && count <= side; a = spans[a].previous) count++;
        if (count > side) return add_steps(spans, latest, side, steps, table), side * side;
    }
    for (uint32_t a = latest; spans[a].previous; a = spans[a].previous) {
        int64_t *top = table + spans[a].begin * side, *bottom = table + spans[a].end * side;
        for (uint32_t b = spans[a].previous; b; b = spans[b].previous)
            top[spans[b].begin]++, top[spans[b].end]--, bottom[spans[b].begin]--, bottom[spans[b].end]++;
    }
    return count * count;
}

static void overlap_shard(worker *self, void *data, int64_t shard) {
    const overlap_job *job = data;
    const question *asked = job->asked;
    int64_t side = job->side, *table = job->tables + self->number * side * side;
    int64_t *steps = (int64_t *)(job->scratch + self->number * overlap_scratch(job));
    span *spans = (span *)(steps + side);
    uint32_t *list = (uint32_t *)(spans + job->most_runs + PACK_SLACK), *latest = list + job->most_runs + PACK_SLACK;
    if (!self->scratch && thread_scratch(self, 0)) memset(latest, 0, job->most_trips * sizeof *latest);
    spans[0] = (span){.end = UINT32_MAX};
    for (int64_t g = 0; g < asked->n_groups; g++)
        prefetch(entries_on(job->index, shard, asked->groups[g].chain).entries, 0);
    uint32_t free_span = 1;
    for (const chain_group *group = asked->groups; group < asked->groups + asked->n_groups; group++) {
        entry_list runs = entries_on(job->index, shard, group->chain);
        size_t count = (self->pool->vector ? runs_within_avx2 : runs_within)(group, runs, list);
        free_span = add_spans(group, list, count, spans, free_span, latest);
    }
    size_t n_several = 0;
    for (uint32_t a = free_span - 1; a; a--) {
        span own = spans[a];
        table[own.begin * side + own.end]--;
        list[n_several] = a, n_several += (latest[own.trip] != 0) & (own.previous != 0);
        latest[own.trip] = 0;
    }
    for (size_t i = 0; i < n_several && proceed(self, add_rectangles(spans, list[i], side, steps, table)); i++)
        continue;
}

/* Turns the corners into counts, in place. The last row and column come out as zeros. */
static void sum_corners(int64_t side, int64_t *table) {
    for (int64_t i = 0; i < side; i++)
        for (int64_t j = 0; j < i; j++) table[j * side + i] = table[i * side + j] += table[j * side + i];
    for (int64_t i = 0, *row = table; i < side; i++, row += side) {
        int64_t others = row[i] = 0;
        for (int64_t j = 0; j < side; j++) others += row[j];
        row[i] = -others;
        for (int64_t j = 0, level = 0; j < side; j++) level += row[j], row[j] = level + (i ? row[j - side] : 0);
    }
}

enum { RUNS_A_THREAD = 1 << 13 }; /* fewer do not pay for waking one */

/* Fills the `count` × `count` matrix of the segments that were asked about. */
static void count_overlaps(task_pool *pool, const run_index *index, const question *asked, int64_t count,
                           int64_t *matrix) {
    overlap_job job = {index, asked, asked->n_items + 1};
    int64_t total = 0, cells = job.side * job.side;
    for (int64_t shard = 0; shard < index->n_shards; shard++) {
        int64_t runs = 0;
        for (int64_t g = 0; g < asked->n_groups; g++) runs += entries_on(index, shard, asked->groups[g].chain).count;
        job.most_trips = MAX(job.most_trips, index->first_trips[shard + 1] - index->first_trips[shard]);
        job.most_runs = MAX(job.most_runs, runs), total += runs;
    }
    pool->threads = MAX(1, MIN(MIN(pool->threads, index->n_shards), total / (RUNS_A_THREAD + cells / 2)));
    job.tables = calloc(pool->threads * cells, sizeof(int64_t)),
    job.scratch = malloc(pool->threads * overlap_scratch(&job));
    if (job.tables && job.scratch) {
        run_tasks(pool, overlap_shard, &job, index->n_shards);
        for (int64_t t = 1; t < pool->threads; t++)
            for (int64_t i = 0; i < cells; i++) job.tables[i] += job.tables[t * cells + i];
        sum_corners(job.side, job.tables);
        for (int64_t i = 0; i < count; i++)
            for (int64_t j = 0; j < count; j++) *matrix++ = job.tables[asked->items[i] * job.side + asked->items[j]];
    } else {
        pool->status = OUT_OF_MEMORY;
    }
    free(job.tables), free(job.scratch);
}

#endif
