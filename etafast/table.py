"""Trips together with the ids, features and clock that a user's table gave them."""

import json
import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids
from etafast.trips import Trips, take_trips, traversals_of

Labels = NDArray[np.object_]

_FLOAT_ID = re.compile(r"(0|-?[1-9][0-9]*)\.0")


@dataclass(frozen=True)
class Clock:
    """The local clock that a table was read on. A model keeps its history's, and reads routes on it.

    Attributes:
        kind: "dated" where the entry times had dates, "serial" where those were Excel's numbers of days,
            and "elapsed" where they only counted from some midnight.
        zone: The time zone, where the user or the column's type named one.
        offsets: Without a zone, each offset from UTC that was written, in seconds, with the last instant
            that had it. The newest comes last.
    """

    kind: str = "dated"
    zone: str | None = None
    offsets: tuple[tuple[float, float], ...] = ()

    def __add__(self, other: "Clock") -> "Clock":
        """The clock of two parts of one table."""
        latest = dict(sorted(self.offsets + other.offsets))
        return replace(self, offsets=tuple(sorted(latest.items(), key=lambda pair: pair[::-1])))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Clock":
        """The inverse of `to_json`. Raises ValueError for any other text."""
        try:
            saved = json.loads(text)
            offsets = tuple((float(offset), float(instant)) for offset, instant in saved["offsets"])
            clock = cls(saved["kind"], saved["zone"], offsets)
        except (TypeError, KeyError, RecursionError, OverflowError) as error:
            raise ValueError(f"the clock is damaged: {error!r}") from None
        valid = all(abs(offset) < 86400 and math.fabs(instant) < 1e10 for offset, instant in offsets)
        if not (
            valid and clock.kind in ("dated", "serial", "elapsed") and isinstance(clock.zone, str | None)
        ):
            raise ValueError("the clock is damaged")
        return clock


@dataclass(frozen=True, eq=False)
class TripTable:
    """Trips with the ids, lengths and entry times that their table gave them. `read_trips` returns one.

    Args:
        trips: The routes, with travel times in seconds if the table has them.
        trip_ids: The label of each trip, a `str` as written. Where one id served several trips, each is
            labelled with its date too, as in "2024-03-04/17".
        segment_ids: The label of each segment number in `trips`, a `str` as written.
        lengths: Metres driven on each traversal, or None.
        entry_times: The local clock at each traversal's entry, in seconds since 1970-01-01 00:00 on that
            clock, or None. Where only a trip's departure is known, its later entries are NaN.
        router_times: The seconds that a router expects of each traversal, NaN where unknown, or None.
        road_classes: For each traversal a number into `road_class_names`, -1 where unknown, or None.
        road_class_names: The classes of road, such as "residential", or None.
        trip_times: The seconds that each trip took, where the table gives only that total, or None.
        written_trip_ids: Each trip's id without the date that `trip_ids` adds, or None if it adds none.
        clock: Which clock `entry_times` are on, or None if that is not known.
        whole_routes: Where travel times were taken from one entry to the next, each trip's last row has none
            and is left out. This is then the table with all its rows and no times, which `predict` uses.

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
    router_times: Floats | None = None
    road_classes: NDArray[np.int32] | None = None
    road_class_names: Labels | None = None
    trip_times: Floats | None = None
    written_trip_ids: Labels | None = None
    clock: Clock | None = None
    whole_routes: "TripTable | None" = None

    def __len__(self) -> int:
        return len(self.trips)


def take_table(table: TripTable, indices: Ids) -> TripTable:
    """These trips of the table, in this order. Segments keep their numbers."""
    return with_trips(table, take_trips(table.trips, indices), indices, traversals_of(table.trips, indices))


def with_trips(table: TripTable, trips: Trips, indices: Ids | slice, rows: Ids | slice) -> TripTable:
    """The table cut down to `trips`, which are its trips `indices` and hold its traversals `rows`."""
    picks = dict.fromkeys(("trip_ids", "trip_times", "written_trip_ids"), indices)
    picks |= dict.fromkeys(("lengths", "entry_times", "router_times", "road_classes"), rows)
    columns: dict[str, Any] = {name: getattr(table, name) for name in picks}
    cut = {name: column[picks[name]] for name, column in columns.items() if column is not None}
    return replace(table, trips=trips, whole_routes=None, **cut)


def plain_id(label: str) -> str:
    """An id as the reader spells it: a whole number is the same id when it was written as a float.

    >>> [plain_id(label) for label in ("12.0", "12.1", "012.0", "g.0")]
    ['12', '12.1', '012.0', 'g.0']
    """
    return label[:-2] if label.endswith(".0") and _FLOAT_ID.fullmatch(label) else label
