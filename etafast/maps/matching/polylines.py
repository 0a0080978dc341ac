"""Spreads a table with a polyline for each trip into a row for each fix."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, offsets_of, ranges
from etafast.io.buffers import TEXT, texts, to_arrow, to_numpy
from etafast.io.columns.arrow_types import plain
from etafast.maps.columns import Batch
from etafast.maps.road_map import RoadMap

_NO_POINTS = np.empty((0, 2))


def spread(batch: Batch, roads: RoadMap, interval: float | None) -> tuple[Floats, Floats, Floats]:
    """Repeats each row for its fixes. Returns their latitudes, longitudes, and seconds after the timestamp.

    A row's timestamp is a list with an item for each fix, or the first fix's, with `interval` between fixes.
    """
    lines = [points_of(cell) for cell in batch.cells["polyline"].to_pylist()]
    unreadable = np.array([line is None for line in lines], bool)
    batch.fault(
        "polyline", unreadable, "is not a polyline: give [[lon, lat], ...], WKT, GeoJSON or Google's encoding"
    )
    # A row that is refused keeps one place, so that it is counted once.
    points = [np.full((1, 2), np.nan) if line is None else line for line in lines]
    sizes = np.array([len(line) for line in points], np.int64)
    stamps, counts = _items(batch.cells["timestamp"])
    listed = counts == sizes
    if interval is None and (~listed & (counts == 1) & (sizes > 1)).any():
        raise batch.table.error(
            "a polyline has one timestamp for all its fixes; give `interval`, the seconds between them"
        )
    batch.fault(
        "timestamp",
        ~listed & (counts != 1) & (sizes > 0),
        "does not have an item for each point of the polyline",
    )
    batch.table.empty_traces += int((sizes == 0).sum())
    rows, nth = np.repeat(np.arange(len(sizes)), sizes), ranges(np.zeros(len(sizes), np.int64), sizes)
    batch.take(rows)
    items = offsets_of(counts)[rows] + nth * listed[rows]
    batch.cells["timestamp"] = plain(
        pa.concat_arrays([stamps, pa.nulls(1, stamps.type)]).take(to_arrow(items))
    )
    lons, lats = np.concatenate([_NO_POINTS, *points]).T
    # No polyline says which coordinate comes first, or whether it was encoded with five decimals or six.
    readings = ((lats, lons), (lons, lats), (lats / 10, lons / 10))
    lats, lons = max(readings, key=lambda reading: roads.covers(*reading).sum())
    return lats, lons, nth * ~listed[rows] * (interval or 0.0)


def points_of(cell: Any) -> Floats | None:
    """A row of longitude and latitude for each point of a polyline, or None if the cell holds none.

    >>> points_of("LINESTRING (-8.6 41.1, -8.7 41.2)").tolist()
    [[-8.6, 41.1], [-8.7, 41.2]]
    >>> points_of("_p~iF~ps|U_ulLnnqC").tolist()
    [[-120.2, 38.5], [-120.95, 40.7]]
    """
    try:
        if isinstance(cell, str):
            if cell != "[]" and re.fullmatch("[?-~]+", cell):
                return _decoded(cell)
            if wkt := re.fullmatch(r"(?is)(?:SRID=4326;)?LINESTRING[ ZM]*(?:\((.*)\)|EMPTY)", cell):
                cell = [point.split() for point in wkt[1].split(",")] if wkt[1] else []
            else:
                cell = json.loads(cell.replace("(", "[").replace(")", "]") or "[]")
        if isinstance(cell, dict):
            cell = cell["coordinates"]
        if not cell:
            return _NO_POINTS
        if isinstance(cell[0], dict):
            lon, lat = (
                next(key for key in cell[0] if re.match(start, key.lower())) for start in ("lo?n|x", "lat|y")
            )
            cell = [(point[lon], point[lat]) for point in cell]
        points = np.array(cell, float)
        return points[:, :2] if points.ndim == 2 and 2 <= points.shape[1] <= 4 else None
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, StopIteration):
        return None


def _decoded(text: str) -> Floats | None:
    """Google's encoding: each number is a zigzag difference, in groups of five bits from the lowest."""
    groups = np.frombuffer(text.encode(), np.uint8).astype(np.int64) - 63
    ends = np.flatnonzero(groups < 32) + 1
    sizes = np.diff(ends, prepend=0)
    if len(ends) % 2 or sizes.sum() != len(groups) or sizes.max() > 7:
        return None
    zigzag = np.add.reduceat((groups & 31) << 5 * ranges(np.zeros_like(sizes), sizes), ends - sizes)
    return np.cumsum((zigzag >> 1 ^ -(zigzag & 1)).reshape(-1, 2), axis=0)[:, ::-1] / 1e5


def _items(cells: pa.Array) -> tuple[pa.Array, Any]:
    """The items of every cell's list run together, and how many each has. A single value is a list of one."""
    if pa.types.is_nested(cells.type):
        return cells.flatten(), to_numpy(cells.value_lengths().fill_null(0).cast(pa.int64()), np.int64)
    if cells.type != TEXT:
        return cells, np.ones(len(cells), np.int64)
    lists = [
        re.split(r"\s+" if re.fullmatch(r"[\d.]{9,}(\s+[\d.]{9,})+", inner) else "[,;|]", inner)
        for inner in (cell.strip("[]{}() ") for cell in cells.to_pylist())
    ]
    items = texts(item.strip("\"' ") for found in lists for item in found)
    return items, np.array([len(found) for found in lists], np.int64)
