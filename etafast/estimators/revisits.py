"""The one way in which estimators treat a segment that a trip drives more than once.

A trip has one error for each segment, which its visits share. So the visits make one observation, their
mean time, and each takes an equal part of its weight. A query's target counts every visit.
"""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ids, Ints, offsets_of
from etafast._kernels.revisits import steps_back
from etafast._runtime import thread_count
from etafast.trips import Trips


@dataclass(frozen=True)
class Merged:
    """Trips with each segment once, in order of first visit.

    Attributes:
        trips: The merged trips, with mean times.
        visits: How many traversals each merged one stands for.
        merged_into: The merged traversal of each given one; None where no trip has a revisit.
    """

    trips: Trips
    visits: Floats
    merged_into: Ints | None

    def route(self, k: int) -> tuple[Ids, Floats]:
        """Trip k's segments, and its visits to each."""
        return self.trips[k], self.visits[self.trips.offsets[k] : self.trips.offsets[k + 1]]

    def spread(self, weights: Floats) -> Floats:
        """Weights on merged traversals, as weights on the given ones."""
        return weights if self.merged_into is None else (weights / self.visits)[self.merged_into]


def merge_revisits(trips: Trips) -> Merged:
    """`trips` comes from `own_copy`."""
    back = steps_back(trips, thread_count())
    if back is None:
        return Merged(trips, np.broadcast_to(1.0, len(trips.segments)), None)
    first = back == 0
    firsts_before = offsets_of(first)
    merged_into = firsts_before[np.arange(len(back)) - back]
    visits = np.bincount(merged_into).astype(float)
    times = None if trips.times is None else np.bincount(merged_into, trips.times) / visits
    merged = Trips(firsts_before[trips.offsets], trips.segments[first], times, trips.n_segments)
    return Merged(merged, visits, merged_into)
