"""The counts that a history keeps for its query routes. csrc/grid/grid_tally.h fills them."""

from collections.abc import Sequence

import numpy as np

from etafast._arrays import Ints, offsets_of
from etafast.sampling import Ends, lengths_between


class QueryTally:
    """Empty tallies for these routes, and for their neighbourhoods at each radius in turn."""

    def __init__(self, p: int, ends: Ends, radii: Sequence[int]) -> None:
        self._lengths = lengths_between(ends)
        self._places = offsets_of(self._lengths**2)
        self.pairs = np.zeros(self._places[-1], np.int64)
        self._list_legs(p, ends.astype(np.int64))

        radius = np.repeat(np.array(radii, np.int64), len(ends))
        places = offsets_of(_leg_entries(radius))
        self.neighborhoods = np.column_stack([np.tile(ends[:, :4], (len(radii), 1)), radius, places[:-1]])
        self.neighbor_legs = np.zeros(places[-1], np.int64)
        self.neighbor_counts = np.zeros((len(radius), p + 1), np.int64)
        self.neighbor_sums = np.zeros((len(radius), p + 1))

    def _list_legs(self, p: int, ends: Ints) -> None:
        """Both legs of every route as rows of QueryLeg, sorted by road. A straight route has an empty one."""
        query, axis = np.arange(len(ends)), ends[:, 4]
        start, first_road = ends[query, 1 - axis], ends[query, axis]
        second_road, end = ends[query, 3 - axis], ends[query, 2 + axis]
        self._turns = np.abs(second_road - start)
        shared = self._lengths, self._places[:-1]
        first = [axis * (p + 1) + first_road, start, second_road, 0 * query, *shared, query + len(ends)]
        second = [(1 - axis) * (p + 1) + second_road, first_road, end, self._turns, *shared, query]
        legs = np.concatenate([np.column_stack(first), np.column_stack(second)])
        by_road = np.argsort(legs[:, 0], kind="stable")
        self.legs = legs[by_road]
        straight = np.tile((start == second_road) | (first_road == end), 2)[by_road]
        self.legs[:, -1] = np.where(straight, -1, np.argsort(by_road)[self.legs[:, -1]])
        self.legs_of_road = offsets_of(np.bincount(legs[:, 0], minlength=2 * (p + 1)))

    def pair_counts(self, query: int) -> Ints:
        """N_st on a query route: the trips whose overlap starts by s and ends at t or later."""
        length, turn = self._lengths[query], self._turns[query]
        overlaps = self.pairs[self._places[query] : self._places[query + 1]].reshape(length, length)
        counts = np.zeros_like(overlaps)
        first, second = slice(0, turn), slice(turn, length)
        for block in (first, first), (first, second), (second, second):
            counts[block] = overlaps[block].cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.triu(counts) + np.triu(counts, 1).T


def _leg_entries(radius: Ints) -> Ints:
    return 24 * (2 * radius + 1) ** 2


def bytes_per_query(p: int, radii: Sequence[int]) -> int:
    """An upper estimate of what a route's tallies take on average."""
    return 8 * (2 * p * p + int(_leg_entries(np.array(radii)).sum()) + 2 * len(radii) * (p + 1))
