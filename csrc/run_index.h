/* Files every run under its chain, in order of trip: a counting sort, whose two passes each read the ids. */
#ifndef ETAFAST_RUN_INDEX_H
#define ETAFAST_RUN_INDEX_H

#include "run_reader.h"

typedef struct {
    int64_t next, end;
} cursor;

typedef struct {
    trip_view trips;
    chain_set chains;
    int64_t from, to, parts; /* these traversals, cut into this many parts */
    cursor *cursors;         /* for each part and chain; zeroed */
    int64_t reach;           /* how far a placed_run looks along its trip, or -1 for runs labelled by trip */
    void *runs;
} index_job;

static inline cursor *start_part(run_reader *reader, worker *self, const index_job *job, int64_t part) {
    int64_t total = job->to - job->from;
    start_reading(reader, self, &job->trips, job->from + part_start(total, job->parts, part),
                  job->from + part_start(total, job->parts, part + 1));
    return job->cursors + part * job->chains.count;
}

static void tally_task(worker *self, void *data, int64_t part) {
    const index_job *job = data;
    run_reader reader;
    cursor *cursors = start_part(&reader, self, job, part);
    int bits = place_bits(&job->chains);
    while (read_runs(&reader, &job->chains))
        for (int r = 0; r < reader.n_runs; r++) cursors[reader.codes[reader.bounds[r]] >> bits].end++;
}

/* Fills `offsets`, which says where each chain's runs will begin, and sets the cursors. */
static void tally_runs(team *team, index_job *job, int64_t *offsets) {
    run_tasks(team, tally_task, job, job->parts);
    int64_t total = offsets[0] = 0;
    for (int64_t chain = 0; chain < job->chains.count; offsets[++chain] = total)
        for (int64_t part = 0; part < job->parts; part++) {
            cursor *own = &job->cursors[part * job->chains.count + chain];
            own->next = total;
            own->end = total += own->end;
        }
}

ALWAYS_INLINE int file_block(const index_job *job, const run_reader *reader, cursor *cursors, int placed) {
    enum { AHEAD = 12 };
    int bits = place_bits(&job->chains), n_runs = reader->n_runs;
    const trip_extent *trip = reader->trips;
    for (int r = 0; r < n_runs; r++) {
        prefetch(&cursors[reader->codes[reader->bounds[MIN(r + 2 * AHEAD, n_runs - 1)]] >> bits], 0);
        int64_t coming = cursors[reader->codes[reader->bounds[MIN(r + AHEAD, n_runs - 1)]] >> bits].next;
        prefetch(job->runs, coming * (placed ? sizeof(placed_run) : sizeof(uint64_t)));

        uint32_t code = reader->codes[reader->bounds[r]];
        int length = reader->bounds[r + 1] - reader->bounds[r], first = place_of(code, bits);
        int64_t position = reader->base + reader->bounds[r];
        cursor *own = &cursors[code >> bits];
        if (UNLIKELY(own->next == own->end)) return 0;
        trip += position >= trip->end;
        uint64_t run = packed_run(placed ? position : trip->number, first, first + length - 1);
        if (placed)
            ((placed_run *)job->runs)[own->next++] =
                (placed_run){run, MIN(position - trip->begin, job->reach), MIN(trip->end - position - length, job->reach)};
        else
            ((uint64_t *)job->runs)[own->next++] = run;
    }
    return 1;
}

/* The ids may have changed since the tally, and then a cursor overruns or falls short. */
static void file_task(worker *self, void *data, int64_t part) {
    const index_job *job = data;
    run_reader reader;
    cursor *cursors = start_part(&reader, self, job, part);
    int sound = 1;
    while (sound && read_runs(&reader, &job->chains))
        sound = job->reach >= 0 ? file_block(job, &reader, cursors, 1) : file_block(job, &reader, cursors, 0);
    for (int64_t chain = 0; chain < job->chains.count; chain++) sound &= cursors[chain].next == cursors[chain].end;
    if (!sound) stop(self, TRIPS_CHANGED);
}

static void file_runs(team *team, index_job *job) { run_tasks(team, file_task, job, job->parts); }

#endif
