/* Learns chains from a sample of the ids. A poor choice costs time, and never changes a result. */
#ifndef ETAFAST_CHAIN_LEARNING_H
#define ETAFAST_CHAIN_LEARNING_H

#include "counting/chains.h"

/* A segment's two likeliest successors, and their votes. The second place is contested by Boyer and Moore's
   majority vote, and the two swap when it takes the lead. */
typedef struct {
    uint32_t next[2];
    uint16_t votes[2];
} ballot;

/* A segment's neighbours on its chain. */
typedef struct {
    int32_t previous, next;
} chain_link;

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

/* The votes for leaders, which are most, are counted first and with no branch. */
static void vote(worker *self, const trip_view *trips, int64_t blocks, ballot *ballots) {
    uint64_t n = trips->n_segments;
    int wide = trips->wide;
    for (int64_t block = 0; block < blocks && proceed(self, SAMPLE_BLOCK); block++) {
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

/* Votes on a logarithmic scale of eight steps an octave, which is the top of their floating-point form.
   A whole chain has fewer than 2²⁴. */
enum { GRADES = 8 * 24 + 1 };
ALWAYS_INLINE int grade_of(uint32_t votes) {
    union { float value; uint32_t bits; } form = {votes + 1.0f};
    return (form.bits >> 20) - 127 * 8;
}

/* Links the candidates from the most voted down, wherever both ends are still free. `order` has 2n entries. */
static void choose_links(int64_t n, const ballot *ballots, uint32_t *order, chain_link *links) {
    int64_t starts[2][GRADES] = {{0}}, total = 0;
    for (int64_t s = 0; s < n; s++)
        for (int k = 0; k < 2; k++) starts[k][grade_of(ballots[s].votes[k])]++;
    int64_t voted = 2 * n - starts[0][0] - starts[1][0];
    for (int grade = GRADES - 1; grade >= 0; grade--)
        for (int k = 0; k < 2; k++) total += starts[k][grade], starts[k][grade] = total - starts[k][grade];
    for (int64_t s = 0; s < n; s++)
        for (int k = 0; k < 2; k++) order[starts[k][grade_of(ballots[s].votes[k])]++] = 2 * s + k;
    memset(links, UNLINKED, n * sizeof *links);
    for (int64_t i = 0; i < voted; i++) {
        int32_t s = order[i] / 2, next = ballots[s].next[order[i] % 2];
        if ((links[s].next == UNLINKED) & (links[next].previous == UNLINKED) & (next != s))
            links[s].next = next, links[next].previous = s;
    }
}

/* The mean length of a run, on blocks other than those that voted. */
static double trial_mean_run(const trip_view *trips, const chain_link *links) {
    int64_t runs = 1;
    for (int block = 0; block < TRIAL_BLOCKS; block++) {
        int64_t start = sample_start(trips, TRIAL_BLOCKS, block, 1ull << 40);
        for (int64_t i = start + 1; i < start + SAMPLE_BLOCK; i++) {
            uint64_t id = id_at(trips->ids, trips->wide, i), before = id_at(trips->ids, trips->wide, i - 1);
            runs += id >= (uint64_t)trips->n_segments || (uint64_t)links[id].previous != before;
        }
    }
    return MIN((double)TRIAL_BLOCKS * SAMPLE_BLOCK / runs, MAX_CHAIN);
}

/* Links the segments, from zeroed ballots and at least SAMPLE_BLOCK ids. Returns the mean run to expect. */
static double link_segments(task_pool *pool, trip_view trips, int64_t sample, ballot *ballots, uint32_t *scratch,
                            chain_link *links) {
    worker self = lone_worker(pool);
    vote(&self, &trips, sample / SAMPLE_BLOCK + 1, ballots);
    choose_links(trips.n_segments, ballots, scratch, links);
    return trial_mean_run(&trips, links);
}

/* Follows the links into chains. Lists their segments in `found` and their lengths in `lengths`, and returns
   their number. It marks the segments met in `codes`. */
static int64_t follow_links(int64_t n, const chain_link *links, uint32_t *codes, uint32_t *found, uint32_t *lengths) {
    int64_t count = 0;
    memset(codes, 0, n * sizeof *codes);
    /* What the first round leaves are rings, which may be opened anywhere. */
    for (int rings = 0; rings < 2; rings++)
        for (int64_t head = 0; head < n; head++) {
            if (!rings && links[head].previous != UNLINKED) continue;
            for (int64_t s = head, place = 0; s != UNLINKED && !codes[s]; s = links[s].next, place %= MAX_CHAIN) {
                count += place == 0;
                codes[s] = lengths[count - 1] = ++place;
                *found++ = s;
            }
        }
    return count;
}

/* Fills the arrays of a chain_set, and returns the number of chains, or 0 if there are too many to code.
   `scratch` has 3n entries. */
static int64_t string_chains(int64_t n, const ballot *ballots, const chain_link *links, uint32_t *scratch, uint32_t *codes,
                             int32_t *members, uint32_t *starts) {
    uint32_t *found = scratch, *lengths = scratch + n, *grades = lengths + n;
    uint32_t next_chain[GRADES] = {0}, next_rank[GRADES] = {0}, count = follow_links(n, links, codes, found, lengths);
    if (count > MAX_CHAINS) return 0;
    for (uint32_t c = 0, i = 0; c < count; c++) {
        uint32_t votes = 0;
        for (uint32_t end = i + lengths[c]; i < end; i++) votes += ballots[found[i]].votes[0] + ballots[found[i]].votes[1];
        grades[c] = grade_of(votes), next_chain[grades[c]]++, next_rank[grades[c]] += lengths[c];
    }
    for (uint32_t grade = GRADES, chain = 0, rank = 0; grade--;) {
        chain += next_chain[grade], next_chain[grade] = chain - next_chain[grade];
        rank += next_rank[grade], next_rank[grade] = rank - next_rank[grade];
    }
    for (uint32_t c = 0; c < count; c++) {
        uint32_t chain = next_chain[grades[c]]++, rank = starts[chain] = next_rank[grades[c]];
        for (uint32_t place = 0; place < lengths[c]; place++, found++)
            codes[*found] = chain << PLACE_BITS | place, members[rank + place] = *found;
        next_rank[grades[c]] += lengths[c];
    }
    starts[count] = n;
    return count;
}

#endif
