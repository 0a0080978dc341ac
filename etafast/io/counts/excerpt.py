"""A few whole trips from all over a table. A streamed count holds no others, so its doubts rest on these."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from etafast._arrays import ranges
from etafast.errors import InputError
from etafast.io.assembly import assemble
from etafast.io.buffers import joined, to_arrow, whole
from etafast.io.columns.labels import hashed
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics
from etafast.io.rows import Rows, with_returns

MOST_ROWS = 50_000


@dataclass
class Excerpt:
    """The rows of the trip ids whose hash is below `bound`, which is halved until they are few enough.

    So the excerpt is the same however the table is divided, unless one part has far more than its share.

    Attributes:
        share: How much of MOST_ROWS it may hold, where it is one of many that will be added up.
    """

    share: float = 1
    tables: list[pa.Table] = field(default_factory=list)
    size: int = 0
    bound: int = 2**63

    def watching(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """Passes the batches on, and adds to itself from each."""
        for rows in with_returns(batches):
            starts = np.append(0, np.flatnonzero(rows.values["returns"][1:].view(bool)) + 1)
            hashes, sizes = hashed(rows.trips.take(to_arrow(starts))), np.diff(starts, append=len(rows))
            bound, chosen = self.bound, np.flatnonzero(hashes < self.bound)
            while sizes[chosen].sum() > self.share * MOST_ROWS:
                bound //= 2
                chosen = chosen[hashes[chosen] < bound]
            self._narrow(bound)
            if len(chosen):
                self._add([rows.bare().to_arrow().take(to_arrow(ranges(starts[chosen], sizes[chosen])))])
            yield rows

    def _add(self, tables: list[pa.Table]) -> None:
        self.tables += tables
        self.size += sum(map(len, tables))
        while self.size > self.share * MOST_ROWS:
            self._narrow(self.bound // 2)

    def _narrow(self, bound: int) -> None:
        if self.size and bound < self.bound:
            rows = joined(*self.tables)
            rows = rows.filter(to_arrow(hashed(whole(rows["trip"])) < bound))
            self.tables, self.size = [rows], len(rows)
        self.bound = min(self.bound, bound)

    def __add__(self, other: "Excerpt") -> "Excerpt":
        left, right = (replace(side, share=1, tables=list(side.tables)) for side in (self, other))
        left._narrow(right.bound)
        right._narrow(left.bound)
        left._add(right.tables)
        return left

    def add_evidence(self, layout: Layout, diagnostics: Diagnostics) -> None:
        found = diagnostics.for_part()
        with suppress(InputError):  # A fault that matters to the count has been reported by now.
            assemble(Rows.from_arrow(joined(*self.tables)), layout, found)
        diagnostics.evidence += found.evidence
        diagnostics.evidence["counted copies"] += found.counts["warn copies"]
        diagnostics.remarks |= {
            kind: said for kind, said in found.remarks.items() if kind.startswith("example")
        }
