"""The trips that use each segment."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from etafast._arrays import Ids, Ints, offsets_of, whole_numbers
from etafast.trips import Trips


class TripIndex:
    """Answers questions about the trips on a few segments at a time."""

    def __init__(self, trips: Trips) -> None:
        ones = np.ones(len(trips.segments), np.int64)
        shape = (len(trips), trips.n_segments + 1)
        self._visits = sparse.csr_array((ones, trips.segments, trips.offsets), shape).tocsc()
        self._visits.sum_duplicates()

    def pair_counts(self, route: ArrayLike) -> Ints:
        """AᵀA on the route's segments, dense."""
        columns = self._columns(whole_numbers(route, "route"))
        return (columns.T @ columns).toarray()

    def count(self, segments: ArrayLike) -> int:
        """The number of trips that use all these segments."""
        return len(self._trips_with(whole_numbers(segments, "segments")))

    def _columns(self, segments: Ids) -> sparse.csc_array:
        return self._visits[:, np.minimum(np.asarray(segments, np.int64), self._visits.shape[1] - 1)]

    def _trips_with(self, segments: Ids) -> Ints:
        """The trips that use all these segments, in rising order."""
        used = np.bincount(self._columns(segments).indices, minlength=self._visits.shape[0])
        return np.flatnonzero(used == len(segments))

    def _block_pair_counts(self, blocks: Sequence[Ids]) -> Ints:
        """For each two blocks, the number of trips that use every segment of both."""
        members = [self._trips_with(block) for block in blocks]
        trips = np.concatenate([np.empty(0, np.int64), *members])
        covers = sparse.csr_array(
            (np.ones(len(trips), np.int64), trips, offsets_of([len(m) for m in members])),
            (len(blocks), self._visits.shape[0]),
        )
        return (covers @ covers.T).toarray()
