"""Counts by segment label: a statistic that pickles, and adds up in any order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints
from etafast._kernels import triangle
from etafast._kernels.label_merge import renumbered
from etafast._sums import KeyedSums
from etafast.counting import pair_counts
from etafast.counting.prepared import legs_of
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.labels import Codes, in_order, union
from etafast.trips import Trips

SHORT_LAG = 4


@dataclass(frozen=True)
class Tally:
    """The upper triangle of a matrix of pair counts.

    Attributes:
        labels: The segments' ids, distinct and sorted.
        counts: One row of sums. Each key is `low << 32 | high`, the positions of two labels.
    """

    labels: pa.Array
    counts: KeyedSums

    @classmethod
    def empty(cls) -> "Tally":
        return cls.of_segments(texts([]), np.empty(0, np.int64))

    @classmethod
    def of_segments(cls, labels: pa.Array, counts: Ints) -> "Tally":
        labels, ranks = in_order(labels)
        diagonal = np.empty_like(counts)
        diagonal[ranks] = counts
        return cls(labels, KeyedSums(_diagonal_keys(len(labels)), diagonal[None]))

    @classmethod
    def of_pairs(cls, labels: pa.Array, offsets: Ints, segments: Codes, max_lag: int) -> "Tally":
        """From trips whose segments are numbers into distinct `labels`."""
        labels, ranks = in_order(labels)
        trips = Trips(offsets, renumbered(segments, ranks), n_segments=len(labels))
        if max_lag <= SHORT_LAG and legs_of(trips)[1] is None:
            keys, counts = _by_sorting(trips, max_lag)
        else:
            pairs = pair_counts(trips, max_lag)
            columns = pairs.indices.astype(np.int32, copy=False)
            keys, counts = triangle.upper_entries(pairs.indptr.astype(np.int64), columns, pairs.data)
        return cls(labels, KeyedSums(keys, counts[None]))

    def __len__(self) -> int:
        return len(self.counts)

    def __add__(self, other: "Tally") -> "Tally":
        if len(self.labels) == 0 or len(other.labels) == 0:
            return self if len(self.labels) else other
        if self.labels.equals(other.labels):
            return Tally(self.labels, self.counts + other.counts)
        labels, mine, theirs = union(self.labels, other.labels)
        return Tally(labels, self._renumbered(mine, len(labels)) + other._renumbered(theirs, len(labels)))

    def __neg__(self) -> "Tally":
        return Tally(self.labels, KeyedSums(self.counts.keys, -self.counts.sums))

    def _renumbered(self, ranks: Codes, total: int) -> KeyedSums:
        """The counts keyed by each label's rank among `total` sorted labels, so that the keys still rise."""
        if len(ranks) == total:
            return self.counts
        return KeyedSums(renumbered(self.counts.keys.view(np.int32), ranks).view(np.int64), self.counts.sums)

    def columns(self, pairs: bool) -> dict[str, pa.Array]:
        """The table that `count` prints."""
        labels, keys, (counts,) = self.labels, self.counts.keys, self.counts.sums
        if not counts.all():  # rows that were counted and later skipped
            keys, counts = keys[counts != 0], counts[counts != 0]
        highs, lows = keys.astype("<i8", copy=False).view("<i4").reshape(-1, 2).T
        ids = {"segment_id": lows, "other_id": highs} if pairs else {"segment_id": lows}
        columns = {
            name: pa.DictionaryArray.from_arrays(to_arrow(codes.astype(np.int32)), labels, safe=False)
            for name, codes in ids.items()
        }
        return columns | {"count": to_arrow(counts)}


def _by_sorting(trips: Trips, max_lag: int) -> tuple[Ints, Ints]:
    """The keys and counts of the upper triangle, from a sorted list of all the pairs.

    `pair_counts` gains from the runs that trips share. Without any, it is quicker to build only the triangle.
    """
    n = trips.n_segments
    diagonal = np.zeros(n, np.int64)
    packed = np.empty(n + max_lag * len(trips.segments), np.uint32 if n <= 1 << 16 else np.int64)
    packed = packed[: triangle.list_nearby(trips.offsets, trips.segments, max_lag, diagonal, packed)]
    packed.sort()
    keys, counts = triangle.collapse(packed)
    counts[np.searchsorted(keys, _diagonal_keys(n))] = diagonal
    return keys, counts


def _diagonal_keys(n: int) -> Ints:
    return np.arange(n) * (1 << 32 | 1)
