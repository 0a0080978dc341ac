"""SUMO's vehicle routes (--vehroute-output) as a table, with lengths from its network file."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow
from etafast.io.diagnostics import shown
from etafast.io.formats.markup import start_tags
from etafast.io.formats.refusals import MATSIM
from etafast.io.formats.source import Part, Places, RawBatch, Source
from etafast.io.formats.streams import Stream, open_stream
from etafast.io.options import Needs

_PART_ROWS = 1 << 16
_NOT_LEFT = "-1"
_RERUN = "run SUMO with --vehroute-output.exit-times"
_LEFT_OUT = {
    "unfinished": "vehicles had not arrived; only the edges that they had left are read",
    "teleported": "vehicles are left out, as they arrived with too few exit times, as after a teleport",
    "trip": "<trip> elements are left out, as they have no route yet",
    "flow": "<flow> elements are left out, as they are not single vehicles",
    "person": "persons are left out, as they are not vehicles",
    "container": "containers are left out, as they are not vehicles",
}


@dataclass
class _Vehicle:
    attributes: dict[str, str]
    line: int
    route: dict[str, str]


@dataclass(frozen=True)
class _Trip:
    """`clock` holds the departure and then each exit. `cause` says why a vehicle cannot be read."""

    label: str
    line: int
    edges: list[str]
    clock: list[float]
    cause: str = ""


class Sumo(Source):
    def __init__(self, stream: Stream, network: Any, needs: Needs) -> None:
        super().__init__(stream.name, Places((stream.name,)), ["trip_id", "segment_id"], stream.name)
        self._lengths = None if network is None else _edge_lengths(network, self.notes)
        self._left_out: Counter[str] = Counter()
        self._routes_only = needs.departures_only
        vehicles = self._read_vehicles(stream)
        first = list(itertools.islice(vehicles, 100))
        self._vehicles = itertools.chain(first, vehicles)
        self._timed = not self._routes_only and (not first or any("exitTimes" in v.route for v in first))
        if not self._timed and needs.requires_times:
            raise InputError(f"{self.places(first[0].line)}: the routes have no exitTimes; {_RERUN}")
        if not self._timed and not self._routes_only:
            self.notes.append(f"{self.name}: the routes have no exitTimes, so no travel times; {_RERUN}")
        self.header += ["travel_time"] * self._timed
        self.header += ["entry_time (s)"] * (self._timed or self._routes_only)
        self.header += ["length"] * (self._lengths is not None)

    def _read_vehicles(self, stream: Stream) -> Iterator[_Vehicle]:
        shared: dict[str, dict[str, str]] = {}
        vehicle = None
        for depth, name, attributes, line in start_tags(stream, self.notes):
            if depth == 0 and name == "events":
                raise InputError(f"{self.name}: {MATSIM}")
            if depth == 0 and name != "routes":
                raise InputError(
                    f"{self.places(line)}: this XML holds <{name[:40]}>, not the <routes> of SUMO's "
                    "--vehroute-output; a network file goes with `sumo_network`"
                )
            if depth == 1:
                if vehicle is not None:
                    yield vehicle
                vehicle = None
                if name == "vehicle":
                    vehicle = _Vehicle(attributes, line, shared.get(attributes.get("route", ""), {}))
                elif name == "route":
                    shared[attributes.get("id", " ")] = attributes
                elif name in _LEFT_OUT:
                    self._left_out[name] += 1
            elif name == "route" and vehicle is not None:
                # Of a rerouted vehicle's routes, the last is the whole of what it drove.
                vehicle.route, vehicle.line = attributes, line
        if vehicle is not None:
            yield vehicle

    def sample(self, column: int) -> pa.Array:
        """The columns are ours, so all that a sample need show is that times are seconds from the start."""
        return to_arrow(np.zeros(1))

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        trips, rows = [], 0
        for vehicle in self._vehicles:
            try:
                trips.append(self._trip(vehicle))
            except ValueError as error:
                label = vehicle.attributes.get("id", "")
                trips.append(_Trip(label, vehicle.line, [], [], f"vehicle {shown(label)}: {error}"))
            rows += len(trips[-1].edges) + 1
            if rows >= _PART_ROWS:
                yield partial(self._cells, trips, columns)
                trips, rows = [], 0
        yield partial(self._cells, trips, columns)
        self.notes += [f"{self.name}: {n} {_LEFT_OUT[kind]}" for kind, n in self._left_out.items() if n]

    def _trip(self, vehicle: _Vehicle) -> _Trip:
        attributes, route = vehicle.attributes, vehicle.route
        edges = route.get("edges", "").split()
        if not edges:
            raise ValueError("it has no route with edges")
        # The route is written whole, but exit times begin at the edge where the vehicle set off.
        roads = [k for k, edge in enumerate(edges) if not edge.startswith(":")]
        first = _edge_place(roads, attributes, "departEdge", 0)
        edges = edges[first : _edge_place(roads, attributes, "arrivalEdge", len(edges)) + 1]
        clock = [_seconds(attributes.get("depart", ""))] if self._timed or self._routes_only else []
        if self._timed:
            if "exitTimes" not in route:
                raise ValueError(f"its route has no exitTimes; {_RERUN}")
            exits = route["exitTimes"].split()
            written = len(exits)
            while exits and exits[-1] == _NOT_LEFT:
                exits.pop()
            arrived = attributes.get("arrival", _NOT_LEFT) != _NOT_LEFT
            if len(exits) > len(edges) or (arrived and written < len(edges)):
                raise ValueError(f"it has {len(exits)} exit times for {len(edges)} edges")
            if arrived and len(exits) < len(edges):
                self._left_out["teleported"] += 1
                return _Trip(attributes.get("id", ""), vehicle.line, [], [])
            self._left_out["unfinished"] += len(exits) < len(edges)
            edges = edges[: len(exits)]
            clock += map(_seconds, exits)
            if clock != sorted(clock):
                raise ValueError(
                    "its exit times fall, or precede its departure, so a travel time is negative"
                )
        if self._lengths is not None and (unknown := [edge for edge in edges if edge not in self._lengths]):
            raise ValueError(f"edge {shown(unknown[0])} is not in the network file")
        return _Trip(attributes.get("id", ""), vehicle.line, edges, clock)

    def _cells(self, trips: list[_Trip], columns: Sequence[int]) -> RawBatch:
        owners = np.repeat(np.arange(len(trips)), [len(trip.edges) for trip in trips])
        edges = [edge for trip in trips for edge in trip.edges]
        table = [texts(trip.label for trip in trips).take(to_arrow(owners)), texts(edges)]
        if self._timed:
            entries = np.array([time for trip in trips for time in trip.clock[:-1]])
            exits = np.array([time for trip in trips for time in trip.clock[1:]])
            # SUMO's clock ticks in milliseconds, so rounding removes only the error of the subtraction.
            table += [to_arrow(np.round(exits - entries, 6)), to_arrow(entries)]
        elif self._routes_only:
            table.append(to_arrow(np.array([trip.clock[0] if trip.clock else 0.0 for trip in trips])[owners]))
        if self._lengths is not None:
            table.append(to_arrow(np.array([self._lengths[edge] for edge in edges])))
        broken = [trip for trip in trips if trip.cause]
        return RawBatch(
            [table[column] for column in columns],
            np.array([trip.line for trip in trips], np.int64)[owners],
            [trip.line for trip in broken],
            broken[0].cause if broken else "",
        )


def _edge_place(roads: list[int], attributes: dict[str, str], name: str, default: int) -> int:
    """Where among all edges lies the one that an attribute numbers, which skips those inside junctions."""
    if name not in attributes:
        return default
    if not attributes[name].isdecimal() or int(attributes[name]) >= len(roads):
        raise ValueError(f"{name} is {shown(attributes[name])}, which is not a place on its route")
    return roads[int(attributes[name])]


def _seconds(text: str) -> float:
    """Seconds, or with --human-readable-time [days:]hours:minutes:seconds."""
    try:
        if ":" in text and text.count(":") in (2, 3) and "-" not in text:
            fields = zip(reversed(text.split(":")), (1, 60, 3600, 86400), strict=False)
            seconds = sum(float(field) * scale for field, scale in fields)
        else:
            seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"the time {shown(text)} is {'negative' if seconds < 0 else 'unreadable'}")
    return seconds


def _edge_lengths(network: Any, notes: list[str]) -> dict[str, float]:
    """Each edge's length, which SUMO writes on its lanes."""
    lengths: dict[str, float] = {}
    with ExitStack() as stack:
        stream, edge = open_stream(network, stack), None
        for depth, name, attributes, line in start_tags(stream, notes):
            if depth == 0 and name != "net":
                raise InputError(
                    f"{stream.name}, line {line}: this XML holds <{name[:40]}>, not a SUMO <net>"
                )
            if depth == 1:
                edge = attributes.get("id") if name == "edge" else None
            elif name == "lane" and edge is not None and edge not in lengths:
                try:
                    lengths[edge] = float(attributes.get("length", ""))
                except ValueError:
                    lengths[edge] = math.nan
                if not 0 <= lengths[edge] < math.inf:
                    raise InputError(
                        f"{stream.name}, line {line}: the lane's length is negative or unreadable"
                    )
    return lengths
