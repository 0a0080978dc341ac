"""Draws the ends of grid trips, and expands them to segments.

A row of `ends` is (i, j) of the origin, (i, j) of the destination, and 1 if the trip moves along i first.
"""

from cython.parallel cimport prange
from libc.stdint cimport int16_t, int64_t, uint64_t
from libc.stdlib cimport abs

from grid.random_stream cimport Stream, next_alias, next_bits, open_stream
from common.scalars cimport offset_t, segment_t

cdef enum:
    TRIPS_PER_STREAM = 256


cdef void draw_block(
    Stream stream, const uint64_t *alias, uint64_t mask, int16_t *row, int64_t trips
) noexcept nogil:
    cdef int k
    while trips:
        for k in range(4):
            row[k] = next_alias(&stream, alias, mask)
        row[4] = next_bits(&stream) >> 63
        if row[0] != row[2] or row[1] != row[3]:
            row += 5
            trips -= 1


def draw_ends(uint64_t key, const uint64_t[::1] alias, int64_t first, int16_t[:, ::1] ends, int threads):
    """Fills `ends` with the trips from `first` on, which must be a multiple of 256."""
    cdef int64_t start, n = ends.shape[0]
    for start in prange(0, n, TRIPS_PER_STREAM, nogil=True, num_threads=threads, schedule="static"):
        draw_block(
            open_stream(key, (first + start) // TRIPS_PER_STREAM),
            &alias[0],
            alias.shape[0] - 1,
            &ends[start, 0],
            min(n - start, <int64_t>TRIPS_PER_STREAM),
        )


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


cdef void write_trip(segment_t *out, int p, bint directed, const int16_t *row) noexcept nogil:
    cdef int first = row[4], second = 1 - row[4]
    # Along axis 0 the road is i and the position is j; along axis 1 it is the other way round.
    out = write_leg(out, p, directed, first, row[first], row[second], row[2 + second])
    write_leg(out, p, directed, second, row[2 + second], row[first], row[2 + first])


def expand(
    int p, bint directed, const int16_t[:, ::1] ends, const offset_t[::1] offsets, segment_t[::1] segments,
    int threads,
):
    """Writes trip k from `segments[offsets[k]]` on."""
    cdef int64_t k
    for k in prange(ends.shape[0], nogil=True, num_threads=threads, schedule="static"):
        if offsets[k] < segments.shape[0]:  # empty routes at the end have no place to point at
            write_trip(&segments[offsets[k]], p, directed, &ends[k, 0])
