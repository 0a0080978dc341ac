"""Counts on Dask: each shard's own counts, and then the pairs that span the fragments of a trip."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from etafast._sums import tiered_sum
from etafast.cluster.regroup import by_trip
from etafast.cluster.shards import add_terms, open_shards, without_names
from etafast.cluster.tasks import compute, each, total
from etafast.io.buffers import NO_ROWS, joined
from etafast.io.columns.layout import Layout
from etafast.io.counts.fragments import count_across, count_within
from etafast.io.counts.streaming import checked_lag, count_segments
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.options import COUNTS, ReadOptions
from etafast.io.rows import Rows


def count_on_dask(source: Any, max_lag: int | None = None, **options: Any) -> Tally:
    """As `count_table`, for a Dask data frame or an `OnCluster`."""
    max_lag = checked_lag(max_lag)
    with open_shards(source, ReadOptions.of(options), COUNTS) as shards:
        ends, (within,) = shards.read(_count, max_lag)
        if not max_lag:
            return within
        across, found = compute(total(each(_count_across, by_trip(ends), shards.layout, max_lag), add_terms))[
            0
        ]
        shards.diagnostics.merge(found)
        return within + across


def _count(batches: Iterable[Rows], layout: Layout, max_lag: int) -> tuple[pa.Table, Tally]:
    if not max_lag:
        return NO_ROWS, count_segments(batches)
    tallies, ends = zip((Tally.empty(), NO_ROWS), *count_within(batches, layout, max_lag), strict=True)
    return joined(*ends), tiered_sum(tallies)


def _count_across(ends: pa.Table, layout: Layout, max_lag: int) -> tuple[Tally, Diagnostics]:
    diagnostics = layout.diagnostics()
    tally = count_across(ends, layout, max_lag, diagnostics) if len(ends) else Tally.empty()
    return tally, without_names(diagnostics)
