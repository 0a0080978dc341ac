/* Pairs up to a lag, on one chain. Those within a run lie in a band along the chain. Only the few that reach
   past a run's end are counted one by one, and those once for all the runs that come the same way. */
#ifndef ETAFAST_LAGGED_PAIRS_H
#define ETAFAST_LAGGED_PAIRS_H

#include "counting/pair_sweep.h"

/* Sets band[lag * length + place] to the number of runs that hold both place and place + lag. `band` is
   zeroed, with room for twice lags × length. */
static void count_band(const placed_run *runs, int64_t count, int length, int lags, int64_t *band) {
    int64_t *closes = band + lags * length, opened[MAX_CHAIN], closed[MAX_CHAIN];
    memset(opened, 0, length * sizeof *opened), memset(closed, 0, length * sizeof *closed);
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

/* What lies beyond one end of `weight` runs. It is paired with their nearest `rows` segments. */
typedef struct {
    int64_t start; /* a position among the traversals, or a rank among the members */
    int64_t weight;
    uint32_t size;
    uint8_t place, rows, on_chain;
} overhang;

/* A chain's overhangs at one end of its runs, by the place of that end. */
typedef struct {
    overhang *items;
    place_starts starts;
} overhang_list;

/* Returns the number of overhangs. Equal ones are merged where a small table of the latest finds them. */
ALWAYS_INLINE int64_t find_overhangs(const pair_job *job, const placed_run *runs, int64_t count, int after,
                                     overhang *found) {
    enum { SLOT_BITS = 10 };
    struct { uint64_t key; int64_t item; } latest[1 << SLOT_BITS];
    int bits = 1;
    while (bits < SLOT_BITS && 1 << bits < count) bits++;
    memset(latest, 0, sizeof *latest << bits);
    int64_t used = 0;
    for (int64_t r = 0; r < count; r++) {
        uint32_t side = after ? runs[r].after : runs[r].before;
        if (!side) continue;
        int length = run_length(runs[r]), rows = MIN(length, job->max_lag);
        int place = after ? run_last(runs[r].run) : run_first(runs[r].run);
        if (!(side & ON_CHAIN)) {
            int64_t start = run_label(runs[r].run) + (after ? length : -(int64_t)side);
            found[used++] = (overhang){start, 1, side, place, rows, 0};
            continue;
        }
        uint64_t key = (uint64_t)side << 16 | place << 8 | rows, slot = key * 0x9E3779B97F4A7C15u >> (64 - bits);
        if (latest[slot].key == key) {
            found[latest[slot].item].weight++;
        } else {
            latest[slot].key = key, latest[slot].item = used;
            found[used++] = (overhang){side ^ ON_CHAIN, 1, job->max_lag, place, rows, 1};
        }
    }
    return used;
}

static void sort_overhangs(overhang_list *list, const overhang *found, int64_t count, int length) {
    memset(list->starts, 0, (length + 2) * sizeof *list->starts);
    for (int64_t i = 0; i < count; i++) list->starts[found[i].place + 2]++;
    open_buckets(list->starts, length);
    for (int64_t i = 0; i < count; i++) list->items[list->starts[found[i].place + 1]++] = found[i];
}

/* Adds what lies before the runs that began `gap` places ago, or after those that end `gap` places ahead. */
ALWAYS_INLINE int add_overhangs(sweep *state, const overhang_list *list, int place, int gap, int after) {
    const pair_job *job = state->job;
    count_row row = state->row;
    int edge = after ? place + gap : place - gap, width = job->trips.wide ? 8 : 4;
    int first_look = after ? gap == job->max_lag - 1 || place == 0 : gap == 0;
    for (int64_t i = list->starts[edge], end = list->starts[edge + 1]; i < end; i++) {
        if (first_look && i + 2 * RUNS_AHEAD < list->starts[state->length]) {
            overhang coming = list->items[i + 2 * RUNS_AHEAD];
            int64_t start = coming.on_chain ? 0 : coming.start;
            prefetch(job->trips.ids, start * width), prefetch(job->trips.ids, (start + coming.size) * width - 1);
        }
        overhang item = list->items[i];
        if (item.rows <= gap) continue;
        int64_t size = MIN(item.size, job->max_lag - gap), begin = item.start + (after ? 0 : item.size - size);
        if (item.on_chain) change_ids(&row, ADD, job->chains.members, 0, UINT64_MAX, begin, begin + size, item.weight);
        else if (!change_by(state, &row, ADD, begin, begin + size, 1)) return 0;
    }
    state->row = row;
    return 1;
}

static int sweep_rows(sweep *state, const int64_t *band, int lags, const overhang_list *heads, const overhang_list *tails) {
    int length = state->length;
    for (int place = 0; place < length; place++) {
        if (!band[place]) continue;
        for (int other = MAX(0, place - lags + 1); other < MIN(length, place + lags); other++) {
            int64_t shared = band[abs(other - place) * length + MIN(place, other)];
            if (shared) change_row(&state->row, ADD, member(&state->job->chains, state->chain, other), shared);
        }
        for (int gap = 0; gap < MIN(state->job->max_lag, length); gap++) {
            if (place - gap >= 0 && !add_overhangs(state, heads, place, gap, 0)) return 0;
            if (place + gap < length && !add_overhangs(state, tails, place, gap, 1)) return 0;
        }
        if (!emit_place(state, place, 1)) return 0;
    }
    return 1;
}

static int sweep_lags(sweep *state, const placed_run *runs, int64_t count) {
    int length = state->length, lags = MIN(state->job->max_lag + 1, length);
    size_t band_size = 2 * lags * length;
    int64_t *band = malloc(band_size * sizeof *band + 3 * count * sizeof(overhang));
    if (!band) return stop(state->worker, OUT_OF_MEMORY);
    count_band(runs, count, length, lags, memset(band, 0, band_size * sizeof *band));
    overhang *found = (overhang *)(band + band_size);
    overhang_list heads, tails;
    heads.items = found + count, tails.items = found + 2 * count;
    sort_overhangs(&heads, found, find_overhangs(state->job, runs, count, 0, found), length);
    sort_overhangs(&tails, found, find_overhangs(state->job, runs, count, 1, found), length);
    int done = sweep_rows(state, band, lags, &heads, &tails);
    free(band);
    return done;
}

#endif
