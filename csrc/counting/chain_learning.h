/* Learns chains from a sample of the ids. A poor choice costs time, and never changes a result. */
#ifndef ETAFAST_CHAIN_LEARNING_H
#define ETAFAST_CHAIN_LEARNING_H

#include "counting/chains.h"

/* A segment's likeliest successor and its lead over the others, by Boyer and Moore's majority vote. */
typedef struct {
    uint32_t next, lead;
} ballot;

enum { SAMPLE_BLOCK = 256, TRIAL_BLOCKS = 64, UNLINKED = -1 };

/* One block from each of `blocks` equal parts, at a scattered place so that no period in the data is hit. */
static inline int64_t sample_start(const trip_view *trips, int64_t blocks, int64_t block, uint64_t salt) {
    int64_t spacing = (trips->n_traversals - SAMPLE_BLOCK) / blocks;
    return block * spacing + (int64_t)(((block + salt) * 0x9E3779B97F4A7C15u >> 20) % (spacing + 1));
}

static void vote(worker *self, const trip_view *trips, int64_t blocks, ballot *ballots) {
    uint64_t n = trips->n_segments;
    int wide = trips->wide;
    for (int64_t block = 0; block < blocks && proceed(self, SAMPLE_BLOCK); block++) {
        const void *ids = ids_from(trips->ids, wide, sample_start(trips, blocks, block, 0));
        int64_t coming = sample_start(trips, blocks, block + 1, 0);
        uint64_t here = id_at(ids, wide, 0), next;
        for (int i = 1; i < SAMPLE_BLOCK; i++, here = next) {
            prefetch(trips->ids, (coming + i) * (wide ? 8 : 4));
            next = id_at(ids, wide, i);
            if (UNLIKELY(here >= n || next >= n)) continue;
            ballot old = ballots[here];
            uint32_t leader = old.lead ? old.next : next;
            ballots[here] = (ballot){leader, old.lead + 2 * (leader == next) - 1};
        }
    }
}

/* Of the segments that chose the same successor, the one with the greatest lead gets it. */
static void choose_previous(int64_t n, const ballot *ballots, int32_t *previous) {
    for (int64_t s = 0; s < n; s++) previous[s] = UNLINKED;
    for (int64_t s = 0; s < n; s++) {
        if (!ballots[s].lead || ballots[s].next == s) continue;
        int32_t *rival = &previous[ballots[s].next];
        if (*rival == UNLINKED || ballots[*rival].lead < ballots[s].lead) *rival = s;
    }
}

/* The mean length of a run, on blocks other than those that voted. */
static double trial_mean_run(const trip_view *trips, const int32_t *previous) {
    int64_t runs = 1;
    for (int block = 0; block < TRIAL_BLOCKS; block++) {
        int64_t start = sample_start(trips, TRIAL_BLOCKS, block, 1ull << 40);
        for (int64_t i = start + 1; i < start + SAMPLE_BLOCK; i++) {
            uint64_t id = id_at(trips->ids, trips->wide, i);
            runs += id >= (uint64_t)trips->n_segments || (uint64_t)previous[id] != id_at(trips->ids, trips->wide, i - 1);
        }
    }
    return MIN((double)TRIAL_BLOCKS * SAMPLE_BLOCK / runs, MAX_CHAIN);
}

/* Links the segments, from zeroed ballots and at least SAMPLE_BLOCK ids. Returns the mean run to expect. */
static double link_segments(task_pool *pool, trip_view trips, int64_t sample, ballot *ballots, int32_t *previous) {
    worker self = lone_worker(pool);
    vote(&self, &trips, sample / SAMPLE_BLOCK + 1, ballots);
    choose_previous(trips.n_segments, ballots, previous);
    return trial_mean_run(&trips, previous);
}

/* Follows the links into chains, and returns their number, or 0 if there are too many to code. */
static int64_t string_chains(int64_t n, const ballot *ballots, const int32_t *previous, uint32_t *codes,
                             int32_t *members, uint32_t *starts) {
    const uint32_t unplaced = UINT32_MAX;
    int64_t count = 0, placed = 0;
    memset(codes, 0xFF, n * sizeof *codes);
    /* What the first round leaves are rings, which may be opened anywhere. */
    for (int rings = 0; rings < 2; rings++)
        for (int64_t head = 0; head < n; head++) {
            if (!rings && previous[head] != UNLINKED) continue;
            for (int64_t s = head, place = 0; codes[s] == unplaced; s = ballots[s].next) {
                if (place == 0) starts[count++] = placed;
                if (count == MAX_CHAINS) return 0;
                codes[s] = (uint32_t)(count - 1) << PLACE_BITS | place;
                members[placed++] = s;
                place = (place + 1) % MAX_CHAIN;
                if (previous[ballots[s].next] != s) break;
            }
        }
    starts[count] = placed;
    return count;
}

#endif
