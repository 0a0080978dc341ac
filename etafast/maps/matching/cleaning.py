"""Cuts a vehicle's fixes into trips, and thins them to the points that the router is given."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from etafast._arrays import Floats, Ints, Mask
from etafast._kernels.stays import stay_starts
from etafast.maps.geometry import METRES_PER_DEGREE, changes, metres_between, metres_from_previous, run_ends
from etafast.maps.road_map import RoadMap

FEWEST_POINTS = 3

_TOP_SPEED = 200 / 3.6  # m/s
_CREEPING_SPEED = 5.0  # m/s; a vehicle slower than this within one point is taken to have stood for a time
# In multiples of the GPS error: the radius of one point, that of a stop, and the slack in a test of speed.
_POINT_RADIUS, _STOP_RADIUS, _SLACK = 4.0, 10.0, 12.0
# So many fixes in a row outside the map are faults of the receiver. More are a drive that left the map.
_MOST_STRAYS = 2


@dataclass(frozen=True)
class Fixes:
    """Whole traces, one after another.

    Attributes:
        traces: The number of each fix's trace.
        times: Seconds since 1970, in UTC where the table gave a zone.
        offsets: The seconds by which the local clock is ahead of `times`.
        lats, lons: Degrees.
    """

    traces: Ints
    times: Floats
    offsets: Floats
    lats: Floats
    lons: Floats

    def __len__(self) -> int:
        return len(self.traces)

    def __getitem__(self, rows: Mask | Ints) -> "Fixes":
        return Fixes(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True)
class Points:
    """Trips for the router. A point stands for consecutive fixes that lie within the GPS noise.

    A standing vehicle's fixes wander back and forth, and would be matched as U-turns or laps of the block.

    Attributes:
        bounds: The first point of each trip, and then the number of points.
        centres: The points themselves.
        arrivals, departures: When the vehicle reached each point and left it.
        sizes: How many fixes each point stands for.
    """

    bounds: Ints
    centres: Fixes
    arrivals: Floats
    departures: Floats
    sizes: Ints


def too_fast(metres: Floats, seconds: Floats, gps_error: float) -> Mask:
    """Which moves no road vehicle could have made."""
    return metres > _TOP_SPEED * seconds + _SLACK * gps_error


def clean(fixes: Fixes, roads: RoadMap, gps_error: float, max_pause: float, dropped: Counter[str]) -> Points:
    """Sorts each trace by time, drops faulty fixes, and cuts it at gaps, jumps and stops.

    `dropped` gains the number of fixes left out for each reason.
    """

    def without(bad: Mask, reason: str) -> Fixes:
        dropped[reason] += int(bad.sum())
        return fixes[~bad]

    fixes = fixes[np.lexsort((fixes.times, fixes.traces))]
    outside = ~roads.covers(fixes.lats, fixes.lons)
    excursions = np.cumsum(np.diff(np.flatnonzero(~outside), prepend=-1) > _MOST_STRAYS + 1)
    fixes = without(outside, "outside the map")
    repeated = ~changes(fixes.traces) & (np.diff(fixes.times, prepend=np.nan) == 0)
    fixes, excursions = without(repeated, "at the same time as the fix before"), excursions[~repeated]

    # A spike is a jump away and a jump back.
    leaps = _jumps(fixes, gps_error)
    spikes = leaps & np.roll(leaps, -1)
    fixes, excursions = without(spikes, "too far from both neighbours"), excursions[~spikes]

    gaps = np.diff(fixes.times, prepend=-np.inf) > max_pause
    starts = changes(fixes.traces) | changes(excursions) | gaps | _jumps(fixes, gps_error)

    # One trip ends with the first fix of a stop, and the next starts with its last.
    firsts, lasts = stays(fixes, starts, _STOP_RADIUS * gps_error)
    stops = fixes.times[lasts] - fixes.times[firsts] > max_pause
    parked = np.repeat(stops, lasts + 1 - firsts)
    parked[firsts] = parked[lasts] = False
    starts[lasts[stops]] = True
    fixes, starts = without(parked, "in long stops"), starts[~parked]

    firsts, lasts = stays(fixes, starts, _POINT_RADIUS * gps_error)
    trips = np.cumsum(starts) - 1
    short = (np.bincount(trips[firsts]) < FEWEST_POINTS)[trips]
    fixes, starts = without(short, "in trips that barely move"), starts[~short]
    return _points(fixes, starts, gps_error)


def _jumps(fixes: Fixes, gps_error: float) -> Mask:
    seconds = np.diff(fixes.times, prepend=np.nan)
    return too_fast(metres_from_previous(fixes.lats, fixes.lons), seconds, gps_error) & ~changes(fixes.traces)


def stays(fixes: Fixes, starts: Mask, radius: float) -> tuple[Ints, Ints]:
    """The first and last of each run of fixes within `radius` metres of its mean. `starts` begin new runs."""
    return run_ends(stay_starts(fixes.lats, fixes.lons, starts.view(np.uint8), radius / METRES_PER_DEGREE))


def _points(fixes: Fixes, starts: Mask, gps_error: float) -> Points:
    firsts, lasts = stays(fixes, starts, _POINT_RADIUS * gps_error)
    sizes, first, last = lasts + 1 - firsts, fixes[firsts], fixes[lasts]
    # A trip lasts from its first fix to its last, so its end points stand for those moments. The others stand
    # for the middle of their fixes.
    shares = np.select([starts[firsts], np.roll(starts[firsts], -1)], [0.0, 1.0], 0.5)
    durations = last.times - first.times
    seconds = fixes.times - np.repeat(first.times, sizes)
    eastward = (fixes.lons - np.repeat(first.lons, sizes) + 180) % 360 - 180
    lats, east = (_line_at(shares * durations, seconds, y, firsts, sizes) for y in (fixes.lats, eastward))
    lons, times = (first.lons + east + 180) % 360 - 180, first.times + shares * durations
    moving = metres_between(first.lats, first.lons, last.lats, last.lons) / _CREEPING_SPEED
    standing = np.maximum(durations - moving, 0)
    return Points(
        bounds=np.append(np.flatnonzero(starts[firsts]), len(firsts)),
        centres=Fixes(first.traces, times, first.offsets, lats, lons),
        arrivals=times - shares * standing,
        departures=times + (1 - shares) * standing,
        sizes=sizes,
    )


def _line_at(at: Floats, x: Floats, y: Floats, firsts: Ints, sizes: Ints) -> Floats:
    """For each run of rows, the value at `at` of the least-squares line of y on x."""
    mean_x, mean_y = (np.add.reduceat(values, firsts) / sizes for values in (x, y))
    dx, dy = x - np.repeat(mean_x, sizes), y - np.repeat(mean_y, sizes)
    slopes = np.add.reduceat(dx * dy, firsts) / np.maximum(np.add.reduceat(dx * dx, firsts), 1e-12)
    return mean_y + slopes * (at - mean_x)
