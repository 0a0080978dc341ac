"""How a fit reaches its trips: through passes whose results add up.

A pass is a pure, picklable function of one partition.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from etafast.table import TripTable, with_trips
from etafast.trips import Trips

Statistic = TypeVar("Statistic")

_ROWS_PER_PART = 1 << 21


class Partitions(Protocol):
    """At least one `TripTable` of whole trips. All number their segments alike, and any may be empty."""

    def sum(self, function: Callable[..., Statistic], *args: Any) -> Statistic:
        """The total by `+`, in any order, of `function(partition, *args)`."""


@dataclass(frozen=True)
class LocalPartitions:
    """Partitions in this process."""

    parts: Sequence[Any]

    @classmethod
    def of(cls, table: TripTable) -> "LocalPartitions":
        """A large table is cut up, which bounds the working memory of a pass."""
        if len(table.trips.segments) <= _ROWS_PER_PART:
            return cls([table])
        return cls([table_part(table, chunk) for chunk in chunks(table, _ROWS_PER_PART)])

    def sum(self, function: Callable[..., Statistic], *args: Any) -> Statistic:
        return reduce(operator.add, (function(part, *args) for part in self.parts))


def chunks(table: TripTable, rows: int) -> Iterator[slice]:
    """Runs of trips with about this many traversals."""
    offsets, start = table.trips.offsets, 0
    while start < len(table):
        end = min(len(table), int(np.searchsorted(offsets, int(offsets[start]) + rows)))
        yield slice(start, end)
        start = end


def table_part(table: TripTable, chunk: slice) -> TripTable:
    """A run of trips that shares the table's memory."""
    offsets = table.trips.offsets[chunk.start : chunk.stop + 1]
    rows = slice(offsets[0], offsets[-1])
    times = None if table.trips.times is None else table.trips.times[rows]
    trips = Trips(offsets - offsets[0], table.trips.segments[rows], times, table.trips.n_segments)
    return with_trips(table, trips, chunk, rows)
