"""From checked rows to a TripTable: the steps that need all the rows of a trip."""

from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask, offsets_of
from etafast.io.buffers import TEXT, texts, to_arrow
from etafast.io.columns.clocks import Stamps, style_of
from etafast.io.columns.labels import Codes, Numbering, without_float_suffix
from etafast.io.columns.layout import Layout
from etafast.io.columns.zones import clock_of, local_times, target_zone, without_dates
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.ordering import first_marked, reject_repeats, trip_order
from etafast.io.rows import Checker, Rows, too_long
from etafast.table import Clock, TripTable
from etafast.trips import Trips


def assemble(
    batches: Iterable[Rows],
    layout: Layout,
    diagnostics: Diagnostics,
    respell: Callable[[pa.Array], pa.Array] = without_float_suffix,
) -> TripTable:
    """The trips in these rows, which must include every row of each of their trip ids."""
    return _Assembler(batches, layout, diagnostics).table(respell)


class _Assembler:
    def __init__(self, batches: Iterable[Rows], layout: Layout, diagnostics: Diagnostics) -> None:
        self.layout, self.diagnostics = layout, diagnostics
        self.trip_ids, self.segment_ids = Numbering(), Numbering()
        self.batches = [
            replace(rows, trips=self.trip_ids.add(rows.trips), segments=self.segment_ids.add(rows.segments))
            for rows in batches
        ]

    def joined(self, role: str, dtype: type = float) -> Any:
        parts = [(vars(rows) | rows.values)[role] for rows in self.batches]
        if not parts or isinstance(parts[0], np.ndarray):
            return np.concatenate(parts or [np.empty(0, dtype)])
        mixed = len({part.type for part in parts}) > 1
        return pa.concat_arrays([part.cast(TEXT) if mixed else part for part in parts])

    def table(self, respell: Callable[[pa.Array], pa.Array]) -> TripTable:
        columns, labels = self.layout.columns, self.trip_ids.array()
        trips, places = self.joined("trips", np.int32), self.joined("places", np.int64)
        order = self.order(trips, places, labels)
        sizes = np.bincount(trips[order], minlength=len(labels))
        if sizes.max(initial=0) > MAX_TRIP_ROWS:
            raise too_long(self.layout, labels[sizes.argmax()], places[np.argmax(trips == sizes.argmax())])
        entries = None
        self.clock: Clock | None = None
        if "entry" in columns:
            entries, timed = self.entries(order, sizes, places, labels)
            if not timed.all():
                kept = np.repeat(timed, sizes)
                order, entries, sizes = order[kept], entries[kept], sizes[timed]
                labels = labels.filter(to_arrow(timed))
        segments, segment_ids = self.joined("segments", np.int32)[order], self.segment_ids.array()
        if len(order) < len(trips):
            used, segments = np.unique(segments, return_inverse=True)
            segments, segment_ids = segments.astype(np.int32), segment_ids.take(to_arrow(used))
        times = self.joined("time")[order] if "time" in columns else None
        classes = class_names = None
        if "road_class" in columns and self.batches:
            names = Numbering()
            names.add(texts([""]))
            classes, class_names = names.add(self.joined("road_class"))[order] - 1, objects(names.array()[1:])
        return TripTable(
            Trips(offsets_of(sizes), segments, times, len(segment_ids)),
            objects(respell(labels)),
            objects(respell(segment_ids)),
            self.joined("length")[order] if "length" in columns else None,
            entries,
            self.joined("router_time")[order] if "router_time" in columns else None,
            classes,
            class_names,
            clock=self.clock,
        )

    def order(self, trips: Codes, places: Ints, labels: pa.Array) -> Ints:
        sequence = self.joined("sequence", np.int64) if "sequence" in self.layout.columns else None
        order = trip_order(trips, sequence)
        order = np.arange(len(trips)) if order is None else order
        if sequence is None or self.layout.ordered_by_entry:
            return order
        repeats = np.zeros(len(order), bool)
        repeats[1:] = (np.diff(trips[order]) == 0) & (np.diff(sequence[order]) == 0)
        if repeats.any():
            row = order[first_marked(repeats, places[order])]
            reject_repeats(repeats, labels[trips[row]], sequence[row], places[row], self.diagnostics)
        return order[~repeats]

    def entries(self, order: Ints, sizes: Ints, places: Ints, labels: pa.Array) -> tuple[Floats, Mask]:
        """The local clock of each ordered row, and which trips have a departure that could be read."""
        starts, layout = offsets_of(sizes)[:-1], self.layout
        timed = np.ones(len(sizes), bool)
        if not self.batches:
            self.clock = layout.needs.clock or Clock(_kind(layout), layout.options.timezone or layout.zone)
            return np.empty(0), timed
        if "entry" in self.batches[0].values:
            layout, stamps, timed = self.departures(order[starts], sizes, places)
            rows = starts[timed]
        else:
            stamps = Stamps(*(self.joined(field.name)[order] for field in fields(Stamps)))
            rows = np.arange(len(order))
        month_first = self.diagnostics.month_first()
        entries = np.full(len(order), np.nan)
        clocks, history = stamps.swapped if month_first else stamps.clocks, layout.needs.clock
        entries[rows] = local_times(clocks, stamps.offsets, layout.options.timezone, history)
        self.clock = history or clock_of(
            _kind(layout), layout.options.timezone or layout.zone, clocks, stamps.offsets
        )
        if history and history.kind == "elapsed" != _kind(layout):
            entries = without_dates(entries, offsets_of(sizes))
        _remark_on_clock(layout, stamps, places[order[rows]], self.diagnostics)
        later = np.ones(len(order), bool)
        later[starts] = False
        if layout.needs.departures_only:
            entries[later] = np.nan
        elif (falls := later & _falls(stamps, month_first)).any():
            row = first_marked(falls, places[order])
            self.diagnostics.remark(
                "warn falls",
                places[order[row]],
                f"trip {shown(labels[np.searchsorted(starts, row) - 1])} enters this segment before the one "
                "that precedes it; if rows are not in driving order, name a column that orders them, such "
                "as the entry time, with `sequence_column`",
            )
            self.diagnostics.counts["warn falls"] += int(falls.sum())
        return entries, timed

    def departures(self, firsts: Ints, sizes: Ints, places: Ints) -> tuple[Layout, Stamps, Mask]:
        """Reads the entry times of these rows alone, so that no other row affects how they are read."""
        cells = {
            role: self.joined(role).take(to_arrow(firsts))
            for role in self.batches[0].values.keys() & {"entry", "date"}
        }
        old, checker = self.layout.style, Checker(self.layout, cells, places[firsts])
        style = style_of(
            cells["entry"], np.zeros(len(firsts), bool), old.scale, self.layout.options.decimal, old.utc
        )
        if (history := self.layout.needs.clock) and (history.kind, style.kind) == ("elapsed", "serial"):
            style = replace(style, kind="elapsed")
        stamps, good = checker.stamps(style), checker.good_rows()
        timed = np.ones(len(firsts), bool) if good is None else good
        self.diagnostics.merge(checker.diagnostics)
        # A route with no departure is left out whole.
        self.diagnostics.skipped += int((sizes[~timed] - 1).sum())
        self.diagnostics.rows -= int(sizes[~timed].sum())
        return replace(self.layout, style=style), stamps[timed], timed


def _kind(layout: Layout) -> str:
    return "dated" if "date" in layout.columns else layout.style.kind


def objects(labels: pa.Array) -> NDArray[np.object_]:
    return np.array(labels.to_pylist(), object)


def _falls(stamps: Stamps, month_first: bool) -> Mask:
    """Where time runs back by more than rounding, midnight or a change of clocks explains."""
    fall = -np.diff(stamps.instants(month_first), prepend=np.nan)
    clocks_changed = np.isnan(stamps.offsets) & (fall > 1800) & (fall <= 3600)
    past_midnight = (stamps.clocks < 86400) & (fall > 43200)
    return (fall > 1) & ~clocks_changed & ~past_midnight


def _remark_on_clock(layout: Layout, stamps: Stamps, places: Ints, diagnostics: Diagnostics) -> None:
    if len(places) == 0:
        return
    history = layout.needs.clock
    if (
        _kind(layout) == "elapsed"
        and layout.style.scale is None
        and not (history and history.kind == "elapsed")
    ):
        note = "entry times have no date, so they are taken to count from one midnight, in seconds"
        diagnostics.remark("warn clock", places.min(), note)
    elif (
        not target_zone(layout.options.timezone, history)
        and not layout.zone
        and not (history and history.offsets)
    ):
        note = "entry times are in UTC, so times of week are too; `timezone` moves them to local time"
        utc, summer = stamps.offsets == 0, stamps.offsets == 3600
        for kind, rows in (("warn utc", utc), ("summer time", summer), ("other zone", ~(utc | summer))):
            if rows.any():
                diagnostics.remark(kind, places[rows].min(), note)
