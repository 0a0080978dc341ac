/* A sparse Σ regrouped by chain. The sum over one run is then a single look-up, and that between two runs
   reads only the few entries that join their chains. Nothing is subtracted, so no digits are lost where
   the variances differ widely. */
#ifndef ETAFAST_CHAIN_SUMS_H
#define ETAFAST_CHAIN_SUMS_H

#include "common/memory.h"
#include "counting/chains.h"
#include "covariance/row_table.h"

/* An entry of Σ between place `row` of one chain and place `column` of another. */
typedef struct __attribute__((packed)) {
    double value;
    uint8_t row, column;
} link_entry;

/* A box is a rectangle of places on two chains, in four bytes: the first row, how far the last row is from
   LAST_PLACE, and the same for the columns. The overlap of two boxes is then the larger of each byte. */
enum { LAST_PLACE = MAX_CHAIN - 1 };

ALWAYS_INLINE uint32_t box_side(uint32_t first, uint32_t last) { return first | (LAST_PLACE - last) << 8; }

/* The low seven bits of each byte in which a is at least b. */
ALWAYS_INLINE uint32_t bytes_not_below(uint32_t a, uint32_t b) {
    uint32_t tops = ((a | 0x80808080) - b) & 0x80808080;
    return tops - (tops >> 7);
}

ALWAYS_INLINE uint32_t box_overlap(uint32_t a, uint32_t b) { return b ^ ((a ^ b) & bytes_not_below(a, b)); }
ALWAYS_INLINE uint32_t box_around(uint32_t a, uint32_t b) { return a ^ ((a ^ b) & bytes_not_below(a, b)); }
ALWAYS_INLINE int box_is_empty(uint32_t box) { return ((box + (box >> 8)) & 0x00800080) != 0; }

/* A chain that entries of Σ join to this one. They begin where the neighbour before ends, and rise by row. */
typedef struct {
    uint32_t chain, box, end;
    uint32_t next; /* another neighbour with the same bit in the signature, or 0 */
} neighbor;

/* A chain's entries with itself and with lower chains. Those are the longer, so every chain has few of them.
   The signature has a bit set for each such neighbour's number modulo 256. The k-th bit set belongs to
   neighbors[k], counting from 1. */
typedef struct {
    uint32_t signature[8];
    uint8_t bits_before[8]; /* in the signature's earlier words */
    double *within;         /* [triangle(last) + first] is the sum over that run */
    neighbor *neighbors;    /* followed by the entries */
    uint32_t n_neighbors;
    uint32_t first_number; /* plus a neighbour's place, a number that no other pair of chains has */
} chain_table;

ALWAYS_INLINE int may_join(const chain_table *own, uint32_t other) { return own->signature[other >> 5 & 7] >> (other & 31) & 1; }

/* The first neighbour that has the bit of `other`, which must be set. */
ALWAYS_INLINE uint32_t first_neighbor(const chain_table *own, uint32_t other) {
    return own->bits_before[other >> 5 & 7] + __builtin_popcount(own->signature[other >> 5 & 7] << (31 - (other & 31)));
}

ALWAYS_INLINE link_entry *links_of(const chain_table *own) { return (link_entry *)(own->neighbors + own->n_neighbors + 1); }

/* The sum of those entries that lie in a box. */
ALWAYS_INLINE double sum_links(const link_entry *links, int64_t count, uint32_t box) {
    enum { SHORT = 32 };
    unsigned row = box & 255, height = LAST_PLACE - (box >> 8 & 255) - row;
    unsigned column = box >> 16 & 255, width = LAST_PLACE - (box >> 24) - column;
    /* Chains that lie side by side have many entries, and most of those are outside the rows. */
    for (int64_t step = count / 2; step > SHORT / 2; step /= 2) {
        if (step < count && links[step - 1].row < row) links += step, count -= step;
        if (step < count && links[count - step].row > row + height) count -= step;
    }
    double sum = 0;
    for (int64_t e = 0; e < count; e++)
        sum += links[e].value * ((links[e].row - row <= height) & (links[e].column - column <= width));
    return sum;
}

/* ---- Building the tables ---- */

/* What one thread keeps while it builds tables. They lie in slabs, each of which starts with a pointer to the one before. */
typedef struct {
    char *slab;
    size_t used, size;
    buffer entries;
    uint32_t *tally, *others; /* an entry for each chain and one more; the tally is zero between chains */
    char own_cache_line[CACHE_LINE];
} table_builder;

static void *take_memory(table_builder *builder, size_t bytes) {
    bytes = (bytes + 15) / 16 * 16;
    if (builder->used + bytes > builder->size) {
        size_t size = MAX(bytes + 16, MIN(MAX(8 * builder->size, 1 << 18), 2 * HUGE_PAGE));
        char *slab = table_memory(size);
        if (!slab) return NULL;
        memcpy(slab, &builder->slab, sizeof slab);
        builder->slab = slab, builder->used = 16, builder->size = size;
    }
    builder->used += bytes;
    return builder->slab + builder->used - bytes;
}

static void free_builder(table_builder *builder) {
    for (char *slab = builder->slab, *before; slab; slab = before) memcpy(&before, slab, sizeof slab), free(slab);
    free(builder->entries.bytes);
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

/* The chain's entries whose column is below n, and lies on it or on a lower chain. Returns their number. */
ALWAYS_INLINE int64_t lower_entries(const row_table *table, const chain_set *chains, int64_t n, uint32_t chain,
                                    coded_entry *entries) {
    const int32_t *columns = table->columns;
    const double *values = table->values;
    const uint32_t *codes = chains->codes, limit = (chain + 1) << PLACE_BITS;
    int64_t count = 0;
    for (uint32_t row = 0, rank = chains->starts[chain]; rank < chains->starts[chain + 1]; row++, rank++) {
        const int32_t *members = chains->members + rank;
        prefetch(&table->offsets[members[8]], 0);
        for (int64_t e = table->offsets[members[3]], end = MIN(e + 256, table->offsets[members[3] + 1] + 7); e < end; e += 8)
            prefetch(columns, e * 4), prefetch(values, e * 8);
        int64_t e = table->offsets[*members], end = table->offsets[*members + 1];
        while (end > e && columns[end - 1] >= n) end--;
        for (; e < end; e++) {
            uint32_t code = codes[columns[e]];
            entries[count] = (coded_entry){values[e], code, row};
            count += code < limit;
        }
    }
    return count;
}

/* Gives each of the other chains a neighbour, with room for its entries, and leaves that one's place in the tally. */
ALWAYS_INLINE void place_neighbors(chain_table *own, const uint32_t *others, uint32_t *tally) {
    uint32_t placed = 0, count = own->n_neighbors;
    neighbor *neighbors = memset(own->neighbors, 0, (count + 1) * sizeof *neighbors);
    for (uint32_t i = 0; i < count; i++) own->signature[others[i] >> 5 & 7] |= 1u << (others[i] & 31);
    for (int word = 0; word < 8; word++) own->bits_before[word] = placed, placed += __builtin_popcount(own->signature[word]);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t other = others[i], place = first_neighbor(own, other), next = 0;
        if (neighbors[place].end) next = neighbors[place].next, place = neighbors[place].next = ++placed;
        neighbors[place] = (neighbor){other, 0x7F7F7F7F, tally[other], next};
        tally[other] = place;
    }
    for (uint32_t place = 1, total = 0; place <= count; place++)
        total += neighbors[place].end, neighbors[place].end = total - neighbors[place].end;
}

/* Builds a zeroed table over the first n segments, all but its first number. Returns 0 when the pool must stop. */
ALWAYS_INLINE int build_chain_table(worker *self, table_builder *builder, const row_table *table, const chain_set *chains,
                                    int64_t n, uint32_t chain, chain_table *own) {
    int length = chain_length(chains, chain);
    int64_t most = 1;
    for (int row = 0; row < length; row++)
        most += table->offsets[member(chains, chain, row) + 1] - table->offsets[member(chains, chain, row)];
    coded_entry *entries = reserve(self, &builder->entries, most * sizeof *entries);
    if (!entries) return 0;
    int64_t count = lower_entries(table, chains, n, chain, entries);
    uint32_t *tally = builder->tally, *others = builder->others, n_others = 0;
    for (int64_t e = 0; e < count; e++) {
        uint32_t other = others[n_others] = entries[e].code >> PLACE_BITS;
        n_others += tally[other]++ == 0;
    }
    own->n_neighbors = n_others;
    own->within = take_memory(builder, triangle(length) * sizeof(double));
    own->neighbors = take_memory(builder, (n_others + 1) * sizeof(neighbor) + count * sizeof(link_entry));
    if (!own->within || !own->neighbors) return stop(self, OUT_OF_MEMORY);
    place_neighbors(own, others, tally);
    neighbor *neighbors = own->neighbors;
    link_entry *links = links_of(own);
    for (int64_t e = 0; e < count; e++) {
        uint32_t row = entries[e].row, column = place_of(entries[e].code, PLACE_BITS);
        neighbor *other = &neighbors[tally[entries[e].code >> PLACE_BITS]];
        other->box = box_around(other->box, box_side(row, row) | box_side(column, column) << 16);
        links[other->end++] = (link_entry){entries[e].value, row, column};
    }
    memset(own->within, 0, triangle(length) * sizeof(double));
    for (uint32_t itself = tally[chain], e = itself ? neighbors[itself - 1].end : 0; e < neighbors[itself].end; e++)
        own->within[triangle(MAX(links[e].row, links[e].column)) + MIN(links[e].row, links[e].column)] = links[e].value;
    accumulate_within(own->within, length);
    for (uint32_t i = 0; i < n_others; i++) tally[others[i]] = 0;
    return proceed(self, most);
}

#endif
