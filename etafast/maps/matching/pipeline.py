"""From GPS traces to a trips table."""

import gc
import os
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import real_number
from etafast.errors import InputError
from etafast.io.buffers import TEXT, texts, to_arrow
from etafast.io.diagnostics import warn
from etafast.maps.geometry import changes
from etafast.maps.map_file import MapFile
from etafast.maps.matching.cleaning import Fixes, Points, clean
from etafast.maps.matching.gps_error import MOST_GPS_ERROR, USUAL_GPS_ERROR, estimate_gps_error
from etafast.maps.matching.parts import MatchedLeg, Matcher
from etafast.maps.matching.timing import OTHER_MAP, MatchedTrips, matched_trips
from etafast.maps.matching.traces import Traces
from etafast.maps.osrm.client import Client, connect
from etafast.maps.road_map import RoadMap

MAX_PAUSE = 300.0

# So many of the first fixes show the GPS error.
_SAMPLE_FIXES = 1 << 15
# The server works on one chunk while the one before it is timed.
_CHUNK_FIXES = 4096
# The answers for two chunks hold fewer Python objects than this.
_OBJECTS_AT_ONCE = 200_000


def match(
    traces: Any,
    osm: str | os.PathLike[str],
    osrm: str | None = None,
    *,
    gps_error: float | None = None,
    max_pause: float = MAX_PAUSE,
    interval: float | None = None,
    **options: Any,
) -> pa.Table:
    """Matches GPS traces to a map with OSRM. A warning says what was dropped, and why.

    Args:
        traces: A file or table in any format that `read_trips` takes, or GPX. It has a row for each fix
            (`trip_id`, `timestamp`, `lat`, `lon`), or a `polyline` for each trip.
        osm: The path of an OpenStreetMap extract, as .osm.pbf or .osm.
        osrm: The URL of an OSRM server that was built from that map. Without it, a server runs on the
            loopback address until the call ends, on data that is built once and cached.
        gps_error: The standard deviation of a fix's position, in metres. By default it is 5, or more
            if the fixes lie further from the roads.
        max_pause: A stop or a gap of more seconds than this ends a trip.
        interval: The seconds between the fixes of a polyline that has only its first timestamp.
        **options: `trip_column`, `vehicle_column`, `timestamp_column`, `date_column`, `lat_column`,
            `lon_column` and `polyline_column` name a column that is not recognised. `encoding`, `decimal`,
            `day_first`, `timezone`, `utc`, `sheet` and `skip_bad_rows` are as for `read_trips`.

    Returns:
        A trips table with a row for each traversal: `trip_id`, `segment_id`, `travel_time` (seconds),
        `length` (metres), `entry_time`, `router_time` (seconds, by OSRM's own speeds) and `road_class`.

    Raises:
        InputError: If the traces or the map cannot be used, or no trace matches.
        ConnectionError: If the server fails.

    >>> import etafast as ef
    >>> trips = ef.match("traces.csv", osm="town.osm")  # doctest: +SKIP
    >>> model = ef.TravelTimeModel().fit(trips)  # doctest: +SKIP
    """
    with open_matching(traces, osm, osrm, gps_error, max_pause, interval, options) as matching:
        table = pa.Table.from_batches(list(matching.batches()))
    if matching.report.dropped.total():
        warn(str(matching.report))
    return table


@dataclass
class Report:
    """What became of the traces. `dropped` counts fixes by the reason for which they were left out."""

    traces: int
    fixes: int
    kept_traces: int = 0
    trips: int = 0
    unordered: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        kept = 1 - self.dropped.total() / self.fixes
        lines = [
            f"kept {self.kept_traces:,} of {self.traces:,} traces ({self.kept_traces / self.traces:.1%}) as "
            f"{self.trips:,} trips, with {kept:.1%} of the {self.fixes:,} fixes"
        ]
        lines += [
            f"  dropped {count:,} fixes {reason}" for reason, count in self.dropped.most_common() if count
        ]
        if self.unordered:
            lines.append(f"  sorted {self.unordered:,} fixes that were out of order in time")
        return "\n".join(lines)


class Matching:
    """Traces that have been read, and a server that is ready to match them."""

    def __init__(
        self, traces: Traces, roads: RoadMap, client: Client, gps_error: float, max_pause: float
    ) -> None:
        self._traces, self._roads = traces, roads
        self._settings = roads, gps_error, max_pause
        self._matcher = Matcher(client, gps_error)
        # The trips of a trace that gives several are numbered, as in 17/1, in a way that no trace is named.
        self._slash = "/"
        while pc.any(pc.match_substring_regex(traces.ids, rf"{self._slash}\d+$")).as_py():
            self._slash += "/"
        self.report = Report(len(traces.sizes) + traces.empty, int(traces.sizes.sum()) + traces.unlocated)
        self.report.dropped["with no position"] = traces.unlocated

    def batches(self, advance: Callable[[int, int], object] = max) -> Iterator[pa.RecordBatch]:
        """The trips table, in the order of the traces. `advance` is told the fixes done and their total."""
        report, done = self.report, self._traces.unlocated
        pending: deque[tuple[int, Points, list[Future[list[MatchedLeg]]]]] = deque()
        chunks = self._traces.chunks(_CHUNK_FIXES)
        while True:
            pending.extend(map(self._submit, islice(chunks, 2 - len(pending))))
            if not pending:
                break
            size, points, answers = pending.popleft()
            legs = [leg for answer in answers for leg in answer.result()]
            yield self._batch(matched_trips(points, legs, *self._settings, report.dropped), points)
            done += size
            advance(done, report.fixes)
        if report.trips == 0:
            other = report.dropped[OTHER_MAP] > 0
            hint = "build the server's data from the same map" if other else "see `gps_error` and `max_pause`"
            raise InputError(f"{self._traces.name}: no trace matched the map; {hint}. It {report}")

    def _submit(self, fixes: Fixes) -> tuple[int, Points, list[Future[list[MatchedLeg]]]]:
        self.report.unordered += int(((np.diff(fixes.times) < 0) & ~changes(fixes.traces)[1:]).sum())
        points = clean(fixes, *self._settings, self.report.dropped)
        return len(fixes), points, self._matcher.submit(points)

    def _batch(self, trips: MatchedTrips, points: Points) -> pa.RecordBatch:
        rows, roads, clock = trips.rows, self._roads, self._traces.clock
        traces = points.centres.traces[trips.first_points]
        self.report.trips += len(traces)
        self.report.kept_traces += int(changes(traces).sum())
        numbers = np.arange(len(traces)) - np.searchsorted(traces, traces) + 1
        alone = np.searchsorted(traces, traces, "right") - np.searchsorted(traces, traces) == 1
        ids = self._traces.ids.take(to_arrow(traces))
        numbered = pc.binary_join_element_wise(ids, to_arrow(numbers).cast(TEXT), texts([self._slash])[0])
        entries, exits = (np.rint(times * 1000).astype(np.int64) for times in (trips.entries, trips.exits))
        # A clock with no zone shows each trip's local time.
        offsets = points.centres.offsets[trips.first_points][rows.paths] * (not getattr(clock, "tz", None))
        stamps = entries / 1000 if clock == pa.float64() else entries + (1000 * offsets).astype(np.int64)
        columns = {
            "trip_id": pc.if_else(to_arrow(alone), ids, numbered).take(to_arrow(rows.paths)),
            "segment_id": roads.labels(rows.segments),
            "travel_time": to_arrow((exits - entries) / 1000),
            "length": to_arrow(rows.metres.round(2)),
            "entry_time": to_arrow(stamps).cast(clock),
            "router_time": to_arrow(rows.router_times.round(2)),
            "road_class": roads.tags.take(to_arrow(roads.classes[rows.segments])),
        }
        return pa.RecordBatch.from_arrays(list(columns.values()), list(columns))


@contextmanager
def open_matching(
    source: Any,
    osm: str | os.PathLike[str],
    osrm: str | None,
    gps_error: float | None,
    max_pause: float,
    interval: float | None,
    options: dict[str, Any],
    announce: Callable[[str], object] = len,
) -> Iterator[Matching]:
    """Reads the map and the traces, and keeps a server for the block. `announce` is told of slow steps."""
    if gps_error is not None and real_number(gps_error, "`gps_error`", 1) > MOST_GPS_ERROR:
        raise InputError(f"`gps_error` must be at most {MOST_GPS_ERROR:g} metres, not {gps_error:g}")
    max_pause = real_number(max_pause, "`max_pause`", 0, strict=True)
    interval = None if interval is None else real_number(interval, "`interval`", 0, strict=True)
    file = MapFile.open(osm)
    roads = RoadMap.of(file)
    with tempfile.TemporaryFile() as spool:
        traces = Traces(source, roads, spool, interval, options)
        with connect(file, osrm, announce) as client, _rare_collections():
            if gps_error is None:
                gps_error = estimate_gps_error(next(traces.chunks(_SAMPLE_FIXES)), roads, client)
                if gps_error > USUAL_GPS_ERROR:
                    announce(f"the fixes are off by about {gps_error:g} m")
            yield Matching(traces, roads, client, gps_error, max_pause)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """The answers hold no cycles, and Python's search for some took a sixth of our processor time."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_AT_ONCE), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
