"""Trips together with the labels and features that a user's table gave them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids
from etafast.trips import Trips, take_trips, traversals_of

Labels = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class TripTable:
    """Trips with the ids, lengths and entry times that their table gave them. `read_trips` returns one.

    Args:
        trips: The routes, with travel times in seconds if the table has them.
        trip_ids: The label of each trip, a `str` as written.
        segment_ids: The label of each segment number in `trips`, a `str` as written.
        lengths: Metres driven on each traversal, or None.
        entry_times: The local clock at each traversal's entry, in seconds since 1970-01-01 00:00 on that
            clock, or None. In a table of routes only each trip's first is known and the rest are NaN.

    >>> import etafast as ef
    >>> table = ef.read_trips({"trip": ["a", "a"], "segment": ["x", "y"], "length_km": [0.2, 1.5]})
    >>> len(table), table.segment_ids[table.trips[0]].tolist(), table.lengths.tolist()
    (1, ['x', 'y'], [200.0, 1500.0])
    """

    trips: Trips
    trip_ids: Labels
    segment_ids: Labels
    lengths: Floats | None = None
    entry_times: Floats | None = None

    def __len__(self) -> int:
        return len(self.trips)


def take_table(table: TripTable, indices: Ids) -> TripTable:
    """These trips of the table, in this order. Segments keep their numbers."""
    rows = traversals_of(table.trips, indices)
    return TripTable(
        take_trips(table.trips, indices),
        table.trip_ids[indices],
        table.segment_ids,
        None if table.lengths is None else table.lengths[rows],
        None if table.entry_times is None else table.entry_times[rows],
    )
