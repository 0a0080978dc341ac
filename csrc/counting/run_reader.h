/* Reads trips a block at a time, as runs along chains: found in a user's ids, or taken from those stored. */
#ifndef ETAFAST_RUN_READER_H
#define ETAFAST_RUN_READER_H

#include "common/memory.h"
#include "counting/chain_match.h"
#include "counting/left_pack.h"

/* etafast.counting.runs.RunSource. Where runs are stored, `trips` has no ids. */
typedef struct {
    trip_view trips;
    chain_set chains;
    const int64_t *stored; /* trip k has the runs from stored[k] to stored[k + 1]; NULL if none are stored */
    const uint32_t *codes;
    const uint8_t *lengths;
} run_source;

/* A block is whole trips: as many as keep within both limits, or else one. */
enum { BLOCK_TRAVERSALS = 8192, BLOCK_TRIPS = 1024 };

typedef struct {
    worker *worker;
    const run_source *source;
    int64_t first_trip, stop; /* the block's first trip, and the end of the trips to read */
    int64_t block_size;       /* BLOCK_TRAVERSALS, unless the kernel lowers it */
    size_t n_trips, n_runs;
    int64_t bounds[BLOCK_TRIPS + 1];  /* the block's offsets, checked */
    uint32_t firsts[BLOCK_TRIPS + 1]; /* the block's trip t has the runs from firsts[t] to firsts[t + 1] */
    const uint32_t *codes;            /* of each run's first segment; PACK_SLACK more may be read */
    const uint8_t *lengths;
    buffer memory;
} run_reader;

static inline void start_reading(run_reader *reader, worker *self, const run_source *source, int64_t from, int64_t to) {
    reader->worker = self, reader->source = source, reader->memory = (buffer){0};
    reader->first_trip = from, reader->stop = to, reader->n_trips = 0, reader->block_size = BLOCK_TRAVERSALS;
}

static inline void end_reading(run_reader *reader) { free(reader->memory.bytes); }

/* Moves to the next block and checks its offsets. Returns 0 at the end, or when the pool has stopped. */
static inline int read_trips(run_reader *reader) {
    const trip_view *trips = &reader->source->trips;
    int64_t first = reader->first_trip += reader->n_trips, most = MIN(BLOCK_TRIPS, reader->stop - first), count = 0;
    if (most <= 0 || !proceed(reader->worker, reader->block_size)) return 0;
    int64_t base = reader->bounds[0] = offset_at(trips, first), reached = base;
    if (base < 0 || (first == 0 && base != 0)) return stop(reader->worker, TRIPS_CHANGED);
    while (count < most) {
        int64_t end = offset_at(trips, first + count + 1);
        if (UNLIKELY(end < reached || end > trips->n_traversals)) return stop(reader->worker, TRIPS_CHANGED);
        if (end - base > reader->block_size && count) break;
        reader->bounds[++count] = reached = end;
    }
    reader->n_trips = count;
    return first + count < trips->n_trips || reached == trips->n_traversals || stop(reader->worker, TRIPS_CHANGED);
}

/* Writes the ids of some stored runs, which must be `count` in all. Returns whether they are. */
ALWAYS_INLINE int decode_runs(const run_source *source, int64_t begin, int64_t end, uint32_t *ids, size_t count) {
    const chain_set chains = source->chains;
    const uint32_t *codes = source->codes;
    const uint8_t *lengths = source->lengths;
    for (int64_t r = begin; r < end; count -= lengths[r], ids += lengths[r++]) {
        const int32_t *members = chains.members + rank_of(&chains, codes[r]);
        if (UNLIKELY(lengths[r] > count)) return 0;
        if (lengths[r] <= 32 && count >= 32) memcpy(ids, members, 32 * sizeof *ids);
        else memcpy(ids, members, lengths[r] * sizeof *ids);
    }
    return count == 0;
}

/* Copies the block's ids, and checks the copy. Returns 0 when the pool must stop. */
ALWAYS_INLINE int copy_ids(const run_reader *reader, uint32_t *restrict ids) {
    const run_source *source = reader->source;
    size_t count = reader->bounds[reader->n_trips] - reader->bounds[0];
    if (source->stored) {
        const int64_t *stored = source->stored + reader->first_trip;
        return decode_runs(source, stored[0], stored[reader->n_trips], ids, count) ||
               stop(reader->worker, TRIPS_CHANGED);
    }
    const void *given = ids_from(source->trips.ids, source->trips.wide, reader->bounds[0]);
    uint64_t high = 0;
    uint32_t largest = 0;
    if (!source->trips.wide) memcpy(ids, given, count * sizeof *ids);
    else for (size_t i = 0; i < count; i++) ids[i] = ((const uint64_t *)given)[i], high |= ((const uint64_t *)given)[i];
    __asm__("" ::: "memory"); /* so that it is the copy that is checked */
    for (size_t i = 0; i < count; i++) largest = MAX(largest, ids[i]);
    return !count || (high >> 32 == 0 && largest < source->trips.n_segments) || stop(reader->worker, TRIPS_CHANGED);
}

/* Each way to find the block's runs fills `codes`, `lengths` and `firsts`, and returns 0 at an invalid id. */

/* For long runs: looks up only the first segment of each, and compares the rest with its chain. */
ALWAYS_INLINE int match_runs(match_function *match, run_reader *reader, uint32_t *codes, uint8_t *lengths, int wide) {
    const chain_set chains = reader->source->chains;
    const void *ids = reader->source->trips.ids;
    uint64_t n = reader->source->trips.n_segments;
    size_t r = 0, position = reader->bounds[0];
    for (size_t t = 0; t < reader->n_trips; reader->firsts[++t] = r)
        for (size_t end = reader->bounds[t + 1]; position < end; position += lengths[r++]) {
            uint64_t id = id_at(ids, wide, position);
            if (UNLIKELY(id >= n)) return 0;
            uint32_t code = codes[r] = chains.codes[id];
            size_t rank = rank_of(&chains, code), length = 1, matched;
            size_t limit = MIN(chains.starts[(code >> PLACE_BITS) + 1] - rank, end - position);
            do length += matched = match(ids_from(ids, wide, position + length), wide, chains.members + rank + length);
            while (UNLIKELY((matched == MATCHED) & (length < limit)));
            lengths[r] = MIN(length, limit);
        }
    return 1;
}

/* Of 64 codes, keeps those that begin a run: where *starts says that a trip does, or the code does not follow
   the one before. Notes their positions modulo 256, leaves their bits in *starts, and returns their number. */
typedef size_t cut_function(const uint32_t *found, uint64_t *starts, uint8_t position, uint32_t *codes,
                            uint8_t *positions);

ALWAYS_INLINE size_t cut_portable(const uint32_t *found, uint64_t *starts, uint8_t position, uint32_t *codes,
                                  uint8_t *positions) {
    size_t count = 0;
    uint64_t mask = *starts |= steps_portable(found - 1, 0, 64);
    for (; mask; mask &= mask - 1, count++)
        codes[count] = found[__builtin_ctzll(mask)], positions[count] = position + __builtin_ctzll(mask);
    return count;
}

#if HAS_X86
TARGET_AVX2 ALWAYS_INLINE size_t cut_avx2(const uint32_t *found, uint64_t *starts, uint8_t position, uint32_t *codes,
                                          uint8_t *positions) {
    size_t count = 0;
    uint64_t mask = *starts |= steps_avx2(found - 1, 0, 64), base = position * 0x0101010101010101u;
#pragma GCC unroll 8
    for (int i = 0; i < 64; i += 8, mask >>= 8, base += 0x0808080808080808u) {
        uint64_t places = set_bits[mask & 255] + base;
        memcpy(positions + count, &places, 8);
        count += left_pack(codes + count, load_eight(found + i), mask & 255);
    }
    return count;
}
#endif

ALWAYS_INLINE int look_up(const void *ids, int wide, size_t count, uint64_t n, const uint32_t *table, uint32_t *found) {
    uint64_t one, other;
#pragma GCC unroll 8
    for (size_t i = 0; i + 1 < count; i += 2) {
        two_ids_at(ids, wide, i, &one, &other);
        if (UNLIKELY(one >= n) || UNLIKELY(other >= n)) return 0;
        found[i] = table[one], found[i + 1] = table[other];
    }
    if (count % 2 == 0) return 1;
    if (UNLIKELY((one = id_at(ids, wide, count - 1)) >= n)) return 0;
    found[count - 1] = table[one];
    return 1;
}

/* For short runs: looks up every segment, with no branch to mispredict at the end of each run. `words` has
   two entries for every 64 traversals, and two more. */
ALWAYS_INLINE int look_up_runs(cut_function *cut, run_reader *reader, uint32_t *codes, uint8_t *lengths,
                               uint64_t *words, int wide) {
    enum { BATCH = 256 };
    const run_source *source = reader->source;
    const uint32_t *table = source->chains.codes;
    size_t base = reader->bounds[0], count = reader->bounds[reader->n_trips] - base, r = 0;
    uint64_t *starts = memset(words, 0, (count / 64 + 1) * 8), *runs_before = words + count / 64 + 1;
    uint64_t n = source->trips.n_segments;
    for (size_t t = 0; t <= reader->n_trips; t++)
        starts[(reader->bounds[t] - base) / 64] |= 1ull << (reader->bounds[t] - base) % 64;
    uint32_t batch[8 + BATCH] __attribute__((aligned(32))) = {0}, *found = batch + 8;
    for (size_t done = 0; done <= count; done += BATCH, found[-1] = found[BATCH - 1]) {
        size_t size = MIN(BATCH, count - done), i = 0;
        const void *ids = ids_from(source->trips.ids, wide, base + done);
        for (; i + 16 <= size; i += 16) {
            stream_ahead(ids_from(ids, wide, i), wide, 16);
            if (!look_up(ids_from(ids, wide, i), wide, 16, n, table, found + i)) return 0;
        }
        if (!look_up(ids_from(ids, wide, i), wide, size - i, n, table, found + i)) return 0;
        /* The block's end begins one more run, whose position closes the last. Any after it are not used. */
        for (i = 0; i <= size && i < BATCH; i += 64) {
            runs_before[(done + i) / 64] = r;
            r += cut(found + i, &starts[(done + i) / 64], i, codes + r, lengths + r);
        }
    }
    for (size_t t = 0; t <= reader->n_trips; t++) {
        size_t at = reader->bounds[t] - base;
        reader->firsts[t] = runs_before[at / 64] + __builtin_popcountll(starts[at / 64] & ((1ull << at % 64) - 1));
    }
    for (size_t k = 0, n_runs = reader->firsts[reader->n_trips]; k < n_runs; k++)
        lengths[k] = lengths[k + 1] - lengths[k];
    return 1;
}

/* Without chains, each traversal is a run. */
static int single_runs(run_reader *reader, uint32_t *codes, uint8_t *lengths) {
    memset(lengths, 1, reader->bounds[reader->n_trips] - reader->bounds[0]);
    for (size_t t = 0; t <= reader->n_trips; t++) reader->firsts[t] = reader->bounds[t] - reader->bounds[0];
    return copy_ids(reader, codes);
}

enum { LONG_RUN = 20 }; /* the mean length from which matching is the quicker */

ALWAYS_INLINE int find_runs_by(match_function *match, cut_function *cut, run_reader *reader, uint32_t *codes,
                               uint8_t *lengths, uint64_t *words) {
    const run_source *source = reader->source;
    int near_end = reader->bounds[reader->n_trips] + MATCHED > source->trips.n_traversals, wide = source->trips.wide;
    if (source->chains.mean_run < LONG_RUN || near_end)
        return wide ? look_up_runs(cut, reader, codes, lengths, words, 1)
                    : look_up_runs(cut, reader, codes, lengths, words, 0);
    return wide ? match_runs(match, reader, codes, lengths, 1) : match_runs(match, reader, codes, lengths, 0);
}

#if HAS_X86
TARGET_AVX2 __attribute__((noinline)) static int find_runs_avx2(run_reader *reader, uint32_t *codes, uint8_t *lengths,
                                                                uint64_t *words) {
    return find_runs_by(match_avx2, cut_avx2, reader, codes, lengths, words);
}
#endif

static int find_runs(run_reader *reader, uint32_t *codes, uint8_t *lengths, uint64_t *words) {
    if (!reader->source->chains.codes) return single_runs(reader, codes, lengths);
#if HAS_X86
    if (reader->worker->pool->vector) return find_runs_avx2(reader, codes, lengths, words);
#endif
    return find_runs_by(match_portable, cut_portable, reader, codes, lengths, words);
}

/* As read_trips, and gives the block's runs. */
__attribute__((noinline)) static int read_runs(run_reader *reader) {
    if (!read_trips(reader)) return 0;
    const run_source *source = reader->source;
    size_t count = reader->bounds[reader->n_trips] - reader->bounds[0];
    if (count > INT32_MAX) return stop(reader->worker, TRIP_TOO_LONG);
    if (source->stored) {
        const int64_t *stored = source->stored + reader->first_trip;
        for (size_t t = 0; t <= reader->n_trips; t++) reader->firsts[t] = stored[t] - stored[0];
        reader->codes = source->codes + stored[0], reader->lengths = source->lengths + stored[0];
    } else {
        size_t room = MAX(count, BLOCK_TRAVERSALS) + 64 + PACK_SLACK, n_words = 2 * (room / 64 + 1);
        uint64_t *words = reserve(reader->worker, &reader->memory, 8 * n_words + 5 * room);
        if (!words) return 0;
        uint32_t *codes = (uint32_t *)(words + n_words);
        reader->codes = codes, reader->lengths = (uint8_t *)(codes + room), reader->firsts[0] = 0;
        if (!find_runs(reader, codes, (uint8_t *)(codes + room), words)) return stop(reader->worker, TRIPS_CHANGED);
    }
    reader->n_runs = reader->firsts[reader->n_trips];
    return 1;
}

#endif
