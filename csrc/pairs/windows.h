/* Adds windows of a user's traversals to a row of counts, or takes them back. */
#ifndef ETAFAST_PAIR_WINDOWS_H
#define ETAFAST_PAIR_WINDOWS_H

#include "pairs/pair_output.h"

/* Consecutive traversals, known to lie within the ids. */
typedef struct {
    int64_t begin;
    uint32_t size;
    uint8_t first, last; /* in a sweep, the places on the chain between which it counts */
} window;

enum { WINDOWS_AHEAD = 12, STEPS_A_WINDOW = 64 /* a window takes about as long as this many entries take to copy */ };

ALWAYS_INLINE void prefetch_window(const void *ids, int wide, window own) {
    int64_t begin = own.begin << (2 + wide), end = begin + MIN((int64_t)own.size << (2 + wide), 1024);
    prefetch(ids, begin), prefetch(ids, (begin + end) / 2), prefetch(ids, end - 1);
    for (int64_t byte = begin + CACHE_LINE; end - begin > 2 * CACHE_LINE && byte < end; byte += CACHE_LINE)
        prefetch(ids, byte);
}

/* With very many changes, it is quicker to flag their columns than to note which are fresh. */
typedef enum { ADD, TAKE_BACK, FLAG_AND_ADD, FLAG } row_change;

/* Returns how many columns that leaves empty, or -1 when the pool must stop. The windows up to `known` are
   used next. A trip that comes round many times has the same window each time, and is read once. */
ALWAYS_INLINE int64_t change_by(row_writer *own, const trip_view *trips, int wide, row_change change,
                                const window *windows, const window *end, const window *known) {
    count_row row = own->row;
    const void *all_ids = trips->ids;
    uint64_t n = trips->n_segments;
    int64_t emptied = 0;
    for (int64_t same; windows < end; windows += same) {
        if (windows + WINDOWS_AHEAD < known) prefetch_window(all_ids, wide, windows[WINDOWS_AHEAD]);
        size_t size = windows->size;
        for (same = 1; windows + same < end && windows[same].begin == windows->begin && windows[same].size == size;)
            same++;
        const void *ids = ids_from(all_ids, wide, windows->begin);
#pragma GCC unroll 4
        for (size_t i = 0; i < size; i++) {
            uint64_t id = id_at(ids, wide, i);
            if (UNLIKELY(id >= n)) return stop(own->worker, TRIPS_CHANGED) - 1;
            if (change == ADD) add_count(&row, id, same);
            if (change == TAKE_BACK) emptied += take_count(&row, id, same);
            if (change == FLAG_AND_ADD) row.counts[id] += same;
            if (change == FLAG_AND_ADD || change == FLAG) row.flags[id] = 255;
        }
        if (!proceed(own->worker, size)) return -1;
    }
    own->row.n_fresh = row.n_fresh;
    return emptied;
}

__attribute__((noinline)) static int64_t change_row(row_writer *own, const trip_view *trips, row_change change,
                                                    const window *windows, const window *end, const window *known) {
#define CHANGE(how)                                                                                                    \
    (trips->wide ? change_by(own, trips, 1, how, windows, end, known)                                                  \
                 : change_by(own, trips, 0, how, windows, end, known))
    return change == ADD         ? CHANGE(ADD)
           : change == TAKE_BACK ? CHANGE(TAKE_BACK)
           : change == FLAG      ? CHANGE(FLAG)
                                 : CHANGE(FLAG_AND_ADD);
#undef CHANGE
}

/* Begins to fetch the first of some windows. */
static inline void expect_windows(const trip_view *trips, const window *windows, int64_t count) {
    for (int64_t w = 0; w < MIN(count, WINDOWS_AHEAD); w++) prefetch_window(trips->ids, trips->wide, windows[w]);
}

enum { COLUMNS_A_CHANGE = 16 }; /* flags pay unless a row has more columns than this for each change */

/* Emits the row that is the sum of these windows. */
ALWAYS_INLINE int emit_windows(row_writer *own, const trip_view *trips, int64_t s, const window *windows,
                               int64_t count) {
    expect_windows(trips, windows, count);
    const window *end = windows + count;
    if (count * windows[count / 2].size * COLUMNS_A_CHANGE < trips->n_segments)
        return change_row(own, trips, ADD, windows, end, end) >= 0 && emit_fresh_row(own, s);
    if (change_row(own, trips, own->listing ? FLAG_AND_ADD : FLAG, windows, end, end) < 0) return 0;
    int going = emit_row(own, s, take_flags(&own->row, trips->n_segments, own->listing));
    clear_row(&own->row);
    return going;
}

#endif
