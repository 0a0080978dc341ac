/* Strings segments into chains, by the votes on their successors. */
#ifndef ETAFAST_CHAIN_LEARNING_H
#define ETAFAST_CHAIN_LEARNING_H

#include "counting/chains.h"
#include "counting/votes.h"

/* Votes on a logarithmic scale of eight steps an octave, which is the top of their floating-point form. */
enum { GRADES = 8 * 32 + 1 };
ALWAYS_INLINE int grade_of(uint32_t votes) {
    union { float value; uint32_t bits; } form = {votes + 1.0f};
    return (form.bits >> 20) - 127 * 8;
}

/* Links the candidates from the most voted down, wherever both ends are still free. `order` has 2n entries. */
static void choose_links(int64_t n, const ballot *ballots, uint32_t *order, int32_t *previous, int32_t *next) {
    int64_t starts[2][GRADES] = {{0}}, total = 0;
    for (int64_t s = 0; s < n; s++)
        for (int k = 0; k < 2; k++) starts[k][grade_of(ballots[k * n + s].votes)]++;
    int64_t voted = 2 * n - starts[0][0] - starts[1][0];
    for (int grade = GRADES - 1; grade >= 0; grade--)
        for (int k = 0; k < 2; k++) total += starts[k][grade], starts[k][grade] = total - starts[k][grade];
    for (int64_t s = 0; s < n; s++)
        for (int k = 0; k < 2; k++) order[starts[k][grade_of(ballots[k * n + s].votes)]++] = 2 * s + k;
    memset(previous, UNLINKED, n * sizeof *previous), memset(next, UNLINKED, n * sizeof *next);
    for (int64_t i = 0; i < voted; i++) {
        int32_t s = order[i] / 2, t = ballots[order[i] % 2 * n + s].next;
        if ((next[s] == UNLINKED) & (previous[t] == UNLINKED) & (t != s)) next[s] = t, previous[t] = s;
    }
}

/* Follows the links into chains. Lists their segments in `found` and their lengths in `lengths`, and returns
   their number. It marks the segments met in `codes`. */
static int64_t follow_links(int64_t n, const int32_t *previous, const int32_t *next, uint32_t *codes, uint32_t *found,
                            uint32_t *lengths) {
    int64_t count = 0;
    memset(codes, 0, n * sizeof *codes);
    /* What the first round leaves are rings, which may be opened anywhere. */
    for (int rings = 0; rings < 2; rings++)
        for (int64_t head = 0; head < n; head++) {
            if (!rings && previous[head] != UNLINKED) continue;
            for (int64_t s = head, place = 0; s != UNLINKED && !codes[s]; s = next[s], place %= MAX_CHAIN) {
                count += place == 0;
                codes[s] = lengths[count - 1] = ++place;
                *found++ = s;
            }
        }
    return count;
}

/* Fills the arrays of a chain_set and its mean run, and returns the number of chains, or 0 if there are too many to
   code. `scratch` has 4n entries. */
static int64_t string_chains(const trip_view *trips, const ballot *ballots, uint32_t *scratch, uint32_t *codes,
                             int32_t *members, uint32_t *starts, double *mean_run) {
    int64_t n = trips->n_segments;
    uint32_t *found = scratch, *lengths = found + n, *grades = lengths + n, next_chain[GRADES] = {0},
             next_rank[GRADES] = {0};
    int32_t *previous = (int32_t *)grades, *next = previous + n;
    choose_links(n, ballots, scratch, previous, next);
    double mean = trial_mean_length(trips, next);
    *mean_run = MIN(mean, MAX_CHAIN);
    uint32_t count = follow_links(n, previous, next, codes, found, lengths);
    if (count > MAX_CHAINS) return 0;
    for (uint32_t c = 0, i = 0; c < count; c++) {
        uint32_t votes = 0;
        for (uint32_t end = i + lengths[c]; i < end; i++) votes += ballots[found[i]].votes;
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
