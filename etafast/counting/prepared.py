"""Trips whose runs are found once, for several kernels to share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Ids, finite_numbers, read_only
from etafast._kernels import runs as kernels
from etafast._runtime import thread_count, vector_level
from etafast.counting.runs import (
    Forest,
    RunSource,
    StoredRuns,
    cast_votes,
    learn_chains,
    learn_forest,
    plain_runs,
)
from etafast.trips import Trips, check_unchanged, checked_trips, copy_offsets, id_limit


class PreparedTrips(Trips):
    """A copy of some trips, with the set-up done that the counting routines otherwise repeat in every call.

    Pass it wherever a Trips goes, and the results are the same. It shares no array with the trips it was made
    from, so those may change afterwards. On road networks it holds the ids in about a sixth of their memory,
    and writes them out in full, as int32, only when `segments` is first read. `TripIndex` and
    `covariance_sums` gain the most from it, and `pair_counts` hardly anything.

    Args:
        trips: The trips to copy.

    >>> from etafast import pair_counts, segment_counts
    >>> prepared = PreparedTrips(Trips.from_routes([[0, 1, 2], [1, 2]]))
    >>> segment_counts(prepared).tolist(), int(pair_counts(prepared, max_lag=1)[1, 2])
    ([1, 2, 2], 2)
    """

    def __init__(self, trips: Trips) -> None:
        checked_trips(trips)
        self._segments, self._n_segments, self._id_limit = trips.segments, trips.n_segments, id_limit(trips)
        self._offsets = read_only(copy_offsets(trips))
        self._times = None if trips.times is None else read_only(finite_numbers(trips.times.copy(), "times"))
        self._n_traversals = len(trips.segments)
        self._stored: StoredRuns | None = None
        ballots = cast_votes(self)
        self._chains, self._forest = learn_chains(self, ballots), learn_forest(self, ballots)
        if self._chains.codes is None:
            self._segments = read_only(trips.segments.copy())
            check_unchanged(self)
            self._segments = read_only(self._segments.astype(np.int32, copy=False))
            return
        runs = runs_of(self)
        first_trips = runs.cut(max(runs.n_traversals // (4 * thread_count()), 2**18))
        self._stored = StoredRuns(*kernels.store_runs(runs, first_trips, thread_count(), vector_level()))
        self._segments = np.empty(0, np.int32)

    @classmethod
    def _of_arrays(cls, offsets: ArrayLike, ids: ArrayLike, times: ArrayLike | None, n: int | None) -> Trips:
        return cls(Trips(offsets, ids, times, n))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle forgets that an array was read-only.
        for name, value in state.items():
            setattr(self, name, read_only(value) if isinstance(value, np.ndarray) else value)

    @property
    def segments(self) -> Ids:
        """The segment id of each traversal, trip after trip. Read-only."""
        if self._stored is not None and len(self._segments) == 0:
            self._segments = read_only(kernels.stored_ids(runs_of(self), thread_count()))
        return self._segments


def runs_of(trips: Trips) -> RunSource:
    """The trips' runs, along chains that are learned now unless the trips are prepared."""
    if not isinstance(trips, PreparedTrips):
        return RunSource(trips, len(trips.segments), learn_chains(trips, cast_votes(trips)))
    return RunSource(trips, trips._n_traversals, trips._chains, trips._stored)


def legs_of(trips: Trips) -> tuple[RunSource, Forest | None]:
    """Where to read the trips' ids, and a forest that is learned now unless the trips are prepared."""
    if not isinstance(trips, PreparedTrips):
        return plain_runs(trips), learn_forest(trips, cast_votes(trips))
    return runs_of(trips), trips._forest
