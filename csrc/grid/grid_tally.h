/* Adds the trips that turn at one corner of the grid to the statistics of a history.

   A corner is a vertex and the axis of the first leg. Side 0 is the first leg and side 1 the second. On each
   side a trip has an `outer` position along that side's road: where it starts, or where it ends. A straight trip
   has an outer position at the corner itself. Along axis 0 the road is i and the position is j.

   A corner writes only to the tallies of its own two roads, so corners on different roads need no locks. */
#ifndef ETAFAST_GRID_TALLY_H
#define ETAFAST_GRID_TALLY_H

#include "common/parallel.h"

/* One straight part of a query route. `pairs` is the place of the route's length × length histogram, `base` the
   leg's place in the route, and `other` the route's other leg, or -1. */
typedef struct {
    int64_t road, from, to, base, length, pairs, other;
} QueryLeg;

/* The trips whose ends lie within `radius` of these. `legs` is the place of its tallies in `neighbor_legs`. */
typedef struct {
    int64_t origin[2], destination[2], radius, legs;
} Neighborhood;

typedef struct {
    int p, directed, order;

    /* Straight windows of order + 1 segments, by [direction group][road][step along it]. */
    int64_t *window_changes, *window_starts;

    /* pairs[first][last] counts the trips that share just that part of a query route. A trip that follows
       the route round its turn is counted once on each leg, and once more as a whole. */
    const QueryLeg *query_legs;
    const int64_t *legs_of_road;
    int64_t *pairs;

    /* Totals are kept in parts, by [neighbourhood][road]. */
    int n_neighborhoods;
    const Neighborhood *neighborhoods;
    int64_t *neighbor_legs, *neighbor_counts;
    double *neighbor_sums;

    /* Covariance sums, as etafast/experiments/route_sums.py lays them out. */
    int reach, model_size;
    const int64_t *fold;
    const double *inner_sums, *outer_sums;
} Tally;

/* The outer positions, low <= outer < high on each side, of a neighbourhood's trips at one corner. */
typedef struct {
    int index, low[2], high[2];
    int64_t count;
    double sum;
} Box;

typedef struct {
    int axis, at[2]; /* the corner's position on each side, which is also the other side's road */
    int is_query_turn, n_boxes;
    Box *boxes;
    int span;
    int64_t *near; /* trips by their outer positions' offsets from the corner, clamped to ±span */
} Corner;

ALWAYS_INLINE int clamped(int offset, int limit) { return MAX(-limit, MIN(offset, limit)); }

/* The legs on one side of trips whose first axis is `axis`, on one road, that lie above their corner or not. */
typedef struct {
    int axis, side, above, road;
} LegGroup;

ALWAYS_INLINE LegGroup group_of(const Corner *c, int side, int outer) {
    return (LegGroup){c->axis, side, outer > c->at[side], c->at[!side]};
}
ALWAYS_INLINE int64_t group_kind(LegGroup group) { return (group.axis * 2 + group.side) * 2 + group.above; }

/* Roads of both axes, numbered together. */
ALWAYS_INLINE int64_t road_of(const Tally *t, const Corner *c, int side) {
    return (c->axis ^ side) * (t->p + 1) + c->at[!side];
}

ALWAYS_INLINE int64_t *near_count(const Corner *c, int first, int second) {
    return c->near + (int64_t)(first + c->span) * (2 * c->span + 1) + second + c->span;
}

/* A neighbourhood's centre for the outer position on a side, and for the corner's position on it. */
ALWAYS_INLINE int outer_centre(const Neighborhood *n, int axis, int side) {
    return (int)(side ? n->destination[axis] : n->origin[!axis]);
}
ALWAYS_INLINE int corner_centre(const Neighborhood *n, int axis, int side) {
    return (int)(side ? n->origin[axis] : n->destination[!axis]);
}

/* A neighbourhood's legs in a leg group, in three rows of 2·radius + 1 places round a centre: by outer position,
   by corner position, and a backlog of those whose outer position is still to be drawn. */
enum { BY_OUTER, BY_CORNER, DEFERRED, NEIGHBOR_ROWS };
ALWAYS_INLINE int64_t *neighbor_legs(const Tally *t, const Neighborhood *n, LegGroup group, int row) {
    int64_t width = 2 * n->radius + 1, road = group.road - corner_centre(n, group.axis, !group.side) + n->radius;
    return t->neighbor_legs + n->legs + ((group_kind(group) * width + road) * NEIGHBOR_ROWS + row) * width;
}

/* The outer positions that a neighbourhood allows on a road. Returns 0 if there are none. */
ALWAYS_INLINE int outer_range(const Tally *t, const Neighborhood *n, int axis, int side, int road,
                              int *low, int *high) {
    int left = (int)n->radius - abs(road - corner_centre(n, axis, !side));
    *low = MAX(0, outer_centre(n, axis, side) - left);
    *high = MIN(t->p, outer_centre(n, axis, side) + left) + 1;
    return left >= 0;
}

static void open_corner(const Tally *t, Corner *c) {
    c->n_boxes = c->is_query_turn = 0;
    for (int k = 0; k < t->n_neighborhoods; k++) {
        const Neighborhood *n = t->neighborhoods + k;
        Box box = {.index = k};
        if (outer_range(t, n, c->axis, 0, c->at[1], box.low, box.high) &&
            outer_range(t, n, c->axis, 1, c->at[0], box.low + 1, box.high + 1))
            c->boxes[c->n_boxes++] = box;
    }
    for (int64_t k = t->legs_of_road[road_of(t, c, 0)]; k < t->legs_of_road[road_of(t, c, 0) + 1]; k++) {
        int64_t other = t->query_legs[k].other;
        c->is_query_turn |= other >= 0 && t->query_legs[other].road == road_of(t, c, 1);
    }
    memset(c->near, 0, sizeof(int64_t) * (2 * c->span + 1) * (2 * c->span + 1));
}

static void close_corner(const Tally *t, const Corner *c) {
    for (const Box *box = c->boxes; box < c->boxes + c->n_boxes; box++) {
        int64_t place = (int64_t)box->index * (t->p + 1) + c->at[1];
        t->neighbor_counts[place] += box->count;
        t->neighbor_sums[place] += box->sum;
    }
}

/* Finds the first and last place in a query route that a trip's leg shares, or returns 0. */
ALWAYS_INLINE int find_overlap(const Tally *t, const QueryLeg *leg, const Corner *c, int side, int outer,
                                 int64_t ends[2]) {
    int from = (int)leg->from, to = (int)leg->to, at = c->at[side];
    int low = MAX(MIN(outer, at), MIN(from, to)), high = MIN(MAX(outer, at), MAX(from, to));
    if (low >= high || (t->directed && (from < to) != ((outer < at) ^ side))) return 0;
    ends[0] = leg->base + (from < to ? low - from : from - high);
    ends[1] = ends[0] + high - low - 1;
    return 1;
}

/* The place in the window tallies of the step that leaves a position. */
ALWAYS_INLINE int64_t step_from(const Tally *t, LegGroup group, int position) {
    int64_t size = t->p + 1, road = (group.axis ^ group.side) * size + group.road;
    return road * size + (group.above == group.side ? position : 2 * size * size + t->p - position);
}

/* One end of legs that hold a straight window. Windows begin at the first step, and up to `order` before the last. */
ALWAYS_INLINE void add_window_end(const Tally *t, LegGroup group, int is_outer, int position, int64_t count) {
    int64_t step = step_from(t, group, position);
    if (is_outer == group.side) {
        t->window_changes[step - t->order] -= count;
    } else {
        t->window_changes[step] += count;
        if (is_outer) t->window_starts[step] += count;
    }
}

ALWAYS_INLINE double outer_sum(const Tally *t, LegGroup group, int position) {
    return t->outer_sums[(group_kind(group) * t->model_size + t->fold[group.road]) * (t->p + 1) + position];
}

/* The outer end of legs in a box. */
ALWAYS_INLINE void add_box_outer(const Tally *t, Box *box, LegGroup group, int outer, int64_t count) {
    const Neighborhood *n = t->neighborhoods + box->index;
    neighbor_legs(t, n, group, BY_OUTER)[outer - outer_centre(n, group.axis, group.side) + n->radius] += count;
    box->sum += (double)count * outer_sum(t, group, outer);
}

/* The other end of those legs. Any `outer` out of Σ's reach has the same effect. */
ALWAYS_INLINE void add_box_corner(const Tally *t, Box *box, LegGroup group, int at, int outer, int64_t count) {
    const Neighborhood *n = t->neighborhoods + box->index;
    neighbor_legs(t, n, group, BY_CORNER)[at - corner_centre(n, group.axis, group.side) + n->radius] += count;
    box->sum -= (double)count * outer_sum(t, group, at + clamped(outer - at, t->reach));
}

ALWAYS_INLINE int is_query_road(const Tally *t, const Corner *c, int side) {
    return t->legs_of_road[road_of(t, c, side)] < t->legs_of_road[road_of(t, c, side) + 1];
}

ALWAYS_INLINE void add_query_overlaps(const Tally *t, const Corner *c, int side, int outer, int64_t count) {
    int64_t road = road_of(t, c, side), ends[2];
    for (int64_t k = t->legs_of_road[road]; k < t->legs_of_road[road + 1]; k++) {
        const QueryLeg *leg = t->query_legs + k;
        if (find_overlap(t, leg, c, side, outer, ends))
            t->pairs[leg->pairs + ends[0] * leg->length + ends[1]] += count;
    }
}

/* All that depends on one outer position alone, for trips that lie in the corner's first n_boxes boxes. */
ALWAYS_INLINE void add_legs(const Tally *t, const Corner *c, int n_boxes, int side, int outer, int64_t count) {
    LegGroup group = group_of(c, side, outer);
    if (abs(outer - c->at[side]) > t->order) {
        add_window_end(t, group, 1, outer, count);
        add_window_end(t, group, 0, c->at[side], count);
    }
    add_query_overlaps(t, c, side, outer, count);
    for (int k = 0; k < n_boxes; k++) {
        add_box_outer(t, c->boxes + k, group, outer, count);
        add_box_corner(t, c->boxes + k, group, c->at[side], outer, count);
    }
}

/* What depends on both outer positions. Away from the corner it is the same for all, unless a query turns here. */
ALWAYS_INLINE void add_jointly(const Tally *t, const Corner *c, int n_boxes, int start, int end, int64_t count) {
    int first = start - c->at[0], second = end - c->at[1];
    *near_count(c, clamped(first, c->span), clamped(second, c->span)) += count;
    /* A trip with no first leg starts on its second. */
    if (first == 0 && abs(second) > t->order) t->window_starts[step_from(t, group_of(c, 1, end), c->at[1])] += count;
    for (Box *box = c->boxes; box < c->boxes + n_boxes; box++) {
        int64_t size = t->model_size, x = t->fold[c->at[0]], y = t->fold[c->at[1]];
        const double *sums = t->inner_sums + ((c->axis * size + y) * size + x) * size * size;
        box->count += count;
        box->sum += (double)count * sums[(x + clamped(first, t->reach)) * size + y + clamped(second, t->reach)];
    }
    if (!c->is_query_turn) return;
    for (int64_t k = t->legs_of_road[road_of(t, c, 0)]; k < t->legs_of_road[road_of(t, c, 0) + 1]; k++) {
        const QueryLeg *leg = t->query_legs + k;
        int64_t one[2], two[2];
        if (leg->other < 0 || t->query_legs[leg->other].road != road_of(t, c, 1)) continue;
        if (find_overlap(t, leg, c, 0, start, one) && find_overlap(t, t->query_legs + leg->other, c, 1, end, two))
            t->pairs[leg->pairs + (leg->base ? two[0] * leg->length + one[1] : one[0] * leg->length + two[1])] += count;
    }
}

/* Where a corner lists its windows. A row of `ends` is as in grid_sampler.pyx. */
typedef struct {
    int16_t *ends;
    int64_t *counts, *starts;
} WindowList;

ALWAYS_INLINE void list_window(WindowList *out, const Corner *c, int first, int second, int64_t count, int64_t starts) {
    if (count == 0) return;
    out->ends[c->axis] = (int16_t)c->at[1];
    out->ends[!c->axis] = (int16_t)(c->at[0] + first);
    out->ends[2 + c->axis] = (int16_t)(c->at[1] + second);
    out->ends[2 + !c->axis] = (int16_t)c->at[0];
    out->ends[4] = (int16_t)c->axis;
    out->ends += 5;
    *out->counts++ = count;
    *out->starts++ = starts;
}

/* Lists the trips of at most `order` segments, then the windows that hold the turn. Returns how many in all. */
static int64_t list_windows(const Tally *t, const Corner *c, WindowList out) {
    const int64_t *begin = out.counts;
    int span = c->span;
    for (int first = -span; first <= span; first++) {
        int most = MIN(span, t->order - abs(first));
        for (int second = -most; second <= most; second++)
            list_window(&out, c, first, second, *near_count(c, first, second), *near_count(c, first, second));
    }
    for (int quadrant = 0; quadrant < 4; quadrant++) {
        int one = quadrant & 1 ? 1 : -1, two = quadrant & 2 ? 1 : -1;
        for (int before = MAX(1, t->order + 1 - span); before <= MIN(t->order, span); before++) {
            int after = t->order + 1 - before;
            int64_t count = 0, row = 0;
            for (int i = span; i >= before; i--) {
                row = 0;
                for (int j = after; j <= span; j++) row += *near_count(c, one * i, two * j);
                count += row;
            }
            list_window(&out, c, one * before, two * after, count, row);
        }
    }
    return out.counts - begin;
}

/* Adds a neighbourhood's visits to each segment. */
static void add_neighbor_visits(const Tally *t, int index, int64_t *visits) {
    const Neighborhood *n = t->neighborhoods + index;
    int p = t->p, radius = (int)n->radius;
    for (int kind = 0; kind < 8; kind++) {
        int axis = kind & 1, side = kind >> 1 & 1, above = kind >> 2, falling = t->directed && above != side;
        int outer = outer_centre(n, axis, side), corner = corner_centre(n, axis, side);
        int middle = corner_centre(n, axis, !side), first = MAX(0, MIN(outer, corner) - radius);
        for (int road = MAX(0, middle - radius); road <= MIN(p, middle + radius); road++) {
            LegGroup group = {axis, side, above, road};
            const int64_t *by_outer = neighbor_legs(t, n, group, BY_OUTER);
            const int64_t *by_corner = neighbor_legs(t, n, group, BY_CORNER);
            int64_t open = 0, *along = visits + (int64_t)((2 * falling + (axis ^ side)) * (p + 1) + road) * p;
            for (int k = first; k < MIN(p, MAX(outer, corner) + radius); k++) {
                if (abs(k - outer) <= radius) open += by_outer[k - outer + radius];
                if (abs(k - corner) <= radius) open -= by_corner[k - corner + radius];
                along[falling ? p - 1 - k : k] += above ? -open : open;
            }
        }
    }
}

#endif
