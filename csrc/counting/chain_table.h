/* A sparse Σ regrouped by chain, so that a sum over one run is a single look-up, and a sum between two runs four.

   The entries that join two chains lie in a box of their places, which is small where two roads cross. The box is
   kept as a summed-area table: each cell has the sum of those at or before it in both directions. A box that is
   mostly empty, or in which subtracting would cost digits, is kept as a list of its entries instead. */
#ifndef ETAFAST_CHAIN_TABLE_H
#define ETAFAST_CHAIN_TABLE_H

#include "common/memory.h"
#include "counting/chains.h"

/* A box is four bytes: its first row, how far its last row is from LAST_PLACE, and the same for its columns.
   The overlap of two boxes is then the larger of each byte. */
enum { LAST_PLACE = MAX_CHAIN - 1, EMPTY_BOX = 0x7F7F7F7F };

ALWAYS_INLINE uint32_t box_side(uint32_t first, uint32_t last) { return first | (LAST_PLACE - last) << 8; }
ALWAYS_INLINE int first_row(uint32_t box) { return box & 255; }
ALWAYS_INLINE int last_row(uint32_t box) { return LAST_PLACE - (box >> 8 & 255); }
ALWAYS_INLINE int first_column(uint32_t box) { return box >> 16 & 255; }
ALWAYS_INLINE int last_column(uint32_t box) { return LAST_PLACE - (box >> 24); }
ALWAYS_INLINE int box_height(uint32_t box) { return last_row(box) - first_row(box) + 1; }
ALWAYS_INLINE int box_width(uint32_t box) { return last_column(box) - first_column(box) + 1; }

/* The low seven bits of each byte in which a is at least b. */
ALWAYS_INLINE uint32_t bytes_not_below(uint32_t a, uint32_t b) {
    uint32_t tops = ((a | 0x80808080) - b) & 0x80808080;
    return tops - (tops >> 7);
}

ALWAYS_INLINE uint32_t box_overlap(uint32_t a, uint32_t b) { return b ^ ((a ^ b) & bytes_not_below(a, b)); }
ALWAYS_INLINE uint32_t box_around(uint32_t a, uint32_t b) { return a ^ ((a ^ b) & bytes_not_below(a, b)); }
ALWAYS_INLINE int box_is_empty(uint32_t box) { return ((box + (box >> 8)) & 0x00800080) != 0; }

/* A chain that entries of Σ join to this one. The rows of its box are places on this one. */
typedef struct {
    uint32_t box, start;  /* where its table or list begins among the chain's cells */
    uint64_t listed : 15; /* the entries in its list, or 0 if it has a table */
    uint64_t chain : 24;
    int64_t next : 25; /* how much further on is another neighbour with the same bit in the signature, or 0 */
} neighbor;

/* A list's entries rise by row. */
typedef struct __attribute__((packed, may_alias)) {
    double value;
    uint8_t row, column;
} listed_entry;

/* A chain's entries with itself and with lower chains. Those are driven more, so what is read
   most often lies close together.

   The signature has a bit set for each such neighbour's number modulo 256. The k-th bit set belongs to the k-th
   neighbour. The first cell is zero. The sums over the chain's runs follow, and then the neighbours' tables and lists.
 */
typedef struct __attribute__((aligned(CACHE_LINE))) {
    uint32_t signature[8];
    uint8_t bits_before[8]; /* in the signature's earlier words */
    neighbor *neighbors;
    double *cells;
} chain_table;

/* The cell with the sum over the run between two places. */
ALWAYS_INLINE uint32_t run_cell(uint32_t first, uint32_t last) { return 1 + last * (last + 1) / 2 + first; }

ALWAYS_INLINE int may_join(const chain_table *own, uint32_t other) {
    return own->signature[other >> 5 & 7] >> (other & 31) & 1;
}

/* The first neighbour that has the bit of `other`, which must be set. */
ALWAYS_INLINE neighbor *first_neighbor(const chain_table *own, uint32_t other) {
    uint32_t word = other >> 5 & 7;
    return own->neighbors +
           (own->bits_before[word] + __builtin_popcount(own->signature[word] & ~(UINT32_MAX << (other & 31))));
}

/* The sum of those of a list's entries that lie in a box. */
ALWAYS_INLINE double sum_list(const listed_entry *list, int64_t count, uint32_t box) {
    enum { SHORT = 32 };
    unsigned row = first_row(box), height = box_height(box), column = first_column(box), width = box_width(box);
    /* Chains that lie side by side have many entries, and most of those are outside the rows. */
    for (int64_t step = count / 2; step > SHORT / 2; step /= 2) {
        if (step < count && list[step - 1].row < row) list += step, count -= step;
        if (step < count && list[count - step].row >= row + height) count -= step;
    }
    double sum = 0;
    for (int64_t e = 0; e < count; e++)
        sum += list[e].value * ((list[e].row - row < height) & (list[e].column - column < width));
    return sum;
}

#endif
