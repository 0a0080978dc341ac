/* Counts pairs a row at a time, sweeping along each chain. Neighbouring rows of a chain share most of their
   trips, so the work lies only where a run begins or ends. */
#ifndef ETAFAST_PAIR_COUNTS_H
#define ETAFAST_PAIR_COUNTS_H

#include "counting/lagged_pairs.h"

/* A chain's runs, by the place where they begin or by that where they end. */
typedef struct {
    placed_run *runs;
    place_starts starts;
} sorted_runs;

ALWAYS_INLINE void sort_runs(sorted_runs *sorted, const placed_run *runs, int64_t count, int length,
                             int place_of_run(uint64_t)) {
    int64_t *starts = memset(sorted->starts, 0, (length + 2) * sizeof *starts);
    for (int64_t r = 0; r < count; r++) starts[place_of_run(runs[r].run) + 2]++;
    open_buckets(starts, length);
    for (int64_t r = 0; r < count; r++) sorted->runs[starts[place_of_run(runs[r].run) + 1]++] = runs[r];
}

/* All pairs: a row is the sum of the trips then on the chain. Each is added where its run begins, and taken
   back where it ends. */
static int sweep_trips(sweep *state, const placed_run *runs, int64_t count) {
    sorted_runs heads, tails;
    if (!(heads.runs = malloc(2 * count * sizeof *runs))) return stop(state->worker, OUT_OF_MEMORY);
    tails.runs = heads.runs + count;
    sort_runs(&heads, runs, count, state->length, run_first);
    sort_runs(&tails, runs, count, state->length, run_last);
    int going = 1;
    for (int place = 0; going && place < state->length; place++) {
        const int64_t *begun = heads.starts + place, *ended = tails.starts + place;
        if (begun[1] == ended[0]) continue;
        int all_end = begun[1] == ended[1];
        going = add_windows(state, heads.runs + begun[0], begun[1] - begun[0]) && emit_place(state, place, all_end) &&
                (all_end || take_back_windows(state, tails.runs + ended[0], ended[1] - ended[0]));
    }
    free(heads.runs);
    return going;
}

/* A chain of one segment has one row, which is the sum of its runs' windows. */
static int sweep_one(sweep *state, const placed_run *runs, int64_t count) {
    if (!sizes_only(&state->job->output) || changes_a_leaf(state, runs, count) < HASTE_PAYS)
        return add_windows(state, runs, count) && emit_place(state, 0, 1);
    int done = change_by_windows(state, FLAG_ONLY, runs, count) && emit_place(state, 0, 0);
    row_unflag(&state->row);
    return done;
}

static int sweep_chain(sweep *state, const placed_run *runs, int64_t count) {
    if (state->length == 1) return sweep_one(state, runs, count);
    return state->job->max_lag < 0 ? sweep_trips(state, runs, count) : sweep_lags(state, runs, count);
}

__attribute__((flatten)) static void pair_task(worker *self, void *data, int64_t part) {
    pair_job *job = data;
    int64_t n = job->trips.n_segments, end = part_start(job->chains.count, job->parts, part + 1);
    sweep state = {self, job, row_in(job->scratch + self->number * row_words(n), n), 0, 0};
    for (state.chain = part_start(job->chains.count, job->parts, part); state.chain < end; state.chain++) {
        int64_t start = job->offsets[state.chain], count = job->offsets[state.chain + 1] - start;
        state.length = chain_length(&job->chains, state.chain);
        if (count && !sweep_chain(&state, job->runs + start, count)) return;
    }
}

TARGET_AVX2 __attribute__((flatten)) static void pair_task_avx2(worker *self, void *data, int64_t part) {
    pair_task(self, data, part);
}

static void count_pairs(task_pool *pool, pair_job *job) {
    run_tasks(pool, pool->vector ? pair_task_avx2 : pair_task, job, job->parts);
}

#endif
