/* A sparse Σ regrouped by chain. The sum over one run is then a single look-up, and that between two runs
   reads only the few entries that join their chains. Nothing is subtracted, so no digits are lost where
   the variances differ widely. */
#ifndef ETAFAST_CHAIN_SUMS_H
#define ETAFAST_CHAIN_SUMS_H

#include "counting/chains.h"
#include "covariance/row_table.h"

/* An entry of Σ between place `row` of one chain and place `column` of another. */
typedef struct __attribute__((packed)) {
    double value;
    uint8_t row, column;
} link_entry;

/* The entries that join a chain to `other` are links[begin:end], by rising row. A free slot has none. */
typedef struct {
    uint32_t other, begin, end;
} link_slot;

/* One allocation, which begins at `within`. It holds the links to the chain itself and to higher ones. */
typedef struct {
    double *within;   /* [triangle(last) + first] is the sum over that run */
    link_slot *slots; /* an open hash table */
    link_entry *links;
    uint32_t mask;
} chain_table;

ALWAYS_INLINE uint32_t home_slot(const chain_table *own, uint32_t other) { return other * 0x9E3779B1u >> 7 & own->mask; }

ALWAYS_INLINE link_slot *slot_of(const chain_table *own, uint32_t other) {
    uint32_t slot = home_slot(own, other);
    while (own->slots[slot].other != other && own->slots[slot].end) slot = (slot + 1) & own->mask;
    return &own->slots[slot];
}

/* Turns the lower triangle of Σ on a chain into the sums over its runs, in place. */
static void accumulate_within(double *within, int length) {
    for (int last = 0; last < length; last++) {
        double *row = within + triangle(last), *above = row - last, border = row[last];
        for (int first = last - 1; first >= 0; first--) {
            border += 2 * row[first];
            row[first] = above[first] + border;
        }
    }
}

typedef struct {
    double value;
    uint32_t code, row;
} coded_entry;

/* The chain's entries whose column lies on it or on a higher chain. Returns their number. */
static int64_t upper_entries(const row_table *table, const chain_set *chains, int64_t n, uint32_t chain,
                             coded_entry *entries) {
    int64_t count = 0;
    for (int row = 0, length = chain_length(chains, chain); row < length; row++) {
        int32_t s = member(chains, chain, row), coming = member(chains, chain, MIN(row + 2, length - 1));
        int64_t shift = table->offsets[coming] - table->offsets[s];
        for (int64_t e = table->offsets[s], end = table->offsets[s + 1]; e < end && table->columns[e] < n; e++) {
            prefetch(table->columns, (e + shift) * 4), prefetch(table->values, (e + shift) * 8);
            uint32_t code = chains->codes[table->columns[e]];
            entries[count] = (coded_entry){table->values[e], code, row};
            count += code >> PLACE_BITS >= chain;
        }
    }
    return count;
}

/* `tally` has a zero for each chain, and is left so. `others` has room for each chain and one more. */
static int fill_table(chain_table *own, uint32_t chain, int length, const coded_entry *entries, int64_t count,
                      uint32_t *tally, uint32_t *others) {
    int64_t n_others = 0, n_slots = 1;
    for (int64_t e = 0; e < count; e++) {
        others[n_others] = entries[e].code >> PLACE_BITS;
        n_others += tally[entries[e].code >> PLACE_BITS]++ == 0;
    }
    while (n_slots <= 2 * n_others) n_slots *= 2;
    size_t zeroed = triangle(length) * sizeof(double) + n_slots * sizeof(link_slot);
    if (!(own->within = malloc(zeroed + count * sizeof(link_entry)))) return 0;
    memset(own->within, 0, zeroed);
    own->slots = (link_slot *)(own->within + triangle(length));
    own->links = (link_entry *)(own->slots + n_slots);
    own->mask = n_slots - 1;
    for (uint32_t i = 0, begin = 0; i < n_others; i++) {
        uint32_t other = others[i], end = begin + tally[other];
        *slot_of(own, other) = (link_slot){other, begin, end};
        tally[other] = begin, begin = end;
    }
    for (int64_t e = 0; e < count; e++) {
        coded_entry entry = entries[e];
        own->links[tally[entry.code >> PLACE_BITS]++] = (link_entry){entry.value, entry.row, place_of(entry.code, PLACE_BITS)};
    }
    for (int64_t i = 0; i < n_others; i++) tally[others[i]] = 0;
    const link_slot *itself = slot_of(own, chain);
    for (const link_entry *link = own->links + itself->begin; link < own->links + itself->end; link++)
        if (link->column <= link->row) own->within[triangle(link->row) + link->column] = link->value;
    accumulate_within(own->within, length);
    return 1;
}

/* Builds one chain's table over the first n segments. Returns 0 when out of memory. */
static int build_chain_table(chain_table *own, const row_table *table, const chain_set *chains, int64_t n,
                             uint32_t chain, uint32_t *tally, uint32_t *others) {
    int length = chain_length(chains, chain);
    int64_t most = 1;
    for (int row = 0; row < length; row++)
        most += table->offsets[member(chains, chain, row) + 1] - table->offsets[member(chains, chain, row)];
    coded_entry *entries = malloc(most * sizeof *entries);
    int built = entries && fill_table(own, chain, length, entries, upper_entries(table, chains, n, chain, entries), tally, others);
    free(entries);
    return built;
}

/* The sum of the links that lie between two runs, each given as by packed_run. */
static inline double sum_links(const link_entry *links, int64_t count, uint64_t rows, uint64_t columns) {
    enum { SHORT = 32 };
    unsigned row = run_first(rows), height = run_last(rows) - row;
    unsigned column = run_first(columns), width = run_last(columns) - column;
    /* Chains that lie side by side have many links, and most of those are outside the rows. */
    for (int64_t step = count / 2; step > SHORT / 2; step /= 2) {
        if (step < count && links[step - 1].row < row) links += step, count -= step;
        if (step < count && links[count - step].row > row + height) count -= step;
    }
    double sum = 0;
    for (int64_t e = 0; e < count; e++)
        sum += links[e].value * ((links[e].row - row <= height) & (links[e].column - column <= width));
    return sum;
}

#endif
