"""Reads and checks all the fixes into a temporary file, and gives them back a few whole traces at a time.

So a bad row is found before any matching starts, and rows may come in any order. Where each trace's rows are
together, memory holds only the ids and the longest trace.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, offsets_of
from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.arrow_types import blank
from etafast.io.columns.labels import Numbering
from etafast.io.diagnostics import shown, warn
from etafast.io.formats.source import FILE_SHIFT
from etafast.maps.columns import CLOCK_UNIT, ID, LAT, LON, Batch, Table, open_table
from etafast.maps.geometry import changes
from etafast.maps.matching.cleaning import Fixes
from etafast.maps.matching.polylines import spread
from etafast.maps.road_map import RoadMap

_GPS = "(gps|gnss|position|pos|location|loc|fix|point|vehicle|device)?"
_VEHICLE = f"(vehicle|veh|device|unit|car|taxi|cab|bus|truck|probe|tracker|asset){ID}|imei|vin|plate|gpxtrack"
PATTERNS = {
    "trip": (
        f"(trip|journey|ride|trajectory|traj|trace|track){ID}",
        _VEHICLE,
        f"(run|drive|tour|session|order|activity|driver|user){ID}",
        "id",
    ),
    "vehicle": (f"vehicle{ID}|gpxtrack",),
    "lat": (_GPS + LAT, "y"),
    "lon": (_GPS + LON, "x"),
    "polyline": (
        "(encoded)?polyline[56]?",
        "(the)?geom(etry)?|wkt|linestring|coord(inate)?s|points|path|shape",
    ),
    "timestamp": (
        f"(gps|gnss|fix|position|location)(time|timestamp|datetime){CLOCK_UNIT}",
        f"(utc|local|unix|epoch)?(timestamps?|datetime|dateandtime){CLOCK_UNIT}",
        f"(utc|local|unix|epoch)?(times?|ts|t){CLOCK_UNIT}|epoch|unix|utc|(recorded|captured|measured|logged)(at|time)",
        f"(start|started|departure)(time|timestamp|at)?{CLOCK_UNIT}|createdat",
        "date",
    ),
    "date": ("(gps|fix|utc|local)?date|day",),
}
# The taxi traces of the ECML/PKDD 2015 challenge have this column, and a fix every 15 s, which no cell says.
_PORTO_COLUMN, _PORTO_INTERVAL = "ORIGIN_STAND", 15.0

_RECORD = np.dtype(
    [("trace", "i4"), ("offset", "f4"), ("clock", "f8"), ("swapped", "f8"), ("lat", "f8"), ("lon", "f8")]
)
# Parts a trace's id from its vehicle's, in the key that tells traces apart.
_SEPARATOR = "\x1f"


class Traces:
    """The fixes of a table, held in `spool`, a temporary file.

    Attributes:
        name: The table's, for messages.
        sizes: The number of fixes in each trace. Traces are numbered as they first appear.
        ids: The label of each trace.
        empty: How many polylines had no fix.
        unlocated: How many rows had no position, as when a receiver loses the satellites.
        clock: The Arrow type in which to give times back.
    """

    def __init__(
        self, source: Any, roads: RoadMap, spool: IO[bytes], interval: float | None, keywords: dict[str, Any]
    ) -> None:
        self._roads, self._spool, self._keys = roads, spool, Numbering()
        self.sizes, self.unlocated = np.zeros(0, np.int64), 0
        self._grouped, self._inside, self._inside_if_swapped = True, 0, 0
        self._offsets: set[float | None] = set()
        with open_table(source, PATTERNS, keywords) as table:
            self.name = table.source.name
            interval = _choose_shape(table, interval)
            for batch in table.batches():
                if "lat" in batch.cells and (lost := batch.missing("lat") & batch.missing("lon")).any():
                    self.unlocated += int(lost.sum())
                    batch.take(np.flatnonzero(~lost))
                if len(batch.places):
                    self._add(batch, interval)
                else:
                    batch.settle()
            if not self.sizes.any() and not table.diagnostics.skipped:
                raise InputError(f"{self.name}: the table is empty: it has no fixes with a position")
        self.empty, self._month_first = table.empty_traces, table.diagnostics.month_first()
        self._check_position(table)
        self.clock = self._clock(table)
        self.ids = _labels(self._keys.array())

    def _add(self, batch: Batch, interval: float | None) -> None:
        later: Floats | float = 0.0
        if "polyline" in batch.cells:
            lats, lons, later = spread(batch, self._roads, interval)
            batch.fault(
                "polyline",
                ~((np.abs(lats) <= 90) & (np.abs(lons) <= 180)),
                "has a point that is not in degrees",
            )
        else:
            lats, lons = batch.numbers("lat"), batch.numbers("lon")
            batch.fault("lon", ~(np.abs(lons) <= 180), "is not a longitude in degrees, from -180 to 180")
            # A latitude past 90 is left for the check of swapped columns, which can name the cure.
            batch.fault("lat", ~(np.abs(lats) <= 180), "is not a latitude in degrees, from -90 to 90")
        keys = _keys(batch)
        steps = ~changes(Numbering().add(keys))
        stamps = batch.stamps("timestamp", steps)
        good = batch.settle()
        records = np.empty(int(good.sum()), _RECORD)
        records["trace"] = traces = self._keys.add(keys.filter(to_arrow(good)))
        records["lat"], records["lon"], records["offset"] = lats[good], lons[good], stamps.offsets[good]
        records["clock"], records["swapped"] = (stamps.clocks + later)[good], (stamps.swapped + later)[good]
        self._spool.write(records.data)
        self._grouped &= bool((np.diff(traces, prepend=len(self.sizes) - 1) >= 0).all())
        sizes = np.bincount(traces, minlength=len(self._keys))
        sizes[: len(self.sizes)] += self.sizes
        self.sizes = sizes
        self._inside += int(self._roads.covers(lats[good], lons[good]).sum())
        self._inside_if_swapped += int(self._roads.covers(lons[good], lats[good]).sum())
        self._offsets |= {
            None if np.isnan(offset) else offset for offset in np.unique(records["offset"]).tolist()
        }

    def _check_position(self, table: Table) -> None:
        if self._inside_if_swapped > 2 * self._inside and "lat" in table.columns:
            raise InputError(
                f"{self.name}: latitude and longitude are swapped, as the fixes lie on the map only the "
                f"other way round; pass `lat_column={table.name('lon')!r}` "
                f"and `lon_column={table.name('lat')!r}`"
            )
        if self._inside == 0:
            first = self._read(0, 1)[0]
            raise InputError(
                f"{self.name}: every fix is outside the map. The first is at latitude {first['lat']:.4f} and "
                f"longitude {first['lon']:.4f}, and {self._roads.extent}"
            )

    def _clock(self, table: Table) -> pa.DataType:
        if not table.dated:
            return pa.float64()
        if None in self._offsets:
            if len(self._offsets) > 1:
                column = shown(table.name("timestamp"))
                raise InputError(f"{self.name}: some times in column {column} have a zone and some have none")
            return pa.timestamp("ms")
        if table.options.timezone is not None:
            return pa.timestamp("ms", table.options.timezone)
        if len(self._offsets) > 1:  # summer and winter time: each trip keeps its local clock
            return pa.timestamp("ms")
        minutes = round((next(iter(self._offsets)) or 0) / 60)
        if minutes == 0:
            warn(f"{self.name}: the times are in UTC; `timezone` moves them to local time")
        return pa.timestamp(
            "ms", "{}{:02}:{:02}".format("-+"[minutes > 0], *divmod(abs(minutes), 60)) if minutes else "UTC"
        )

    def _read(self, start: int, end: int) -> NDArray[np.void]:
        self._spool.seek(start * _RECORD.itemsize)
        return np.frombuffer(self._spool.read((end - start) * _RECORD.itemsize), _RECORD)

    def chunks(self, size: int) -> Iterator[Fixes]:
        """Whole traces in order, about `size` fixes at a time."""
        bounds = offsets_of(self.sizes)
        cuts = np.unique(
            np.append(bounds[np.searchsorted(bounds, np.arange(0, bounds[-1], size))], bounds[-1])
        ).tolist()
        if not self._grouped:
            self._spool.flush()
            everything = np.memmap(self._spool, _RECORD, "r")
            order: Ints = np.argsort(everything["trace"], kind="stable")
        for start, end in pairwise(cuts):
            records = self._read(start, end) if self._grouped else everything[order[start:end]]
            offsets = np.nan_to_num(records["offset"]).astype(float)
            times = records["swapped" if self._month_first else "clock"] - offsets
            lats, lons = records["lat"].copy(), records["lon"].copy()
            yield Fixes(records["trace"].astype(np.int64), times, offsets, lats, lons)


def _choose_shape(table: Table, interval: float | None) -> float | None:
    """Leaves the table the columns of a row for each fix, or of a polyline for each trip."""
    columns = table.columns
    if "polyline" in columns and (not columns.keys() >= {"lat", "lon"} or "polyline" in table.given):
        columns.pop("lat", None), columns.pop("lon", None)
        interval = interval or (_PORTO_INTERVAL if _PORTO_COLUMN in table.source.header else None)
    else:
        columns.pop("polyline", None)
        table.require("lat", "lon")
        if interval is not None:
            warn("`interval` has no effect, since each fix has a timestamp of its own")
    table.require("timestamp")
    if "trip" not in columns and "polyline" not in columns and "trip" not in table.given:
        warn(
            f"{table.source.name}: no column names a trip or a vehicle, so each file is taken as one "
            "vehicle's log; if there is such a column, name it with `trip_column`"
        )
    return interval


def _keys(batch: Batch) -> pa.Array:
    """What tells each row's trace from the others."""
    if "trip" in batch.cells:
        batch.fault("trip", blank(batch.cells["trip"]), "")
        if "vehicle" not in batch.cells:
            return batch.ids("trip")
        return pc.binary_join_element_wise(batch.ids("trip"), batch.ids("vehicle"), texts([_SEPARATOR])[0])
    files, rows = np.divmod(batch.places, 1 << FILE_SHIFT)
    paths = batch.table.source.places.files
    if "polyline" in batch.cells:
        firsts, repeats = np.unique(batch.places, return_index=True, return_inverse=True)[1:]
        return texts(f"{rows[k]}{_SEPARATOR}{paths[files[k]]}" for k in firsts).take(to_arrow(repeats))
    return texts(f"{Path(path).name.partition('.')[0]}{_SEPARATOR}{path}" for path in paths).take(
        to_arrow(files)
    )


def _labels(keys: pa.Array) -> pa.Array:
    """Each trace's id, followed by its vehicle's where several traces share the id."""
    if not pc.any(pc.match_substring(keys, _SEPARATOR)).as_py():
        return keys
    parts = [key.partition(_SEPARATOR) for key in keys.to_pylist()]
    uses = Counter(name for name, _, _ in parts)
    return texts(name if uses[name] == 1 else f"{name} ({vehicle})" for name, _, vehicle in parts)
