/* Builds a chain's table from the rows of Σ. */
#ifndef ETAFAST_TABLE_BUILDER_H
#define ETAFAST_TABLE_BUILDER_H

#include <math.h>

#include "counting/chain_table.h"
#include "covariance/row_table.h"

/* A neighbour of the chain being built. All zero between chains. */
typedef struct {
    uint32_t count; /* of its entries, and then of those in its list so far */
    uint32_t box;   /* with its bits flipped by EMPTY_BOX, so that zero is empty */
    int32_t width;  /* of its table, or 0 for a list */
    int32_t origin; /* the cell that row 0 and column 0 would have, or where its list starts */
} draft;

/* What one thread keeps while it builds tables. */
typedef struct {
    arena neighbors, cells;
    buffer entries;
    draft *drafts;    /* by chain */
    uint32_t *others; /* the chains that have a draft, with an entry to spare */
    int spare_cells;  /* for each entry of a chain */
    char own_cache_line[CACHE_LINE];
} table_builder;

static void free_builder(table_builder *builder) {
    free_arena(&builder->neighbors), free_arena(&builder->cells), free(builder->entries.bytes);
}

/* Turns the lower triangle of Σ on a chain into the sums over its runs, in place. Nothing is subtracted. */
static void sum_triangle(double *cells, int length) {
    for (int last = 0; last < length; last++) {
        double *row = cells + run_cell(0, last), *above = row - last, border = row[last];
        for (int first = last - 1; first >= 0; first--) {
            border += 2 * row[first];
            row[first] = above[first] + border;
        }
    }
}

/* Turns a box of entries into its summed-area table, in place. */
ALWAYS_INLINE void sum_areas(double *cells, int height, int width) {
    for (int column = 1; column < width; column++) cells[column] += cells[column - 1];
    for (double *row = cells + width; row < cells + height * width; row += width) {
        double level = 0;
        for (int column = 0; column < width; column++) level += row[column], row[column] = level + row[column - width];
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
        for (int64_t e = table->offsets[members[3]], end = MIN(e + 256, table->offsets[members[3] + 1] + 7); e < end;
             e += 8)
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

/* A difference of two sums is as uncertain as the larger. So a chain has summed-area tables only if none of its
   entries is over this many times its least variance, which costs a trip's sum about three digits at worst. */
enum { WIDEST_RANGE = 256 };

/* A table may always have this many cells for each of its entries, and more while its chain has some to spare. */
enum { CELLS_AN_ENTRY = 4 };

/* Counts the entries into their drafts. Returns the number of neighbours, and notes the size of the largest entry. */
ALWAYS_INLINE uint32_t draft_neighbors(table_builder *builder, const coded_entry *entries, int64_t count,
                                       double *largest) {
    draft *drafts = builder->drafts;
    uint32_t *others = builder->others, n_others = 0;
    double most = 0;
    for (int64_t e = 0; e < count; e++) {
        uint32_t row = entries[e].row, column = place_of(entries[e].code, PLACE_BITS),
                 other = entries[e].code >> PLACE_BITS;
        draft *own = &drafts[other];
        others[n_others] = other, n_others += own->count++ == 0;
        own->box = box_around(own->box ^ EMPTY_BOX, box_side(row, row) | box_side(column, column) << 16) ^ EMPTY_BOX;
        most = MAX(most, fabs(entries[e].value));
    }
    return *largest = most, n_others;
}

/* Chooses between table and list for each neighbour, from the cell `used` on. Returns the cells used then. */
ALWAYS_INLINE int64_t place_cells(table_builder *builder, uint32_t n_others, int tables, int64_t spare, int64_t used) {
    for (uint32_t i = 0; i < n_others; i++) {
        draft *own = &builder->drafts[builder->others[i]];
        uint32_t box = own->box ^ EMPTY_BOX;
        int area = box_height(box) * box_width(box), excess = MAX(0, area - CELLS_AN_ENTRY * (int)own->count);
        if (tables && excess <= spare) {
            own->width = box_width(box), own->origin = used - first_row(box) * own->width - first_column(box);
            used += area, spare -= excess;
        } else {
            own->origin = used, used += (own->count * sizeof(listed_entry) + 7) / 8;
        }
    }
    return used;
}

/* Writes the signature and the neighbours, whose memory is zeroed. */
ALWAYS_INLINE void write_neighbors(chain_table *own, table_builder *builder, uint32_t n_others) {
    const uint32_t *others = builder->others;
    uint32_t placed = 0;
    for (uint32_t i = 0; i < n_others; i++) own->signature[others[i] >> 5 & 7] |= 1u << (others[i] & 31);
    for (int word = 0; word < 8; word++)
        own->bits_before[word] = placed, placed += __builtin_popcount(own->signature[word]);
    for (uint32_t i = 0; i < n_others; i++) {
        draft *other = &builder->drafts[others[i]];
        uint32_t box = other->box ^ EMPTY_BOX, start = other->origin;
        neighbor *first = first_neighbor(own, others[i]), *record = first->start ? own->neighbors + placed++ : first;
        if (other->width) start += first_row(box) * other->width + first_column(box);
        *record = (neighbor){box, start, other->width ? 0 : other->count, others[i],
                             first->next ? first + first->next - record : 0};
        first->next = record - first;
        other->count = 0;
    }
}

/* Builds a zeroed table over the first n segments. Returns 0 when the pool must stop. */
ALWAYS_INLINE int build_chain_table(worker *self, table_builder *builder, const row_table *table,
                                    const chain_set *chains, int64_t n, uint32_t chain, chain_table *own) {
    int length = chain_length(chains, chain);
    int64_t most = 1;
    double least = 0x1p960, largest; /* so that no sum of a box overflows */
    for (int row = 0; row < length; row++) {
        int64_t s = member(chains, chain, row);
        most += table->offsets[s + 1] - table->offsets[s];
    }
    coded_entry *entries = reserve(self, &builder->entries, most * sizeof *entries);
    if (!entries) return 0;
    int64_t count = lower_entries(table, chains, n, chain, entries);
    for (int row = 0; row < length; row++) { /* a segment with no row takes part in no sum */
        int64_t s = member(chains, chain, row);
        if (table->offsets[s + 1] > table->offsets[s]) least = fmin(least, table_entry(*table, s, s));
    }
    uint32_t n_others = draft_neighbors(builder, entries, count, &largest);
    int64_t n_cells =
        place_cells(builder, n_others, largest <= WIDEST_RANGE * least, count * builder->spare_cells, run_cell(0, length));
    if (n_cells > INT32_MAX) return stop(self, OUT_OF_MEMORY);
    neighbor *neighbors = own->neighbors = take_zeroed(&builder->neighbors, n_others * sizeof *neighbors);
    double *cells = own->cells = take_zeroed(&builder->cells, n_cells * sizeof *cells);
    if (!neighbors || !cells) return stop(self, OUT_OF_MEMORY);
    write_neighbors(own, builder, n_others);
    draft *drafts = builder->drafts;
    for (int64_t e = 0; e < count; e++) {
        uint32_t code = entries[e].code, row = entries[e].row, column = place_of(code, PLACE_BITS);
        draft *other = &drafts[code >> PLACE_BITS];
        double value = entries[e].value;
        if (other->width) cells[other->origin + (int32_t)(row * other->width + column)] = value;
        else ((listed_entry *)(cells + other->origin))[other->count++] = (listed_entry){value, row, column};
        cells[run_cell(column, row) & -(uint32_t)(code - (chain << PLACE_BITS) <= row)] = value;
    }
    cells[0] = 0; /* it took the entries that are not in the triangle */
    sum_triangle(cells, length);
    for (const neighbor *other = neighbors; other < neighbors + n_others; other++) {
        if (!other->listed) sum_areas(cells + other->start, box_height(other->box), box_width(other->box));
        drafts[other->chain] = (draft){0};
    }
    return proceed(self, most);
}

#endif
