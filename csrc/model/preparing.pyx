"""Two loops that prepare a history for the regression: pairing up roads, and mending coarse times."""

import numpy as np

from libc.stdint cimport uint8_t

from common.scalars cimport offset_t, segment_t


def match(const segment_t[::1] first, const segment_t[::1] second, segment_t n):
    """Takes these pairs in order, skipping any with a member already taken. Gives each item's leader."""
    cdef segment_t[::1] leaders = np.arange(n, dtype=np.int32)
    cdef uint8_t[::1] taken = np.zeros(n, np.uint8)
    cdef offset_t i
    for i in range(len(first)):
        if not taken[first[i]] and not taken[second[i]]:
            taken[first[i]] = taken[second[i]] = 1
            leaders[second[i]] = first[i]
    return np.asarray(leaders)


def nearest_anchors(const offset_t[::1] offsets, const uint8_t[::1] anchors, const double[::1] lengths):
    """For each traversal, the nearest one of its trip that is an anchor; or the trip's first, if none is."""
    cdef offset_t[::1] nearest = np.empty(len(anchors), np.int64)
    cdef offset_t k, i, j, previous, start, end
    cdef double gap, passed
    for k in range(len(offsets) - 1):
        start, end, previous, gap = offsets[k], offsets[k + 1], -1, 0
        for i in range(start, end):
            if not anchors[i]:
                nearest[i], gap = (start if previous < 0 else previous), gap + lengths[i]
                continue
            # The traversals in the far half of the gap are nearer to this anchor than to the one before.
            j, passed = i - 1, 0
            while j >= start and j > previous and (previous < 0 or passed + lengths[j] / 2 < gap / 2):
                nearest[j], passed, j = i, passed + lengths[j], j - 1
            nearest[i], previous, gap = i, i, 0
    return np.asarray(nearest)
