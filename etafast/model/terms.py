"""The terms of the regression, and their fitted effects.

The log of a traversal's expected time is a sum of terms. A term has one curve for each group of roads at
its scope, and the curve is piecewise linear along the term's axis.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from etafast._arrays import Floats, Ids, Ints, Singles
from etafast._kernels import ridge
from etafast._kernels.predictor import AXIS_NAMES, SCOPE_NAMES


class Scope(IntEnum):
    """Nested groups of roads, from the widest."""

    CITY = SCOPE_NAMES.index("CITY")
    AREA = SCOPE_NAMES.index("AREA")
    CORRIDOR = SCOPE_NAMES.index("CORRIDOR")
    STRETCH = SCOPE_NAMES.index("STRETCH")
    SEGMENT = SCOPE_NAMES.index("SEGMENT")
    TURN = SCOPE_NAMES.index("TURN")  # a segment together with the next, or with the end of the trip


class Axis(IntEnum):
    """What an effect varies with. Route axes are in doublings, and the time axes after them in hours."""

    FLAT = AXIS_NAMES.index("FLAT")
    LENGTH = AXIS_NAMES.index("LENGTH")
    POPULARITY = AXIS_NAMES.index("POPULARITY")  # other traversals of the segment
    ROUTER = AXIS_NAMES.index("ROUTER")  # the pace that a router expects, over its median
    ROAD_CLASS = AXIS_NAMES.index("ROAD_CLASS")  # the number of the class, or -1
    WAY_IN = AXIS_NAMES.index("WAY_IN")  # the share of the other traversals that came from the same segment
    WAY_OUT = AXIS_NAMES.index("WAY_OUT")  # the share that went on to the same segment
    TRIP_LENGTH = AXIS_NAMES.index("TRIP_LENGTH")
    HOUR = AXIS_NAMES.index("HOUR")  # hours since midnight
    DAY = AXIS_NAMES.index("DAY")  # the same, plus 48 on Saturday and Sunday
    WEEK = AXIS_NAMES.index("WEEK")  # hours since Monday began
    DATE = AXIS_NAMES.index("DATE")  # hours since 1970 began
    AFTER = AXIS_NAMES.index("AFTER")  # the same, for what lingers after the history has ended


ROUTE_AXES = int(Axis.HOUR)
FOLDS = ridge.FITS - 1  # One fit leaves out each fold, and the last sees every trip.


class Term(NamedTuple):
    scope: Scope
    axis: Axis
    spacing: float = 1.0  # between knots


# Terms for the whole city come before all others, and first of all those that make up the paper's plain h.
# An axis has a second term with distant knots to carry its trend to where trips are few.
# Curves that all days share are too smooth to hold a rush hour, which a weekend must not inherit.
BASELINE_TERMS = (
    Term(Scope.CITY, Axis.FLAT),
    Term(Scope.CITY, Axis.LENGTH),
    Term(Scope.CITY, Axis.LENGTH, 6),
    Term(Scope.CITY, Axis.HOUR, 6),
    Term(Scope.CITY, Axis.DAY, 0.5),
)
# This term takes up storms and holidays, which would bend the other curves. No forecast uses it.
ODD_HOURS = Term(Scope.CITY, Axis.DATE, 3)
TERMS = (
    *BASELINE_TERMS,
    Term(Scope.CITY, Axis.POPULARITY),
    Term(Scope.CITY, Axis.ROUTER, 1),
    Term(Scope.CITY, Axis.ROUTER, 8),
    Term(Scope.CITY, Axis.ROAD_CLASS),
    Term(Scope.CITY, Axis.WAY_IN),
    Term(Scope.CITY, Axis.WAY_OUT),
    Term(Scope.CITY, Axis.TRIP_LENGTH),
    Term(Scope.CITY, Axis.DAY, 3),
    Term(Scope.CITY, Axis.WEEK, 6),
    ODD_HOURS,
    Term(Scope.AREA, Axis.FLAT),
    Term(Scope.CORRIDOR, Axis.FLAT),
    Term(Scope.CORRIDOR, Axis.DAY, 0.5),
    Term(Scope.STRETCH, Axis.FLAT),
    Term(Scope.STRETCH, Axis.DAY, 1.5),
    Term(Scope.SEGMENT, Axis.FLAT),
    Term(Scope.SEGMENT, Axis.WAY_IN, 2),
    Term(Scope.SEGMENT, Axis.DAY, 2),
    Term(Scope.SEGMENT, Axis.HOUR, 8),
    Term(Scope.TURN, Axis.FLAT),
)


@dataclass(frozen=True)
class Effects:
    """Every term's curves, as one table of knots.

    Attributes:
        terms: A row for each term: its scope, its axis and the number of its first curve.
        spacings: The distance between each term's knots.
        starts: Where each curve's knots start.
        knots: The knots that trips came near, rising within a curve. At any other the effect is zero.
        values: The effect at each knot, in a column for each fit.
    """

    terms: Ids
    spacings: Floats
    starts: Ints
    knots: Ids
    values: Singles

    def __add__(self, other: "Effects") -> "Effects":
        """These terms, and then the other's."""
        shift = np.array([0, 0, len(self.starts) - 1], np.int32)
        return Effects(
            np.vstack([self.terms, other.terms + shift]),
            np.append(self.spacings, other.spacings),
            np.append(self.starts, other.starts[1:] + len(self.knots)),
            np.append(self.knots, other.knots),
            np.vstack([self.values, other.values]),
        )
