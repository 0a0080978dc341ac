"""Matches one trip of any length, in overlapping parts of a size that the server allows."""

from concurrent.futures import Future
from itertools import pairwise

import numpy as np

from etafast.errors import InputError
from etafast.maps.matching.cleaning import Points
from etafast.maps.osrm.answers import Answer, Leg
from etafast.maps.osrm.client import Client
from etafast.maps.osrm.paths import ask

# This is osrm-routed's default limit. It is halved for as long as a server refuses it.
_LARGEST_PART, _SMALLEST_PART = 100, 4
# OSRM looks for roads within three times the GPS error, and slows down fourfold when that doubles. So only
# the points that a poor answer left out are tried again, with this much more room.
_WIDENING = 3
_ENOUGH_MATCHED = 0.8

# Two matched points, numbered as in `Points`, and OSRM's path from the first to the second.
MatchedLeg = tuple[int, int, Leg]


class Matcher:
    """Asks a server for matches, and learns its limits on the way."""

    def __init__(self, client: Client, gps_error: float) -> None:
        self._client, self._radius, self._wide = client, f"{gps_error:g}", f"{_WIDENING * gps_error:g}"
        self._size, self._may_widen = _LARGEST_PART, True

    def submit(self, points: Points) -> list[Future[list[MatchedLeg]]]:
        """Each trip's legs in order. Where one does not start at the end of the last, the match broke."""
        fixes, bounds = points.centres, points.bounds.tolist()
        places = list(map("{:.6f},{:.6f}".format, fixes.lons.tolist(), fixes.lats.tolist()))
        # OSRM takes whole seconds, and bounds its search by them, so no two may be equal.
        seconds = np.maximum(np.ceil(np.diff(fixes.times, prepend=0)), 1)
        seconds[points.bounds[:-1]] = 0
        clock = list(map(str, np.cumsum(seconds, dtype=np.int64).tolist()))
        return [self._client.pool.submit(self._legs, places, clock, *trip) for trip in pairwise(bounds)]

    def _legs(self, places: list[str], clock: list[str], start: int, last: int) -> list[MatchedLeg]:
        legs: list[MatchedLeg] = []
        while True:
            size = self._size
            end = min(start + size, last)
            found = self._best(places[start:end], clock[start:end], start)
            if found is None:
                self._size = min(self._size, (end - start) // 2)
                continue
            _splice(legs, found)
            if end == last:
                return legs
            start = end - max(size // 8, 2)

    def _best(self, places: list[str], clock: list[str], start: int) -> list[MatchedLeg] | None:
        """None if the part is too large for the server."""
        answer = self._request(places, clock, [self._radius] * len(places))
        if answer.code == "TooBig":
            if len(places) <= _SMALLEST_PART:
                message = answer.message or "too long"
                raise InputError(
                    f"{self._client.name} refuses even a few points with this `gps_error`: {message!r}"
                )
            return None
        legs = _legs_in(answer, start)
        if len(answer.paths) == 1 and len(legs) + 1 >= _ENOUGH_MATCHED * len(places):
            return legs
        radii = [
            self._radius if point else self._wide for point in answer.tracepoints or [None] * len(places)
        ]
        if self._wide not in radii or not self._may_widen:
            return legs
        answer = self._request(places, clock, radii)
        self._may_widen &= answer.code != "TooBig"
        return max(legs, _legs_in(answer, start), key=len)

    def _request(self, places: list[str], clock: list[str], radii: list[str]) -> Answer:
        options = f"gaps=ignore&timestamps={';'.join(clock)}&radiuses={';'.join(radii)}"
        return ask(self._client, "match", ";".join(places), options, ("NoMatch", "NoSegment", "TooBig"))


def _legs_in(answer: Answer, start: int) -> list[MatchedLeg]:
    """A point that OSRM dropped is null among the tracepoints, and a leg then spans it."""
    legs: list[MatchedLeg] = []
    for index, path in enumerate(answer.paths):
        kept = [
            k for k, point in enumerate(answer.tracepoints, start) if point and point.matchings_index == index
        ]
        if len(kept) == len(path.legs) + 1:
            legs += zip(kept, kept[1:], path.legs, strict=False)
    return legs


def _splice(legs: list[MatchedLeg], following: list[MatchedLeg]) -> None:
    """Extends `legs` by the next part's, from the middle of the legs on which the two parts agree."""
    if not legs or not following:
        legs += following
        return
    recent = {_course(legs[k]): k for k in range(max(len(legs) - _LARGEST_PART, 0), len(legs))}
    agreed = [(recent[course], k) for k, course in enumerate(map(_course, following)) if course in recent]
    if agreed:
        ours, theirs = agreed[len(agreed) // 2]
        legs[ours:] = following[theirs:]
    else:
        legs += [leg for leg in following if leg[0] > legs[-1][1]]


def _course(leg: MatchedLeg) -> tuple[float, ...]:
    start, end, path = leg
    return start, end, *path.annotation.nodes
