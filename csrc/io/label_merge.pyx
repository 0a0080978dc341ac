"""The union of two sorted lists of labels, and steps on the labels' numbers that NumPy is slow at."""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t
from libc.string cimport memcmp, memcpy

cdef struct cursor:
    const int64_t* keys
    const int64_t* offsets
    const uint8_t* text
    int32_t* places
    int64_t at, count


cdef cursor opened(const int64_t[::1] keys, const int64_t[::1] offsets, const uint8_t[::1] text,
                   int32_t[::1] places) except *:
    return cursor(&keys[0], &offsets[0], &text[0], &places[0], 0, keys.shape[0])


cdef inline int64_t size_at(const cursor* side) noexcept nogil:
    return side.offsets[side.at + 1] - side.offsets[side.at]


cdef inline int64_t compare(const cursor* left, const cursor* right) noexcept nogil:
    """Below zero if the left label comes first. A list that has ended comes last."""
    if left.at == left.count or right.at == right.count:
        return 1 if left.at == left.count else -1
    if left.keys[left.at] != right.keys[right.at]:
        return 1 if left.keys[left.at] > right.keys[right.at] else -1
    cdef int order = memcmp(left.text + left.offsets[left.at], right.text + right.offsets[right.at],
                            min(size_at(left), size_at(right)))
    return order if order else size_at(left) - size_at(right)


def merge_labels(left, right):
    """The union's offsets and bytes, and the place in it of each label of either side.

    A side is the sort keys, offsets and bytes of at least one label, in order of key and then of bytes.
    """
    places = np.empty(len(left[0]), np.int32), np.empty(len(right[0]), np.int32)
    cdef cursor a = opened(left[0], left[1], left[2], places[0]), b = opened(right[0], right[1], right[2], places[1])
    cdef int64_t[::1] offsets = np.zeros(a.count + b.count + 1, np.int64)
    cdef uint8_t[::1] text = np.empty(len(left[2]) + len(right[2]), np.uint8)
    cdef int64_t count = 0, order
    cdef cursor* first
    with nogil:
        while a.at < a.count or b.at < b.count:
            if count == INT32_MAX:
                raise MemoryError("there are more ids than 32 bits can number")
            order = compare(&a, &b)
            first = &a if order <= 0 else &b
            memcpy(&text[0] + offsets[count], first.text + first.offsets[first.at], size_at(first))
            offsets[count + 1] = offsets[count] + size_at(first)
            first.places[first.at] = <int32_t>count
            first.at += 1
            if order == 0:
                b.places[b.at] = <int32_t>count
                b.at += 1
            count += 1
    return np.array(offsets[: count + 1]), np.array(text[: offsets[count]]), places[0], places[1]


def renumbered(const int32_t[::1] codes, const int32_t[::1] ranks):
    """`ranks[codes]`, for codes that are known to be in range. NumPy would first widen them."""
    cdef int64_t i
    result = np.empty(codes.shape[0], np.int32)
    cdef int32_t[::1] out = result
    with nogil:
        for i in range(codes.shape[0]):
            out[i] = ranks[codes[i]]
    return result


def add_visits(const int32_t[::1] codes, int64_t[::1] counts):
    """Adds one to the count of each code. The codes are known to be in range."""
    cdef int64_t i
    with nogil:
        for i in range(codes.shape[0]):
            counts[codes[i]] += 1
