"""The statistics that estimators need from a history, whether or not its trips are in memory."""

from dataclasses import dataclass
from typing import Protocol

from etafast._arrays import Floats, Ids, Ints
from etafast.trips import Trips


@dataclass(frozen=True)
class WindowCounts:
    """Counted windows of trips: the statistic behind Q. Two of them add up by concatenation.

    At order b, each window of a trip begins with the last b segments of the one before, and usually adds one.
    A trip of at most b+1 segments is one window. A window may be listed more than once.

    Attributes:
        windows: The segments of each window, in driving order, with no segment twice.
        counts: How often each window was driven.
        starts: How many of those began a trip. Equal to `counts` for a whole trip.
    """

    windows: Trips
    counts: Ints
    starts: Ints


@dataclass(frozen=True)
class Neighbors:
    """The totals of a route's neighbouring trips.

    Attributes:
        count: M, the number of trips.
        segments: The segments that they use, sorted and distinct.
        visits: Their total visits to each of those, M·f_s.
        covariance_sum: V, the total of their covariance sums.
    """

    count: int
    segments: Ids
    visits: Floats
    covariance_sum: float


class CountedHistory(Protocol):
    """A history known only by its counts. It gives risks, but no predictions or weights."""

    @property
    def n_segments(self) -> int: ...

    def pair_counts(self, route: Ids) -> Ints:
        """N_st on the route's segments, dense, with N_s on the diagonal."""
