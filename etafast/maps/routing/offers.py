"""The paths that OSRM offers for journeys, as routes that a model can time."""

from dataclasses import dataclass

import numpy as np

from etafast._arrays import Ints, offsets_of
from etafast.maps.osrm.answers import Path
from etafast.maps.osrm.client import Client
from etafast.maps.osrm.paths import Steps, Traversals, ask
from etafast.maps.road_map import RoadMap
from etafast.maps.routing.journeys import Journeys
from etafast.table import Clock, Labels, TripTable
from etafast.trips import Trips

MAX_DISTANCE = 250.0

_REASONS = {
    "NoRoute": "no road joins its ends",
    "NoSegment": "an end is far from any road",
    "TooBig": "the server refuses it as too big",
}
_ENDS = ("origin", "destination")


@dataclass(frozen=True)
class Offers:
    """Up to a few paths for each journey.

    Attributes:
        routes: The paths. One whose ends are the same place has no traversal.
        journeys: The row of each path's journey, rising.
        reasons: For each journey why it has no path, or an empty text.
    """

    routes: TripTable
    journeys: Ints
    reasons: Labels


class Router:
    """Asks a server for paths.

    Args:
        clock: That of the journeys' departures.
        max_distance: The most metres that a journey's end may lie from a road.
    """

    def __init__(self, client: Client, roads: RoadMap, clock: Clock | None, max_distance: float) -> None:
        self._client, self._roads, self._clock, self._max_distance = client, roads, clock, max_distance
        self._alternatives = 3  # osrm-routed's default limit, lowered if a server refuses it

    def offers(self, journeys: Journeys) -> Offers:
        """The quickest path for each journey by the server's speeds, and its alternatives."""
        roads, answers = self._roads, list(self._client.pool.map(self._paths, journeys.ends.tolist()))
        reasons = np.array([reason for _, reason in answers], object)
        legs = [path.legs[0] for paths, _ in answers for path in paths]
        owners = np.repeat(np.arange(len(journeys)), [len(paths) for paths, _ in answers])
        steps = Steps.of(legs, roads)
        known = np.bincount(steps.legs, steps.edges < 0, len(legs)) == 0
        lost = np.setdiff1d(owners, owners[known])
        reasons[lost] = "its paths use roads that the server has and the map lacks"
        steps, owners = steps[known[steps.legs]], owners[known]
        rows = Traversals.of(steps, (np.cumsum(known) - 1)[steps.legs], roads)
        segments, numbers = np.unique(rows.segments, return_inverse=True)
        classes, class_numbers = np.unique(roads.classes[rows.segments], return_inverse=True)
        sizes = np.bincount(rows.paths, minlength=len(owners))
        offsets, entries = offsets_of(sizes), np.full(len(numbers), np.nan)
        entries[offsets[:-1][sizes > 0]] = journeys.departures[owners][sizes > 0]
        routes = TripTable(
            Trips(offsets, numbers.astype(np.int32), None, len(segments)),
            journeys.ids[owners],
            np.array(roads.labels(segments).to_pylist(), object),
            rows.metres,
            entries,
            router_times=rows.router_times,
            road_classes=class_numbers.astype(np.int32),
            road_class_names=np.array([roads.tags[tag].as_py() for tag in classes.tolist()], object),
            clock=self._clock,
        )
        return Offers(routes, owners, reasons)

    def _paths(self, ends: list[float]) -> tuple[list[Path], str]:
        for end, lat, lon in zip(_ENDS, ends[::2], ends[1::2], strict=True):
            if not (abs(lat) <= 90 and abs(lon) <= 180):
                return [], f"its {end} is {'missing' if np.isnan(lat + lon) else 'not a position in degrees'}"
        coordinates, alternatives = "{1:.6f},{0:.6f};{3:.6f},{2:.6f}".format(*ends), self._alternatives
        options = f"alternatives={alternatives or 'false'}"
        answer = ask(self._client, "route", coordinates, options, tuple(_REASONS))
        if answer.code == "TooBig" and alternatives:
            self._alternatives = min(self._alternatives, alternatives // 2)
            return self._paths(ends)
        if answer.code != "Ok":
            return [], _REASONS[answer.code]
        for end, point in zip(_ENDS, answer.waypoints, strict=True):
            if point.distance > self._max_distance:
                far = f"{point.distance:,.0f} m from the nearest road that can be reached"
                return [], f"its {end} is {far}"
        return answer.paths, ""
