/* Stores the runs of all trips, and gets the ids and the segment counts back from them. */
#ifndef ETAFAST_RUN_STORE_H
#define ETAFAST_RUN_STORE_H

#include "counting/run_reader.h"

/* The arrays have room for a run for each traversal. A task writes from its first traversal's place on. */
typedef struct {
    run_source source;          /* with offsets that are our own copy */
    const int64_t *first_trips; /* of each task, and then the number of trips */
    int64_t *run_counts;        /* by trip */
    uint32_t *codes;
    uint8_t *lengths;
} store_job;

static void store_trips(worker *self, void *data, int64_t task) {
    const store_job *job = data;
    run_reader reader;
    start_reading(&reader, self, &job->source, job->first_trips[task], job->first_trips[task + 1]);
    for (int64_t next = job->source.trips.offsets[reader.first_trip]; read_runs(&reader); next += reader.n_runs) {
        memcpy(job->codes + next, reader.codes, reader.n_runs * sizeof *job->codes);
        memcpy(job->lengths + next, reader.lengths, reader.n_runs);
        for (size_t t = 0; t < reader.n_trips; t++)
            job->run_counts[reader.first_trip + t] = reader.firsts[t + 1] - reader.firsts[t];
    }
    end_reading(&reader);
}

typedef struct {
    run_source source;
    uint32_t *ids;
} decode_job;

/* Writes the ids of some trips whose runs are stored. */
static void decode_trips(worker *self, void *data, int64_t begin, int64_t end) {
    const decode_job *job = data;
    const run_source source = job->source;
    int64_t position = offset_at(&source.trips, begin), limit = offset_at(&source.trips, end);
    int sound = 0 <= position && position <= limit && limit <= source.trips.n_traversals;
    if (!sound ||
        !decode_runs(&source, source.stored[begin], source.stored[end], job->ids + position, limit - position))
        stop(self, TRIPS_CHANGED);
}

/* Sets each segment's count from the stored runs. `steps` is zeroed, with an entry more than the segments. */
static void count_stored(const run_source *source, int64_t *steps, int64_t *counts) {
    const chain_set chains = source->chains;
    for (int64_t r = 0, n_runs = source->stored[source->trips.n_trips]; r < n_runs; r++) {
        size_t rank = rank_of(&chains, source->codes[r]);
        steps[rank]++, steps[rank + source->lengths[r]]--;
    }
    for (int64_t rank = 0, level = 0; rank < source->trips.n_segments; rank++)
        counts[chains.members[rank]] = level += steps[rank];
}

#endif
