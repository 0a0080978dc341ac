"""Distances on the Earth, and runs of rows."""

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Mask

METRES_PER_DEGREE = 111_195.0


def metres_between(from_lats: Floats, from_lons: Floats, to_lats: Floats, to_lons: Floats) -> Floats:
    """Great-circle distances between points given in degrees.

    >>> round(float(metres_between(60.0, 10.0, 60.0, 10.01)))
    556
    """
    north, east = np.radians(to_lats - from_lats), np.radians(to_lons - from_lons)
    shrink = np.cos(np.radians(from_lats)) * np.cos(np.radians(to_lats))
    haversine = np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2
    return 2 * METRES_PER_DEGREE * np.degrees(np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def metres_from_previous(lats: Floats, lons: Floats) -> Floats:
    """The distance of each point from the one before it, which is 0 for the first."""
    metres = np.zeros(len(lats))
    metres[1:] = metres_between(lats[:-1], lons[:-1], lats[1:], lons[1:])
    return metres


def changes(values: Ids | Ints) -> Mask:
    """Marks the first of each run of equal values.

    >>> changes(np.array([4, 4, 7])).tolist()
    [True, False, True]
    """
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def run_ends(starts: Mask) -> tuple[Ints, Ints]:
    """The first and the last index of each run, given the marks of their starts."""
    firsts = np.flatnonzero(starts)
    return firsts, np.append(firsts, len(starts))[1:] - 1
