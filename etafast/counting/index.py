"""The trips that use each segment."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Ids, Ints, whole_numbers
from etafast._kernels.index_queries import covering_trips, overlaps, spans_on
from etafast._memory import require_memory
from etafast.counting.runs import index_runs, learn_chains
from etafast.errors import InputError
from etafast.trips import Trips, checked_trips, id_limit


class TripIndex:
    """An index from segments to the trips that use them, which counts pairs for one route at a time.

    Use it where the whole matrix of `pair_counts` would be too large. It can be pickled, and later changes
    to the trips' arrays do not reach it.

    Args:
        trips: The trips. If their `n_segments` was given, a larger id in a question is an error. If it
            was inferred, such an id is a segment that no trip uses.

    >>> index = TripIndex(Trips.from_routes([[0, 1, 2], [1, 2], [2, 3]]))
    >>> index.pair_counts([1, 2, 3]).tolist()
    [[2, 2, 0], [2, 3, 1], [0, 1, 1]]
    >>> index.count([2, 1])
    2
    """

    def __init__(self, trips: Trips) -> None:
        checked_trips(trips)
        self._n_trips, self._n_segments = len(trips), trips.n_segments
        self._id_limit = id_limit(trips)
        self._index = index_runs(trips, learn_chains(trips), range(len(trips.segments)))

    def __repr__(self) -> str:
        return f"TripIndex({self._n_trips} trips, {self._n_segments} segments)"

    def pair_counts(self, route: ArrayLike) -> Ints:
        """Counts how often each two of a route's segments are driven on the same trip.

        Args:
            route: Segment ids, in any order. They need not join up, and may repeat.

        Returns:
            The rows and columns of `pair_counts(trips)` for these ids, in their order, as a dense array.

        >>> TripIndex(Trips.from_routes([[0, 1], [1]])).pair_counts([1, 0]).tolist()
        [[2, 1], [1, 1]]
        """
        ids = self._checked(route, "route")
        require_memory(16 * len(ids) ** 2, f"the pair matrix of a route of {len(ids):,} segments")
        known = ids < self._n_segments
        codes, places = np.unique(self._index.chains.encode(ids[known]), return_inverse=True)
        # One item more than the codes gives the unknown segments a row of zeros.
        table = overlaps(spans_on(self._index, codes), self._n_trips, len(codes) + 1)
        items = np.full(len(ids), len(codes))
        items[known] = places
        return table[items].take(items, axis=1)

    def count(self, segments: ArrayLike) -> int:
        """Counts the trips that use every one of some segments.

        Args:
            segments: Segment ids, as a sequence or a set. A trip may drive them in any order.

        Returns:
            The number of such trips. Each counts once, however often it comes back.

        >>> TripIndex(Trips.from_routes([[0, 1, 0], [1]])).count({0, 1})
        1
        """
        ids = self._checked(segments, "segments")
        return len(trips_using(self, ids)) if len(ids) else self._n_trips

    def _checked(self, segments: ArrayLike, name: str) -> Ints:
        listed = list(segments) if isinstance(segments, set | frozenset) else segments
        ids = whole_numbers(listed, name).astype(np.int64)
        bad = ids.view(np.uint64) >= self._id_limit
        if bad.any():
            place = int(np.argmax(bad))
            raise InputError(
                f"{name}[{place}] is {ids[place]}, out of range: "
                f"ids must be at least 0 and below {self._id_limit}"
            )
        return ids


def trips_using(index: TripIndex, segments: Ids) -> Ints:
    """The trips that use all these segments, in rising order."""
    ids = np.array(segments, np.int64)
    if len(ids) == 0:
        return np.arange(index._n_trips)
    if ids.view(np.uint64).max() >= index._n_segments:
        return np.empty(0, np.int64)
    return covering_trips(index._index, np.unique(index._index.chains.encode(ids)))


def block_pair_counts(index: TripIndex, blocks: Sequence[Ids]) -> Ints:
    """For each two blocks, the number of trips that use every segment of both."""
    members = [trips_using(index, block) for block in blocks]
    items = np.repeat(np.arange(len(blocks)), np.array([len(trips) for trips in members], np.int64))
    spans = np.column_stack([np.concatenate([items[:0], *members]), items, items + 1])
    return overlaps(spans, index._n_trips, len(blocks)).copy()
