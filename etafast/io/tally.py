"""Counts by segment label: a statistic that pickles, and adds up in any order."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import sparse

from etafast._arrays import Ids, Ints, offsets_of
from etafast.counts import pair_counts
from etafast.io.buffers import texts, to_arrow
from etafast.io.labels import Codes, Labels, in_order, without_float_suffix
from etafast.trips import Trips


@dataclass(frozen=True)
class Tally:
    """`labels` are distinct and in order. `counts` is the upper triangle of the pair counts among them."""

    labels: pa.Array
    counts: sparse.csr_array

    @classmethod
    def empty(cls) -> "Tally":
        return cls.of_segments(texts([]), np.empty(0, np.int64))

    @classmethod
    def of_segments(cls, labels: pa.Array, counts: Ints) -> "Tally":
        labels, ranks = in_order(labels)
        diagonal = np.empty_like(counts)
        diagonal[ranks] = counts
        n = len(labels)
        return cls(labels, sparse.csr_array((diagonal, np.arange(n), np.arange(n + 1)), shape=(n, n)))

    @classmethod
    def of_pairs(cls, labels: pa.Array, offsets: Ints, segments: Ids, max_lag: int) -> "Tally":
        """From trips whose segments are numbers into distinct `labels`."""
        labels, ranks = in_order(labels)
        max_lag = min(max_lag, int(np.diff(offsets).max()))
        pairs = pair_counts(Trips(offsets, ranks[segments], n_segments=len(labels)), max_lag)
        return cls(labels, sparse.triu(pairs, format="csr"))

    def __add__(self, other: "Tally") -> "Tally":
        if self.labels.equals(other.labels):
            return Tally(self.labels, self.counts + other.counts)
        union = Labels()
        mine, theirs = union.add(self.labels), union.add(other.labels)
        labels, ranks = in_order(union.array())
        return Tally(
            labels, self._spread(ranks[mine], len(labels)) + other._spread(ranks[theirs], len(labels))
        )

    def __neg__(self) -> "Tally":
        return Tally(self.labels, -self.counts)

    def _spread(self, places: Codes, n: int) -> sparse.csr_array:
        """The counts among more labels. As `places` rise, rows and columns stay sorted."""
        sizes = np.zeros(n, np.int64)
        sizes[places] = np.diff(self.counts.indptr)
        offsets = offsets_of(sizes).astype(self.counts.indptr.dtype)
        return sparse.csr_array((self.counts.data, places[self.counts.indices], offsets), shape=(n, n))

    def columns(self, pairs: bool) -> dict[str, pa.Array]:
        """The table that `count` prints."""
        labels = without_float_suffix(self.labels)
        rows = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(self.counts.indptr))
        ids = {"segment_id": rows, "other_id": self.counts.indices} if pairs else {"segment_id": rows}
        columns = {
            name: pa.DictionaryArray.from_arrays(to_arrow(codes), labels) for name, codes in ids.items()
        }
        return columns | {"count": to_arrow(self.counts.data)}


class Total:
    """Sums many tallies. Only those of like size are added, so that each entry is copied few times."""

    def __init__(self) -> None:
        self._stack: list[Tally] = []

    def add(self, tally: Tally) -> None:
        while self._stack and self._stack[-1].counts.nnz < 2 * tally.counts.nnz:
            tally = self._stack.pop() + tally
        self._stack.append(tally)

    def result(self) -> Tally:
        total = self._stack.pop() if self._stack else Tally.empty()
        while self._stack:
            total = self._stack.pop() + total
        return total
