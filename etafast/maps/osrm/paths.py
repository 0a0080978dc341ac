"""Turns the legs in OSRM's answers into traversals of the map's segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter

import numpy as np

from etafast._arrays import Floats, Ints, Mask, offsets_of, ranges
from etafast.maps.geometry import changes, metres_between
from etafast.maps.osrm.answers import Answer, Geometry, Leg
from etafast.maps.osrm.client import Client
from etafast.maps.road_map import RoadMap

_OPTIONS = "generate_hints=false&annotations=nodes,distance,duration"
# OSRM up to 6.0 prints ten significant digits, which from here up do not name one node.
_EXACT_IDS_BELOW = 10**10


def ask(client: Client, service: str, coordinates: str, options: str, codes: tuple[str, ...]) -> Answer:
    """Asks for a match or a route whose legs list their nodes. Rounded node ids come with their positions."""
    answer = client.get(service, coordinates, f"{options}&{_OPTIONS}&overview=false", codes)
    if not answer.rounded:
        return answer
    answer = client.get(service, coordinates, f"{options}&{_OPTIONS}&overview=full&geometries=geojson", codes)
    for path in answer.paths:
        line, start = path.geometry.coordinates if path.geometry else [], 0
        for leg in path.legs:
            end = start + len(leg.annotation.distance)
            leg.geometry, start = Geometry(line[start : end + 1]), end
    return answer


@dataclass(frozen=True)
class Steps:
    """A row for each edge that a leg drives, wholly or in part. An edge is -1 if the map lacks it."""

    legs: Ints
    edges: Ints
    metres: Floats
    router_times: Floats

    @classmethod
    def of(cls, legs: Sequence[Leg], roads: RoadMap) -> "Steps":
        """Steps of no length are left out, since their direction means nothing."""
        notes = [leg.annotation for leg in legs]
        sizes = np.array([len(note.distance) for note in notes], np.int64)
        counts = np.array([len(note.nodes) for note in notes], np.int64)
        nodes, metres, seconds = (
            np.fromiter(chain.from_iterable(map(attrgetter(name), notes)), kind)
            for name, kind in (("nodes", np.int64), ("distance", float), ("duration", float))
        )
        # A leg has one more node than it has edges.
        at = np.minimum(ranges(offsets_of(counts)[:-1], sizes), len(nodes) - 2)
        tails, heads, leg_of = nodes[at], nodes[at + 1], np.repeat(np.arange(len(legs)), sizes)
        edges, firsts = roads.edges(tails, heads), offsets_of(sizes)
        lines = {k: leg.geometry.coordinates for k, leg in enumerate(legs) if leg.geometry is not None}
        rounded = np.isin(leg_of, list(lines))
        for step in np.flatnonzero(rounded & (np.maximum(tails, heads) >= _EXACT_IDS_BELOW)):
            line = lines[leg_of[step]][step - firsts[leg_of[step]] :][:2]
            edges[step] = _edge_along(np.array(line), tails[step], heads[step], roads)
        edges[(counts != sizes + 1)[leg_of]] = -1
        return cls(leg_of, edges, metres, seconds)[metres > 0]

    def __getitem__(self, rows: Mask) -> "Steps":
        return Steps(*(column[rows] for column in vars(self).values()))


def _edge_along(line: Floats, tail: int, head: int, roads: RoadMap) -> int:
    """Of the edges whose nodes' ids round to these, the one on which two points (lon, lat) lie in order."""
    reaches = (10 ** max(len(str(node)) - 10, 0) // 2 for node in (tail, head))
    tails, heads = np.meshgrid(
        *(node + np.arange(-k, k + 1) for node, k in zip((tail, head), reaches, strict=True))
    )
    edges = roads.edges(tails.ravel(), heads.ravel())
    edges = edges[edges >= 0]
    if len(edges) == 0 or len(line) < 2:
        return -1
    start, end = (
        (roads.lats[nodes], roads.lons[nodes]) for nodes in (roads.tails[edges], roads.heads[edges])
    )
    (from_lon, from_lat), (to_lon, to_lat) = line
    by_points = metres_between(*start, from_lat, from_lon) + metres_between(to_lat, to_lon, *end)
    return int(edges[np.argmin(by_points - metres_between(*start, *end))])


@dataclass(frozen=True)
class Traversals:
    """A row for each segment that a path drives, wholly or in part, in driving order.

    Attributes:
        paths: The number of the row's path.
        first_steps: The step at which the row starts.
    """

    paths: Ints
    segments: Ints
    first_steps: Ints
    metres: Floats
    router_times: Floats

    @classmethod
    def of(cls, steps: Steps, paths: Ints, roads: RoadMap) -> "Traversals":
        """Adds up the steps on each segment. `paths` numbers the path of each step."""
        rows = cls(
            paths, roads.edge_segments[steps.edges], np.arange(len(paths)), steps.metres, steps.router_times
        )
        next_lap = np.diff(steps.edges, prepend=0) < 0
        return rows._merged(changes(paths) | changes(rows.segments) | next_lap)

    def __getitem__(self, rows: Mask | Ints) -> "Traversals":
        return Traversals(*(column[rows] for column in vars(self).values()))

    def _merged(self, starts: Mask) -> "Traversals":
        firsts = np.flatnonzero(starts)
        metres, seconds = (np.add.reduceat(column, firsts) for column in (self.metres, self.router_times))
        return replace(self[firsts], metres=metres, router_times=seconds)

    def without_spurs(self, longest: float, roads: RoadMap) -> "Traversals":
        """Cancels each U-turn that goes back no more than `longest` metres.

        Noise makes these, when it puts a fix in the mouth of a side street or behind the fix before it.
        """
        rows = self
        while True:
            back = np.minimum(rows.metres[:-1], rows.metres[1:])
            turns = (
                ~changes(rows.paths)[1:]
                & (back <= longest)
                & roads.opposite(rows.segments[:-1], rows.segments[1:])
            )
            turns[1:] &= ~turns[:-1].copy()  # a row takes part in one U-turn a round
            if not turns.any():
                return rows
            metres = rows.metres - np.append(back * turns, 0) - np.append(0, back * turns)
            shortened = metres < rows.metres
            rows = replace(rows, metres=metres, router_times=rows.router_times * metres / rows.metres)
            # OSRM's lengths of the two directions differ by rounding.
            rows = rows[~shortened | (metres > 0.5)]
            rows = rows._merged(changes(rows.paths) | changes(rows.segments))
