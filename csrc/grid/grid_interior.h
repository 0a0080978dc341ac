/* Adds up the terms of Q for windows in the grid's interior, where all windows of one shape have the same term.
   etafast/experiments/interior.py makes the tables. */
#ifndef ETAFAST_GRID_INTERIOR_H
#define ETAFAST_GRID_INTERIOR_H

#include "grid/grid_tally.h"

enum { LONGEST_SHAPE = 32 };

typedef struct {
    int low, high, longest; /* the interior runs from `low` to `high` on both axes */
    const int64_t *shapes;  /* by [first axis][change in i][change in j], which run from -longest to longest */
    const int64_t *offsets, *blocks; /* of each shape's segments, and of its packed term */
    const int64_t (*ids)[3];         /* in the window that starts at (i, j), a segment's id is ids · (1, i, j) */
    const double (*terms)[2];        /* an entry for each time that the window was driven, and for each start */
    const int32_t *slots;            /* that entry's place in its segment's row */
    int64_t width;                   /* of those rows */
    int32_t *columns;
    double *values;
    int64_t *visits;
} Interior;

/* Adds those of the first n windows that lie in the interior, and sets their counts to 0. It writes only to
   the rows of their own segments, so corners on different roads need no locks. */
static void take_interior(const Interior *in, WindowList list, int64_t n) {
    for (int64_t k = 0, side = 2 * in->longest + 1; k < n; k++) {
        const int16_t *ends = list.ends + 5 * k;
        int i = ends[0], j = ends[1], to_i = ends[2], to_j = ends[3];
        if (MIN(MIN(i, j), MIN(to_i, to_j)) < in->low || MAX(MAX(i, j), MAX(to_i, to_j)) > in->high) continue;
        int64_t shape = in->shapes[(ends[4] * side + to_i - i + in->longest) * side + to_j - j + in->longest];
        int64_t size = in->offsets[shape + 1] - in->offsets[shape], count = list.counts[k], starts = list.starts[k];
        const int64_t (*ids)[3] = in->ids + in->offsets[shape];
        const double (*term)[2] = in->terms + in->blocks[shape];
        const int32_t *slot = in->slots + in->blocks[shape];
        int32_t segments[LONGEST_SHAPE];
        for (int64_t row = 0; row < size; row++) {
            int64_t s = segments[row] = (int32_t)(ids[row][0] + i * ids[row][1] + j * ids[row][2]);
            int32_t *restrict columns = in->columns + s * in->width;
            double *restrict values = in->values + s * in->width;
            in->visits[s] += row == size - 1 ? count : starts;
            for (int64_t column = 0; column <= row; column++, term++, slot++) {
                values[*slot] += (double)count * (*term)[0] + (double)starts * (*term)[1];
                columns[*slot] = segments[column];
            }
        }
        list.counts[k] = 0;
    }
}

#endif
