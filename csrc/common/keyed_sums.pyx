"""Sums by a 64-bit key."""

import numpy as np

from libc.math cimport rint
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

ctypedef fused sum_t:
    int64_t
    double


cdef inline int64_t slot_of(int64_t key, const int64_t[:, ::1] slots, int bits) noexcept nogil:
    """Where the key is, or else where it would go. A slot holds a key and its number, or -1 for a number."""
    cdef uint64_t mixed = <uint64_t>key * 0x9E3779B97F4A7C15ULL
    cdef int64_t slot = (mixed ^ mixed >> 32) * 0xBF58476D1CE4E5B9ULL >> (64 - bits)
    while slots[slot, 1] >= 0 and slots[slot, 0] != key:
        slot = (slot + 1) & ((1LL << bits) - 1)
    return slot


def number_keys(const int64_t[::1] keys):
    """The distinct keys in order of first use, and each key's place among them."""
    cdef int64_t n = keys.shape[0], i = 0, count = 0, k, slot
    cdef int bits = 10
    arrays = np.empty(n, np.int64), np.empty(n, np.int64)
    cdef int64_t[::1] distinct = arrays[0], places = arrays[1]
    cdef int64_t[:, ::1] slots
    while i < n:
        bits += 2
        slots = np.full((1LL << bits, 2), -1, np.int64)
        with nogil:
            for k in range(count):
                slot = slot_of(distinct[k], slots, bits)
                slots[slot, 0], slots[slot, 1] = distinct[k], k
            while i < n and 2 * count < slots.shape[0]:
                slot = slot_of(keys[i], slots, bits)
                if slots[slot, 1] < 0:
                    slots[slot, 0], slots[slot, 1], distinct[count] = keys[i], count, keys[i]
                    count += 1
                places[i] = slots[slot, 1]
                i += 1
    return arrays[0][:count], arrays[1]


def rounded_sums(const int64_t[::1] places, const double[:] values, int64_t count, double grid):
    """The total of the values at each of `count` places, each rounded to a multiple of 1 / `grid`."""
    if values.shape[0] != places.shape[0]:
        raise ValueError(f"{values.shape[0]} values do not fit {places.shape[0]} places")
    result = np.zeros(count)
    cdef double[::1] sums = result
    cdef int64_t i
    with nogil:
        for i in range(places.shape[0]):
            if not 0 <= places[i] < count:
                raise IndexError(f"place {places[i]} is not among {count}")
            sums[places[i]] += rint(values[i] * grid)
    result /= grid
    return result


def merge(const int64_t[::1] keys, const sum_t[:, ::1] sums, const int64_t[::1] more, const sum_t[:, ::1] extra):
    """The keys and sums of two sets of sums added together. The keys of each set must rise."""
    cdef int64_t n = keys.shape[0], m = more.shape[0], i = 0, j = 0, used = 0, row, left, right
    if (sums.shape[0], sums.shape[1], extra.shape[1]) != (extra.shape[0], n, m) or sums.shape[0] == 0:
        raise ValueError("the sums do not fit their keys, or each other")
    arrays = np.empty(n + m, np.int64), np.empty((sums.shape[0], n + m), np.float64 if sum_t is double else np.int64)
    cdef int64_t[::1] merged = arrays[0]
    cdef sum_t[:, ::1] totals = arrays[1]
    cdef int64_t[2] bits
    cdef const int64_t* mine
    cdef const int64_t* theirs
    cdef sum_t[2] pair
    with nogil:
        for row in range(sums.shape[0] if n and m else 0):
            i = j = used = 0
            # Which side comes next cannot be predicted, so it is chosen by masks and not by a branch.
            mine, theirs = <const int64_t*>&sums[row, 0], <const int64_t*>&extra[row, 0]
            while i < n and j < m:
                left, right = keys[i] <= more[j], more[j] <= keys[i]
                bits[0], bits[1] = mine[i] & -left, theirs[j] & -right
                memcpy(pair, bits, sizeof(pair))
                merged[used], totals[row, used] = min(keys[i], more[j]), pair[0] + pair[1]
                i, j, used = i + left, j + right, used + 1
    if i == n:
        keys, i, n = more, j, m
        sums = extra
    size = used + n - i
    arrays[0][used:size], arrays[1][:, used:size] = np.asarray(keys)[i:], np.asarray(sums)[:, i:]
    return arrays[0][:size], np.ascontiguousarray(arrays[1][:, :size])
