/* A sample of the ids votes on each segment's usual successor. A poor choice costs time, and never changes a result. */
#ifndef ETAFAST_VOTES_H
#define ETAFAST_VOTES_H

#include "common/trip_view.h"

/* A segment's two likeliest successors are ballots[s] and ballots[n + s]. The second place is contested by Boyer
   and Moore's majority vote, and the two swap when it takes the lead. */
typedef struct {
    uint32_t next, votes;
} ballot;

enum { SAMPLE_BLOCK = 256, TRIAL_BLOCKS = 64, UNLINKED = -1 };

/* One block from each of `blocks` equal parts, at a scattered place so that no period in the data is hit. */
static inline int64_t sample_start(const trip_view *trips, int64_t blocks, int64_t block, uint64_t salt) {
    int64_t spacing = (trips->n_traversals - SAMPLE_BLOCK) / blocks;
    return block * spacing + (int64_t)(((block + salt) * 0x9E3779B97F4A7C15u >> 20) % (spacing + 1));
}

ALWAYS_INLINE void vote_against_leader(ballot *leader, ballot *second, uint32_t next) {
    ballot first = *leader, rival = {second->votes ? second->next : next, second->votes};
    rival.votes += 2 * (rival.next == next) - 1;
    int leads = rival.votes > first.votes;
    *second = first;
    *(leads ? leader : second) = rival;
}

/* The votes for leaders, which are most, are counted first and with no branch. */
ALWAYS_INLINE void vote_on(const void *ids, int wide, const void *coming, uint64_t n, ballot *ballots) {
    uint64_t here = id_at(ids, wide, 0), next, others[SAMPLE_BLOCK];
    size_t n_others = 0;
    if (here >= n) return;
    for (size_t i = 1; i < SAMPLE_BLOCK && (next = id_at(ids, wide, i)) < n; i++, here = next) {
        prefetch(coming, i << (2 + wide));
        uint32_t leads = ballots[here].next == next;
        ballots[here].votes += leads;
        others[n_others] = here << 32 | next, n_others += 1 - leads;
    }
    for (size_t i = 0; i < n_others; i++) __builtin_prefetch(&ballots[n + (others[i] >> 32)]);
    for (size_t i = 0; i < n_others; i++)
        vote_against_leader(&ballots[others[i] >> 32], &ballots[n + (others[i] >> 32)], others[i]);
}

/* The ballots are zeroed. There are at least SAMPLE_BLOCK ids, and the sample is below 2³¹. */
static inline void vote(task_pool *pool, const trip_view *trips, int64_t sample, ballot *ballots) {
    worker self = lone_worker(pool);
    int64_t blocks = sample / SAMPLE_BLOCK + 1, start = sample_start(trips, blocks, 0, 0);
    for (int64_t block = 1; block <= blocks && proceed(&self, SAMPLE_BLOCK); block++) {
        const void *ids = ids_from(trips->ids, trips->wide, start);
        const void *coming = ids_from(trips->ids, trips->wide, start = sample_start(trips, blocks, block % blocks, 0));
        trips->wide ? vote_on(ids, 1, coming, trips->n_segments, ballots)
                    : vote_on(ids, 0, coming, trips->n_segments, ballots);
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
