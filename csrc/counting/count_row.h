/* One row of counts, dense for quick updates, with a tree of bits that lists its entries in order. */
#ifndef ETAFAST_COUNT_ROW_H
#define ETAFAST_COUNT_ROW_H

#include "counting/run_bounds.h"

/* A bit in `leaves` is set for each count that is not zero. A bit in `twigs` or `roots` is set for each
   word below it that may hold one. */
typedef struct {
    int64_t *counts;
    uint64_t *leaves, *twigs, *roots;
    uint8_t *flags; /* a byte for each bit of the leaves; zero between uses */
    int64_t n_leaves, n_roots, size;
} count_row;

static inline int64_t words_for(int64_t bits) { return bits / 64 + 1; }

/* The zeroed 64-bit words that a row of n columns needs, with a gap before the next thread's. */
static inline int64_t row_words(int64_t n) { return n + 9 * words_for(n) + words_for(n >> 6) + words_for(n >> 12) + 16; }

static inline count_row row_in(int64_t *memory, int64_t n) {
    uint64_t *leaves = (uint64_t *)memory + n, *twigs = leaves + words_for(n), *roots = twigs + words_for(n >> 6);
    return (count_row){memory, leaves, twigs, roots, (uint8_t *)(roots + words_for(n >> 12)), words_for(n), words_for(n >> 12), 0};
}

/* Ways to change a count, from the cheapest for a few changes to the cheapest for very many. */
typedef enum {
    ADD, TAKE_BACK,             /* keep the whole tree up to date */
    HASTY_ADD, HASTY_TAKE_BACK, /* keep only the leaves, with no branch: call row_recount after them */
    FLAG_ADD,                   /* only sets a flag beside the count: call row_take_flags, then row_recount */
    FLAG_ONLY,                  /* leaves the count alone too, where only the row's size is wanted */
} row_change;

/* `amount` is positive. */
ALWAYS_INLINE void change_row(count_row *row, row_change change, uint64_t column, int64_t amount) {
    uint64_t *leaf = &row->leaves[column >> 6], bit = 1ull << (column & 63);
    int64_t *count = &row->counts[column];
    if (change == HASTY_ADD || change == FLAG_ADD) *count += amount;
    if (change == FLAG_ADD || change == FLAG_ONLY) row->flags[column] = 0xFF;
    if (change == HASTY_ADD) *leaf |= bit;
    if (change == HASTY_TAKE_BACK) *leaf ^= (uint64_t)((*count -= amount) == 0) << (column & 63);
    if (change == TAKE_BACK && (*count -= amount) == 0) *leaf &= ~bit, row->size--;
    if (change == ADD && UNLIKELY((*count += amount) == amount)) {
        *leaf |= bit, row->size++;
        row->twigs[column >> 12] |= 1ull << (column >> 6 & 63);
        row->roots[column >> 18] |= 1ull << (column >> 12 & 63);
    }
}

static inline void row_take_flags(count_row *row) {
    uint8_t *flags = row->flags;
    for (uint64_t *leaf = row->leaves, *end = leaf + row->n_leaves; leaf < end; leaf++, flags += 64) {
        uint64_t bits = 0;
#if HAS_X86
        for (int i = 0; i < 64; i += 16) bits |= (uint64_t)_mm_movemask_epi8(_mm_loadu_si128((void *)(flags + i))) << i;
#else
        for (int i = 0; i < 64; i += 8) bits |= packed_flags(flags + i) << i;
#endif
        *leaf |= bits;
        memset(flags, 0, 64);
    }
}

static inline void row_recount(count_row *row) {
    int64_t size = 0;
    for (int64_t twig = 0; twig * 64 < row->n_leaves; twig++) {
        uint64_t used = 0;
        for (int64_t leaf = twig * 64, end = MIN(leaf + 64, row->n_leaves); leaf < end; leaf++) {
            size += __builtin_popcountll(row->leaves[leaf]);
            used |= (uint64_t)(row->leaves[leaf] != 0) << (leaf & 63);
        }
        row->twigs[twig] = used;
        row->roots[twig >> 6] |= 1ull << (twig & 63);
    }
    row->size = size;
}

/* Empties a row that was only flagged. */
static inline void row_unflag(count_row *row) {
    memset(row->leaves, 0, row->n_leaves * sizeof *row->leaves);
    row->size = 0;
}

#define FOR_BITS(index, word, parent) \
    for (uint64_t rest_##index = (word), index; \
         rest_##index && (index = (parent) << 6 | __builtin_ctzll(rest_##index), 1); rest_##index &= rest_##index - 1)

/* Writes the entries, if `writing`, and then empties the row, if `clearing`. Returns how many there were,
   which is `size` unless the ids changed under the kernel. At most `size` are written. */
ALWAYS_INLINE int64_t row_drain(count_row *row, int32_t *columns, int64_t *values, int writing, int clearing) {
    int64_t found = 0, size = row->size, *counts = row->counts;
    for (uint64_t root = 0; root < (uint64_t)row->n_roots; root++) {
        FOR_BITS(twig, row->roots[root], root) {
            FOR_BITS(leaf, row->twigs[twig], twig) {
                FOR_BITS(column, row->leaves[leaf], leaf) {
                    if (writing && found < size) columns[found] = column, values[found] = counts[column];
                    if (clearing) counts[column] = 0;
                    found++;
                }
                if (clearing) row->leaves[leaf] = 0;
            }
            if (clearing) row->twigs[twig] = 0;
        }
        if (clearing) row->roots[root] = 0;
    }
    if (clearing) row->size = 0;
    return found;
}

#endif
