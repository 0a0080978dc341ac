"""Counts on Dask, by the two steps of a streamed count."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from etafast._sums import tiered_sum
from etafast.cluster.regroup import by_trip
from etafast.cluster.shards import open_shards
from etafast.io.buffers import joined
from etafast.io.columns.layout import Layout
from etafast.io.counts.excerpt import Excerpt
from etafast.io.counts.streaming import checked_lag, count_batches, count_group
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.options import COUNTS, ReadOptions
from etafast.io.rows import Rows


def count_on_dask(source: Any, max_lag: int | None = None, **options: Any) -> Tally:
    """As `count_table`, for a Dask data frame or an `OnCluster`."""
    lag = checked_lag(max_lag)
    with open_shards(source, ReadOptions.of(options), COUNTS) as shards:
        share = min(1, max(2 / len(shards.shards), 0.1))
        rests, (tally, excerpt, set_aside) = shards.read(_count_shard, lag, share)
        if set_aside:
            tally += shards.digest_groups(by_trip(rests), _count_group, lag)[1][0]
        excerpt.add_evidence(shards.layout, shards.diagnostics)
    return tally


def _count_shard(
    batches: Iterable[Rows], layout: Layout, lag: int, share: float
) -> tuple[pa.Table, Tally, Excerpt, int]:
    excerpt = Excerpt(share)
    tallies, rests = zip(*count_batches(batches, layout, lag, excerpt), strict=True)
    return joined(*rests), tiered_sum(tallies), excerpt, sum(map(len, rests))


def _count_group(group: pa.Table, layout: Layout, diagnostics: Diagnostics, lag: int) -> tuple[None, Tally]:
    return None, count_group(group, layout, diagnostics, lag)
