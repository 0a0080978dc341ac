"""Counts by segment label: a statistic that pickles, and adds up in any order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints
from etafast._kernels.triangle import upper_entries
from etafast._sums import KeyedSums
from etafast.counting import pair_counts
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.labels import Codes, in_order, union
from etafast.trips import Trips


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
        return cls(labels, KeyedSums(np.arange(len(labels)) * (1 << 32 | 1), diagonal[None]))

    @classmethod
    def of_pairs(cls, labels: pa.Array, offsets: Ints, segments: Codes, max_lag: int) -> "Tally":
        """From trips whose segments are numbers into distinct `labels`."""
        labels, ranks = in_order(labels)
        pairs = pair_counts(Trips(offsets, ranks.take(segments), n_segments=len(labels)), max_lag)
        columns = pairs.indices.astype(np.int32, copy=False)
        keys, counts = upper_entries(pairs.indptr.astype(np.int64), columns, pairs.data)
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
        return KeyedSums(ranks[self.counts.keys.view(np.int32)].view(np.int64), self.counts.sums)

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
