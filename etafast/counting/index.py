"""The trips that use each segment."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Ids, Ints, whole_numbers
from etafast._kernels.trip_index import ENTRY_TRIP_SHIFT, SPARE_ENTRIES, Question
from etafast._memory import require_memory
from etafast._runtime import thread_count, vector_level
from etafast.counting.prepared import runs_of
from etafast.counting.runs import Chains, RunIndex, index_runs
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
        self._index = index_runs(runs_of(trips))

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
        return Question(self._index, self._n_segments, ids).pair_counts(thread_count(), vector_level())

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
    return Question(index._index, index._n_segments, ids).covering_trips()


def block_pair_counts(index: TripIndex, blocks: Sequence[Ids]) -> Ints:
    """For each two blocks, the number of trips that use every segment of both."""
    # This is the pair matrix of another index, whose segments are the blocks.
    members, first_trips = [trips_using(index, block) for block in blocks], index._index.first_trips
    cuts = np.array([np.searchsorted(trips, first_trips) for trips in members], np.int64)
    cuts = cuts.reshape(len(blocks), len(first_trips))
    entries = [
        (trips[cut[shard] : cut[shard + 1]] - first).astype(np.uint32) << ENTRY_TRIP_SHIFT
        for shard, first in enumerate(first_trips[:-1])
        for trips, cut in zip(members, cuts, strict=True)
    ]
    directory = np.zeros((len(first_trips) - 1, len(blocks) + 1), np.uint32)
    directory[:, 1:] = np.diff(cuts).T.cumsum(axis=1)
    padded = np.concatenate([*entries, np.zeros(SPARE_ENTRIES, np.uint32)])
    by_block = RunIndex(Chains(len(blocks)), first_trips, cuts.sum(axis=0)[:-1], directory, padded)
    return Question(by_block, len(blocks), np.arange(len(blocks))).pair_counts(thread_count(), vector_level())
