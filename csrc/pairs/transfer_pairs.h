/* Pairs up to a lag, from the counts of transfers. A transfer gives the pairs between its two legs. Those within legs
   follow from where legs begin and end, which the transfers between adjoining legs tell.

   The rows of a tree are made from its leaves down. Each side of a transfer is taken up at its first segment, and is
   carried down the tree on a stack until its last. So the sides on a segment are always those on top. */
#ifndef ETAFAST_TRANSFER_PAIRS_H
#define ETAFAST_TRANSFER_PAIRS_H

#include "pairs/pair_output.h"
#include "pairs/transfer_counts.h"

/* What is left of one side of a transfer, from the current segment on. */
typedef struct {
    int64_t count;
    uint32_t other; /* the first segment of the other side */
    uint8_t size, other_size, reach;
} transfer_side;

enum { EARLIER, LATER };

/* The transfers' earlier and later sides, each filed by the rank of its first segment. */
typedef struct {
    segment_forest forest;
    int64_t lag, n_segments;
    transfer_table *all;
    transfer_side *sides[2];
    uint32_t *starts[2];
} transfer_index;

static void file_sides(worker *self, void *data, int64_t which) {
    transfer_index *index = data;
    const transfer *transfers = index->all->transfers + 1;
    const uint32_t *ranks = index->forest.ranks;
    int64_t n = index->n_segments, count = index->all->count;
    uint32_t *starts = index->starts[which] = calloc(n + 2, sizeof *starts);
    transfer_side *sides = index->sides[which] = table_memory(count * sizeof *sides);
    if (!(starts && sides) && !stop(self, OUT_OF_MEMORY)) return;
    for (int64_t t = 0; t < count; t++)
        starts[ranks[(uint32_t)(transfers[t].firsts >> 32 * which)] + 2] +=
            (uint8_t)(transfers[t].tally >> 8 * which) != 0;
    for (int64_t rank = 2; rank <= n; rank++) starts[rank] += starts[rank - 1];
    for (int64_t t = 0; t < count; t++) {
        uint64_t tally = transfers[t].tally, firsts = transfers[t].firsts;
        transfer_side side = {tally >> SHAPE_BITS, firsts >> 32 * !which, tally >> 8 * which, tally >> 8 * !which,
                              tally >> 16};
        if (side.size) sides[starts[ranks[(uint32_t)(firsts >> 32 * which)] + 1]++] = side;
    }
}

static void free_transfer_index(transfer_index *index) {
    if (index->all) free_transfers(index->all), free(index->all);
    for (int which = 0; which < 2; which++) free(index->sides[which]), free(index->starts[which]);
}

/* Counts as many of the job's tasks as the tables hold, and files their transfers in a zeroed index. */
static void index_transfers(task_pool *pool, transfer_job *job, int64_t n_tasks, transfer_index *index) {
    worker self = lone_worker(pool);
    int64_t n = job->source.trips.n_segments;
    if (!(job->tables = calloc(pool->threads, sizeof *job->tables)) && !stop(&self, OUT_OF_MEMORY)) return;
    run_tasks(pool, pool->vector ? count_transfers_avx2 : count_transfers, job, n_tasks);
    *index = (transfer_index){job->forest, job->lag, n, job->tables};
    int going = is_running(&self) && (index->all->slots || open_transfers(&self, index->all, n, 0));
    for (transfer_table *other = job->tables + 1; other < job->tables + pool->threads; free_transfers(other++))
        if (going) merge_transfers(&self, index->all, other, n);
    run_tasks(pool, file_sides, index, 2);
}

/* Adds `count` to `size` segments, from `first` down its tree. */
ALWAYS_INLINE void add_path(count_row *row, const int32_t *successors, int32_t first, int size, int64_t count) {
    for (; size > 0; size--, first = successors[first]) add_count(row, first, count);
}

/* Pairs a segment with what comes before it, from the later sides on it. Returns the end of those that go on. */
ALWAYS_INLINE transfer_side *add_before(count_row *row, const int32_t *successors, transfer_side *side,
                                        const transfer_side *end) {
    transfer_side *kept = side;
    for (; side < end; side++) {
        transfer_side own = *side;
        add_path(row, successors, own.other, own.other_size, own.count);
        int shrinks = own.other_size == own.reach;
        own.other = shrinks ? (uint32_t)successors[own.other] : own.other;
        own.other_size -= shrinks, own.reach--, own.size--;
        *kept = own, kept += own.size != 0;
    }
    return kept;
}

/* The same with what comes after it, from the earlier sides. Adds to ending[k] the legs that end k segments on. */
ALWAYS_INLINE transfer_side *add_after(count_row *row, const int32_t *successors, transfer_side *side,
                                       const transfer_side *end, int lag, int64_t *ending) {
    transfer_side *kept = side;
    for (; side < end; side++) {
        transfer_side own = *side;
        own.size--;
        add_path(row, successors, own.other, MIN(own.other_size, own.reach - own.size), own.count);
        ending[own.size] += own.count & -(own.reach == lag);
        *kept = own, kept += own.size != 0;
    }
    return kept;
}

/* What a tree's rows keep for each of its ranks. */
typedef struct {
    transfer_side *tops[2]; /* of the stacks, before this rank was reached */
    int64_t arriving;   /* the legs that come to it from upstream */
} tree_node;

ALWAYS_INLINE int transfer_rows(row_writer *own, const transfer_index *index, buffer *memory) {
    const segment_forest forest = index->forest;
    int64_t begin = forest.starts[own->group], end = forest.starts[own->group + 1], lag = index->lag,
            ending[MAX_TRANSFER_LAG + 1] = {0};
    int64_t earlier = index->starts[EARLIER][end] - index->starts[EARLIER][begin];
    if (!earlier) return 1;
    /* Each segment adds up to `lag` later sides of its own. */
    int64_t later = index->starts[LATER][end] - index->starts[LATER][begin] + (end - begin) * lag;
    tree_node *nodes =
        reserve(own->worker, memory, (end - begin) * sizeof *nodes + (earlier + later + 1) * sizeof(transfer_side));
    if (!nodes) return 0;
    memset(nodes, 0, (end - begin) * sizeof *nodes);
    transfer_side *stack = (transfer_side *)(nodes + (end - begin)), *tops[2] = {stack, stack + earlier};
    for (int64_t rank = begin; rank < end; rank++) {
        tree_node *node = nodes + (rank - begin), *leaf = node - forest.upstream[rank];
        int32_t s = forest.members[rank], next = forest.successors[s];
        int64_t visits = node->arriving + index->all->starting[s];
        for (int which = 0; which < 2; which++) {
            node->tops[which] = tops[which];
            for (uint32_t k = index->starts[which][rank], last = index->starts[which][rank + 1]; k < last; k++) {
                transfer_side side = *tops[which]++ = index->sides[which][k];
                if (which == LATER) visits += side.count & -(side.reach == lag);
            }
        }
        if (!visits) continue;
        count_row row = own->row;
        add_count(&row, s, visits);
        tops[LATER] = add_before(&row, forest.successors, leaf->tops[LATER], tops[LATER]);
        tops[EARLIER] = add_after(&row, forest.successors, leaf->tops[EARLIER], tops[EARLIER], lag, ending);
        visits -= ending[0], ending[0] = 0;
        if (visits) nodes[forest.ranks[next] - begin].arriving += visits;
        /* Within a leg, s is paired with those after it now, and stays on the stack to be paired with them again. */
        for (int steps = 1; visits; steps++, next = forest.successors[next]) {
            int64_t stopping = steps < lag ? ending[steps] : visits;
            add_count(&row, next, visits);
            *tops[LATER] = (transfer_side){stopping, s, steps, 1, steps}, tops[LATER] += stopping != 0;
            visits -= stopping, ending[steps] = 0;
        }
        own->row.n_fresh = row.n_fresh;
        if (!emit_fresh_row(own, s)) return 0;
    }
    return 1;
}

#endif
