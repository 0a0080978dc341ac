"""Counts on Dask: each share's own counts, and then the pairs that span the pieces of a trip."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from etafast.cluster.packing import NO_ROWS, joined
from etafast.cluster.regroup import by_trip
from etafast.cluster.shares import Found, Report, open_shares
from etafast.io.counting import checked_lag, count_segments
from etafast.io.layout import Layout
from etafast.io.options import ReadOptions
from etafast.io.pieces import count_across, count_pieces
from etafast.io.rows import Rows
from etafast.io.tally import Tally, Total


def count_on_dask(source: Any, max_lag: int | None = None, **options: Any) -> Tally:
    """As `count_table`."""
    max_lag = checked_lag(max_lag)
    with open_shares(source, ReadOptions.of(options), "trips") as shares:
        ends, (within,) = shares.read(_count, max_lag)
        if not max_lag:
            return within
        across, found = by_trip(ends).map(_count_across, shares.layout, max_lag).sum().terms
        shares.findings.merge(found.findings)
        return within + across


def _count(batches: Iterable[Rows], layout: Layout, max_lag: int) -> tuple[pa.Table, Tally]:
    if not max_lag:
        return NO_ROWS, count_segments(batches)
    total, ends = Total(), []
    for tally, some in count_pieces(batches, layout, max_lag):
        total.add(tally)
        ends.append(pa.Table.from_batches([some]))
    return joined(ends), total.result()


def _count_across(ends: pa.Table, layout: Layout, max_lag: int) -> Report:
    findings = layout.findings()
    tally = count_across(ends, layout, max_lag, findings) if len(ends) else Tally.empty()
    return Report((tally, Found.of(findings)))
