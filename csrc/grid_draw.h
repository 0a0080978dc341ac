/* Draws the trips that turn at each corner, as counts where they are many.

   Given the corner, a trip's two outer positions are independent. The tallies need them jointly only as far as
   bins tell, so we draw the table of bin against bin, and then each side's positions within its bins. */
#ifndef ETAFAST_GRID_DRAW_H
#define ETAFAST_GRID_DRAW_H

#include "binomial.h"
#include "grid_tally.h"

typedef struct {
    Law law;
    uint64_t key;
    int exact_within; /* each position this close to the corner has a bin to itself */
    int64_t few;      /* up to this many trips at a corner are drawn one at a time */
} Draw;

/* One thread's memory. `counts` is all zeros between uses. */
typedef struct {
    Corner corner;
    Bins sides[2], positions;
    int64_t *table, *counts;
    int *crossing;
    char *cuts;
} Workspace;

static void free_workspace(Workspace *w) {
    void *blocks[] = {w->corner.boxes, w->corner.near, w->positions.edges, w->table, w->counts, w->crossing, w->cuts};
    for (size_t k = 0; k < sizeof blocks / sizeof *blocks; k++) free(blocks[k]);
}

static int make_workspace(const Tally *t, Workspace *w) {
    size_t size = t->p + 2, span = w->corner.span = lesser(t->order + 1, t->p);
    int *numbers = w->positions.edges = w->positions.bin_of = malloc(5 * size * sizeof(int));
    w->corner.boxes = malloc((t->n_neighborhoods + 1) * sizeof(Box));
    w->corner.near = malloc((2 * span + 1) * (2 * span + 1) * sizeof(int64_t));
    w->table = malloc(size * size * sizeof(int64_t));
    w->counts = calloc(size, sizeof(int64_t));
    w->crossing = malloc((t->n_neighborhoods + 1) * sizeof(int));
    w->cuts = malloc(size);
    if (!(numbers && w->corner.boxes && w->corner.near && w->table && w->counts && w->crossing && w->cuts)) return 0;
    for (size_t k = 0; k < size; k++) numbers[k] = (int)k;
    for (int side = 0; side < 2; side++)
        w->sides[side] = (Bins){0, numbers + (1 + 2 * side) * size, numbers + (2 + 2 * side) * size};
    return 1;
}

static void draw_one_at_a_time(const Tally *t, const Draw *d, Corner *c, Stream stream, int64_t n) {
    while (n) {
        int start = next_between(&stream, &d->law, 0, t->p + 1), end = next_between(&stream, &d->law, 0, t->p + 1);
        if (start == c->at[0] && end == c->at[1]) continue;
        n--;
        add_jointly(t, c, start, end, 1);
        add_legs(t, c, 0, start, 1);
        add_legs(t, c, 1, end, 1);
        if (start == c->at[0]) add_starts_at_corner(t, c, end, 1);
        for (Box *box = c->boxes; box < c->boxes + c->n_boxes; box++) {
            if (!(box_holds(box, 0, start) & box_holds(box, 1, end))) continue;
            add_box_legs(t, c, box, 0, start, 1);
            add_box_legs(t, c, box, 1, end, 1);
        }
    }
}

static void make_bins(const Tally *t, const Draw *d, Workspace *w, int side) {
    const Corner *c = &w->corner;
    Bins *bins = w->sides + side;
    int within = c->is_query_turn ? t->p : d->exact_within;
    memset(w->cuts, 0, t->p + 2);
    for (int k = greater(0, c->at[side] - within); k <= lesser(t->p, c->at[side] + within + 1); k++) w->cuts[k] = 1;
    for (const Box *box = c->boxes; box < c->boxes + c->n_boxes; box++) w->cuts[box->low[side]] = w->cuts[box->high[side]] = 1;
    bins->size = 0;
    for (int k = 0; k <= t->p; k++) {
        if (k == 0 || w->cuts[k]) bins->edges[bins->size++] = k;
        bins->bin_of[k] = bins->size - 1;
    }
    bins->edges[bins->size] = t->p + 1;
}

/* Adds n trips to a row of the table. The narrow bins near the corner are set apart first, as they get few. */
static void draw_row(const Tally *t, const Draw *d, const Workspace *w, Stream *stream, int64_t n, int64_t *row) {
    const Bins *bins = w->sides + 1;
    int at = w->corner.at[1], low = greater(0, at - d->exact_within), high = lesser(t->p, at + d->exact_within) + 1;
    int edges[] = {0, low, high, t->p + 1};
    for (int part = 0; part < 3 && n; part++) {
        int from = edges[part], to = edges[part + 1];
        if (from == to) continue;
        double left = d->law.below[t->p + 1] - d->law.below[from], mass = d->law.below[to] - d->law.below[from];
        int64_t some = mass < left ? next_binomial(stream, n, mass / left) : n;
        scatter(stream, &d->law, bins, bins->bin_of[from], bins->bin_of[to - 1] + 1, some, row);
        n -= some;
    }
}

static void draw_table(const Tally *t, const Draw *d, Workspace *w, Stream *stream, int64_t n) {
    int64_t rows = w->sides[0].size, columns = w->sides[1].size;
    int64_t *empty = w->table + w->sides[0].bin_of[w->corner.at[0]] * columns + w->sides[1].bin_of[w->corner.at[1]];
    memset(w->table, 0, rows * columns * sizeof(int64_t));
    /* Trips that end where they start are drawn again. */
    for (; n; n = *empty, *empty = 0) {
        scatter(stream, &d->law, w->sides, 0, (int)rows, n, w->counts);
        for (int64_t i = 0; i < rows; i++) {
            draw_row(t, d, w, stream, w->counts[i], w->table + i * columns);
            w->counts[i] = 0;
        }
    }
}

/* Draws the positions on one side of n trips in a bin, which lie in the boxes that hold `opposite`. */
static void place_trips(const Tally *t, const Draw *d, Workspace *w, Stream *stream, int side, int bin, int64_t n, int n_crossing, int opposite) {
    if (n == 0) return;
    Corner *c = &w->corner;
    int low = w->sides[side].edges[bin], high = w->sides[side].edges[bin + 1];
    scatter(stream, &d->law, &w->positions, low, high, n, w->counts);
    for (int k = 0; k < n_crossing; k++) {
        Box *box = c->boxes + w->crossing[k];
        if (!box_holds(box, !side, opposite)) continue;
        for (int outer = low; outer < high; outer++) add_box_legs(t, c, box, side, outer, w->counts[outer]);
    }
    for (int outer = low; outer < high; outer++) {
        add_legs(t, c, side, outer, w->counts[outer]);
        if (side && opposite == c->at[0]) add_starts_at_corner(t, c, outer, w->counts[outer]);
        w->counts[outer] = 0;
    }
}

/* Places one side of every trip. Opposite bins that the tallies treat alike are pooled, which saves draws. */
static void place_side(const Tally *t, const Draw *d, Workspace *w, Stream *stream, int side) {
    const Corner *c = &w->corner;
    const Bins *own = w->sides + side, *other = w->sides + !side;
    int64_t columns = w->sides[1].size, own_stride = side ? 1 : columns, other_stride = side ? columns : 1;
    for (int bin = 0; bin < own->size; bin++) {
        int n_crossing = 0;
        memset(w->cuts, 0, other->size + 1);
        for (int k = 0; k < c->n_boxes; k++) {
            if (!box_holds(c->boxes + k, side, own->edges[bin])) continue;
            w->crossing[n_crossing++] = k;
            w->cuts[other->bin_of[c->boxes[k].low[!side]]] = w->cuts[other->bin_of[c->boxes[k].high[!side] - 1] + 1] = 1;
        }
        if (side) w->cuts[other->bin_of[c->at[0]]] = w->cuts[other->bin_of[c->at[0]] + 1] = 1;
        int64_t plain = 0;
        for (int k = 0; k < other->size;) {
            int opposite = other->edges[k], marked = side && opposite == c->at[0];
            int64_t run = 0;
            do run += w->table[bin * own_stride + k * other_stride];
            while (++k < other->size && !w->cuts[k]);
            for (int b = 0; b < n_crossing; b++) marked |= box_holds(c->boxes + w->crossing[b], !side, opposite);
            if (marked)
                place_trips(t, d, w, stream, side, bin, run, n_crossing, opposite);
            else
                plain += run;
        }
        place_trips(t, d, w, stream, side, bin, plain, 0, -1);
    }
}

static void draw_as_counts(const Tally *t, const Draw *d, Workspace *w, Stream stream, int64_t n) {
    make_bins(t, d, w, 0);
    make_bins(t, d, w, 1);
    draw_table(t, d, w, &stream, n);
    const int64_t *count = w->table;
    for (int i = 0; i < w->sides[0].size; i++)
        for (int j = 0; j < w->sides[1].size; j++, count++)
            if (*count) add_jointly(t, &w->corner, w->sides[0].edges[i], w->sides[1].edges[j], *count);
    place_side(t, d, w, &stream, 0);
    place_side(t, d, w, &stream, 1);
}

/* A rectangle of vertices from (i, j). `trips` and `slots` are by [axis of the first leg][i][j]: a corner's
   number of trips, and where its stretches go. */
typedef struct {
    int first[2], size[2];
    const int64_t *trips, *slots;
    Stretches out;
} Tile;

static void draw_corner(const Tally *t, const Draw *d, const Tile *tile, Workspace *w, int axis, int i, int j) {
    int64_t place = ((int64_t)axis * tile->size[0] + i) * tile->size[1] + j, n = tile->trips[place], slot = tile->slots[place];
    if (n == 0) return;
    Corner *c = &w->corner;
    i += tile->first[0];
    j += tile->first[1];
    c->axis = axis;
    c->at[axis] = j;
    c->at[!axis] = i;
    Stream stream = open_stream(d->key, ((uint64_t)axis * (t->p + 1) + i) * (t->p + 1) + j);
    open_corner(t, c);
    if (n <= d->few)
        draw_one_at_a_time(t, d, c, stream, n);
    else
        draw_as_counts(t, d, w, stream, n);
    close_corner(t, c);
    list_stretches(t, c, (Stretches){tile->out.ends + 5 * slot, tile->out.counts + slot, tile->out.starts + slot});
}

/* Threads take blocks along a diagonal of the tile, which share no road. Returns 0 if memory ran out. */
static int draw_tile(const Tally *t, const Draw *d, const Tile *tile, int threads) {
    int enough = 1;
#pragma omp parallel num_threads(threads) reduction(& : enough)
    {
        Workspace w;
        int parts = omp_get_num_threads(), own = omp_get_thread_num();
        enough &= make_workspace(t, &w);
        for (int turn = 0; turn < 2 * parts; turn++) {
            int shifted = (own + turn) % parts;
            for (int i = tile->size[0] * own / parts; enough && i < tile->size[0] * (own + 1) / parts; i++)
                for (int j = tile->size[1] * shifted / parts; j < tile->size[1] * (shifted + 1) / parts; j++)
                    draw_corner(t, d, tile, &w, turn / parts, i, j);
#pragma omp barrier
        }
        free_workspace(&w);
    }
    return enough;
}

#endif
