"""Journeys from A to B: those in a user's table, and those that a model's history made."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.zones import local_times
from etafast.io.diagnostics import warn
from etafast.maps.columns import CLOCK_UNIT, ID, LAT, LON, Batch, Table, open_table
from etafast.maps.road_map import RoadMap
from etafast.table import Clock, Labels, TripTable

_FROM, _TO = (
    "(from|origin|orig|o|start|source|src|pickup|a)",
    "(to|destination|dest|d|end|target|dst|dropoff|b)",
)
_ENDS = ("from_lat", "from_lon", "to_lat", "to_lon")
PATTERNS = {
    "trip": (f"(trip|journey|ride){ID}", f"(order|request|route|query|od){ID}|id"),
    **{
        f"{role}_{name}": (f"{end}{axis}|{axis}({end}|{number})", f"{end}{letter}|{letter}{number}")
        for role, end, number in (("from", _FROM, 1), ("to", _TO, 2))
        for name, axis, letter in (("lat", LAT, "y"), ("lon", LON, "x"))
    },
    "departure": (
        f"(departure|depart|departs|dep|start|started|pickup|leave)(time|timestamp|datetime|ts|at)?{CLOCK_UNIT}",
        f"(timestamp|datetime|time|ts|entrytime){CLOCK_UNIT}|when",
    ),
    "date": ("(departure|start|trip)?date|day",),
}


@dataclass(frozen=True)
class Journeys:
    """A row for each journey.

    Attributes:
        ends: The latitude and longitude of the origin, then of the destination. NaN where they are not known.
        departures: Seconds since 1970 on the model's clock, or NaN.
    """

    ids: Labels
    ends: Floats
    departures: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Journeys":
        return Journeys(self.ids[rows], self.ends[rows], self.departures[rows])


def read_journeys(source: Any, roads: RoadMap, clock: Clock | None, keywords: dict[str, Any]) -> Journeys:
    """Reads a table onto the clock of a model's history. With no ids, rows are numbered from 1."""
    ids: list[str] = []
    parts = [np.empty((0, len(_ENDS) + 3))]
    with open_table(source, PATTERNS, keywords) as table:
        table.require(*_ENDS)
        for batch in table.batches():
            labels, columns = _rows(batch)
            good = batch.settle()
            ids += labels.filter(to_arrow(good)).to_pylist()
            parts.append(columns[good])
    rows = np.concatenate(parts)
    ends, (day_first, month_first, offsets) = rows[:, :4], rows[:, 4:].T
    _check_position(table, ends, roads)
    written = month_first if table.diagnostics.month_first() else day_first
    departures = local_times(written, offsets.astype(np.float32), table.options.timezone, clock)
    if clock and clock.kind == "elapsed":
        departures = departures % 86400 if table.dated else departures
    elif not table.dated:
        raise table.error(
            f"the column {table.name('departure')!r} has no dates; write them like '2024-03-15 08:30'"
        )
    elif (offsets == 0).any() and not (table.options.timezone or (clock and (clock.zone or clock.offsets))):
        warn("the departures are in UTC and the history names no zone; `timezone` moves them to local time")
    names = ids if "trip" in table.columns else [str(k + 1) for k in range(len(ids))]
    return Journeys(np.array(names, object), ends, departures)


def _rows(batch: Batch) -> tuple[pa.Array, Floats]:
    """The ids, and columns of the four coordinates, both readings of the departure, and its offset."""
    size = len(batch.places)
    columns = [batch.numbers(role) for role in _ENDS]
    for role, values in zip(_ENDS, columns, strict=True):
        # An empty cell or a number out of range costs the row its ETA, and does not stop the other rows.
        batch.fault(role, np.isnan(values) & ~batch.missing(role), "is not a number of degrees")
    if "departure" in batch.cells and size:
        stamps = batch.stamps("departure", np.zeros(size, bool), optional=True)
        columns += [stamps.clocks, stamps.swapped, stamps.offsets.astype(float)]
    else:
        columns += [np.full(size, np.nan)] * 3
    return batch.ids("trip") if "trip" in batch.cells else texts([""] * size), np.column_stack(columns)


def _check_position(table: Table, ends: Floats, roads: RoadMap) -> None:
    lats, lons = ends.reshape(-1, 2).T
    if roads.covers(lons, lats).sum() > 2 * max(roads.covers(lats, lons).sum(), len(ends) / 2):
        cure = ", ".join(f"`{role}_column={table.name(_ENDS[k ^ 1])!r}`" for k, role in enumerate(_ENDS))
        raise InputError(
            f"{table.source.name}: latitude and longitude are swapped, as the points lie on the map only "
            f"the other way round; pass {cure}"
        )


def journeys_of(trips: TripTable, roads: RoadMap) -> Journeys:
    """Where and when each trip started and ended, as its first and last traversal show."""
    assert trips.lengths is not None
    firsts, lasts = trips.trips.offsets[:-1], trips.trips.offsets[1:] - 1
    edges = roads.first_edges(texts(trips.segment_ids))[trips.trips.segments]
    # A trip drives the end of its first segment, and the start of its last.
    origins = roads.points_along(edges[firsts], -trips.lengths[firsts])
    destinations = roads.points_along(edges[lasts], trips.lengths[lasts])
    ends = np.where((firsts < lasts)[:, None], np.hstack([origins, destinations]), np.nan)
    departures = np.full(len(trips), np.nan) if trips.entry_times is None else trips.entry_times[firsts]
    return Journeys(np.arange(len(trips)).astype(str).astype(object), ends, departures)
