"""Draws the ends of grid trips, and expands them to segments.

A row of `ends` is (i, j) of the origin, (i, j) of the destination, and 1 if the trip moves along i first.
"""

from libc.stdint cimport int16_t, int64_t, uint64_t
from libc.stdlib cimport abs

from common.arrays cimport address
from common.parallel cimport new_pool, raise_fault, run_ranges, task_pool, worker
from common.scalars cimport offset_t, segment_t

cdef extern from "grid/random_stream.h" nogil:
    enum: ALIAS_BITS
    ctypedef struct Stream:
        pass
    Stream open_stream(uint64_t key, uint64_t index)
    uint64_t next_bits(Stream *stream)
    int next_alias(Stream *stream, const uint64_t *table, uint64_t mask)

cdef enum:
    TRIPS_PER_STREAM = 256
    TRIPS_PER_TASK = 16 * TRIPS_PER_STREAM

ALIAS_VALUE_BITS = ALIAS_BITS

ctypedef struct sample_job:
    int16_t *ends
    uint64_t key, mask
    const uint64_t *alias
    int p, directed
    const offset_t *offsets
    segment_t *segments


cdef void draw_range(worker *self, void *data, int64_t trip, int64_t end) noexcept nogil:
    cdef sample_job job = (<sample_job *>data)[0]
    cdef Stream stream
    cdef int k
    for trip in range(trip, end):
        if trip % TRIPS_PER_STREAM == 0:
            stream = open_stream(job.key, trip // TRIPS_PER_STREAM)
        row = job.ends + 5 * trip
        while True:
            for k in range(4):
                row[k] = next_alias(&stream, job.alias, job.mask)
            row[4] = next_bits(&stream) >> 63
            if row[0] != row[2] or row[1] != row[3]:
                break


def draw_ends(uint64_t key, alias, ends, int threads):
    cdef sample_job job = sample_job(<int16_t *>address(ends, 2), key, len(alias) - 1, <uint64_t *>address(alias, 8), 0, 0, NULL, NULL)
    cdef task_pool pool = new_pool(threads, 0)
    cdef int64_t count = len(ends)
    with nogil:
        run_ranges(&pool, draw_range, &job, count, TRIPS_PER_TASK)
    raise_fault(&pool, None)


cdef inline segment_t *write_leg(
    segment_t *out, int p, bint directed, int axis, int road, int start, int end
) noexcept nogil:
    cdef segment_t first = (axis * (p + 1) + road) * p
    cdef int k, length = abs(end - start)
    if end < start and not directed:
        for k in range(length):
            out[k] = first + start - 1 - k
    else:
        first += 2 * p * (p + 1) + p - start if end < start else start
        for k in range(length):
            out[k] = first + k
    return out + length


cdef void write_range(worker *self, void *data, int64_t trip, int64_t end) noexcept nogil:
    cdef sample_job job = (<sample_job *>data)[0]
    cdef int first, second
    for trip in range(trip, end):
        row, out = job.ends + 5 * trip, job.segments + job.offsets[trip]
        first, second = row[4], 1 - row[4]
        # Along axis 0 the road is i and the position is j; along axis 1 it is the other way round.
        out = write_leg(out, job.p, job.directed, first, row[first], row[second], row[2 + second])
        write_leg(out, job.p, job.directed, second, row[2 + second], row[first], row[2 + first])


def expand(int p, bint directed, ends, offsets, segments, int threads):
    """Writes trip k from `segments[offsets[k]]` on."""
    cdef sample_job job = sample_job(<int16_t *>address(ends, 2), 0, 0, NULL, p, directed,
                                     <offset_t *>address(offsets, 8), <segment_t *>address(segments, 4))
    cdef task_pool pool = new_pool(threads, 0)
    cdef int64_t count = len(ends)
    with nogil:
        run_ranges(&pool, write_range, &job, count, TRIPS_PER_TASK)
    raise_fault(&pool, None)
