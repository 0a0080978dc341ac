"""Counts by segment label: a statistic that pickles, and adds up in any order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints
from etafast._kernels import pair_keys
from etafast.counting import pair_counts
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.labels import Codes, in_order, union, without_float_suffix
from etafast.trips import Trips

# Up to this lag it is quickest to list a chunk's pairs and sort them: that needs no index, builds only one
# triangle, and costs the same however few pairs repeat. Further on, `pair_counts` gains from its runs.
MAX_SORTED_LAG = 4


@dataclass(frozen=True)
class Tally:
    """The upper triangle of a matrix of pair counts.

    Attributes:
        labels: Distinct, and in order.
        keys: Rising. Each is `low << 32 | high`, the places of two labels.
    """

    labels: pa.Array
    keys: Ints
    counts: Ints

    @classmethod
    def empty(cls) -> "Tally":
        return cls.of_segments(texts([]), np.empty(0, np.int64))

    @classmethod
    def of_segments(cls, labels: pa.Array, counts: Ints) -> "Tally":
        labels, ranks = in_order(labels)
        diagonal = np.empty_like(counts)
        diagonal[ranks] = counts
        return cls(labels, _diagonal_keys(len(labels)), diagonal)

    @classmethod
    def of_pairs(cls, labels: pa.Array, offsets: Ints, segments: Codes, max_lag: int) -> "Tally":
        """From trips whose segments are numbers into distinct `labels`."""
        labels, ranks = in_order(labels)
        n = len(labels)
        if max_lag > MAX_SORTED_LAG:
            pairs = pair_counts(Trips(offsets, ranks[segments], n_segments=n), max_lag)
            rows = np.repeat(np.arange(n), np.diff(pairs.indptr))
            upper = rows <= pairs.indices
            return cls(labels, rows[upper] << 32 | pairs.indices[upper], pairs.data[upper])
        diagonal = np.zeros(n, np.int64)
        packed = np.empty(n + max_lag * len(segments), np.uint32 if n <= 1 << 16 else np.int64)
        packed = packed[: pair_keys.list_nearby(offsets, segments, ranks, max_lag, diagonal, packed)]
        packed.sort()
        keys, counts = pair_keys.collapse(packed)
        counts[np.searchsorted(keys, _diagonal_keys(n))] = diagonal
        return (
            cls(labels, keys, counts) if diagonal.all() else cls(labels, keys[counts > 0], counts[counts > 0])
        )

    def __add__(self, other: "Tally") -> "Tally":
        if len(self.labels) == 0 or len(other.labels) == 0:
            return self if len(self.labels) else other
        if self.labels.equals(other.labels):
            labels, mine, theirs = self.labels, self.keys, other.keys
        else:
            labels, my_ranks, their_ranks = union(self.labels, other.labels)
            mine, theirs = (
                self._keys_among(len(labels), my_ranks),
                other._keys_among(len(labels), their_ranks),
            )
        return Tally(labels, *pair_keys.add(mine, self.counts, theirs, other.counts))

    def __neg__(self) -> "Tally":
        return Tally(self.labels, self.keys, -self.counts)

    def _keys_among(self, count: int, ranks: Codes) -> Ints:
        """The keys among `count` labels. As these too are in order, the keys still rise."""
        return self.keys if len(ranks) == count else ranks[self.keys.view(np.int32)].view(np.int64)

    def columns(self, pairs: bool) -> dict[str, pa.Array]:
        """The table that `count` prints."""
        labels = without_float_suffix(self.labels)
        highs, lows = self.keys.astype("<i8", copy=False).view("<i4").reshape(-1, 2).T
        ids = {"segment_id": lows, "other_id": highs} if pairs else {"segment_id": lows}
        columns = {
            name: pa.DictionaryArray.from_arrays(to_arrow(codes.astype(np.int32)), labels, safe=False)
            for name, codes in ids.items()
        }
        return columns | {"count": to_arrow(self.counts)}


def _diagonal_keys(n: int) -> Ints:
    return np.arange(n) * (1 << 32 | 1)


class Total:
    """Sums many tallies. Only those of like size are added, so that each entry is copied few times."""

    def __init__(self) -> None:
        self._stack: list[Tally] = []

    def add(self, tally: Tally) -> None:
        while self._stack and len(self._stack[-1].keys) < 1.5 * len(tally.keys):
            tally = self._stack.pop() + tally
        self._stack.append(tally)

    def result(self) -> Tally:
        total = self._stack.pop() if self._stack else Tally.empty()
        while self._stack:
            total = self._stack.pop() + total
        return total
