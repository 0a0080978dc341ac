"""How a fit reaches its trips: through passes whose results add up.

A pass is a pure, picklable function of one partition. Its result is the same however the trips are split
or ordered, to the last bit, because values are put on a binary grid before they are added.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, Ints
from etafast.table import Labels, TripTable
from etafast.trips import Trips

Statistic = TypeVar("Statistic")

_GRID = 2.0**20
_ROWS_PER_PART = 1 << 21


class Partitions(Protocol):
    """At least one `TripTable` of whole trips. All number their segments alike, and any may be empty."""

    def sum(self, function: Callable[..., Statistic], *args: Any) -> Statistic:
        """The total by `+`, in any order, of `function(partition, *args)`."""

    def map(self, function: Callable[..., Any], *args: Any) -> "Partitions":
        """The results of `function(partition, *args)`, kept where they were made. They are small."""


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

    def map(self, function: Callable[..., Any], *args: Any) -> "LocalPartitions":
        return LocalPartitions([function(part, *args) for part in self.parts])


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
    times, lengths, entries = (
        None if column is None else column[rows]
        for column in (table.trips.times, table.lengths, table.entry_times)
    )
    trips = Trips(offsets - offsets[0], table.trips.segments[rows], times, table.trips.n_segments)
    return TripTable(trips, table.trip_ids[chunk], table.segment_ids, lengths, entries)


def on_grid(values: ArrayLike) -> Floats:
    """Rounds to about a millionth. Sums of the results are exact as far as 2³³."""
    return np.rint(np.multiply(values, _GRID, dtype=np.float64)) / _GRID


@dataclass(frozen=True)
class KeyedSums:
    """Sums by key. `keys` is sorted and distinct, and `sums` has a row for each quantity."""

    keys: Ints
    sums: Floats

    @classmethod
    def of(cls, keys: Ints, *quantities: ArrayLike) -> "KeyedSums":
        distinct, place = np.unique(keys, return_inverse=True)
        sums = np.empty((len(quantities), len(distinct)))
        for row, quantity in zip(sums, quantities, strict=True):
            row[:] = np.bincount(place, np.broadcast_to(on_grid(quantity), place.shape), len(distinct))
        return cls(distinct, sums)

    def __add__(self, other: "KeyedSums") -> "KeyedSums":
        keys = np.sort(np.concatenate([self.keys, other.keys]), kind="stable")  # merges the two runs
        keys = np.delete(keys, np.flatnonzero(keys[1:] == keys[:-1]))
        sums = np.zeros((len(self.sums), len(keys)))
        for term in (self, other):
            places = np.searchsorted(keys, term.keys)
            for row, quantity in zip(sums, term.sums, strict=True):
                row[places] += quantity
        return KeyedSums(keys, sums)


@dataclass(frozen=True)
class Records:
    """A column of figures for each trip of a bounded sample."""

    columns: Floats

    def __add__(self, other: "Records") -> "Records":
        return Records(np.hstack([self.columns, other.columns]))

    def sorted(self) -> Floats:
        """The columns in an order that does not depend on the partitions."""
        return self.columns[:, np.lexsort(self.columns)]


def lottery(labels: Labels) -> Ints:
    """A number below 2³² for each trip, as good as random but fixed by its label."""
    mixed = np.fromiter((crc32(label.encode(errors="replace")) for label in labels), np.uint64, len(labels))
    for _ in range(2):  # CRC is linear, so labels that count up would give a pattern.
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return (mixed >> np.uint64(32)).astype(np.int64)
