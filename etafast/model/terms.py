"""The terms of the model, and their fitted effects.

The log of a traversal's expected time is a sum of terms. A term has one curve for each group of roads at
its scope, and the curve is piecewise linear along the term's axis.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Singles
from etafast._kernels import effects, ridge
from etafast._runtime import thread_count


class Scope(IntEnum):
    """Nested groups of roads, from the widest."""

    CITY = 0
    AREA = 1
    CORRIDOR = 2
    STRETCH = 3
    SEGMENT = 4
    TURN = 5  # a segment together with the next, or with the end of the trip


class Axis(IntEnum):
    """What an effect varies with. Route axes are in doublings and time axes in hours."""

    FLAT = 0
    LENGTH = 1
    POPULARITY = 2  # other traversals of the segment
    WAY_IN = 3  # the share of those that came from the same segment
    WAY_OUT = 4  # the share that went on to the same segment
    TRIP_LENGTH = 5
    DAY = effects.DAY_AXIS  # hours since midnight, plus 48 on Saturday and Sunday
    WEEK = effects.WEEK_AXIS  # hours since Monday began
    DATE = effects.DATE_AXIS  # hours since 1970 began


ROUTE_AXES = int(Axis.DAY)
MAX_TERMS = effects.TERM_LIMIT
FOLDS = ridge.FITS - 1  # One fit leaves out each fold, and the last sees every trip.

_FEW_ROWS = 10_000  # below this, threads cost more than they save


class Term(NamedTuple):
    scope: Scope
    axis: Axis
    spacing: float = 1.0  # between knots


# The first three make up the paper's h. Terms for the whole city come before all others.
BASELINE_AXES = (Axis.FLAT, Axis.LENGTH, Axis.DAY)
TERMS = (
    Term(Scope.CITY, Axis.FLAT),
    Term(Scope.CITY, Axis.LENGTH),
    Term(Scope.CITY, Axis.DAY, 0.5),
    Term(Scope.CITY, Axis.POPULARITY),
    Term(Scope.CITY, Axis.WAY_IN),
    Term(Scope.CITY, Axis.WAY_OUT),
    Term(Scope.CITY, Axis.TRIP_LENGTH),
    Term(Scope.CITY, Axis.WEEK, 6),
    Term(Scope.CITY, Axis.DATE, 2),
    Term(Scope.AREA, Axis.FLAT),
    Term(Scope.AREA, Axis.DATE, 1),
    Term(Scope.CORRIDOR, Axis.FLAT),
    Term(Scope.CORRIDOR, Axis.DAY, 0.5),
    Term(Scope.CORRIDOR, Axis.DATE, 1),
    Term(Scope.STRETCH, Axis.FLAT),
    Term(Scope.STRETCH, Axis.DAY, 1.5),
    Term(Scope.STRETCH, Axis.DATE, 0.5),
    Term(Scope.SEGMENT, Axis.FLAT),
    Term(Scope.SEGMENT, Axis.DAY, 2),
    Term(Scope.TURN, Axis.FLAT),
)


@dataclass(frozen=True)
class Traversals:
    """All that the model may know of some routes, but for their departures.

    Attributes:
        offsets: Where each route starts.
        groups: For each scope, each traversal's group, or -1 where it is unknown.
        places: For each route axis, each traversal's place on it.
        base: The seconds that each would take at the median pace.
    """

    offsets: Ints
    groups: Ids
    places: Floats
    base: Floats


@dataclass(frozen=True)
class Effects:
    """Every term's curves, as one table of knots.

    Attributes:
        terms: A row for each term: its scope, its axis and the number of its first curve.
        spacings: The distance between each term's knots.
        starts: Where each curve's knots start.
        knots: The knots that trips came near, rising within a curve. At any other the effect is zero.
        values: The effect at each knot, in a column for each fold.
    """

    terms: Ids
    spacings: Floats
    starts: Ints
    knots: Ids
    values: Singles

    def drive(self, routes: Traversals, departures: Floats, last_axes: Ids, folds: Ids | int = 0) -> Floats:
        """Each traversal's expected time. A route feels the terms up to its last axis."""
        choices = (np.full(len(departures), choice, np.int32) for choice in (last_axes, folds))
        return effects.drive(
            self.terms,
            self.spacings,
            self.starts,
            self.knots,
            self.values,
            routes.groups,
            routes.places,
            routes.base,
            routes.offsets,
            departures,
            next(choices),
            next(choices),
            thread_count() if len(routes.base) > _FEW_ROWS else 1,
        )

    def last_axes(self, departures: Floats) -> Ids:
        """The most that can be said of each departure: its date counts only if trips were seen near it."""
        last = np.where(np.isnan(departures), Axis.TRIP_LENGTH, Axis.WEEK)
        for (scope, axis, curve), spacing in zip(self.terms, self.spacings, strict=True):
            if (scope, axis) == (Scope.CITY, Axis.DATE):
                seen = self.knots[self.starts[curve] : self.starts[curve + 1]]
                last[np.isin(np.rint(effects.hours(axis, departures) / spacing), seen)] = Axis.DATE
        return last
