/* Cuts trips into legs, and counts the transfers between them. */
#ifndef ETAFAST_TRANSFER_COUNTS_H
#define ETAFAST_TRANSFER_COUNTS_H

#include "counting/run_reader.h"
#include "pairs/forest.h"
#include "pairs/transfer_table.h"

enum { TRIP_ENDS = -2 /* in place of a usual successor */, LEG_BATCH = 256, ID_SLACK = 32 };
enum { LEG_BLOCK = 2048 }; /* so few traversals that their ids and successors stay in the nearest cache */

/* A block of trips. Each array has an entry for every traversal, and ID_SLACK more. */
typedef struct {
    uint32_t *ids;
    int32_t *usual;     /* the usual successor of each */
    uint32_t *ends;     /* the last position of each leg; ends[-1] is the one before the block */
    uint8_t *sizes;     /* of each leg, up to the lag */
    uint8_t *following; /* the size of the next leg, or 0 at the end of a trip */
} leg_block;

/* Lists the positions at which the next id is not the usual one, and returns their number. */
typedef size_t leg_function(const leg_block *, size_t count);

ALWAYS_INLINE size_t find_ends_portable(const leg_block *block, size_t count) {
    size_t n_legs = 0;
    for (size_t i = 0; i < count; i += 8) {
        uint8_t flags[8];
        for (size_t j = 0; j < 8; j++) flags[j] = (uint32_t)block->usual[i + j] != block->ids[i + j + 1];
        for (uint64_t mask = packed_flags(flags); mask; mask &= mask - 1)
            block->ends[n_legs++] = i + __builtin_ctzll(mask);
    }
    return n_legs;
}

#if HAS_X86
TARGET_AVX2 ALWAYS_INLINE size_t find_ends_avx2(const leg_block *block, size_t count) {
    const leg_block own = *block;
    size_t n_legs = 0;
    __m256i base = _mm256_setzero_si256();
    for (size_t i = 0; i < count; i += 8, base = _mm256_add_epi32(base, _mm256_set1_epi32(8))) {
        unsigned mask = sign_bits(_mm256_cmpeq_epi32(load_eight(own.usual + i), load_eight(own.ids + i + 1))) ^ 255;
        _mm256_storeu_si256((__m256i *)(own.ends + n_legs), _mm256_add_epi32(base, chosen_places(mask)));
        n_legs += __builtin_popcount(mask);
    }
    return n_legs;
}
#endif

/* Fills the block from its ids, and returns the number of legs. */
ALWAYS_INLINE size_t find_legs(leg_function *find_ends, const run_reader *reader, const int32_t *successors,
                               uint32_t lag, const leg_block *block) {
    const trip_view *trips = &reader->source->trips;
    size_t base = reader->bounds[0], count = reader->bounds[reader->n_trips] - base, wide = trips->wide;
    uint32_t *restrict ids = block->ids, *restrict ends = block->ends;
    int32_t *restrict usual = block->usual;
    uint8_t *restrict sizes = block->sizes, *restrict following = block->following;
    memset(ids + count, 0, ID_SLACK * sizeof *ids);
    for (size_t i = 0; i < count; i += 16) {
        /* The look-ups leave memory idle, so the next block is fetched meanwhile. */
        size_t coming = (base + count + i) << (2 + wide);
        if (trips->ids) prefetch(trips->ids, coming), prefetch(trips->ids, coming + wide * CACHE_LINE);
#pragma GCC unroll 8
        for (size_t j = i; j < i + 16; j += 2) {
            uint64_t one, other;
            two_ids_at(ids, 0, j, &one, &other);
            ((volatile int32_t *)usual)[j] = successors[one], ((volatile int32_t *)usual)[j + 1] = successors[other];
        }
    }
    memset(usual + count, 0, 8 * sizeof *usual); /* as the ids are, so that no leg ends there */
    for (size_t t = 1; t <= reader->n_trips; t++)
        if (reader->bounds[t] > reader->bounds[0]) usual[reader->bounds[t] - base - 1] = TRIP_ENDS;
    size_t n_legs = find_ends(block, count);
    ends[-1] = -1;
    for (size_t r = 0; r < n_legs; r++) sizes[r] = MIN(ends[r] - ends[(int64_t)r - 1], lag);
    for (size_t r = 0; r < n_legs; r++) following[r] = sizes[r + 1] & -(usual[ends[r]] != TRIP_ENDS);
    following[n_legs] = 0;
    return n_legs;
}

/* Queues the transfers from the legs between `begin` and `end`, at most LEG_BATCH. Returns 0 when the pool must stop.
 */
ALWAYS_INLINE int queue_transfers(worker *self, transfer_table *table, uint32_t lag, const leg_block *block,
                                  size_t begin, size_t end) {
    const uint32_t *ids = block->ids, *ends = block->ends + begin;
    const uint8_t *sizes = block->sizes + begin, *following = block->following + begin;
    uint32_t open[LEG_BATCH]; /* a leg that reaches past the last one paired with it << 8 | the reach left */
    size_t count = end - begin, n_open = 0;
    transfer *queue = queue_room(self, table, count);
    if (!queue) return 0;
    for (size_t r = 0; r < count; r++) {
        const uint32_t *next = ids + ends[r] + 1;
        uint32_t size = sizes[r], later = following[r];
        queue[r] = one_transfer(*(next - size), *next & -(later != 0), size, later, lag);
        open[n_open] = r << 8 | (uint8_t)(lag - later);
        n_open += (later - 1 < lag - 1) & (following[r + 1] != 0);
    }
    for (size_t apart = 2; (count = n_open); apart++) {
        if (!(queue = queue_room(self, table, count))) return 0;
        n_open = 0;
        for (size_t i = 0; i < count; i++) {
            uint32_t r = open[i] >> 8, reach = open[i] & 255, size = sizes[r + apart];
            uint32_t earlier = MIN(sizes[r], reach), later = MIN(size, reach);
            queue[i] = one_transfer(ids[ends[r] + 1 - earlier], ids[ends[r + apart - 1] + 1], earlier, later,
                                    MIN(reach, earlier + later - 1));
            open[n_open] = open[i] - size;
            n_open += (size < reach) & (following[r + apart] != 0);
        }
    }
    return 1;
}

ALWAYS_INLINE int count_block(leg_function *find_ends, transfer_table *table, const int32_t *successors, uint32_t lag,
                              run_reader *reader) {
    worker *self = reader->worker;
    size_t base = reader->bounds[0], count = reader->bounds[reader->n_trips] - base,
           room = MAX(count, LEG_BLOCK) + ID_SLACK;
    if (count > INT32_MAX) return stop(self, TRIP_TOO_LONG);
    uint32_t *ids = reserve(self, &reader->memory, 14 * room + 4);
    if (!ids || !copy_ids(reader, ids)) return 0;
    leg_block block = {ids, (int32_t *)ids + room, ids + 2 * room + 1, (uint8_t *)(ids + 3 * room + 1)};
    block.following = block.sizes + room;
    size_t n_legs = find_legs(find_ends, reader, successors, lag, &block);
    for (size_t r = 0; r < n_legs; r += LEG_BATCH)
        if (!queue_transfers(self, table, lag, &block, r, MIN(r + LEG_BATCH, n_legs))) return 0;
    for (size_t t = 0; t < reader->n_trips; t++)
        table->starting[ids[reader->bounds[t] - base]] += reader->bounds[t + 1] > reader->bounds[t];
    return 1;
}

typedef struct {
    run_source source;
    segment_forest forest;
    int64_t lag;
    const int64_t *first_trips; /* of each task, and then the number of trips */
    uint8_t *counted;           /* by task. One that finds its thread's table full is left for the next batch */
    int64_t most_transfers;         /* in a table that is not full */
    transfer_table *tables;         /* one a thread, zeroed */
} transfer_job;

ALWAYS_INLINE void count_transfers_by(leg_function *find_ends, worker *self, const transfer_job *job, int64_t task) {
    const trip_view *trips = &job->source.trips;
    transfer_table *table = &job->tables[self->number];
    if (job->counted[task] || table->count > job->most_transfers || table->added >> 32) return;
    int64_t expected = MIN(8 * trips->n_segments, trips->n_traversals / job->forest.mean_leg / 2);
    if (!table->slots && !open_transfers(self, table, trips->n_segments, MIN(expected, job->most_transfers))) return;
    run_reader reader;
    start_reading(&reader, self, &job->source, job->first_trips[task], job->first_trips[task + 1]);
    reader.block_size = LEG_BLOCK;
    while (read_trips(&reader) && count_block(find_ends, table, job->forest.successors, job->lag, &reader)) continue;
    end_reading(&reader);
    job->counted[task] = empty_queue(self, table);
}

static void count_transfers(worker *self, void *job, int64_t task) {
    count_transfers_by(find_ends_portable, self, job, task);
}

#if HAS_X86
TARGET_AVX2 static void count_transfers_avx2(worker *self, void *job, int64_t task) {
    count_transfers_by(find_ends_avx2, self, job, task);
}
#else
#define count_transfers_avx2 count_transfers
#endif

#endif
