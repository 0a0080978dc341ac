/* Pairs up to a lag, from the counts of turns. A turn gives the pairs between its two runs. Those within runs
   follow from where runs begin and end, which the turns between adjoining runs tell. */
#ifndef ETAFAST_TURN_PAIRS_H
#define ETAFAST_TURN_PAIRS_H

#include "pairs/pair_output.h"
#include "pairs/turn_counts.h"

/* A turn as one of its runs sees it, from that run's `place` nearest the other. */
typedef struct {
    int64_t count;
    uint32_t other; /* the rank of the other run's nearest segment */
    uint8_t place, own_size, other_size, reach;
} turn_side;

enum { EARLIER, LATER };

/* The turns, filed by the rank at which their earlier run ends, and again by that at which their later begins. */
typedef struct {
    chain_set chains;
    int64_t lag, n_segments;
    turn_table all;
    turn_side *sides[2];
    int64_t *starts[2];
} turn_index;

static void file_turns(worker *self, void *data, int64_t run) {
    turn_index *index = data;
    const turn *turns = index->all.slots;
    const chain_set chains = index->chains;
    int64_t n = index->n_segments, count = index->all.count, *starts = index->starts[run] = calloc(n + 2, sizeof *starts);
    turn_side *sides = index->sides[run] = table_memory(count * sizeof *sides);
    if (!(starts && sides) && !stop(self, OUT_OF_MEMORY)) return;
    for (int64_t t = 0; t < count; t++) {
        uint32_t own = turns[t].ends >> 32 * run;
        if (own != NO_CODE) starts[rank_of(&chains, own) + 2]++;
    }
    for (int64_t rank = 2; rank <= n; rank++) starts[rank] += starts[rank - 1];
    for (int64_t t = 0; t < count; t++) {
        uint64_t tally = turns[t].tally;
        uint32_t own = turns[t].ends >> 32 * run, other = turns[t].ends >> 32 * !run;
        if (own != NO_CODE)
            sides[starts[rank_of(&chains, own) + 1]++] = (turn_side){
                tally >> SHAPE_BITS, rank_of(&chains, other == NO_CODE ? 0 : other), place_of(own, PLACE_BITS),
                tally >> 8 * run, tally >> 8 * !run, tally >> 16};
    }
}

static void free_turn_index(turn_index *index) {
    free(index->all.slots);
    for (int run = 0; run < 2; run++) free(index->sides[run]), free(index->starts[run]);
}

/* Counts as many of the job's tasks as the tables hold, and files their turns in a zeroed index. */
static void index_turns(task_pool *pool, turn_job *job, int64_t n_tasks, turn_index *index) {
    worker self = lone_worker(pool);
    if (!(job->tables = calloc(pool->threads, sizeof *job->tables)) && !stop(&self, OUT_OF_MEMORY)) return;
    run_tasks(pool, pool->vector ? count_turns_avx2 : count_turns, job, n_tasks);
    *index = (turn_index){job->source.chains, job->lag, job->source.trips.n_segments, job->tables[0]};
    for (turn_table *other = job->tables + 1; other < job->tables + pool->threads; other++) {
        pack_turns(other);
        for (int64_t t = 0; t < other->count && proceed(&self, 8) && reserve_turns(&self, &index->all, 1); t++)
            add_turn(&index->all, other->slots[t]);
        free(other->slots);
    }
    free(job->tables);
    pack_turns(&index->all);
    run_tasks(pool, file_turns, index, 2);
}

/* Adds the pairs of the segment at `place` with those after it (if it lies on the EARLIER run of each turn) or
   before it. `visits` runs hold it. Returns how many of them end there, looking that way. */
ALWAYS_INLINE int64_t add_side(count_row *row, const turn_index *index, int run, int64_t start, int length, int place,
                               int64_t visits) {
    const int32_t *members = index->chains.members;
    int step = run == EARLIER ? 1 : -1, lag = index->lag, room = run == EARLIER ? length - 1 - place : place;
    int farthest = MIN(lag - 1, room);
    const int64_t *starts = index->starts[run] + start + place - (run == EARLIER ? 0 : farthest);
    int64_t ended[MAX_CHAIN];
    for (int gap = 0; gap <= farthest; gap++) ended[gap] = 0;
    for (const turn_side *side = index->sides[run] + starts[0], *end = side + (starts[farthest + 1] - starts[0]); side < end; side++) {
        int gap = (side->place - place) * step, size = MIN(side->other_size, side->reach - gap);
        int64_t count = side->count, holds = side->own_size > gap;
        ended[gap] += count & -(holds & (side->reach == lag));
        const int32_t *others = members + side->other;
        for (int j = 0, wanted = size & -holds; j < wanted; j++) add_count(row, others[j * step], count);
    }
    for (int gap = 0; gap < MIN(lag, room) && (visits -= ended[gap]); gap++) add_count(row, members[start + place + (gap + 1) * step], visits);
    return ended[0];
}

ALWAYS_INLINE int turn_rows(row_writer *own, const turn_index *index) {
    int64_t start = index->chains.starts[own->chain], visits = 0;
    const int64_t *begun = index->starts[LATER] + start;
    for (int place = 0, length = chain_length(&index->chains, own->chain); place < length; place++) {
        for (const turn_side *side = index->sides[LATER] + begun[place]; side < index->sides[LATER] + begun[place + 1]; side++)
            visits += side->reach == index->lag ? side->count : 0;
        if (!visits) continue;
        count_row row = own->row;
        add_count(&row, index->chains.members[start + place], visits);
        add_side(&row, index, LATER, start, length, place, visits);
        visits -= add_side(&row, index, EARLIER, start, length, place, visits);
        own->row.n_fresh = row.n_fresh;
        if (!emit_fresh_row(own, index->chains.members[start + place])) return 0;
    }
    return 1;
}

#endif
