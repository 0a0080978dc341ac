"""Counts the segments or pairs of a table as it streams past."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from etafast._arrays import whole_number
from etafast._sums import tiered_sum
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import Layout
from etafast.io.counts.fragments import count_across, count_within
from etafast.io.counts.spill import Spill
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.opening import open_rows
from etafast.io.options import COUNTS, ReadOptions
from etafast.io.rows import Rows


def count_table(source: Any, max_lag: int | None = None, **options: Any) -> Tally:
    """The traversals of each segment, and with `max_lag` the pairs at most that far apart in a trip."""
    max_lag = checked_lag(max_lag)
    with open_rows(source, ReadOptions.of(options), COUNTS) as (layout, batches, diagnostics):
        if not max_lag:
            return count_segments(batches)
        return tiered_sum(_pair_tallies(batches, layout, max_lag, diagnostics))


def checked_lag(max_lag: int | None) -> int:
    return 0 if max_lag is None else min(whole_number(max_lag, "`pairs`"), MAX_TRIP_ROWS)


def count_segments(batches: Iterable[Rows]) -> Tally:
    labels, counts = Numbering(), np.zeros(0, np.int64)
    for rows in batches:
        codes = labels.add(rows.segments)
        if len(labels) > len(counts):
            counts = np.pad(counts, (0, len(labels)))
        np.add.at(counts, codes, 1)
    return Tally.of_segments(labels.array(), counts[: len(labels)])


def _pair_tallies(
    batches: Iterable[Rows], layout: Layout, max_lag: int, diagnostics: Diagnostics
) -> Iterator[Tally]:
    yield Tally.empty()
    with closing(Spill()) as spill:
        for tally, ends in count_within(batches, layout, max_lag):
            spill.add(ends)
            yield tally
        for group in spill.groups():
            yield count_across(group, layout, max_lag, diagnostics)
