/* Counts a matrix of pairs from whichever of three indexes was built. Its rows are made in groups: the segments of a
   chain, those of a tree, or one at a time. */
#ifndef ETAFAST_PAIR_COUNTS_H
#define ETAFAST_PAIR_COUNTS_H

#include "pairs/all_pairs.h"
#include "pairs/transfer_pairs.h"
#include "pairs/visit_pairs.h"

typedef struct {
    const run_index *runs; /* for all pairs, with `trips` */
    trip_view trips;
    const transfer_index *transfers;   /* for pairs up to a lag */
    const visit_index *visits; /* for the same without a forest */
    int64_t n_groups;
    pair_output output;
} pair_job;

ALWAYS_INLINE void count_groups_on(worker *self, pair_job *job, int64_t begin, int64_t end) {
    row_writer *own = writer_of(self, &job->output);
    buffer memory = {0};
    for (int64_t group = begin, going = own != NULL; going && group < end; group++) {
        if (!begin_group(own, group)) continue;
        going = job->runs    ? sweep_chain(own, &job->trips, job->runs, &memory)
                : job->transfers ? transfer_rows(own, job->transfers, &memory)
                             : visit_row(own, job->visits, &memory);
    }
    free(memory.bytes);
}

static void count_groups(worker *self, void *job, int64_t begin, int64_t end) {
    count_groups_on(self, job, begin, end);
}

TARGET_AVX2 static void count_groups_avx2(worker *self, void *job, int64_t begin, int64_t end) {
    count_groups_on(self, job, begin, end);
}

/* One pass. The busiest chains come first and hold much of the work, so the tasks are small. */
static void count_pairs(task_pool *pool, pair_job *job) {
    run_ranges(pool, pool->vector ? count_groups_avx2 : count_groups, job, job->n_groups,
               1 + job->n_groups / (512 * pool->threads));
}

#endif
