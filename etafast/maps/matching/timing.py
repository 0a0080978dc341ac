"""Judges what OSRM matched, and times its traversals by the fixes' own clock."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats, Ints, Mask
from etafast.maps.geometry import changes, metres_from_previous, run_ends
from etafast.maps.matching.cleaning import FEWEST_POINTS, Points, too_fast
from etafast.maps.matching.parts import MatchedLeg
from etafast.maps.osrm.paths import Steps, Traversals
from etafast.maps.road_map import RoadMap

OTHER_MAP = "on roads that the server has and the map lacks"

# A good match keeps this share of the points between its ends.
_LEAST_MATCHED = 0.8
# Its length over that of the straight lines between its points is within these bounds. Lines cut more corners
# the further apart the fixes are, so the upper bound rises from fixes 15 s apart to fixes 60 s apart.
_SHORTEST, _LONGEST = 0.8, ((15, 60), (1.3, 1.6))
# Of a trip whose match broke, a piece is kept if it has this many points or most of the trip's.
_FEWEST_POINTS_OF_PIECE, _MOST = 10, 0.8
_LONGEST_SPUR = 6.0  # in multiples of the GPS error
# OSRM rounds an edge's time to a tenth of a second. This many seconds a metre keep its share above zero.
_LEAST_PACE = 1e-3


@dataclass(frozen=True)
class MatchedTrips:
    """Trips that matched well.

    Attributes:
        rows: Their traversals, whose `paths` number the trips from 0.
        entries, exits: The time at each end of each traversal, on the clock of `Fixes.times`.
        first_points: The point at which each trip starts.
        fixes: How many fixes each trip spans.
    """

    rows: Traversals
    entries: Floats
    exits: Floats
    first_points: Ints
    fixes: Ints


def matched_trips(
    points: Points,
    legs: list[MatchedLeg],
    roads: RoadMap,
    gps_error: float,
    max_pause: float,
    dropped: Counter[str],
) -> MatchedTrips:
    """Cuts legs into unbroken pieces, and keeps the good ones. `dropped` gains the fixes of the rest."""
    starts, ends = (np.array([leg[k] for leg in legs], np.int64) for k in (0, 1))
    steps = Steps.of([path for _, _, path in legs], roads)
    seconds = points.centres.times[ends] - points.centres.times[starts]
    strange = np.bincount(steps.legs, steps.edges < 0, len(legs)) > 0
    impossible = too_fast(np.bincount(steps.legs, steps.metres, len(legs)).astype(float), seconds, gps_error)
    unobserved = points.arrivals[ends] - points.departures[starts] > max_pause * 2
    sound = ~(strange | impossible | unobserved)
    breaks = sound & ~(np.roll(sound, 1) & (np.roll(ends, 1) == starts))
    first_legs, last_legs = (np.flatnonzero(sound)[k] for k in run_ends(breaks[sound]))
    firsts, lasts = starts[first_legs], ends[last_legs]

    steps = steps[sound[steps.legs]]
    rows = Traversals.of(steps, (np.cumsum(breaks) - 1)[steps.legs], roads)
    rows = rows.without_spurs(_LONGEST_SPUR * gps_error, roads)
    metres = np.bincount(rows.paths, rows.metres, len(firsts)).astype(float)
    faults = _faults(points, firsts, lasts, last_legs + 2 - first_legs, metres)

    fixes_before = np.append(0, np.cumsum(points.sizes))
    fixes, good = fixes_before[lasts + 1] - fixes_before[firsts], np.ones(len(firsts), bool)
    for reason, faulty in faults.items():
        dropped[reason] += int(fixes[faulty & good].sum())
        good &= ~faulty
    unmatched = int(fixes_before[-1] - fixes.sum())
    elsewhere = min(int((fixes_before[ends] - fixes_before[starts])[strange].sum()), unmatched)
    dropped.update({OTHER_MAP: elsewhere, "that OSRM could not put on a road": unmatched - elsewhere})

    rows = rows[good[rows.paths]]
    entries = _step_entries(steps, points.departures[starts], points.arrivals[ends])[rows.first_steps]
    first_rows, last_rows = run_ends(changes(rows.paths))
    entries[first_rows] = points.arrivals[firsts[good]]
    exits = np.roll(entries, -1)
    exits[last_rows] = points.departures[lasts[good]]
    return MatchedTrips(
        replace(rows, paths=(np.cumsum(good) - 1)[rows.paths]), entries, exits, firsts[good], fixes[good]
    )


def _faults(points: Points, firsts: Ints, lasts: Ints, matched: Ints, metres: Floats) -> dict[str, Mask]:
    """For each way to fall short of a good match, the pieces that do."""
    spans, fixes = lasts + 1 - firsts, points.centres
    of_trip = np.diff(points.bounds)[np.searchsorted(points.bounds, firsts, "right") - 1]
    along = np.cumsum(metres_from_previous(fixes.lats, fixes.lons))
    ratios = metres / np.maximum(along[lasts] - along[firsts], 1)
    longest = np.interp((fixes.times[lasts] - fixes.times[firsts]) / (spans - 1), *_LONGEST)
    return {
        "in short pieces of a broken match": spans
        < np.clip(_MOST * of_trip, FEWEST_POINTS, _FEWEST_POINTS_OF_PIECE),
        "in matches that left out too many fixes": matched < _LEAST_MATCHED * spans,
        "in matches much longer or shorter than the trace": (ratios < _SHORTEST) | (ratios > longest),
    }


def _step_entries(steps: Steps, departures: Floats, arrivals: Floats) -> Floats:
    """Shares each leg's time among its steps in proportion to the router's own times.

    The time that a vehicle stood at a point thus falls to the step that ends there.
    """
    weights = steps.router_times + _LEAST_PACE * steps.metres
    totals = np.bincount(steps.legs, weights, len(departures))
    before = np.cumsum(weights) - weights - (np.cumsum(totals) - totals)[steps.legs]
    shares = np.clip(before / totals[steps.legs], 0, 1)
    return departures[steps.legs] + shares * (arrivals - departures)[steps.legs]
