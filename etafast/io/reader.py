"""Whole tables of trips, routes and ids."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, Mask, offsets_of
from etafast.errors import InputError
from etafast.io.buffers import to_arrow
from etafast.io.columns.clocks import Stamps, style_of
from etafast.io.columns.labels import Codes, Numbering, without_float_suffix
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.formats.id_list import listed_ids
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.options import ReadOptions
from etafast.io.ordering import first_marked, reject_repeats, trip_order
from etafast.io.rows import Checker, Rows, open_rows, too_long
from etafast.table import TripTable
from etafast.trips import Trips


def read_trips(source: Any, **options: Any) -> TripTable:
    """Reads a table with a row per traversal. Trips and segments are numbered as they first appear.

    Args:
        source: A path, "-" for standard input, a binary file, or a pandas, Polars or Arrow table. A path may
            hold CSV or TSV (compressed or not), Parquet (file or folder), Excel, or SUMO's vehicle routes.
            A Dask data frame is gathered here; `count` and `TravelTimeModel.fit` leave it on the workers.

    Keyword Args:
        trip_column, segment_column, time_column, length_column, entry_column, sequence_column: The name of
            a column that is not recognised. "" does without an optional one.
        encoding: That of a text file which is neither Unicode nor Windows-1252.
        decimal: "." or ",", where the numbers do not show it.
        day_first: Whether 01/02/2024 is 1 February, where no date shows it.
        timezone: Where the trips were driven, such as "America/Toronto". Times with a zone move to it.
        sheet: The sheet of a workbook.
        sumo_network: The path of SUMO's network file, which gives lengths.
        skip_bad_rows: Leave out rows that cannot be read, and warn how many.

    Raises:
        InputError: With the file, the line and the cause.

    >>> table = read_trips({"Trip ID": ["a", "b", "a"], "edge": ["007", "7", "7"], "tt (min)": [1, 2, 3]})
    >>> table.trip_ids.tolist(), table.segment_ids[table.trips[0]].tolist(), table.trips.times.tolist()
    (['a', 'b'], ['007', '7'], [60.0, 180.0, 120.0])
    """
    return _read(source, ReadOptions.of(options), "trips")


def read_history(source: Any, **options: Any) -> TripTable:
    """As `read_trips`, for trips to learn from: travel times are required."""
    if isinstance(source, TripTable) and source.trips.times is None:
        raise InputError("the table has no travel times; name their column with --time-column")
    return _read(source, ReadOptions.of(options), "history")


def read_routes(source: Any, **options: Any) -> TripTable:
    """As `read_trips`, for routes to predict: no travel times, and only each trip's first entry time."""
    return _read(source, ReadOptions.of(options), "routes")


def read_ids(path: str | os.PathLike[str], encoding: str | None = None) -> list[str]:
    """The trip ids in a file that holds one a line."""
    with ExitStack() as stack:
        return without_float_suffix(listed_ids(path, ReadOptions(encoding=encoding), stack)).to_pylist()


def _read(source: Any, options: ReadOptions, purpose: str) -> TripTable:
    if isinstance(source, TripTable):
        return source
    with open_rows(source, options, purpose) as (layout, batches, diagnostics):
        gathered = Gathered(layout, diagnostics)
        for rows in batches:
            gathered.add(rows)
        return gathered.table()


class Gathered:
    """All the rows of a table, with ids as numbers, and `order` to put them into trips."""

    def __init__(self, layout: Layout, diagnostics: Diagnostics) -> None:
        self.layout, self.diagnostics = layout, diagnostics
        self.trip_ids, self.segment_ids = Numbering(), Numbering()
        self.batches: list[Rows] = []

    def add(self, rows: Rows) -> None:
        codes = self.trip_ids.add(rows.trips), self.segment_ids.add(rows.segments)
        self.batches.append(replace(rows, trips=codes[0], segments=codes[1]))

    def joined(self, field: str, dtype: type) -> NDArray[Any]:
        return np.concatenate([np.empty(0, dtype), *(getattr(rows, field) for rows in self.batches)])

    def table(self, respell: Callable[[pa.Array], pa.Array] = without_float_suffix) -> TripTable:
        columns, labels = self.layout.columns, self.trip_ids.array()
        trips, places = self.joined("trips", np.int32), self.joined("places", np.int64)
        order = self.order(trips, places, labels)
        sizes = np.bincount(trips[order], minlength=len(labels))
        if sizes.max(initial=0) > MAX_TRIP_ROWS:
            raise too_long(self.layout, labels[sizes.argmax()], places[np.argmax(trips == sizes.argmax())])
        entries = None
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
        times = self.joined("times", float)[order] if "time" in columns else None
        return TripTable(
            Trips(offsets_of(sizes), segments, times, len(segment_ids)),
            objects(respell(labels)),
            objects(respell(segment_ids)),
            self.joined("lengths", float)[order] if "length" in columns else None,
            entries,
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
            return np.empty(0), timed
        if self.batches[0].entries is None:
            layout, stamps, timed = self.departures(order[starts], sizes)
            rows = starts[timed]
        else:
            stamps = _joined([rows.entries for rows in self.batches if rows.entries is not None])[order]
            rows = np.arange(len(order))
        month_first = self.diagnostics.month_first()
        entries = np.full(len(order), np.nan)
        entries[rows] = stamps.local(month_first, layout.options.timezone)
        _remark_on_clock(layout, stamps, places[order[rows]], self.diagnostics)
        later = np.ones(len(order), bool)
        later[starts] = False
        if layout.purpose == "routes":
            entries[later] = np.nan
        elif (falls := later & _falls(stamps, month_first)).any():
            row = first_marked(falls, places[order])
            self.diagnostics.remark(
                "warn falls",
                places[order[row]],
                f"trip {shown(labels[np.searchsorted(starts, row) - 1])} enters this segment before the one "
                "that precedes it; if rows are not in driving order, name a column that orders them, such "
                "as the entry time, with --sequence-column",
            )
            self.diagnostics.counts["warn falls"] += int(falls.sum())
        return entries, timed

    def departures(self, firsts: Ints, sizes: Ints) -> tuple[Layout, Stamps, Mask]:
        """Reads the entry times of these rows alone, so that no other can sway how they are read."""
        ascending = np.argsort(firsts)
        bounds = offsets_of([len(rows) for rows in self.batches])
        shares = np.split(firsts[ascending], np.searchsorted(firsts[ascending], bounds[1:-1]))
        checkers = []
        for rows, share, start in zip(self.batches, shares, bounds, strict=False):
            cells = {role: array.take(to_arrow(share - start)) for role, array in rows.entry_cells.items()}
            checkers.append(Checker(self.layout, cells, rows.places[share - start]))
        sample, old = max((checker.cells["entry"] for checker in checkers), key=len), self.layout.style
        style = style_of(sample, np.zeros(len(sample), bool), old.scale, self.layout.options.decimal, old.utc)
        stamps = _joined([found for checker in checkers if (found := checker.stamps(style)) is not None])
        good = []
        for checker in checkers:
            passed = checker.settle()
            good.append(np.ones(len(checker.places), bool) if passed is None else passed)
            self.diagnostics.merge(checker.diagnostics)
        back = np.argsort(ascending)
        timed = np.concatenate(good)[back]
        # A route with no departure is left out whole.
        self.diagnostics.skipped += int((sizes[~timed] - 1).sum())
        self.diagnostics.rows -= int(sizes[~timed].sum())
        return replace(self.layout, style=style), stamps[back[timed]], timed


def objects(labels: pa.Array) -> NDArray[np.object_]:
    return np.array(labels.to_pylist(), object)


def _joined(stamps: list[Stamps]) -> Stamps:
    return Stamps(*(np.concatenate([getattr(part, name) for part in stamps]) for name in vars(stamps[0])))


def _falls(stamps: Stamps, month_first: bool) -> Mask:
    """Where time runs back by more than rounding, midnight or a change of clocks explains."""
    fall = -np.diff(stamps.instants(month_first), prepend=np.nan)
    clocks_changed = np.isnan(stamps.offsets) & (fall > 1800) & (fall <= 3600)
    past_midnight = (stamps.clocks < 86400) & (fall > 43200)
    return (fall > 1) & ~clocks_changed & ~past_midnight


def _remark_on_clock(layout: Layout, stamps: Stamps, places: Ints, diagnostics: Diagnostics) -> None:
    if len(places) == 0:
        return
    if (
        layout.style.kind == "elapsed"
        and "date" not in layout.columns
        and layout.columns["entry"].unit.scale is None
    ):
        note = "entry times have no date, so they are taken to count from one midnight, in seconds"
        diagnostics.remark("warn clock", places.min(), note)
    elif layout.options.timezone is None:
        note = "entry times are in UTC, so times of week are too; --timezone moves them to local time"
        utc, summer = stamps.offsets == 0, stamps.offsets == 3600
        for kind, rows in (("warn utc", utc), ("summer time", summer), ("other zone", ~(utc | summer))):
            if rows.any():
                diagnostics.remark(kind, places[rows].min(), note)
