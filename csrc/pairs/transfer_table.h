/* A count of transfers: the ways in which trips pass from one leg to a later one within the lag. A transfer holds only
   as much of either leg as the lag reaches, so a network has few transfers, however many different trips drive it. */
#ifndef ETAFAST_TRANSFER_TABLE_H
#define ETAFAST_TRANSFER_TABLE_H

#include "common/memory.h"
#include "common/trip_view.h"

enum { MAX_TRANSFER_LAG = 255, SHAPE_BITS = 24, ONE_TRANSFER = 1 << SHAPE_BITS };

/* A transfer has two sides: the end of the earlier leg and the beginning of the later. `firsts` is the first segment of
   the earlier side, then << 32 that of the later. At the end of a trip the later side is empty.

   `tally` is the count << SHAPE_BITS, and a shape of three bytes: the sizes of the two sides, and the reach. The i-th
   segment back is paired with the j-th on, counting from 0, where i + j is below the reach. So the reach is the lag
   for legs that adjoin, and less for any others. Neither size exceeds it. */
typedef struct {
    uint64_t firsts, tally;
} transfer;

ALWAYS_INLINE transfer one_transfer(uint32_t earlier, uint32_t later, uint32_t earlier_size, uint32_t later_size,
                                    uint32_t reach) {
    return (transfer){earlier | (uint64_t)later << 32, ONE_TRANSFER | earlier_size | later_size << 8 | reach << 16};
}

ALWAYS_INLINE int is_same_transfer(transfer a, transfer b) {
    return !((a.firsts ^ b.firsts) | (a.tally ^ b.tally) << (64 - SHAPE_BITS));
}
ALWAYS_INLINE uint64_t count_bits(transfer own) { return own.tally & -(uint64_t)ONE_TRANSFER; }

ALWAYS_INLINE size_t home_of(transfer own, int bits) {
    return (own.firsts + own.tally % ONE_TRANSFER * 0xC2B2AE3D27D4EB4Fu) * 0x9E3779B97F4A7C15u >> (64 - bits);
}

/* Transfers wait in a queue, so that their cache misses overlap. */
enum { TRANSFER_QUEUE = 1024, TRANSFERS_AHEAD = 32 };

/* The transfers lie in the order in which they were first met, so the common ones share a little memory at the front.
   They are numbered from 1, and found through an open hash table of their numbers, which is at most half full. */
typedef struct {
    transfer *transfers;
    uint32_t *slots;
    int bits;
    int64_t count, added; /* the distinct transfers, and all */
    int64_t *starting;    /* by segment: the trips that begin on it */
    size_t queued;
    transfer queue[TRANSFER_QUEUE];
} transfer_table;

static inline void free_transfers(transfer_table *table) {
    free(table->transfers), free(table->slots), free(table->starting);
}

/* Makes room for this many more transfers. Returns 0 when the pool must stop. */
static int reserve_transfers(worker *self, transfer_table *table, int64_t more) {
    int bits = MAX(table->bits, 4);
    while (2 * (table->count + more) >= 1ll << bits) bits++;
    if (bits == table->bits) return 1;
    transfer *transfers = bits <= 32 ? table_memory(sizeof *transfers << (bits - 1)) : NULL;
    uint32_t *slots = transfers ? zeroed_table(sizeof *slots << bits) : NULL;
    if (!slots) return free(transfers), stop(self, OUT_OF_MEMORY);
    transfers[0] = (transfer){0}; /* what a free slot leads to; no transfer has its shape */
    for (int64_t t = 1; t <= table->count; t++) {
        if (t + TRANSFERS_AHEAD <= table->count)
            __builtin_prefetch(slots + home_of(table->transfers[t + TRANSFERS_AHEAD], bits));
        size_t slot = home_of(transfers[t] = table->transfers[t], bits);
        while (slots[slot]) slot = (slot + 1) & ((1ull << bits) - 1);
        slots[slot] = t;
    }
    free(table->transfers), free(table->slots);
    table->transfers = transfers, table->slots = slots, table->bits = bits;
    return 1;
}

/* Readies a zeroed table. Returns 0 when the pool must stop. */
static int open_transfers(worker *self, transfer_table *table, int64_t n_segments, int64_t expected) {
    if (!(table->starting = calloc(n_segments, sizeof *table->starting))) return stop(self, OUT_OF_MEMORY);
    return reserve_transfers(self, table, expected);
}

ALWAYS_INLINE int add_if_same(transfer *kept, transfer added) {
    uint64_t same = is_same_transfer(*kept, added);
    kept->tally += count_bits(added) & -same;
    return same;
}

/* Adds at most TRANSFER_QUEUE transfers. Those in their home slot or the next are counted with no branch. */
ALWAYS_INLINE int add_transfers(worker *self, transfer_table *table, const transfer *added, size_t count) {
    if (!reserve_transfers(self, table, count)) return 0;
    transfer *transfers = table->transfers;
    uint32_t *slots = table->slots, mask = (1ull << table->bits) - 1;
    uint32_t homes[TRANSFER_QUEUE], numbers[TRANSFER_QUEUE], others[TRANSFER_QUEUE], left[TRANSFER_QUEUE];
    size_t n_others = 0;
    int bits = table->bits;
    /* Each transfer's slot is fetched, then the transfer that the slot names, and then the two are compared. */
    size_t fetched = MIN(count, 2 * TRANSFERS_AHEAD), named = MIN(count, TRANSFERS_AHEAD);
    for (size_t i = 0; i < fetched; i++) __builtin_prefetch(slots + (homes[i] = home_of(added[i], bits)));
    for (size_t i = 0; i < named; i++) __builtin_prefetch(transfers + (numbers[i] = slots[homes[i]]));
    for (size_t i = 0; i + fetched < count; i++) {
        __builtin_prefetch(slots + (homes[i + 2 * TRANSFERS_AHEAD] = home_of(added[i + 2 * TRANSFERS_AHEAD], bits)));
        __builtin_prefetch(transfers + (numbers[i + TRANSFERS_AHEAD] = slots[homes[i + TRANSFERS_AHEAD]]));
        others[n_others] = i, n_others += !add_if_same(&transfers[numbers[i]], added[i]);
    }
    for (size_t i = count - fetched; i < count; i++)
        others[n_others] = i, n_others += !add_if_same(&transfers[slots[homes[i]]], added[i]);
    /* Most of the others are in the next slot. */
    size_t n_left = 0;
    for (size_t k = 0; k < n_others; k++)
        __builtin_prefetch(transfers + (numbers[k] = slots[(homes[others[k]] + 1) & mask]));
    for (size_t k = 0; k < n_others; k++)
        left[n_left] = others[k], n_left += !add_if_same(&transfers[numbers[k]], added[others[k]]);
    for (size_t k = 0; k < n_left; k++) {
        transfer own = added[left[k]];
        size_t slot = homes[left[k]];
        while (slots[slot] && !is_same_transfer(transfers[slots[slot]], own)) slot = (slot + 1) & mask;
        if (slots[slot]) transfers[slots[slot]].tally += count_bits(own);
        else transfers[slots[slot] = ++table->count] = own;
    }
    table->added += count;
    return proceed(self, 16 * count);
}

/* Returns 0 when the pool must stop. */
__attribute__((noinline)) static int empty_queue(worker *self, transfer_table *table) {
    size_t count = table->queued;
    table->queued = 0;
    return add_transfers(self, table, table->queue, count);
}

/* Where the caller must write this many transfers, at most TRANSFER_QUEUE; or NULL when the pool must stop. */
ALWAYS_INLINE transfer *queue_room(worker *self, transfer_table *table, size_t count) {
    if (table->queued + count > TRANSFER_QUEUE && !empty_queue(self, table)) return NULL;
    return table->queue + (table->queued += count) - count;
}

/* Adds the counts of another table, which may never have been opened. */
static void merge_transfers(worker *self, transfer_table *table, const transfer_table *other, int64_t n_segments) {
    for (int64_t s = 0; other->starting && s < n_segments; s++) table->starting[s] += other->starting[s];
    for (int64_t t = 0; t < other->count; t += TRANSFER_QUEUE)
        if (!add_transfers(self, table, other->transfers + 1 + t, MIN(TRANSFER_QUEUE, other->count - t))) return;
}

#endif
