"""Matches one trip of any length, in overlapping requests of a size that the server allows."""

from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats
from etafast.errors import InputError
from etafast.maps.matching.cleaning import Points
from etafast.maps.osrm.client import Answer, Client
from etafast.maps.osrm.paths import ask, paths_in

# This is osrm-routed's default limit. It is halved for as long as a server refuses it.
_LARGEST_WINDOW, _SMALLEST_WINDOW = 100, 4
# OSRM looks for roads within three times the GPS error, and slows down fourfold when that doubles. So only
# the points that a poor answer left out are tried again, with this much more room.
_WIDENING = 3
_ENOUGH_MATCHED = 0.8


class Leg(NamedTuple):
    """OSRM's path between two matched points, which are numbered as in `Points`."""

    start: int
    end: int
    answer: Answer


class Matcher:
    """Asks a server for matches, and learns its limits on the way. Threads may share it."""

    def __init__(self, client: Client, gps_error: float) -> None:
        self._client, self._gps_error = client, gps_error
        self._window, self._may_widen = _LARGEST_WINDOW, True

    def legs(self, points: Points, trip: int) -> list[Leg]:
        """The legs of a trip in order. Where one does not start at the end of the last, the match broke."""
        start, last = points.bounds[trip : trip + 2].tolist()
        legs: list[Leg] = []
        while True:
            window = self._window
            end = min(start + window, last)
            found = self._best(points, start, end)
            if found is None:
                self._window = min(self._window, (end - start) // 2)
                continue
            _splice(legs, found)
            if end == last:
                return legs
            start = end - max(window // 8, 2)

    def _best(self, points: Points, start: int, end: int) -> list[Leg] | None:
        """None if the window is too large for the server."""
        radii = np.full(end - start, self._gps_error)
        answer = self._request(points, start, radii)
        if answer["code"] == "TooBig":
            if end - start <= _SMALLEST_WINDOW:
                message = answer.get("message", "too long")
                raise InputError(
                    f"{self._client.name} refuses even a few points with this `gps_error`: {message!r}"
                )
            return None
        legs = _legs_in(answer, start)
        whole = len(paths_in(answer)) == 1 and len(legs) + 1 >= _ENOUGH_MATCHED * len(radii)
        missed = np.array([point is None for point in answer.get("tracepoints", [None] * len(radii))])
        if whole or not missed.any() or not self._may_widen:
            return legs
        answer = self._request(points, start, np.where(missed, _WIDENING * radii, radii))
        self._may_widen &= answer["code"] != "TooBig"
        return max(legs, _legs_in(answer, start), key=len)

    def _request(self, points: Points, start: int, radii: Floats) -> Answer:
        rows, fixes = slice(start, start + len(radii)), points.means
        coordinates = ";".join(
            map("{:.6f},{:.6f}".format, fixes.lons[rows].tolist(), fixes.lats[rows].tolist())
        )
        # OSRM takes whole seconds, and bounds its search by them, so no two may be equal.
        clock = np.cumsum(np.maximum(np.ceil(np.diff(fixes.times[rows])), 1), dtype=np.int64)
        options = (
            f"gaps=ignore&timestamps=0;{';'.join(map(str, clock.tolist()))}"
            f"&radiuses={';'.join(map('{:g}'.format, radii.tolist()))}"
        )
        return ask(self._client, "match", coordinates, options, ("NoMatch", "NoSegment", "TooBig"))


def _legs_in(answer: Answer, start: int) -> list[Leg]:
    """A point that OSRM dropped is null among the tracepoints, and a leg then spans it."""
    kept: list[list[int]] = [[] for _ in paths_in(answer)]
    for number, point in enumerate(answer.get("tracepoints", ()), start):
        if point is not None:
            kept[point["matchings_index"]].append(number)
    return [
        leg
        for numbers, path in zip(kept, paths_in(answer), strict=True)
        if len(numbers) == len(path["legs"]) + 1
        for leg in map(Leg, numbers, numbers[1:], path["legs"])
    ]


def _splice(legs: list[Leg], following: list[Leg]) -> None:
    """Extends `legs` by the next window's, from the middle of the legs on which the two windows agree."""
    if not legs or not following:
        legs += following
        return
    recent = {
        leg.start: k for k, leg in enumerate(legs[-_LARGEST_WINDOW:], max(len(legs) - _LARGEST_WINDOW, 0))
    }
    agreed = [
        (recent[leg.start], k)
        for k, leg in enumerate(following)
        if leg.start in recent and _course(legs[recent[leg.start]]) == _course(leg)
    ]
    if agreed:
        ours, theirs = agreed[len(agreed) // 2]
        legs[ours:] = following[theirs:]
    else:
        legs += [leg for leg in following if leg.start > legs[-1].end]


def _course(leg: Leg) -> tuple[int, list[int]]:
    return leg.end, leg.answer["annotation"]["nodes"]
