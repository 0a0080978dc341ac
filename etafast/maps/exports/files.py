"""Puts a model's table of segment times on a map: as OSRM's segment-speed file, or as GeoJSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, Ints, ranges
from etafast.errors import InputError
from etafast.io.buffers import TEXT, to_arrow, whole
from etafast.io.diagnostics import warn
from etafast.maps.road_map import CREDIT, RoadMap

_FEATURES_AT_ONCE = 4096


@dataclass(frozen=True)
class Placed:
    """The segments of a model that a map has.

    Attributes:
        rows: Their rows in a table from `segment_times`.
        segments: Their numbers on the map.
    """

    roads: RoadMap
    rows: Ints
    segments: Ints

    @classmethod
    def of(cls, times: pa.Table, roads: RoadMap) -> "Placed":
        """Warns of the segments that the map lacks, and raises if it lacks them all."""
        ids = whole(times["segment_id"]).cast(TEXT)
        edges = roads.check_labels(ids)
        found = np.flatnonzero((edges >= 0) & np.isfinite(column(times, "speed")))
        if len(found) == 0:
            raise InputError("the model has no speeds, since its trips had no lengths")
        # Where a newer map has lost a junction, two ids lie on one segment, which takes the first.
        found = found[np.argsort(edges[found], kind="stable")]
        segments, firsts = np.unique(roads.edge_segments[edges[found]], return_index=True)
        if lost := len(ids) - len(segments):
            warn(
                f"{lost:,} of the model's {len(ids):,} segments are not on this map or have no length, "
                "and are left out"
            )
        return cls(roads, found[firsts], segments)


def column(table: pa.Table, name: str) -> Floats:
    """A column of numbers, with NaN for a null."""
    return np.array(table[name].to_pylist(), float)


def osrm_speeds(times: pa.Table, placed: Placed) -> Iterator[bytes]:
    """Lines of `from_node,to_node,km/h` for each edge.

    Speeds are whole numbers, which every release of OSRM reads, and at least 1, since 0 closes the road.
    """
    roads = placed.roads
    sizes = np.diff(roads.offsets)[placed.segments]
    edges = ranges(roads.offsets[placed.segments], sizes)
    speeds = np.repeat(np.maximum(np.rint(column(times, "speed")[placed.rows]), 1).astype(np.int64), sizes)
    columns = (roads.node_ids[roads.tails[edges]], roads.node_ids[roads.heads[edges]], speeds)
    return map(b"%d,%d,%d\n".__mod__, zip(*(values.tolist() for values in columns), strict=True))


def geojson(times: pa.Table, placed: Placed) -> Iterator[bytes]:
    """A line in the direction of travel for each segment, with its row of `times`, its name and its class."""
    roads = placed.roads
    yield f'{{"type": "FeatureCollection", "attribution": "{CREDIT}, ODbL", "features": [\n'.encode()
    for start in range(0, len(placed.rows), _FEATURES_AT_ONCE):
        rows, segments = (
            numbers[start : start + _FEATURES_AT_ONCE] for numbers in (placed.rows, placed.segments)
        )
        table = times.take(to_arrow(rows))
        for name, tags in (("name", roads.names), ("road_class", roads.classes)):
            table = table.append_column(name, roads.tags.take(to_arrow(tags[segments])))
        offsets, nodes = roads.nodes_along(segments)
        points = np.column_stack([roads.lons[nodes], roads.lats[nodes]]).tolist()
        for k, properties in enumerate(table.to_pylist()):
            line = {"type": "LineString", "coordinates": points[offsets[k] : offsets[k + 1]]}
            feature = json.dumps(
                {"type": "Feature", "properties": properties, "geometry": line}, ensure_ascii=False
            )
            yield (",\n" * (start + k > 0) + feature).encode()
    yield b"\n]}\n"
