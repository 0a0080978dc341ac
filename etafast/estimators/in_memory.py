"""A history whose trips are held, with the look-ups that estimators make in it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast.counting import TripIndex, segment_counts
from etafast.counting.index import trips_using
from etafast.estimators.revisits import merge_revisits
from etafast.trips import Trips


class InMemoryHistory:
    """Counts trips, not visits. Each look-up table is built when first needed."""

    def __init__(self, trips: Trips) -> None:
        self.merged = merge_revisits(trips)
        self.trips = self.merged.trips

    @cached_property
    def index(self) -> TripIndex:
        return TripIndex(self.trips)

    @cached_property
    def counts(self) -> Ints:
        return segment_counts(self.trips)

    @cached_property
    def mean_times(self) -> Floats:
        """Each segment's mean time, or 0 where it was never seen."""
        sums = np.bincount(self.trips.segments, self.trips.times, self.trips.n_segments)
        return sums / np.maximum(self.counts, 1)

    @cached_property
    def _by_segment(self) -> sparse.csc_array:
        """Trips × segments, holding each traversal's place."""
        trips = self.trips
        places = np.arange(len(trips.segments))
        return sparse.csr_array(
            (places, trips.segments, trips.offsets), (len(trips), trips.n_segments)
        ).tocsc()

    def pair_counts(self, route: Ids) -> Ints:
        return self.index.pair_counts(route)

    def traversals(self, block: Ids) -> Ints:
        """Where each of the block's segments (rows) is driven by the trips that use them all (columns)."""
        covering, table = trips_using(self.index, block), self._by_segment
        places = np.empty((len(block), len(covering)), np.int64)
        for row, segment in zip(places, block, strict=True):
            start, end = table.indptr[segment : segment + 2]
            row[:] = table.data[start + np.searchsorted(table.indices[start:end], covering)]
        return places
