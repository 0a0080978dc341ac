"""Fills page.html with a day of a model's speeds, so that one file shows them with no network."""

import base64
import json
from collections.abc import Sequence
from importlib import resources
from itertools import pairwise

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, Ints
from etafast.io.buffers import to_arrow
from etafast.maps.exports.files import Placed, column
from etafast.maps.geometry import METRES_PER_DEGREE
from etafast.maps.road_map import RoadMap

# Roads with no trips are drawn in grey, the greater classes first, up to this many.
_MOST_GREY = 40_000
# The page opens on the roads that carry all but this share of the traversals at each edge.
_OUTSKIRTS = 0.002


def page(hours: Sequence[pa.Table], clocks: Sequence[str], first_hour: int, placed: Placed) -> bytes:
    """The page, given `segment_times` for each hour of a day, their labels, and the hour to open on."""
    roads, segments, rows = placed.roads, placed.segments, placed.rows
    speeds = np.array([column(table, "speed")[rows] for table in hours])
    spreads = np.array([(column(table, "std") / column(table, "travel_time"))[rows] for table in hours])
    traversals = column(hours[0], "traversals")[rows]
    ends = np.concatenate(
        [roads.tails[roads.offsets[segments]], roads.heads[roads.offsets[segments + 1] - 1]]
    )
    (south, north), (west, east) = (
        np.quantile(
            degrees[ends], [_OUTSKIRTS, 1 - _OUTSKIRTS], weights=np.tile(traversals, 2), method="inverted_cdf"
        )
        for degrees in (roads.lats, roads.lons)
    )
    centre = (south + north) / 2, (west + east) / 2
    slowest, quickest = np.quantile(speeds, [0.03, 0.9]) / 10
    tags, numbers = np.unique([roads.names[segments], roads.classes[segments]], return_inverse=True)
    names, classes = numbers.reshape(2, -1).tolist()
    data = {
        "clocks": clocks,
        "hour": first_hour,
        "size": np.maximum(_metres(np.array([north]), np.array([east]), centre)[0] * 2, 100).tolist(),
        "slowest": 10 * int(slowest),
        "quickest": 10 * (int(quickest) + 1),
        "roads": _lines(roads, segments, centre),
        "others": _lines(roads, _grey(placed), centre),
        "ids": hours[0]["segment_id"].take(to_arrow(rows)).to_pylist(),
        "lengths": np.diff(roads.metres_before[roads.offsets])[segments].round(1).tolist(),
        "traversals": np.rint(traversals).astype(np.int64).tolist(),
        "texts": roads.tags.take(to_arrow(tags)).to_pylist(),
        "names": names,
        "classes": classes,
        "speeds": _hundredths(speeds),
        "spreads": _hundredths(spreads),
    }
    # With no "<" left, nothing in a name can end the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return template.replace(">DATA<", f">{text}<").encode()


def _hundredths(values: Floats) -> str:
    """Hour by hour, as little-endian 16-bit integers in Base64."""
    return base64.b64encode(np.rint(np.clip(100 * values, 1, 2**16 - 1)).astype("<u2").tobytes()).decode()


def _metres(lats: Floats, lons: Floats, centre: tuple[float, float]) -> Floats:
    """Rows of metres east and north of the centre."""
    return METRES_PER_DEGREE * np.column_stack(
        [(lons - centre[1]) * np.cos(np.radians(centre[0])), lats - centre[0]]
    )


def _lines(roads: RoadMap, segments: Ints, centre: tuple[float, float]) -> list[list[int]]:
    """For each segment its first point in whole metres, and then the step to each next one."""
    offsets, nodes = roads.nodes_along(segments)
    points = np.rint(_metres(roads.lats[nodes], roads.lons[nodes], centre)).astype(np.int64)
    steps = np.diff(points, axis=0, prepend=0)
    steps[offsets[:-1]] = points[offsets[:-1]]
    flat = steps.ravel().tolist()
    return [flat[start:end] for start, end in pairwise((2 * offsets).tolist())]


def _grey(placed: Placed) -> Ints:
    """One direction of the roads for cars within the box around the model's."""
    roads = placed.roads
    tails, heads = roads.tails[roads.offsets[:-1]], roads.heads[roads.offsets[1:] - 1]
    wanted, ours = (
        roads.for_cars & (tails <= heads),
        np.append(tails[placed.segments], heads[placed.segments]),
    )
    for degrees in (roads.lats, roads.lons):
        low, high = degrees[ours].min(), degrees[ours].max()
        wanted &= np.abs(degrees[tails] - (low + high) / 2) <= 0.75 * (high - low)
    segments = np.flatnonzero(wanted)
    return segments[np.argsort(roads.classes[segments], kind="stable")[:_MOST_GREY]]
