/* Questions about a few segments, answered from the runs on their chains. */
#ifndef ETAFAST_INDEX_QUERIES_H
#define ETAFAST_INDEX_QUERIES_H

#include "counting/chains.h"

typedef struct {
    const int64_t *offsets; /* chain c has runs[offsets[c]:offsets[c + 1]], labelled by trip and in that order */
    const uint64_t *runs;
    int bits; /* of a code's place */
} run_index;

/* The segments asked about, as rising codes. Each is known by its number in this list. */
typedef struct {
    const uint32_t *codes;
    int64_t count;
} code_list;

/* A trip uses the items from `begin` to `end` once more. */
typedef struct {
    int64_t trip, begin, end;
} span;

/* The listed segments that lie on one chain, and that chain's runs. */
typedef struct {
    int64_t begin, end;
    const uint64_t *runs;
    int64_t n_runs;
} chain_group;

static inline chain_group group_from(const run_index *index, code_list list, int64_t begin) {
    int64_t chain = list.codes[begin] >> index->bits, end = begin;
    while (end < list.count && list.codes[end] >> index->bits == chain) end++;
    return (chain_group){begin, end, index->runs + index->offsets[chain], index->offsets[chain + 1] - index->offsets[chain]};
}

#define FOR_GROUPS(group, index, list) \
    for (chain_group group = {0}; group.end < (list).count && (group = group_from(index, list, group.end), 1);)

/* below[place] is how many of the group's segments lie before that place on the chain. */
static inline void count_below(const run_index *index, code_list list, chain_group group, uint8_t *below) {
    int place = 0;
    for (int64_t i = group.begin; i < group.end; i++)
        for (; place <= place_of(list.codes[i], index->bits); place++) below[place] = i - group.begin;
    memset(below + place, group.end - group.begin, MAX_CHAIN + 1 - place);
}

/* The most runs that `find_spans` can find, and the most trips that `find_covering` can. */
static void query_sizes(const run_index *index, code_list list, int64_t *all, int64_t *fewest) {
    *all = 0, *fewest = INT64_MAX;
    FOR_GROUPS(group, index, list) *all += group.n_runs, *fewest = MIN(*fewest, group.n_runs);
}

/* Each run's share of the listed segments. Returns how many runs have one. */
static int64_t find_spans(const run_index *index, code_list list, span *spans) {
    int64_t count = 0;
    uint8_t below[MAX_CHAIN + 1];
    FOR_GROUPS(group, index, list) {
        count_below(index, list, group, below);
        for (int64_t r = 0; r < group.n_runs; r++) {
            int begin = below[run_first(group.runs[r])], end = below[run_last(group.runs[r]) + 1];
            spans[count] = (span){run_label(group.runs[r]), group.begin + begin, group.begin + end};
            count += begin < end;
        }
    }
    return count;
}

/* Whether the trip of run *r covers all `wanted` segments of the group, perhaps in several runs. Moves *r
   past that trip. */
static inline int covers(chain_group group, const uint8_t *below, int64_t *r) {
    int64_t from = *r, to = from + 1, trip = run_label(group.runs[from]);
    int wanted = group.end - group.begin;
    while (to < group.n_runs && run_label(group.runs[to]) == trip) to++;
    *r = to;
    if (to == from + 1) return below[run_last(group.runs[from]) + 1] - below[run_first(group.runs[from])] == wanted;
    uint8_t seen[MAX_CHAIN] = {0};
    for (; from < to; from++)
        for (int i = below[run_first(group.runs[from])]; i < below[run_last(group.runs[from]) + 1]; i++) seen[i] = 1;
    return !memchr(seen, 0, wanted);
}

/* The first run from r on whose trip is at least this one: strides that double, then a bisection. */
static inline int64_t seek_trip(chain_group group, int64_t r, int64_t trip) {
    int64_t stride = 1;
    for (; r + stride <= group.n_runs && run_label(group.runs[r + stride - 1]) < trip; stride *= 2) r += stride;
    while (stride /= 2) r += r + stride <= group.n_runs && run_label(group.runs[r + stride - 1]) < trip ? stride : 0;
    return r;
}

/* The trips that use all the listed segments, of which there is at least one. Returns their number. */
static int64_t find_covering(const run_index *index, code_list list, int64_t *trips) {
    chain_group rarest = group_from(index, list, 0);
    FOR_GROUPS(group, index, list) if (group.n_runs < rarest.n_runs) rarest = group;
    uint8_t below[MAX_CHAIN + 1];
    int64_t count = 0;
    count_below(index, list, rarest, below);
    for (int64_t r = 0; r < rarest.n_runs;) {
        trips[count] = run_label(rarest.runs[r]);
        count += covers(rarest, below, &r);
    }
    FOR_GROUPS(group, index, list) {
        if (group.begin == rarest.begin || !count) continue;
        count_below(index, list, group, below);
        int64_t kept = 0;
        for (int64_t i = 0, r = 0; i < count && (r = seek_trip(group, r, trips[i])) < group.n_runs; i++)
            if (run_label(group.runs[r]) == trips[i] && covers(group, below, &r)) trips[kept++] = trips[i];
        count = kept;
    }
    return count;
}

#endif
