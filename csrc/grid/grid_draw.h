/* Draws the trips that turn at each corner, as counts where they are many.

   Given the corner, a trip's two outer positions are independent. Binomials cut their square into blocks within
   which the tallies need no position jointly with the other. Far from the corner most positions are not needed
   jointly with the corner either, so they wait in a backlog for their whole road. */
#ifndef ETAFAST_GRID_DRAW_H
#define ETAFAST_GRID_DRAW_H

#include "common/parallel.h"
#include "grid/binomial.h"
#include "grid/grid_interior.h"
#include "grid/grid_tally.h"

typedef struct {
    Law law;
    uint64_t key;
    int joint_within; /* positions this close to the corner are drawn jointly with the other side */
    int64_t few;      /* up to this many trips at a corner are drawn one at a time */
    int64_t *backlogs;   /* of legs in no box, by [kind of leg group][road][position] */
} Draw;

/* One thread's state. Both `counts` are all zeros between uses. */
typedef struct {
    const Tally *t;
    const Draw *d;
    Corner corner;
    Stream stream;
    int64_t *counts[2], redraws;
} CornerSampler;

/* Outer positions with low <= outer < high on each side. */
typedef struct {
    int low[2], high[2];
} Block;

/* Lays a sampler's arrays out in the thread's scratch memory. Returns 0 if there is none. */
static int open_sampler(worker *self, const Tally *t, const Draw *d, CornerSampler *w) {
    *w = (CornerSampler){.t = t, .d = d};
    size_t span = w->corner.span = MIN(t->order + 1, t->p), size = t->p + 1, near = (2 * span + 1) * (2 * span + 1);
    int64_t *memory = thread_scratch(self, (2 * size + near) * sizeof(int64_t) + t->n_neighborhoods * sizeof(Box));
    if (!memory) return 0;
    w->counts[0] = memory, w->counts[1] = memory + size, w->corner.near = memory + 2 * size;
    w->corner.boxes = (Box *)(w->corner.near + near);
    return 1;
}

ALWAYS_INLINE int64_t take(int64_t *count) {
    int64_t taken = *count;
    *count = 0;
    return taken;
}

/* Of the first n_boxes boxes, moves those that meet a block to the front, and counts them. */
ALWAYS_INLINE int boxes_meeting(Box *boxes, int n_boxes, Block b) {
    int met = 0;
    for (int k = 0; k < n_boxes; k++) {
        const int *low = boxes[k].low, *high = boxes[k].high;
        if ((low[0] < b.high[0]) & (b.low[0] < high[0]) & (low[1] < b.high[1]) & (b.low[1] < high[1])) {
            Box box = boxes[k];
            boxes[k] = boxes[met];
            boxes[met++] = box;
        }
    }
    return met;
}

ALWAYS_INLINE void add_trips(CornerSampler *w, int n_boxes, int start, int end, int64_t count) {
    const Corner *c = &w->corner;
    if (start == c->at[0] && end == c->at[1]) {
        w->redraws += count; /* they would end where they start */
        return;
    }
    n_boxes = boxes_meeting(c->boxes, n_boxes, (Block){{start, end}, {start + 1, end + 1}});
    add_jointly(w->t, c, n_boxes, start, end, count);
    add_legs(w->t, c, n_boxes, 0, start, count);
    add_legs(w->t, c, n_boxes, 1, end, count);
}

static void draw_one_at_a_time(CornerSampler *w, int n_boxes, Block b, int64_t n) {
    for (; n; n--) {
        int start = next_between(&w->stream, &w->d->law, b.low[0], b.high[0]);
        add_trips(w, n_boxes, start, next_between(&w->stream, &w->d->law, b.low[1], b.high[1]), 1);
    }
}

static void draw_whole_table(CornerSampler *w, int n_boxes, Block b, int64_t n) {
    scatter(&w->stream, &w->d->law, b.low[0], b.high[0], n, w->counts[0]);
    for (int start = b.low[0]; start < b.high[0]; start++) {
        scatter(&w->stream, &w->d->law, b.low[1], b.high[1], take(w->counts[0] + start), w->counts[1]);
        for (int end = b.low[1]; end < b.high[1]; end++)
            if (w->counts[1][end]) add_trips(w, n_boxes, start, end, take(w->counts[1] + end));
    }
}

/* The backlog of a leg group's legs that lie in just this box, or in none. */
ALWAYS_INLINE Backlog backlog_of(const CornerSampler *w, const Box *box, LegGroup group) {
    int size = w->t->p + 1;
    if (!box) return (Backlog){0, size, w->d->backlogs + (group_kind(group) * size + group.road) * size};
    int64_t *waiting = neighbor_legs(w->t, w->t->neighborhoods + box->index, group, DEFERRED);
    return (Backlog){box->low[group.side], box->high[group.side], waiting};
}

/* The outer end of the legs that have come out of a backlog at one position. The corner is known on a query's road. */
ALWAYS_INLINE void add_deferred(CornerSampler *w, const Corner *known, Box *box, LegGroup group, int outer) {
    int64_t count = take(w->counts[0] + outer);
    if (count == 0) return;
    add_window_end(w->t, group, 1, outer, count);
    if (box) add_box_outer(w->t, box, group, outer, count);
    if (known) add_query_overlaps(w->t, known, group.side, outer, count);
}

static void empty_backlog(CornerSampler *w, const Corner *known, Box *box, LegGroup group) {
    Backlog backlog = backlog_of(w, box, group);
    drain(&w->stream, &w->d->law, &backlog, backlog.low, backlog.high, 0, w->counts[0]);
    for (int outer = backlog.low; outer < backlog.high; outer++) add_deferred(w, known, box, group, outer);
}

/* Places one side, far from the corner, of n trips that all lie in the first n_boxes boxes. */
static void draw_far_side(CornerSampler *w, int n_boxes, int side, int low, int high, int64_t n) {
    const Corner *c = &w->corner;
    if (n_boxes > !is_query_road(w->t, c, side)) {
        scatter(&w->stream, &w->d->law, low, high, n, w->counts[0]);
        for (int outer = low; outer < high; outer++)
            if (w->counts[0][outer]) add_legs(w->t, c, n_boxes, side, outer, take(w->counts[0] + outer));
        return;
    }
    LegGroup group = group_of(c, side, low);
    Box *box = n_boxes ? c->boxes : NULL;
    add_window_end(w->t, group, 0, c->at[side], n);
    if (box) add_box_corner(w->t, box, group, c->at[side], low, n);
    Backlog backlog = backlog_of(w, box, group);
    defer(&w->stream, &w->d->law, &backlog, backlog.low, backlog.high, low, high, n, w->counts[0]);
    add_deferred(w, c, box, group, low);
    for (int outer = MAX(low, high - 2); outer < high; outer++) add_deferred(w, c, box, group, outer);
}

/* A block that lies wholly in its boxes, with at most one side near the corner. */
static void draw_margins(CornerSampler *w, int n_boxes, Block b, const int near[2], int64_t n) {
    if (near[0] || near[1]) {
        int side = near[1], outer[2] = {b.low[0], b.low[1]};
        scatter(&w->stream, &w->d->law, b.low[side], b.high[side], n, w->counts[0]);
        for (; outer[side] < b.high[side]; outer[side]++) {
            int64_t count = take(w->counts[0] + outer[side]);
            add_jointly(w->t, &w->corner, n_boxes, outer[0], outer[1], count);
            add_legs(w->t, &w->corner, n_boxes, side, outer[side], count);
        }
    } else {
        add_jointly(w->t, &w->corner, n_boxes, b.low[0], b.low[1], n);
    }
    for (int side = 0; side < 2; side++)
        if (!near[side]) draw_far_side(w, n_boxes, side, b.low[side], b.high[side], n);
}

/* Finds an edge of a rectangle that passes through a block, or returns 0. */
ALWAYS_INLINE int find_cut(Block b, const int low[2], const int high[2], int *side, int *cut) {
    for (int edge = 0; edge < 4; edge++) {
        *side = edge / 2;
        *cut = edge % 2 ? high[*side] : low[*side];
        if (b.low[*side] < *cut && *cut < b.high[*side]) return 1;
    }
    return 0;
}

static void draw_block(CornerSampler *w, int n_boxes, Block b, Block centre, int64_t n) {
    const Box *boxes = w->corner.boxes;
    while (n) {
        n_boxes = boxes_meeting(w->corner.boxes, n_boxes, b);
        int near[2], side, cut;
        for (side = 0; side < 2; side++)
            near[side] = centre.low[side] <= b.low[side] && b.high[side] <= centre.high[side];
        int64_t area = (int64_t)(b.high[0] - b.low[0]) * (b.high[1] - b.low[1]);
        if (n <= (near[0] && near[1] ? area / 2 : DRAWS_PER_BINOMIAL)) {
            draw_one_at_a_time(w, n_boxes, b, n);
            return;
        }
        if (near[0] && near[1]) {
            draw_whole_table(w, n_boxes, b, n);
            return;
        }
        int found = find_cut(b, centre.low, centre.high, &side, &cut);
        for (int k = 0; k < n_boxes && !found; k++) found = find_cut(b, boxes[k].low, boxes[k].high, &side, &cut);
        if (!found) {
            draw_margins(w, n_boxes, b, near, n);
            return;
        }
        Block lower = b;
        int64_t below = count_below(&w->stream, &w->d->law, b.low[side], cut, b.high[side], n);
        lower.high[side] = b.low[side] = cut;
        draw_block(w, n_boxes, lower, centre, below);
        n -= below;
    }
}

static void draw_trips(CornerSampler *w, int64_t n) {
    const Corner *c = &w->corner;
    int p = w->t->p, within = c->is_query_turn ? p : w->d->joint_within, few = n <= w->d->few;
    Block all = {{0, 0}, {p + 1, p + 1}};
    Block centre = {{c->at[0] - within, c->at[1] - within}, {c->at[0] + within + 1, c->at[1] + within + 1}};
    for (; n; n = take(&w->redraws)) {
        if (few)
            draw_one_at_a_time(w, c->n_boxes, all, n);
        else
            draw_block(w, c->n_boxes, all, centre, n);
    }
    /* A query's pair counts need both ends of a leg, so on its roads nothing waits beyond the corner. */
    for (int side = 0; side < 2; side++)
        for (int above = 0; above < 2 && !few && is_query_road(w->t, c, side); above++)
            empty_backlog(w, c, NULL, (LegGroup){c->axis, side, above, c->at[!side]});
}

enum { MOST_PARTS = 64 };

/* A rectangle of vertices from (i, j). `trips` and `slots` are by [axis of the first leg][i][j]: a corner's
   number of trips, and where its windows go. */
typedef struct {
    const Tally *t;
    const Draw *d;
    int parts, turn;
    int first[2], size[2];
    const int64_t *trips, *slots;
    WindowList out;
    const Interior *interior; /* takes its windows out of the list, unless it is NULL */
    int diagonals_done[2][MOST_PARTS]; /* for each band of blocks, along i and along j */
} Tile;

static void draw_corner(CornerSampler *w, const Tile *tile, int axis, int i, int j) {
    int64_t place = ((int64_t)axis * tile->size[0] + i) * tile->size[1] + j;
    int64_t slot = tile->slots[place], size = w->t->p + 1;
    if (tile->trips[place] == 0) return;
    Corner *c = &w->corner;
    c->axis = axis;
    c->at[!axis] = tile->first[0] + i;
    c->at[axis] = tile->first[1] + j;
    w->stream = open_stream(w->d->key, (axis * size + c->at[0]) * size + c->at[1]);
    open_corner(w->t, c);
    draw_trips(w, tile->trips[place]);
    close_corner(w->t, c);
    WindowList list = {tile->out.ends + 5 * slot, tile->out.counts + slot, tile->out.starts + slot};
    int64_t listed = list_windows(w->t, c, list);
    if (tile->interior) take_interior(tile->interior, list, listed);
}

/* The tile is cut into parts × parts blocks, which are handed out a diagonal at a time. Those of one diagonal share
   no road. A block waits only for the two of the diagonal before that share its roads. */
static void draw_tile_block(worker *self, void *data, int64_t task) {
    Tile *tile = data;
    CornerSampler w;
    int parts = tile->parts, diagonal = (int)(task / parts), own = (int)(task % parts), shifted = (own + diagonal) % parts;
    int *bands[2] = {&tile->diagonals_done[0][own], &tile->diagonals_done[1][shifted]};
    if (!open_sampler(self, tile->t, tile->d, &w)) return;
    for (int k = 0; k < 2; k++)
        for (; __atomic_load_n(bands[k], __ATOMIC_ACQUIRE) < diagonal; sched_yield())
            if (!is_running(self)) return;
    for (int i = tile->size[0] * own / parts; i < tile->size[0] * (own + 1) / parts; i++)
        for (int j = tile->size[1] * shifted / parts; j < tile->size[1] * (shifted + 1) / parts; j++)
            draw_corner(&w, tile, tile->turn, i, j);
    for (int k = 0; k < 2; k++) __atomic_store_n(bands[k], diagonal + 1, __ATOMIC_RELEASE);
}

/* `turn` is the axis of the first leg. */
static void draw_tile(task_pool *pool, Tile *tile) {
    tile->parts = pool->threads > 1 ? MIN(4 * pool->threads, MOST_PARTS) : 1;
    for (tile->turn = 0; tile->turn < 2; tile->turn++) {
        memset(tile->diagonals_done, 0, sizeof tile->diagonals_done);
        run_tasks(pool, draw_tile_block, tile, tile->parts * tile->parts);
    }
}

static void finish_group(CornerSampler *w, LegGroup group) {
    const Tally *t = w->t;
    int64_t size = t->p + 1;
    w->stream = open_stream(w->d->key, (2 * size + group_kind(group)) * size + group.road);
    empty_backlog(w, NULL, NULL, group);
    for (int k = 0; k < t->n_neighborhoods; k++) {
        Box box = {.index = k};
        int *low = box.low + group.side, *high = box.high + group.side;
        if (!outer_range(t, t->neighborhoods + k, group.axis, group.side, group.road, low, high)) continue;
        empty_backlog(w, NULL, &box, group);
        t->neighbor_sums[k * size + group.road] += box.sum;
    }
}

/* Empties the backlogs of one kind of leg group on one road. `turn` is that kind. */
static void finish_road(worker *self, void *data, int64_t road) {
    const Tile *tile = data;
    CornerSampler w;
    if (open_sampler(self, tile->t, tile->d, &w))
        finish_group(&w, (LegGroup){tile->turn >> 2, tile->turn >> 1 & 1, tile->turn & 1, (int)road});
}

static void finish_groups(task_pool *pool, const Tally *t, const Draw *d) {
    for (int kind = 0; kind < 8; kind++) run_tasks(pool, finish_road, &(Tile){t, d, .turn = kind}, t->p + 1);
}

#endif
