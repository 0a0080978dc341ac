/* What both ways of counting pairs share: a sweep along one chain, which builds one row at a time from the
   windows of trips around its runs. */
#ifndef ETAFAST_PAIR_SWEEP_H
#define ETAFAST_PAIR_SWEEP_H

#include "counting/chains.h"
#include "counting/pair_output.h"

typedef struct {
    trip_view trips;
    chain_set chains;
    const int64_t *offsets; /* chain c has runs[offsets[c]:offsets[c + 1]] */
    const placed_run *runs;
    int64_t max_lag; /* -1 for all pairs */
    int64_t parts;
    int64_t *scratch; /* row_words() for each thread */
    pair_output output;
} pair_job;

/* One thread's sweep along one chain. */
typedef struct {
    worker *worker;
    pair_job *job;
    count_row row;
    int64_t chain;
    int length;
} sweep;

enum { RUNS_AHEAD = 12 };

ALWAYS_INLINE int run_length(placed_run run) { return run_last(run.run) - run_first(run.run) + 1; }
ALWAYS_INLINE int64_t side_length(const pair_job *job, uint32_t side) { return side & ON_CHAIN ? job->max_lag : side; }

ALWAYS_INLINE int64_t window_begin(const pair_job *job, placed_run run) {
    return run_label(run.run) - side_length(job, run.before);
}

ALWAYS_INLINE int64_t window_end(const pair_job *job, placed_run run) {
    return run_label(run.run) + run_length(run) + side_length(job, run.after);
}

ALWAYS_INLINE void prefetch_window(const pair_job *job, placed_run run) {
    const trip_view *trips = &job->trips;
    int64_t begin = window_begin(job, run), end = window_end(job, run);
    int shift = trips->wide ? 3 : 2;
    for (int64_t byte = begin << shift, stop = MIN(end << shift, byte + 512); byte < stop; byte += 64)
        prefetch(trips->ids, byte);
    prefetch(trips->ids, (end << shift) - 1);
}

ALWAYS_INLINE int change_ids(count_row *row, row_change change, const void *ids, int wide, uint64_t n, int64_t begin,
                             int64_t end, int64_t amount) {
    int64_t i = begin;
    for (; change >= FLAG_ADD && i + 4 <= end; i += 4)
        for (int j = 0; j < 4; j++) {
            uint64_t id = id_at(ids_from(ids, wide, i), wide, j);
            if (UNLIKELY(id >= n)) return 0;
            change_row(row, change, id, amount);
        }
    for (; i < end; i++) {
        uint64_t id = id_at(ids, wide, i);
        if (UNLIKELY(id >= n)) return 0;
        change_row(row, change, id, amount);
    }
    return 1;
}

/* Changes the row by `amount` for each of the traversals from `begin` to `end`. */
ALWAYS_INLINE int change_by(sweep *state, count_row *row, row_change change, int64_t begin, int64_t end, int64_t amount) {
    const trip_view *trips = &state->job->trips;
    int sound = trips->wide ? change_ids(row, change, trips->ids, 1, trips->n_segments, begin, end, amount)
                            : change_ids(row, change, trips->ids, 0, trips->n_segments, begin, end, amount);
    return sound ? proceed(state->worker, end - begin) : stop(state->worker, TRIPS_CHANGED);
}

/* Changes the row by each run's whole window. A trip that comes round many times has the same window each
   time, and is read once. */
ALWAYS_INLINE int change_by_windows(sweep *state, row_change change, const placed_run *runs, int64_t count) {
    const pair_job *job = state->job;
    count_row row = state->row;
    for (int64_t r = 0; r < MIN(RUNS_AHEAD, count); r++) prefetch_window(job, runs[r]);
    for (int64_t r = 0, same; r < count; r += same) {
        if (r + RUNS_AHEAD < count) prefetch_window(job, runs[r + RUNS_AHEAD]);
        int64_t begin = window_begin(job, runs[r]), end = window_end(job, runs[r]);
        for (same = 1; r + same < count; same++)
            if (window_begin(job, runs[r + same]) != begin || window_end(job, runs[r + same]) != end) break;
        if (!change_by(state, &row, change, begin, end, same)) return 0;
    }
    state->row = row;
    if (change >= FLAG_ADD) row_take_flags(&state->row);
    if (change >= HASTY_ADD) row_recount(&state->row);
    return 1;
}

/* About how many changes these windows make for each leaf of the row, which a recount must visit. */
static inline double changes_a_leaf(const sweep *state, const placed_run *runs, int64_t count) {
    int64_t length = count ? window_end(state->job, runs[count / 2]) - window_begin(state->job, runs[count / 2]) : 0;
    return (double)length * count / state->row.n_leaves;
}

enum { HASTE_PAYS = 1, FLAGS_PAY = 3 };

static inline int add_windows(sweep *state, const placed_run *runs, int64_t count) {
    double changes = changes_a_leaf(state, runs, count);
    return changes >= FLAGS_PAY    ? change_by_windows(state, FLAG_ADD, runs, count)
           : changes >= HASTE_PAYS ? change_by_windows(state, HASTY_ADD, runs, count)
                                   : change_by_windows(state, ADD, runs, count);
}

static inline int take_back_windows(sweep *state, const placed_run *runs, int64_t count) {
    return changes_a_leaf(state, runs, count) >= HASTE_PAYS ? change_by_windows(state, HASTY_TAKE_BACK, runs, count)
                                                            : change_by_windows(state, TAKE_BACK, runs, count);
}

static inline int emit_place(sweep *state, int place, int clearing) {
    int32_t segment = member(&state->job->chains, state->chain, place);
    return emit_row(state->worker, &state->job->output, segment, &state->row, clearing);
}

/* Turns starts[place + 2], the size of each place's bucket, into starts[place + 1], where it begins. Filling
   the buckets through those then leaves starts[place] at the beginning of each. */
typedef int64_t place_starts[MAX_CHAIN + 2];

static inline void open_buckets(place_starts starts, int length) {
    for (int place = 2; place <= length; place++) starts[place] += starts[place - 1];
}

#endif
