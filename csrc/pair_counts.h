/* Counts pairs a row at a time, sweeping along each chain. Neighbouring rows of a chain share most of their
   trips, so the work lies only where a run begins or ends. */
#ifndef ETAFAST_PAIR_COUNTS_H
#define ETAFAST_PAIR_COUNTS_H

#include "chains.h"
#include "pair_output.h"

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
ALWAYS_INLINE int64_t window_begin(placed_run run) { return run_label(run.run) - run.before; }
ALWAYS_INLINE int64_t window_end(placed_run run) { return run_label(run.run) + run_length(run) + run.after; }

ALWAYS_INLINE void prefetch_ids(const trip_view *trips, int64_t begin, int64_t end) {
    int shift = trips->wide ? 3 : 2;
    for (int64_t byte = begin << shift, stop = MIN(end << shift, byte + 512); byte < stop; byte += 64)
        prefetch(trips->ids, byte);
    prefetch(trips->ids, (end << shift) - 1);
}

/* Adds `amount` for each of the traversals from `begin` to `end`. */
ALWAYS_INLINE int add_traversals(sweep *state, count_row *row, int64_t begin, int64_t end, int64_t amount, int adding) {
    const trip_view *trips = &state->job->trips;
    const void *ids = trips->ids;
    uint64_t n = trips->n_segments;
    int wide = trips->wide;
    for (int64_t i = begin; i < end; i++) {
        uint64_t id = id_at(ids, wide, i);
        if (UNLIKELY(id >= n)) return stop(state->worker, TRIPS_CHANGED);
        row_add(row, id, amount, adding);
    }
    return proceed(state->worker, end - begin);
}

/* Adds or takes back each run's whole window. A trip that comes round many times has the same window each
   time, and is read once. */
ALWAYS_INLINE int add_windows(sweep *state, const placed_run *runs, int64_t count, int adding) {
    count_row row = state->row;
    for (int64_t r = 0, same; r < count; r += same) {
        placed_run coming = runs[MIN(r + RUNS_AHEAD, count - 1)];
        prefetch_ids(&state->job->trips, window_begin(coming), window_end(coming));
        int64_t begin = window_begin(runs[r]), end = window_end(runs[r]);
        for (same = 1; r + same < count && window_begin(runs[r + same]) == begin && window_end(runs[r + same]) == end;)
            same++;
        if (!add_traversals(state, &row, begin, end, adding ? same : -same, adding)) return 0;
    }
    state->row = row;
    return 1;
}

static inline int emit_place(sweep *state, int place, int clearing) {
    int32_t segment = member(&state->job->chains, state->chain, place);
    return emit_row(state->worker, &state->job->output, segment, &state->row, clearing);
}

/* A chain's runs in order of the place where they begin, or of that where they end. */
typedef struct {
    placed_run *runs;
    int64_t starts[MAX_CHAIN + 3];
} sorted_runs;

/* With `open_only`, those at the very start (or end) of their trip are put aside after the last place. */
ALWAYS_INLINE void sort_runs(sorted_runs *sorted, const placed_run *runs, int64_t count, int by_last, int open_only) {
#define PLACE(r) (open_only && !(by_last ? (r).after : (r).before) ? MAX_CHAIN : by_last ? run_last((r).run) : run_first((r).run))
    int64_t *starts = memset(sorted->starts, 0, sizeof sorted->starts);
    for (int64_t r = 0; r < count; r++) starts[PLACE(runs[r]) + 2]++;
    for (int place = 2; place < MAX_CHAIN + 2; place++) starts[place] += starts[place - 1];
    for (int64_t r = 0; r < count; r++) sorted->runs[starts[PLACE(runs[r]) + 1]++] = runs[r];
#undef PLACE
}

/* All pairs: a row is the sum of the trips then on the chain. Each is added where its run begins, and taken
   back where it ends. */
static int sweep_trips(sweep *state, const placed_run *runs, int64_t count, sorted_runs *heads, sorted_runs *tails) {
    sort_runs(heads, runs, count, 0, 0);
    sort_runs(tails, runs, count, 1, 0);
    for (int place = 0; place < state->length; place++) {
        int64_t begun = heads->starts[place], ended = tails->starts[place];
        if (heads->starts[place + 1] == ended) continue;
        int all_end = heads->starts[place + 1] == tails->starts[place + 1];
        if (!add_windows(state, heads->runs + begun, heads->starts[place + 1] - begun, 1)) return 0;
        if (!emit_place(state, place, all_end)) return 0;
        if (!all_end && !add_windows(state, tails->runs + ended, tails->starts[place + 1] - ended, 0)) return 0;
    }
    return 1;
}

/* Sets band[lag * length + place] to the number of runs that hold both place and place + lag. `band` is
   zeroed, with room for twice lags × length. */
static void count_band(const placed_run *runs, int64_t count, int length, int lags, int64_t *band) {
    int64_t *closes = band + lags * length, opened[MAX_CHAIN] = {0}, closed[MAX_CHAIN] = {0};
    for (int64_t r = 0; r < count; r++) {
        int longest = MIN(run_length(runs[r]), lags) - 1;
        band[longest * length + run_first(runs[r].run)]++;
        closes[longest * length + run_last(runs[r].run)]++;
    }
    for (int lag = lags - 1; lag >= 0; lag--) {
        int64_t *row = band + lag * length, level = 0;
        for (int place = 0; place < length; place++)
            opened[place] += row[place], closed[place] += closes[lag * length + place];
        for (int place = 0; place + lag < length; place++) {
            row[place] = level += opened[place];
            level -= closed[place + lag];
        }
    }
}

/* Adds what lies before the runs that began `gap` places ago, or after those that end `gap` places ahead. */
ALWAYS_INLINE int add_beyond(sweep *state, const sorted_runs *sorted, int place, int gap, int after) {
    count_row row = state->row;
    int64_t reach = state->job->max_lag - gap, last = sorted->starts[MAX_CHAIN] - 1;
    int edge = after ? place + gap : place - gap, width = state->job->trips.wide ? 8 : 4;
    for (int64_t r = sorted->starts[edge], end = sorted->starts[edge + 1]; r < end; r++) {
        placed_run run = sorted->runs[r], coming = sorted->runs[MIN(r + 2 * RUNS_AHEAD, last)];
        if (gap == (after ? state->job->max_lag - 1 : 0) || (after && place == 0)) { /* the first look at these ids */
            int64_t far = after ? window_end(coming) - 1 : window_begin(coming);
            prefetch(state->job->trips.ids, far * width);
            prefetch(state->job->trips.ids, (after ? far + 1 - coming.after : far - 1 + coming.before) * width);
        }
        if (run_length(run) <= gap) continue;
        int64_t size = MIN(after ? run.after : run.before, reach);
        int64_t begin = run_label(run.run) + (after ? run_length(run) : -size);
        if (!add_traversals(state, &row, begin, begin + size, 1, 1)) return 0;
    }
    state->row = row;
    return 1;
}

/* Pairs up to a lag: those within a run lie in a band along the chain. Only the few that reach past a run's
   end are counted one by one. */
static int sweep_lags(sweep *state, const placed_run *runs, int64_t count, sorted_runs *heads, sorted_runs *tails,
                      int lags, int64_t *band) {
    const chain_set *chains = &state->job->chains;
    int length = state->length;
    sort_runs(heads, runs, count, 0, 1);
    sort_runs(tails, runs, count, 1, 1);
    count_band(runs, count, length, lags, band);
    for (int place = 0; place < length; place++) {
        if (!band[place]) continue;
        for (int other = MAX(0, place - lags + 1); other < MIN(length, place + lags); other++) {
            int64_t shared = band[abs(other - place) * length + MIN(place, other)];
            if (shared) row_add(&state->row, member(chains, state->chain, other), shared, 1);
        }
        for (int gap = 0; gap < MIN(state->job->max_lag, length); gap++) {
            if (place - gap >= 0 && !add_beyond(state, heads, place, gap, 0)) return 0;
            if (place + gap < length && !add_beyond(state, tails, place, gap, 1)) return 0;
        }
        if (!emit_place(state, place, 1)) return 0;
    }
    return 1;
}

static int sweep_chain(sweep *state, const placed_run *runs, int64_t count) {
    if (state->length == 1) return add_windows(state, runs, count, 1) && emit_place(state, 0, 1);
    int lags = MIN(state->job->max_lag + 1, state->length);
    int64_t band_size = 2 * lags * state->length, *band = malloc(band_size * 8 + 2 * count * sizeof *runs);
    if (!band) return stop(state->worker, OUT_OF_MEMORY);
    memset(band, 0, band_size * 8);
    sorted_runs heads, tails;
    heads.runs = (placed_run *)(band + band_size), tails.runs = heads.runs + count;
    int done = lags ? sweep_lags(state, runs, count, &heads, &tails, lags, band)
                    : sweep_trips(state, runs, count, &heads, &tails);
    free(band);
    return done;
}

static void pair_task(worker *self, void *data, int64_t part) {
    pair_job *job = data;
    int64_t n = job->trips.n_segments, end = part_start(job->chains.count, job->parts, part + 1);
    sweep state = {self, job, row_in(job->scratch + self->number * row_words(n), n), 0, 0};
    for (state.chain = part_start(job->chains.count, job->parts, part); state.chain < end; state.chain++) {
        int64_t start = job->offsets[state.chain], count = job->offsets[state.chain + 1] - start;
        state.length = chain_length(&job->chains, state.chain);
        if (count && !sweep_chain(&state, job->runs + start, count)) return;
    }
}

static void count_pairs(team *team, pair_job *job) { run_tasks(team, pair_task, job, job->parts); }

#endif
