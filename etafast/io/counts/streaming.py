"""Counts the segments or pairs of a table as it streams past, in two steps that Dask takes too.

The first step counts what it can, and sets aside what needs other rows of the same trip id. The second takes
those in groups of whole ids.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from etafast._arrays import whole_number
from etafast._kernels.label_merge import add_visits
from etafast._sums import tiered_sum
from etafast.counting import segment_counts
from etafast.io.assembly import assemble
from etafast.io.buffers import NO_ROWS, texts
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import Layout
from etafast.io.counts.excerpt import Excerpt
from etafast.io.counts.fragments import count_across, count_within
from etafast.io.counts.spill import Spill
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.opening import open_rows
from etafast.io.options import COUNTS, ReadOptions
from etafast.io.parallel import ordered_map
from etafast.io.rows import Rows, with_returns


def count_table(source: Any, max_lag: int | None = None, **options: Any) -> Tally:
    """The traversals of each segment, and with `max_lag` the pairs at most that far apart in a trip."""
    lag = checked_lag(max_lag)
    with open_rows(source, ReadOptions.of(options), COUNTS) as (layout, batches, diagnostics):
        return tiered_sum(_tallies(batches, layout, lag, diagnostics))


def _tallies(batches: Iterable[Rows], layout: Layout, lag: int, diagnostics: Diagnostics) -> Iterator[Tally]:
    excerpt = Excerpt()
    with closing(Spill()) as spill:
        for tally, rest in count_batches(batches, layout, lag, excerpt):
            spill.add(rest)
            yield tally
        for group in spill.groups():
            yield count_group(group, layout, diagnostics, lag)
    excerpt.add_evidence(layout, diagnostics)


def checked_lag(max_lag: int | None) -> int:
    return 0 if max_lag is None else min(whole_number(max_lag, "`pairs`"), MAX_TRIP_ROWS)


def count_batches(
    batches: Iterable[Rows], layout: Layout, lag: int, excerpt: Excerpt
) -> Iterator[tuple[Tally, pa.Table]]:
    """The first step: at least one tally, each beside what is set aside."""
    yield Tally.empty(), NO_ROWS
    if layout.needs_whole_trips:
        yield from ((Tally.empty(), rows.bare().to_arrow()) for rows in with_returns(batches))
    elif lag:
        yield from count_within(excerpt.watching(batches), layout, lag)
    else:
        yield _count_segments(excerpt.watching(batches)), NO_ROWS


def count_group(group: pa.Table, layout: Layout, diagnostics: Diagnostics, lag: int) -> Tally:
    """The second step."""
    if len(group) == 0:
        return Tally.empty()
    if not layout.needs_whole_trips:
        return count_across(group, layout, lag, diagnostics)
    table = assemble(Rows.from_arrow(group), layout, diagnostics)
    labels, trips = texts(table.segment_ids), table.trips
    if lag and len(labels):
        return Tally.of_pairs(labels, trips.offsets, trips.segments, lag)
    return Tally.of_segments(labels, segment_counts(trips))


def _count_segments(batches: Iterable[Rows]) -> Tally:
    labels, counts = Numbering(), np.zeros(0, np.int64)

    def add(segments: pa.Array) -> None:
        nonlocal counts
        codes = labels.add(segments)
        if len(labels) > len(counts):
            counts = np.pad(counts, (0, len(labels)))
        add_visits(codes, counts)

    for _ in ordered_map(add, (rows.segments for rows in batches), in_turn=True):
        pass
    return Tally.of_segments(labels.array(), counts[: len(labels)])
