"""Sums by a 64-bit key."""

import numpy as np

from libc.math cimport rint
from libc.stdint cimport int64_t, uint64_t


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


def merge_keys(const int64_t[::1] left, const int64_t[::1] right):
    """The union of two rising arrays of keys, and the place in it of each of their entries."""
    cdef int64_t n = left.shape[0], m = right.shape[0], i = 0, j = 0, count = 0
    cdef bint takes_left, takes_right
    arrays = np.empty(n + m, np.int64), np.empty(n + 1, np.int64), np.empty(m + 1, np.int64)
    cdef int64_t[::1] union = arrays[0], left_places = arrays[1], right_places = arrays[2]
    with nogil:
        while i < n or j < m:
            takes_left = j == m or (i < n and left[i] <= right[j])
            takes_right = i == n or (j < m and right[j] <= left[i])
            union[count] = left[i] if takes_left else right[j]
            left_places[i] = right_places[j] = count
            i, j, count = i + takes_left, j + takes_right, count + 1
    return arrays[0][:count].copy(), arrays[1][:n], arrays[2][:m]
