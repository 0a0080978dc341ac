/* A sample of the ids votes on each segment's usual successor. A poor choice costs time, and never changes a result. */
#ifndef ETAFAST_VOTES_H
#define ETAFAST_VOTES_H

#include "common/trip_view.h"

/* A segment's two likeliest successors, and their votes. The second place is contested by Boyer and Moore's
   majority vote, and the two swap when it takes the lead. */
typedef struct {
    uint32_t next[2];
    uint16_t votes[2];
} ballot;

enum { SAMPLE_BLOCK = 256, TRIAL_BLOCKS = 64, UNLINKED = -1 };

/* One block from each of `blocks` equal parts, at a scattered place so that no period in the data is hit. */
static inline int64_t sample_start(const trip_view *trips, int64_t blocks, int64_t block, uint64_t salt) {
    int64_t spacing = (trips->n_traversals - SAMPLE_BLOCK) / blocks;
    return block * spacing + (int64_t)(((block + salt) * 0x9E3779B97F4A7C15u >> 20) % (spacing + 1));
}

ALWAYS_INLINE void vote_against_leader(ballot *own, uint32_t next) {
    uint32_t second = own->votes[1] ? own->next[1] : next, votes = own->votes[1] + 2 * (second == next) - 1;
    int leads = votes > own->votes[0];
    own->next[1] = own->next[0], own->votes[1] = own->votes[0];
    own->next[!leads] = second, own->votes[!leads] = votes;
}

/* The votes for leaders, which are most, are counted first and with no branch. The ballots are zeroed, and there are
   at least SAMPLE_BLOCK ids. */
static void vote(task_pool *pool, const trip_view *trips, int64_t sample, ballot *ballots) {
    worker self = lone_worker(pool);
    int64_t blocks = sample / SAMPLE_BLOCK + 1;
    uint64_t n = trips->n_segments;
    int wide = trips->wide;
    for (int64_t block = 0; block < blocks && proceed(&self, SAMPLE_BLOCK); block++) {
        const void *ids = ids_from(trips->ids, wide, sample_start(trips, blocks, block, 0));
        int64_t coming = sample_start(trips, blocks, block + 1, 0);
        uint64_t here = id_at(ids, wide, 0), next, others[SAMPLE_BLOCK];
        size_t n_others = 0;
        for (int i = 1; i < SAMPLE_BLOCK; i++, here = next) {
            prefetch(trips->ids, (coming + i) * (wide ? 8 : 4));
            next = id_at(ids, wide, i);
            if (UNLIKELY(here >= n || next >= n)) continue;
            int leads = ballots[here].next[0] == next;
            ballots[here].votes[0] += leads & (ballots[here].votes[0] < INT16_MAX);
            others[n_others] = here << 32 | next, n_others += !leads;
        }
        for (size_t i = 0; i < n_others; i++) vote_against_leader(&ballots[others[i] >> 32], (uint32_t)others[i]);
    }
}

/* For how many traversals a trip keeps to these successors, on average, on blocks other than those that voted. */
static double trial_mean_length(const trip_view *trips, const int32_t *successors) {
    int64_t breaks = 1;
    for (int block = 0; block < TRIAL_BLOCKS; block++) {
        int64_t start = sample_start(trips, TRIAL_BLOCKS, block, 1ull << 40);
        for (int64_t i = start + 1; i < start + SAMPLE_BLOCK; i++) {
            uint64_t id = id_at(trips->ids, trips->wide, i - 1), next = id_at(trips->ids, trips->wide, i);
            breaks += id >= (uint64_t)trips->n_segments || (uint64_t)successors[id] != next;
        }
    }
    return (double)TRIAL_BLOCKS * SAMPLE_BLOCK / breaks;
}

#endif
