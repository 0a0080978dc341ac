/* Counts turns: the ways in which trips pass from one run to a later one within the lag. A turn holds only as
   much of either run as the lag reaches, so a network has few turns, however many different trips drive it. */
#ifndef ETAFAST_TURN_COUNTS_H
#define ETAFAST_TURN_COUNTS_H

#include "counting/run_reader.h"

enum { MAX_TURN_LAG = 255, SHAPE_BITS = 24, ONE_TURN = 1 << SHAPE_BITS };

/* `ends` is the code of the earlier run's last segment, then << 32 that of the later run's first. A trip's first
   run follows NO_CODE, and its last is followed by it.

   `tally` is the count << SHAPE_BITS, and a shape of three bytes: how many segments of the earlier run take part,
   how many of the later, and the reach. The i-th segment back is paired with the j-th on, counting from 0, where
   i + j is below the reach. So the reach is the lag for runs that adjoin, and less for any others. */
typedef struct {
    uint64_t ends, tally;
} turn;

/* An open hash table, at most half full. A free slot has a tally of 0. */
typedef struct {
    turn *slots;
    int bits;
    int64_t count, added; /* the distinct turns, and all */
    char own_cache_line[CACHE_LINE];
} turn_table;

ALWAYS_INLINE size_t home_of(uint64_t ends, uint64_t shape, int bits) {
    return (ends * 0x9E3779B97F4A7C15u + shape * 0xC2B2AE3D27D4EB4Fu) >> (64 - bits);
}

ALWAYS_INLINE int is_turn(turn slot, uint64_t ends, uint64_t tally) { return !((slot.ends ^ ends) | (slot.tally ^ tally) % ONE_TURN); }

ALWAYS_INLINE void add_turn(turn_table *table, turn added) {
    size_t slot = home_of(added.ends, added.tally % ONE_TURN, table->bits), mask = (1ull << table->bits) - 1;
    while (table->slots[slot].tally && !is_turn(table->slots[slot], added.ends, added.tally)) slot = (slot + 1) & mask;
    table->count += !table->slots[slot].tally;
    table->slots[slot] = (turn){added.ends, table->slots[slot].tally / ONE_TURN * ONE_TURN + added.tally};
}

/* Moves the turns to the front of the slots, which are then no longer a hash table. */
static void pack_turns(turn_table *table) {
    turn *slots = table->slots;
    for (size_t slot = 0, count = 0, wanted = table->count; count < wanted; slot++) count += (slots[count] = slots[slot]).tally != 0;
}

/* Adds the turns of another table, for which there is room, and frees that one. */
static void absorb_turns(turn_table *table, turn_table *other) {
    pack_turns(other);
    for (int64_t t = 0; t < other->count; t++) add_turn(table, other->slots[t]);
    free(other->slots), other->slots = NULL;
}

/* Makes room for this many more turns. Returns 0 when the pool must stop. */
static int reserve_turns(worker *self, turn_table *table, int64_t more) {
    if (table->slots && 2 * (table->count + more) <= 1ll << table->bits) return 1;
    turn_table larger = {NULL, MAX(table->bits, 4), 0, table->added};
    while (2 * (table->count + more) > 1ll << larger.bits) larger.bits++;
    if (!(larger.slots = zeroed_table(sizeof(turn) << larger.bits))) return stop(self, OUT_OF_MEMORY);
    absorb_turns(&larger, table);
    *table = larger;
    return 1;
}

/* Turns wait in a queue, so that their cache misses overlap. */
enum { TURN_QUEUE = 256 };

typedef struct {
    uint64_t ends[TURN_QUEUE];
    uint32_t shapes[TURN_QUEUE];
} turn_queue;

/* Most turns are found in their home slot, and those are counted with no branch. */
ALWAYS_INLINE int count_queue(worker *self, turn_table *table, const turn_queue *queue, size_t count) {
    if (!reserve_turns(self, table, count)) return 0;
    turn *homes[TURN_QUEUE], *slots = table->slots;
    uint32_t others[TURN_QUEUE];
    size_t n_others = 0;
    int bits = table->bits;
    for (size_t i = 0; i < count; i++) prefetch(homes[i] = slots + home_of(queue->ends[i], queue->shapes[i], bits), 0);
    for (size_t i = 0; i < count; i++) {
        uint64_t found = is_turn(*homes[i], queue->ends[i], queue->shapes[i]);
        homes[i]->tally += found << SHAPE_BITS;
        others[i] = !found;
    }
    for (size_t i = 0; i < count; i++) { size_t other = others[i]; others[n_others] = i, n_others += other; }
    for (size_t k = 0; k < n_others; k++) add_turn(table, (turn){queue->ends[others[k]], ONE_TURN | queue->shapes[others[k]]});
    table->added += count;
    return proceed(self, 16 * count);
}

/* Counts the turns from `count` runs of a block, at most TURN_QUEUE. `following` is the length of the run after
   each, or 0 at the end of a trip. */
ALWAYS_INLINE int count_turns_from(worker *self, turn_table *table, uint32_t lag, const uint32_t *codes,
                                   const uint8_t *lengths, const uint8_t *following, size_t count) {
    turn_queue queue;
    uint32_t open[TURN_QUEUE]; /* a run that reaches past the last one paired with it << 8 | the reach left */
    size_t n_open = 0;
    for (size_t r = 0; r < count; r++) {
        queue.ends[r] = (codes[r] + lengths[r] - 1) | (uint64_t)(codes[r + 1] | -(uint32_t)!following[r]) << 32;
        queue.shapes[r] = MIN(lengths[r], lag) | MIN(following[r], lag) << 8 | lag << 16;
    }
    for (size_t r = 0; r < count; r++) {
        open[n_open] = r << 8 | (uint8_t)(lag - following[r]);
        n_open += (following[r] - 1u < lag - 1) & (following[r + 1] != 0);
    }
    for (size_t apart = 2; count; apart++) {
        if (!count_queue(self, table, &queue, count)) return 0;
        count = n_open, n_open = 0;
        for (size_t i = 0; i < count; i++) {
            uint32_t r = open[i] >> 8, reach = open[i] & 255, length = lengths[r + apart];
            uint32_t earlier = MIN(lengths[r], reach), later = MIN(length, reach);
            queue.ends[i] = (codes[r] + lengths[r] - 1) | (uint64_t)codes[r + apart] << 32;
            queue.shapes[i] = earlier | later << 8 | MIN(reach, earlier + later - 1) << 16;
            open[n_open] = open[i] - length;
            n_open += (length < reach) & (following[r + apart] != 0);
        }
    }
    return 1;
}

ALWAYS_INLINE int count_block(turn_table *table, uint32_t lag, const run_reader *reader, buffer *memory) {
    worker *self = reader->worker;
    size_t n_runs = reader->n_runs, queued = 0;
    uint8_t *following = reserve(self, memory, n_runs + 1);
    if (!following) return 0;
    memcpy(following, reader->lengths + 1, n_runs), following[n_runs] = 0;
    turn_queue queue;
    for (size_t t = 0; t < reader->n_trips; t++) {
        size_t first = reader->firsts[t], end = reader->firsts[t + 1];
        if (first == end) continue;
        following[end - 1] = 0;
        queue.ends[queued] = NO_CODE | (uint64_t)reader->codes[first] << 32;
        queue.shapes[queued++] = MIN(reader->lengths[first], lag) << 8 | lag << 16;
        if (queued == TURN_QUEUE && !count_queue(self, table, &queue, queued)) return 0;
        queued %= TURN_QUEUE;
    }
    for (size_t r = 0; r < n_runs; r += TURN_QUEUE)
        if (!count_turns_from(self, table, lag, reader->codes + r, reader->lengths + r, following + r, MIN(TURN_QUEUE, n_runs - r)))
            return 0;
    return count_queue(self, table, &queue, queued);
}

typedef struct {
    run_source source;
    int64_t lag;
    const int64_t *first_trips; /* of each task, and then the number of trips */
    uint8_t *counted;           /* by task. One that finds its thread's table full is left for the next batch */
    int64_t most_turns;         /* in a table that is not full */
    turn_table *tables;         /* one a thread, zeroed */
} turn_job;

ALWAYS_INLINE void count_turns_on(worker *self, const turn_job *job, int64_t task) {
    turn_table *table = &job->tables[self->number];
    if (job->counted[task] || table->count > job->most_turns || table->added >> 32) return;
    if (!table->slots && !reserve_turns(self, table, MIN(job->source.trips.n_segments, job->most_turns))) return;
    run_reader reader;
    buffer memory = {0};
    start_reading(&reader, self, &job->source, job->first_trips[task], job->first_trips[task + 1]);
    while (read_runs(&reader) && count_block(table, job->lag, &reader, &memory)) continue;
    end_reading(&reader), free(memory.bytes);
    job->counted[task] = 1;
}

static void count_turns(worker *self, void *job, int64_t task) { count_turns_on(self, job, task); }
TARGET_AVX2 static void count_turns_avx2(worker *self, void *job, int64_t task) { count_turns_on(self, job, task); }

#endif
