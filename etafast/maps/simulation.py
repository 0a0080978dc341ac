"""A made-up town with an OpenStreetMap file, and noisy GPS traces of drives whose true times are known."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from etafast._arrays import Floats
from etafast.maps.geometry import METRES_PER_DEGREE

Columns = dict[str, NDArray[Any]]

_CENTRE = (45.0, -30.0)  # in the Atlantic, so that nobody takes the town for a real one
_COLUMNS, _ROWS, _BLOCK = 13, 9, 260.0  # junctions, and the metres between them
_RIVER_AFTER_ROW, _BRIDGES = 3, (2, 6, 10)
_SPEEDS = {"primary": 13.0, "secondary": 10.0, "residential": 6.0}  # m/s at a quiet hour
_TREES = "Alder Birch Cedar Damson Elm Fir Gorse Hazel Ivy Juniper Karri Larch Maple"
_FIRST_MONDAY, _DAY = 1_709_510_400, 86_400  # 2024-03-04
_HABITS = 12  # how many different views drivers have of the quickest way
# The chance of a wait before a junction on a primary road, and the most seconds that it lasts.
_RED_LIGHTS, _LONGEST_RED = 0.3, 30.0


@dataclass(frozen=True)
class Street:
    """One block of a street. `nodes` run from a junction, through a bend, to the next."""

    nodes: tuple[int, int, int]
    kind: str
    name: str
    one_way: bool


@dataclass(frozen=True)
class Drives:
    """Tables of the same drives: their GPS fixes, their true traversals, and their ends alone."""

    fixes: Columns
    trips: Columns
    journeys: Columns


class MappedTown:
    """A bent grid of streets with a river, three bridges and some one-way streets. It is always the same.

    Weekdays have two rush hours, which are worst in the centre.

    Args:
        first_node: The OpenStreetMap id of the first node. The others follow it.
    """

    def __init__(self, first_node: int = 1001) -> None:
        self._first_node, random = first_node, np.random.default_rng(0)
        self._points: list[Floats] = []  # metres east and north of the centre
        self.streets: list[Street] = []
        junctions: dict[tuple[int, int], int] = {}

        def node(column: float, row: float, scatter: float) -> int:
            east, north = _BLOCK * (column - _COLUMNS // 2), _BLOCK * (row - _ROWS // 2)
            bent = (east + 110 * np.sin(north / 650), north + 150 * np.sin(east / 800))
            self._points.append(bent + random.normal(0, scatter, 2))
            return len(self._points) - 1

        def block(start: tuple[int, int], end: tuple[int, int], kind: str, name: str, one_way: bool) -> None:
            for place in (start, end):
                if place not in junctions:
                    junctions[place] = node(*place, 22)
            self._points.append(
                (self._points[junctions[start]] + self._points[junctions[end]]) / 2 + random.normal(0, 7, 2)
            )
            self.streets.append(
                Street((junctions[start], len(self._points) - 1, junctions[end]), kind, name, one_way)
            )

        # Some streets run on for a block past the edge, so that every junction has three ways out.
        for row in range(_ROWS):
            kind = "primary" if row in (1, 5) else "secondary" if row in (3, 7) else "residential"
            beyond = row in (0, 1, 3, 4, 5, 8)
            for column in range(-beyond, _COLUMNS - 1 + beyond):
                block((column, row), (column + 1, row), kind, f"Avenue {row + 1}", False)
        for column in range(_COLUMNS):
            kind = "primary" if column == 6 else "secondary" if column in _BRIDGES else "residential"
            for row in range(_ROWS - 1):
                if row != _RIVER_AFTER_ROW or column in _BRIDGES:
                    ends = [(column, row), (column, row + 1)][:: -1 if column == 8 else 1]
                    block(ends[0], ends[1], kind, f"{_TREES.split()[column]} Street", column in (4, 8))

        # Each direction of a block is a segment.
        ways = [(street, street.nodes) for street in self.streets]
        ways += [(street, street.nodes[::-1]) for street in self.streets if not street.one_way]
        self._nodes = np.array([nodes for _, nodes in ways])
        self._lines = np.array(self._points)[self._nodes]
        self._halves = np.linalg.norm(np.diff(self._lines, axis=1), axis=2)
        self._lengths, self._kinds = self._halves.sum(axis=1), np.array([street.kind for street, _ in ways])
        speeds = np.array([_SPEEDS[kind] for kind in self._kinds]) * random.lognormal(0, 0.15, len(ways))
        self._quiet = self._lengths / speeds
        self._rush = 0.15 + 0.8 * np.exp(-((np.linalg.norm(self._lines[:, 1], axis=1) / 900) ** 2))
        self._between = {(tail, head): k for k, (tail, _, head) in enumerate(self._nodes.tolist())}
        costs = self._quiet * random.lognormal(0, 0.35, (_HABITS, len(ways)))
        graphs = (
            sparse.csr_array((cost, self._nodes.T[::2].astype(np.int32)), (len(self._points),) * 2)
            for cost in costs
        )
        self._habits = [shortest_path(graph, "D", return_predecessors=True)[1] for graph in graphs]

    def osm(self) -> str:
        """The map as OpenStreetMap XML."""
        lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6" generator="etafast simulate">']
        for number, (lat, lon) in enumerate(
            zip(*_degrees(np.array(self._points)), strict=True), self._first_node
        ):
            lines.append(f'  <node id="{number}" version="1" lat="{lat:.7f}" lon="{lon:.7f}"/>')
        for number, street in enumerate(self.streets, 1):
            tags = {"highway": street.kind, "name": street.name} | (
                {"oneway": "yes"} if street.one_way else {}
            )
            lines.append(f'  <way id="{number}" version="1">')
            lines += [f'    <nd ref="{self._first_node + node}"/>' for node in street.nodes]
            lines += [f'    <tag k="{key}" v={quoteattr(value)}/>' for key, value in tags.items()]
            lines.append("  </way>")
        return "\n".join([*lines, "</osm>", ""])

    def drives(self, n: int, seed: int = 0, interval: int = 10, gps_error: float = 4.0) -> Drives:
        """`n` drives over two weeks, with a fix every `interval` seconds, off by `gps_error` metres."""
        random = np.random.default_rng([seed, 2])
        parts = [self._drive(str(trip + 1), random, interval, gps_error) for trip in range(n)]
        return Drives(
            *(
                {name: np.concatenate([part[k][name] for part in parts]) for name in parts[0][k]}
                for k in range(3)
            )
        )

    def _route(self, random: np.random.Generator) -> list[int]:
        """The segments of a drive of at least five blocks, with no U-turn."""
        while True:
            start, end = self._nodes[random.integers(len(self._nodes), size=2), 0].tolist()
            previous, nodes = self._habits[random.integers(_HABITS)][start], [end]
            while previous[nodes[-1]] >= 0:
                nodes.append(int(previous[nodes[-1]]))
            if len(nodes) > 5:
                return [self._between[pair] for pair in pairwise(reversed(nodes))]

    def _drive(
        self, trip: str, random: np.random.Generator, interval: int, gps_error: float
    ) -> tuple[Columns, ...]:
        route = np.array(self._route(random))
        hour = random.normal(random.choice([8, 17]), 1) if random.random() < 0.5 else random.uniform(5, 23)
        day, size = int(random.integers(14)), len(route)
        departure = round(_FIRST_MONDAY + _DAY * day + 3600 * hour)
        peak = sum(np.exp(-((hour - rush) ** 2) / 2) for rush in (8, 17)) * (day % 7 < 5)
        moving = (
            self._quiet[route]
            * np.exp(self._rush[route] * peak)
            * random.lognormal(0, 0.08)
            * random.gamma(50, 0.02, size)
        )
        red = (self._kinds[route] == "primary") & (random.random(size) < _RED_LIGHTS)
        waits = red * random.uniform(0, _LONGEST_RED, size)

        # The distance driven by each moment at which the speed changes: an entry, or an end of a wait.
        bounds = np.append(0, np.cumsum(self._lengths[route]))
        entries = np.append(0, np.cumsum(moving + waits))
        stop_lines = entries[:-1] + 0.9 * moving
        moments = np.append(np.column_stack([entries[:-1], stop_lines, stop_lines + waits]), entries[-1])
        driven = np.append(bounds[:-1, None] + self._lengths[route, None] * [0, 0.9, 0.9], bounds[-1])

        # The first fix is part of the way along the first segment, and the last is before the end.
        clock = np.arange(
            random.uniform(0.2, 0.7) * moving[0], entries[-1] - 0.2 * moving[-1] - waits[-1], interval
        )
        along = np.interp(clock, moments, driven)
        corners = np.vstack([self._lines[route, :2].reshape(-1, 2), self._lines[route[-1], 2]])
        to_corners = np.append(0, np.cumsum(self._halves[route]))
        places = np.column_stack([np.interp(along, to_corners, axis) for axis in corners.T])
        lats, lons = (
            degrees.round(6) for degrees in _degrees(places + random.normal(0, gps_error, places.shape))
        )
        stamps = (departure + interval * np.arange(len(clock))).astype("datetime64[s]").astype(str)

        entries, bounds = entries.clip(clock[0], clock[-1]) - clock[0], bounds.clip(along[0], along[-1])
        seen, ids = np.diff(entries) > 0, self._nodes[route] + self._first_node
        trips = {
            "trip_id": np.full(size, trip),
            "segment_id": np.array([f"{first}-{second}" for first, second, _ in ids.tolist()]),
            "travel_time": np.diff(entries).round(2),
            "length": np.diff(bounds).round(1),
            "entry_time": np.rint(departure + entries[:-1])
            .astype(np.int64)
            .astype("datetime64[s]")
            .astype(str),
        }
        ends = {"from_lat": lats[:1], "from_lon": lons[:1], "to_lat": lats[-1:], "to_lon": lons[-1:]}
        return (
            {"trip_id": np.full(len(clock), trip), "timestamp": stamps, "lat": lats, "lon": lons},
            {name: column[seen] for name, column in trips.items()},
            {"trip_id": np.array([trip]), **ends, "departure": stamps[:1]},
        )


def _degrees(points: Floats) -> tuple[Floats, Floats]:
    east, north = points.T / METRES_PER_DEGREE
    return _CENTRE[0] + north, _CENTRE[1] + east / np.cos(np.radians(_CENTRE[0]))
