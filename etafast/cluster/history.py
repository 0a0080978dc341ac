"""Trips to learn from, as partitions of whole trips that stay on Dask's workers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast.cluster.regroup import by_trip
from etafast.cluster.shards import open_shards
from etafast.cluster.tasks import Parts, compute, each, persist, total
from etafast.counting import segment_counts
from etafast.io.assembly import assemble, objects
from etafast.io.buffers import joined, texts, to_mask, to_numpy
from etafast.io.columns.layout import Layout
from etafast.io.counts.tally import Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.options import HISTORY, ReadOptions
from etafast.io.rows import Rows, with_returns
from etafast.model.training.partitions import Statistic
from etafast.table import Labels, TripTable
from etafast.trips import Trips


@dataclass(frozen=True)
class DaskPartitions:
    """The `Partitions` of a fit."""

    parts: Parts

    def sum(self, function: Callable[..., Statistic], *args: Any) -> Statistic:
        return compute(total(each(function, self.parts, *args)))[0]


def read_partitions(source: Any, **options: Any) -> tuple[DaskPartitions, Labels]:
    """As `read_history`: the trips, and the label of each segment number in them."""
    with open_shards(source, ReadOptions.of(options), HISTORY) as shards:
        # With no name for the shards' rows here, the workers forget them once they are trips.
        tables, (segments,) = shards.digest_groups(by_trip(shards.read(_keep_rows)[0]), _assemble)
    return DaskPartitions(persist(*each(_renumbered, tables, segments.labels))), objects(segments.labels)


def _keep_rows(batches: Iterable[Rows], layout: Layout) -> tuple[pa.Table]:
    return (joined(*(rows.to_arrow() for rows in with_returns(batches))),)


def _assemble(
    rows: pa.Table, layout: Layout, diagnostics: Diagnostics
) -> tuple[tuple[TripTable, pa.Array], Tally]:
    """Whole trips beside the labels of their segments, and those labels in a form that adds up."""
    table = assemble(Rows.from_arrow(rows), layout, diagnostics)
    labels = texts(table.segment_ids)
    segments = Tally.of_segments(labels, segment_counts(table.trips))
    return (replace(table, segment_ids=_no_labels(len(labels))), labels), segments


def _renumbered(part: tuple[TripTable, pa.Array], labels: pa.Array) -> TripTable:
    """The trips with their segments numbered as in `labels`, which are those of the whole table."""
    table, own = part
    # The few labels here are hashed, and the many of the whole network only looked up.
    places = pc.index_in(labels, own)
    here = to_mask(places.is_valid())
    numbers = np.empty(len(own), np.int32)
    numbers[to_numpy(places, np.int32)[here]] = np.flatnonzero(here)
    trips = Trips(table.trips.offsets, numbers[table.trips.segments], table.trips.times, len(labels))
    return replace(table, trips=trips, segment_ids=_no_labels(len(labels)))


def _no_labels(count: int) -> Labels:
    """No pass reads the labels, and a copy in each partition could outweigh its trips. These take no room."""
    return np.ndarray(count, "U0")
