/* Segments joined to their usual successors. Many may share one, so they form trees whose roots lie downstream.
   A trip is then a few legs, each of which follows usual successors, and is known by its first segment and length.
   On real roads legs are nearly twice as long as runs, since a leg goes on where two roads merge. */
#ifndef ETAFAST_FOREST_H
#define ETAFAST_FOREST_H

#include "counting/votes.h"

/* etafast.counting.runs.Forest. A segment's rank is its place in `members`, where it directly follows all that
   lead to it. Tree t is members[starts[t]:starts[t + 1]]. */
typedef struct {
    int64_t count;
    int32_t *successors; /* by segment; UNLINKED at a root */
    uint32_t *ranks;     /* by segment */
    int32_t *members;
    uint32_t *upstream; /* by rank: how many segments lead to this one */
    uint32_t *starts;
    double mean_leg;
} segment_forest;

/* Lists each segment after those that lead to it, and adds up their number in the zeroed `sizes`. It cuts rings
   open, and cuts trees down so that threads can share them. `waiting` is zeroed. */
static void order_segments(int64_t n, int32_t *successors, int32_t *waiting, uint32_t *sizes, uint32_t *order) {
    uint32_t largest = n / 16 + 256;
    for (int64_t s = 0; s < n; s++)
        if (successors[s] != UNLINKED) waiting[successors[s]]++;
    for (int rings = 0; rings < 2; rings++)
        for (int64_t first = 0; first < n; first++) {
            if (rings && waiting[first] > 0) waiting[successors[first]]--;
            int64_t s = rings && waiting[first] > 0 ? successors[first] : first;
            if (s != first) successors[first] = UNLINKED;
            for (int64_t next; s != UNLINKED && waiting[s] == 0; s = next) {
                *order++ = s, waiting[s] = -1, next = successors[s];
                if (next != UNLINKED) waiting[next]--;
                if (sizes[s] >= largest) successors[s] = UNLINKED;
                else if (next != UNLINKED) sizes[next] += sizes[s] + 1;
            }
        }
}

/* Fills the forest's arrays from the ballots, and its count and mean leg. `scratch` has 3n zeroed entries. */
static inline void grow_forest(const trip_view *trips, const ballot *ballots, uint32_t *scratch,
                               segment_forest *forest) {
    int64_t n = trips->n_segments, count = 0;
    uint32_t *order = scratch, *sizes = order + n, *cursors = sizes + n, total = 0;
    for (int64_t s = 0; s < n; s++)
        forest->successors[s] = ballots[s].votes && ballots[s].next != s ? (int32_t)ballots[s].next : UNLINKED;
    order_segments(n, forest->successors, (int32_t *)cursors, sizes, order);
    for (int64_t i = n; i--;) {
        int32_t s = order[i], next = forest->successors[s];
        if (next == UNLINKED) forest->starts[count++] = total;
        uint32_t *cursor = next == UNLINKED ? &total : &cursors[next], rank = *cursor + sizes[s];
        cursors[s] = *cursor, *cursor = rank + 1;
        forest->ranks[s] = rank, forest->members[rank] = s, forest->upstream[rank] = sizes[s];
    }
    forest->starts[forest->count = count] = n;
    forest->mean_leg = trial_mean_length(trips, forest->successors);
}

#endif
