"""Routes as the model's kernels read them, and the checks that a table must pass to become them."""

from dataclasses import dataclass, fields
from itertools import chain
from typing import Any

import numpy as np

from etafast._arrays import Floats, Ids, Ints, offsets_of, ranges
from etafast._kernels.predictor import LONGEST_METRES
from etafast.errors import InputError
from etafast.table import TripTable

LATEST_CLOCK = 2e11  # seconds from 1970, some six thousand years


@dataclass(frozen=True)
class Routes:
    """All that a forecast may know of some routes. The arrays are contiguous, and ours.

    Attributes:
        offsets: Where each route starts.
        departures: Its first entry time, or NaN.
        segments: The model's number for each traversal's segment, or -1.
        lengths, router_times: Its metres and the seconds that a router expects, or None.
        classes: The model's number for its class of road, or -1; or None.
    """

    offsets: Ints
    departures: Floats
    segments: Ids
    lengths: Floats | None = None
    router_times: Floats | None = None
    classes: Ids | None = None

    def __len__(self) -> int:
        return len(self.departures)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    def rows_of(self, indices: Ints) -> Ints:
        """The traversals of these routes."""
        return ranges(self.offsets[indices], self.sizes[indices])

    def take(self, indices: Ints) -> "Routes":
        rows = self.rows_of(indices)
        columns: Any = (None if column is None else column[rows] for column in self._columns())
        return Routes(offsets_of(self.sizes[indices]), self.departures[indices], *columns)

    def sums(self, values: Any) -> Floats:
        """Each route's total of a value for each traversal."""
        totals, driven = np.zeros(len(self)), self.sizes > 0
        totals[driven] = np.add.reduceat(values, self.offsets[:-1][driven], dtype=float)
        return totals

    @classmethod
    def joined(cls, parts: list["Routes"]) -> "Routes":
        columns: Any = (
            None if column[0] is None else np.concatenate(column)
            for column in zip(*(part._columns() for part in parts), strict=True)
        )
        offsets = offsets_of(np.concatenate([part.sizes for part in parts]))
        return cls(offsets, np.concatenate([part.departures for part in parts]), *columns)

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[2:]]


def departures_of(table: TripTable) -> Floats:
    """Each trip's first entry time, or NaN."""
    departures = np.full(len(table), np.nan)
    if table.entry_times is not None:
        driven = np.diff(table.trips.offsets) > 0
        departures[driven] = table.entry_times[table.trips.offsets[:-1][driven]]
    return departures


def check_table(table: TripTable) -> None:
    """Refuses values that no trip can have. A `TripTable` may have been put together by hand."""
    trips, rows = table.trips, len(table.trips.segments)
    sizes = {"trip_ids": len(trips), "segment_ids": trips.n_segments}
    sizes |= dict.fromkeys(("lengths", "entry_times", "router_times", "road_classes"), rows)
    for name, size in sizes.items():
        values = getattr(table, name)
        if values is not None and np.shape(values) != (size,):
            raise InputError(f"the table's {name} has shape {np.shape(values)}, not ({size},)")
    if trips.offsets[0] != 0 or trips.offsets[-1] != rows or (np.diff(trips.offsets) < 0).any():
        raise InputError("the table's offsets have changed since its trips were made")
    names = () if table.road_class_names is None else table.road_class_names
    for kind in set(map(type, chain(table.trip_ids, table.segment_ids, names))):
        if not issubclass(kind, str):
            raise InputError(f"the table's ids must be strings, not {kind.__name__}")
    if (classes := table.road_classes) is not None and not ((classes >= -1) & (classes < len(names))).all():
        raise InputError("the table's road_classes must be -1 or numbers into its road_class_names")
    for name, values, limit in (
        ("travel time", trips.times, np.inf),
        ("length", table.lengths, LONGEST_METRES),
    ):
        if values is not None and not (possible := (values >= 0) & (values <= limit)).all():
            row = int(np.argmin(possible))
            trip = table.trip_ids[np.searchsorted(trips.offsets, row, side="right") - 1]
            raise InputError(f"trip {trip} has a {name} of {values[row]:g}, which is not possible")
    if (distant := np.abs(departures_of(table)) > LATEST_CLOCK).any():
        raise InputError(f"trip {table.trip_ids[np.argmax(distant)]} departs thousands of years from now")
