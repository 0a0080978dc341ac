/* One row of counts, dense for quick updates. It notes each column that an update brings in, so that its
   entries can be listed in order without a scan. */
#ifndef ETAFAST_COUNT_ROW_H
#define ETAFAST_COUNT_ROW_H

#include "counting/run_bounds.h"

/* Each list has room for every column and ROW_SLACK more. */
typedef struct {
    int64_t *counts;                  /* by column */
    int32_t *fresh;                   /* the columns brought in since the row was last listed */
    int32_t *columns, *spare;         /* the entries as last listed, in order, and room for the next list */
    int64_t *values;
    int64_t n_fresh, n_listed;
    uint64_t *leaves, *twigs, *roots; /* a tree with a bit for each column, which is empty between sorts */
    int64_t n_roots;
    uint8_t *flags; /* by column, for a row with very many changes; zero between rows */
} count_row;

enum { ROW_SLACK = 16 };

static inline int64_t words_for(int64_t bits) { return bits / 64 + 1; }

/* The zeroed bytes that a row of n columns needs. */
static inline size_t row_bytes(int64_t n) {
    return 28 * (n + ROW_SLACK) + 64 * words_for(n) + 8 * (words_for(n) + words_for(n >> 6) + words_for(n >> 12));
}

static inline count_row row_in(int64_t *memory, int64_t n) {
    int64_t room = n + ROW_SLACK;
    uint64_t *leaves = (uint64_t *)memory + 2 * room, *twigs = leaves + words_for(n),
             *roots = twigs + words_for(n >> 6);
    int32_t *lists = (int32_t *)(roots + words_for(n >> 12));
    return (count_row){.counts = memory, .values = memory + room, .fresh = lists, .columns = lists + room,
                       .spare = lists + 2 * room, .leaves = leaves, .twigs = twigs, .roots = roots,
                       .n_roots = words_for(n >> 12), .flags = (uint8_t *)(lists + 3 * room)};
}

/* `amount` is positive. Work on a local copy of the row, so that its fields stay in registers. */
ALWAYS_INLINE void add_count(count_row *row, size_t column, int64_t amount) {
    int64_t before = row->counts[column];
    row->counts[column] = before + amount;
    row->fresh[row->n_fresh] = column, row->n_fresh += before == 0;
}

/* Returns whether that leaves the column empty. */
ALWAYS_INLINE int take_count(count_row *row, size_t column, int64_t amount) {
    return (row->counts[column] -= amount) == 0;
}

#define FOR_BITS(index, word, parent) \
    for (uint64_t rest_##index = (word), index; \
         rest_##index && (index = (parent) << 6 | __builtin_ctzll(rest_##index), 1); rest_##index &= rest_##index - 1)

/* Lists the columns of a leaf's bits, and returns their end. It takes four bits at a time, whether the leaf has them
   or not, which spares a mispredicted branch for most leaves. */
ALWAYS_INLINE int32_t *list_leaf(uint64_t bits, uint64_t leaf, int32_t *columns) {
    int32_t *end = columns + __builtin_popcountll(bits);
    do
        for (int i = 0; i < 4; i++, bits &= bits - 1) *columns++ = leaf << 6 | __builtin_ctzll(bits | 1ull << 63);
    while (bits);
    return end;
}

/* Clears the flags of a row of n columns, and returns their number. If `listing`, they become its last list. */
ALWAYS_INLINE int64_t take_flags(count_row *row, int64_t n, int listing) {
    int64_t count = 0;
    for (int64_t leaf = 0; leaf < words_for(n); leaf++) {
        uint8_t *flags = row->flags + 64 * leaf;
        uint64_t bits = 0;
#if HAS_X86
        for (int i = 0; i < 64; i += 16) bits |= (uint64_t)_mm_movemask_epi8(_mm_loadu_si128((void *)(flags + i))) << i;
#else
        for (int i = 0; i < 64; i += 8) bits |= packed_flags(flags + i) << i;
#endif
        if (!bits) continue;
        if (listing) list_leaf(bits, leaf, row->columns + count);
        count += __builtin_popcountll(bits);
        memset(flags, 0, 64);
    }
    if (listing) row->n_listed = count;
    return count;
}

ALWAYS_INLINE void sort_by_tree(count_row *row, int32_t *sorted) {
    uint64_t *leaves = row->leaves, *twigs = row->twigs, *roots = row->roots;
    int64_t count = row->n_fresh;
    int sparse = count < 16 * row->n_roots + 64;
    for (int64_t i = 0; i < count; i++) {
        uint32_t column = row->fresh[i];
        leaves[column >> 6] |= 1ull << (column & 63), twigs[column >> 12] |= 1ull << (column >> 6 & 63);
        if (sparse) roots[column >> 18] |= 1ull << (column >> 12 & 63);
    }
    for (uint64_t root = 0; root < (uint64_t)row->n_roots; roots[root++] = 0)
        FOR_BITS(twig, sparse ? roots[root] : UINT64_MAX >> MAX(0, (int64_t)(64 * root + 64) - (roots - twigs)), root) {
            FOR_BITS(leaf, twigs[twig], twig) sorted = list_leaf(leaves[leaf], leaf, sorted), leaves[leaf] = 0;
            twigs[twig] = 0;
        }
}

/* A column's place is the number of smaller ones, which are counted for sixteen columns at once. */
ALWAYS_INLINE void sort_by_rank(const count_row *row, int32_t *sorted) {
    typedef int32_t lanes __attribute__((vector_size(32), aligned(4), may_alias));
    const int32_t *fresh = row->fresh;
    for (int64_t count = row->n_fresh, done = 0; done < count; done += 16) {
        lanes low = *(const lanes *)(fresh + done), high = *(const lanes *)(fresh + done + 8), places[2] = {{0}, {0}};
        for (int64_t i = 0; i < count; i++) places[0] -= low > fresh[i], places[1] -= high > fresh[i];
        for (int64_t i = 0; i < MIN(16, count - done); i++) sorted[((int32_t *)places)[i]] = fresh[done + i];
    }
}

enum { FEW_COLUMNS = 96 };

ALWAYS_INLINE void sort_fresh(count_row *row, int32_t *sorted, int vector) {
    row->n_fresh <= (vector ? FEW_COLUMNS : 4) ? sort_by_rank(row, sorted) : sort_by_tree(row, sorted);
}

/* Lists the entries in `columns` and `values`: those of the last list that are left, merged with the fresh ones. */
ALWAYS_INLINE void list_row(count_row *row, int vector) {
    const int64_t *counts = row->counts;
    int64_t *values = row->values, count = 0;
    int32_t *old = row->columns, *columns = row->spare;
    sort_fresh(row, columns, vector);
    if (row->n_listed == 0) {
        for (; count < row->n_fresh; count++) values[count] = counts[columns[count]];
    } else {
        int32_t *fresh = memcpy(row->fresh, columns, row->n_fresh * sizeof *fresh);
        old[row->n_listed] = fresh[row->n_fresh] = INT32_MAX;
        for (int32_t next, *kept = old;; columns[count] = next, values[count++] = counts[next], kept += *kept == next) {
            for (next = *fresh++; *kept < next; kept++) {
                int64_t value = counts[*kept];
                columns[count] = *kept, values[count] = value, count += value != 0;
            }
            if (next == INT32_MAX) break;
        }
    }
    row->columns = columns, row->spare = old, row->n_listed = count, row->n_fresh = 0;
}

/* Empties a row whose entries are all listed or fresh. */
ALWAYS_INLINE void clear_row(count_row *row) {
    int64_t *counts = row->counts;
    for (int64_t i = 0, count = row->n_listed; i < count; i++) counts[row->columns[i]] = 0;
    for (int64_t i = 0, count = row->n_fresh; i < count; i++) counts[row->fresh[i]] = 0;
    row->n_listed = row->n_fresh = 0;
}

#endif
