"""Trips to learn from, as partitions of whole trips that stay on Dask's workers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast.cluster.regroup import by_trip
from etafast.cluster.shards import open_shards, without_names
from etafast.cluster.tasks import Parts, compute, each, persist, total, unzip
from etafast.io.assembly import assemble, objects
from etafast.io.buffers import joined, texts, to_mask, to_numpy, whole
from etafast.io.columns.labels import Numbering, without_float_suffix
from etafast.io.columns.layout import Layout
from etafast.io.counts.streaming import count_segments
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.options import HISTORY, ReadOptions
from etafast.io.rows import Rows
from etafast.model.training.partitions import Statistic
from etafast.table import Labels, TripTable
from etafast.trips import Trips


@dataclass(frozen=True)
class DaskPartitions:
    """The `Partitions` of a fit."""

    parts: Parts

    def sum(self, function: Callable[..., Statistic], *args: Any) -> Statistic:
        return compute(total(each(function, self.parts, *args)))[0]

    def map(self, function: Callable[..., Any], *args: Any) -> "DaskPartitions":
        return DaskPartitions(persist(*each(function, self.parts, *args)))


def read_partitions(source: Any, **options: Any) -> tuple[DaskPartitions, Labels]:
    """As `read_history`: the trips, and the label of each segment number in them."""
    with open_shards(source, ReadOptions.of(options), HISTORY) as shards:
        rows, (segments, unsuffixed) = shards.read(_keep_rows)
        shards.diagnostics.month_first()
        known = shards.layout, shards.diagnostics.remarks, segments.labels, not unsuffixed
        tables, found = unzip(each(_assemble, by_trip(rows), *known))
        *kept, sums = persist(*tables, total(found))
        del rows, tables, found  # which lets the workers forget each shard's rows once they are trips
        shards.diagnostics.merge(compute(sums)[0])
    return DaskPartitions(kept), objects(without_float_suffix(segments.labels))


def _keep_rows(batches: Iterable[Rows], layout: Layout) -> tuple[pa.Table, Tally, int]:
    """A shard's rows, its segments, and 1 unless all of its trip ids are like 12.0."""
    table, trips = joined(*map(Rows.to_arrow, batches)), Numbering()
    if len(table):
        trips.add(whole(table["trip"]))
    labels = trips.array()
    return (
        table,
        count_segments(Rows.from_arrow(table)),
        int(len(labels) and without_float_suffix(labels) is labels),
    )


def _assemble(
    rows: pa.Table, layout: Layout, remarks: dict[str, tuple[int, str]], labels: pa.Array, suffixed: bool
) -> tuple[TripTable, Diagnostics]:
    """Whole trips with segments numbered as in `labels`. The whole table decides how dates and ids read."""
    diagnostics = replace(layout.diagnostics(), remarks=dict(remarks))
    table = assemble(Rows.from_arrow(rows), layout, diagnostics)
    # The few labels here are hashed, and the many of the whole network only looked up.
    places = pc.index_in(labels, texts(table.segment_ids))
    here = to_mask(places.is_valid())
    numbers = np.empty(len(table.segment_ids), np.int32)
    numbers[to_numpy(places, np.int32)[here]] = np.flatnonzero(here)
    table = replace(
        table,
        trips=Trips(table.trips.offsets, numbers[table.trips.segments], table.trips.times, len(labels)),
        trip_ids=objects(without_float_suffix(texts(table.trip_ids))) if suffixed else table.trip_ids,
        # No pass reads the labels, and a copy in each partition could outweigh its trips. These take no room.
        segment_ids=np.ndarray(len(labels), "U0"),
    )
    return table, without_names(diagnostics)
