"""Checked rows, in batches. Every use of a table, whole or streamed, reads it through here."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.io.buffers import TEXT, text_bytes, texts, to_arrow, to_mask, to_numpy
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import DOTTED, SLASHED, Stamps, Style, read_stamps
from etafast.io.columns.ids import plain_ids
from etafast.io.columns.labels import canonical
from etafast.io.columns.layout import MEANINGS, Layout, choose_layout
from etafast.io.columns.numbers import read_durations, read_numbers, scaled
from etafast.io.diagnostics import Diagnostics, shown, warn
from etafast.io.formats.detection import open_source
from etafast.io.formats.source import RawBatch, Source
from etafast.io.formulas import unguard
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.options import Needs, ReadOptions
from etafast.io.parallel import ordered_map

_ROUNDED = (
    "looks rounded by a spreadsheet or a float column, so distinct ids may have merged; export ids as text"
)
_DTYPES = {pa.from_numpy_dtype(dtype): dtype for dtype in (np.uint8, np.int64, np.float32, np.float64)}


@dataclass(frozen=True)
class Rows:
    """A batch of rows that passed the checks. Ids are int64 or TEXT.

    Attributes:
        values: The other columns that the table has, by role: "sequence", "time" in seconds, "length" in
            metres, and the fields of the entry times' Stamps. Routes have the unread cells of "entry" and
            "date" in place of those.
    """

    places: Ints
    trips: pa.Array
    segments: pa.Array
    values: dict[str, Any]

    def __len__(self) -> int:
        return len(self.places)

    @property
    def sequence(self) -> Ints | None:
        return self.values.get("sequence")

    def bare(self) -> "Rows":
        """Without the columns that counting does not need."""
        return replace(self, values={role: self.values[role] for role in self.values.keys() & {"sequence"}})

    def to_arrow(self) -> pa.Table:
        """The rows as flat columns, of which "trip" holds the trip ids."""
        columns = [self.places, self.trips, self.segments, *self.values.values()]
        columns = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns]
        return pa.Table.from_arrays(columns, ["place", "trip", "segment", *self.values])

    @classmethod
    def from_arrow(cls, table: pa.Table) -> Iterator["Rows"]:
        """The inverse of `to_arrow`, for any selection of the rows of such tables."""
        for batch in filter(len, table.to_batches()):
            values = {name: _as_held(batch[name]) for name in batch.schema.names[3:]}
            yield cls(to_numpy(batch["place"], np.int64), batch["trip"], batch["segment"], values)


def _as_held(column: pa.Array) -> Any:
    return to_numpy(column, _DTYPES[column.type]) if column.type in _DTYPES else column


@contextmanager
def open_rows(
    source: Any, options: ReadOptions, needs: Needs
) -> Iterator[tuple[Layout, Iterator[Rows], Diagnostics]]:
    """The diagnostics grow as the rows are read, and are concluded when the block ends."""
    with (
        open_table(source, options, needs) as (table, layout, diagnostics),
        closing(checked_batches(table, layout, diagnostics)) as batches,
    ):
        yield layout, batches, diagnostics


@contextmanager
def open_table(
    source: Any, options: ReadOptions, needs: Needs
) -> Iterator[tuple[Source, Layout, Diagnostics]]:
    """As `open_rows`, for a caller that has the rows checked elsewhere and merges what was found."""
    with ExitStack() as stack:
        table = open_source(source, options, needs, stack)
        layout = choose_layout(table, options, needs)
        diagnostics = layout.diagnostics()
        yield table, layout, diagnostics
    if diagnostics.rows == 0 == diagnostics.skipped and needs.requires_times:
        raise InputError(f"{table.name}: the table is empty: it has no rows of trips")
    diagnostics.conclude(table.name)
    for note in table.notes:
        warn(note)


def checked_batches(table: Source, layout: Layout, diagnostics: Diagnostics) -> Generator[Rows, None, None]:
    parts = table.parts([column.index for column in layout.columns.values()])
    trip, run = None, 0
    for rows, found in ordered_map(lambda part: check(part(), layout), parts):
        diagnostics.merge(found)
        if len(rows) == 0:
            continue
        # A trip that fills batch after batch is stopped here, before it can fill memory.
        first = rows.trips[0]
        filled = first.equals(rows.trips[-1]) and pc.equal(rows.trips, first).false_count == 0
        trip, run = str(first), filled * (len(rows) + run * (str(first) == trip))
        if run > MAX_TRIP_ROWS:
            raise too_long(layout, trip, rows.places[0])
        yield rows


def too_long(layout: Layout, trip: object, place: int) -> InputError:
    return InputError(
        f"{layout.places(place)}: trip {shown(trip)} is too long: the limit is {MAX_TRIP_ROWS:,} rows; "
        f"is {shown(layout.columns['trip'].name)} the trip id? If not, pass `trip_column`"
    )


def check(cells: RawBatch, layout: Layout) -> tuple[Rows, Diagnostics]:
    """The rows of one part that pass, and what was found. Raises at the first bad row, unless it may skip."""
    layout = replace(layout, delimiter=cells.delimiter)  # The files of one table may differ in format.
    checker = Checker(layout, dict(zip(layout.columns, cells.columns, strict=True)), cells.places)
    checker.drop_empty_rows()
    trips, segments = checker.ids("trip"), checker.ids("segment")
    values: dict[str, Any] = {
        role: checker.amounts(role) for role in ("time", "length") if role in layout.columns
    }
    if "router_time" in layout.columns:
        values["router_time"] = checker.router_times()
    if "road_class" in layout.columns:
        values["road_class"] = plain(checker.cells["road_class"].cast(TEXT))
    entries = None
    if layout.needs.departures_only and not layout.ordered_by_entry:
        values |= {role: checker.cells[role] for role in ("entry", "date") if role in layout.columns}
    elif "entry" in layout.columns:
        values |= vars(entries := checker.stamps(layout.style))
    if "sequence" in layout.columns:
        values["sequence"] = checker.sequence(entries)
    rows = Rows(checker.places, trips, segments, values)
    if (good := checker.good_rows(cells)) is not None:
        values = {role: _kept(column, good) for role, column in values.items()}
        rows = Rows(rows.places[good], _kept(trips, good), _kept(segments, good), values)
    checker.diagnostics.rows = len(rows)
    return rows, checker.diagnostics


def _kept(column: Any, rows: Mask) -> Any:
    return column.filter(to_arrow(rows)) if isinstance(column, pa.Array) else column[rows]


class Checker:
    """Reads the columns of one part, and gathers their faults so that the earliest is the one reported."""

    def __init__(self, layout: Layout, cells: dict[str, pa.Array], places: Ints) -> None:
        self.layout, self.places, self.diagnostics = layout, places, layout.diagnostics()
        self.cells = {role: self._plain(role, array) for role, array in cells.items()}
        self._bad: Mask | None = None
        self._first = (len(places), "")

    def _plain(self, role: str, array: pa.Array) -> pa.Array:
        try:
            if not self.layout.delimiter:  # text files are validated as they are decoded
                array.validate(full=not pa.types.is_temporal(array.type))
            return plain(array)
        except (TypeError, pa.ArrowException) as error:
            where = self.layout.places(self.places[0]) if len(self.places) else self.layout.name
            cause = error if isinstance(error, TypeError) else f"is damaged here or below: {error}"
            raise InputError(f"{where}: the column {shown(self.layout.columns[role].name)} {cause}") from None

    def _quote(self, role: str, row: int) -> str:
        cell = self.cells[role][row : row + 1]
        value = (
            cell if cell.type == TEXT else cell.cast(pa.int64()) if _unprintable(cell) else cell.cast(TEXT)
        )[0]
        return f"the {MEANINGS[role]} {shown(value)} in column {shown(self.layout.columns[role].name)}"

    def _fault(self, role: str, rows: Mask, cause: Callable[[int], str]) -> None:
        if not rows.any():
            return
        self._bad = rows if self._bad is None else self._bad | rows
        row = int(rows.argmax())
        if row < self._first[0]:
            if blank(self.cells[role][row : row + 1])[0]:
                name = shown(self.layout.columns[role].name)
                self._first = row, f"the {MEANINGS[role]} is missing: its cell in column {name} is empty"
            else:
                self._first = row, f"{self._quote(role, row)} {cause(row)}"

    def _remark(self, kind: str, role: str, rows: Mask | None, text: str = "") -> None:
        if rows is not None and rows.any():
            row = int(rows.argmax())
            self.diagnostics.remark(kind, self.places[row], f"{self._quote(role, row)} {text}".rstrip())

    def drop_empty_rows(self) -> None:
        """Drops rows with nothing in them, and the header where joining files has repeated it."""
        drop = blank(self.cells["trip"])
        if drop.any():
            drop = np.logical_and.reduce([blank(array) for array in self.cells.values()])
            if drop.any():
                note = "rows such as this, with nothing in the columns that are read, are left out"
                self.diagnostics.remark("warn empty", self.places[drop.argmax()], note)
        ids = [(self.cells[role], self.layout.columns[role].name) for role in ("trip", "segment")]
        if all(array.type == TEXT and name and name.encode()[0] in text_bytes(array) for array, name in ids):
            repeats = pc.equal(ids[0][0], texts([ids[0][1]])[0])
            if repeats.true_count:
                drop |= to_mask(pc.and_(repeats, pc.equal(ids[1][0], texts([ids[1][1]])[0])))
        if drop.any():
            self.places = self.places[~drop]
            self.cells = {role: array.filter(to_arrow(~drop)) for role, array in self.cells.items()}

    def ids(self, role: str) -> pa.Array:
        self._fault(role, blank(self.cells[role]), lambda _: "")
        labels, rounded = canonical(self.cells[role])
        self._remark(f"warn rounded {role}", role, rounded, _ROUNDED)
        return plain_ids(unguard(labels) if self.layout.delimiter else labels)

    def amounts(self, role: str) -> Floats:
        """Travel times or lengths."""
        cells, column = self.cells[role], self.layout.columns[role]
        values, doubtful = read_numbers(cells, column.mark, "," if self.layout.delimiter == ";" else ".")
        values = scaled(values, column.unit.scale or 1)
        if len(values) == 0 or (values.min() >= 0 and values.max() < np.inf):
            return values
        if role == "time":
            values = np.where(np.isnan(values), read_durations(cells, column.unit.scale), values)

        def cause(row: int) -> str:
            if doubtful is not None and doubtful[row]:
                return "is ambiguous: its mark may group thousands; pass `decimal='.'` or `decimal=','`"
            if values[row] < 0:
                return "is negative"
            if column.mark and np.isfinite(read_numbers(cells[row : row + 1], None)[0][0]):
                return f"is unreadable, as the decimal mark here is {column.mark!r}; see `decimal`"
            return "is unreadable: it is not a finite number"

        self._fault(role, ~((values >= 0) & (values < np.inf)), cause)
        return values

    def router_times(self) -> Floats:
        """These may be missing, so a bad one is no reason to refuse its row."""
        cells, column = self.cells["router_time"], self.layout.columns["router_time"]
        values = scaled(read_numbers(cells, column.mark)[0], column.unit.scale or 1)
        valid = (values >= 0) & (values < np.inf)
        self._remark("warn router", "router_time", ~valid & ~blank(cells), "is not a time, so it is not used")
        return np.where(valid, values, np.nan)

    def stamps(self, style: Style) -> Stamps:
        cells, day_first = self.cells["entry"], self.layout.options.day_first
        stamps = read_stamps(cells, style, self.cells.get("date"))
        role = "date" if "date" in self.cells else "entry"
        if day_first is not None:
            clocks = stamps.clocks if day_first else stamps.swapped
            stamps = Stamps(stamps.forms, clocks, clocks, stamps.offsets)
            unreadable = np.isnan(clocks)
        else:
            unreadable = stamps.forms == 0
            slashed = stamps.forms == SLASHED
            if slashed.any() or (stamps.forms == DOTTED).any():
                self._remark("day first", role, np.isnan(stamps.swapped) & ~unreadable)
                self._remark("month first", role, np.isnan(stamps.clocks) & ~unreadable)
                self._remark("either first", role, slashed & (np.abs(stamps.clocks - stamps.swapped) > 0))
        order = "" if day_first is None else f" with the {'day' if day_first else 'month'} first"
        cause = f"is unreadable: it is not a valid date and time{order}, nor a time since 1970"
        if role == "date" and unreadable.any():
            self._fault(role, unreadable & (read_stamps(cells, style).forms > 0), lambda _: cause)
        self._fault("entry", unreadable, lambda _: cause)
        return stamps

    def sequence(self, entries: Stamps | None) -> Ints:
        if self.layout.ordered_by_entry and entries is not None:
            if not np.array_equal(entries.clocks, entries.swapped, equal_nan=True):
                raise InputError(
                    f"{self.layout.name}: to order by such dates, pass `day_first=True` or `day_first=False`"
                )
            return np.round(np.nan_to_num(entries.instants(False)) * 1e6).astype(np.int64)
        values = read_numbers(self.cells["sequence"], None, "," if self.layout.delimiter == ";" else ".")[0]
        valid = (np.abs(values) < 2**53) & (values == np.floor(values))
        self._fault("sequence", ~valid, lambda _: "is not a whole number below 2^53")
        return np.where(valid, values, 0).astype(np.int64)

    def good_rows(self, cells: RawBatch | None = None) -> Mask | None:
        """Rejects the bad rows and the broken ones of `cells`. Returns the good, or None for all."""
        faults = [(int(cells.broken[0]), len(cells.broken), cells.cause)] if cells and cells.broken else []
        if self._bad is not None:
            faults.append((int(self.places[self._first[0]]), int(self._bad.sum()), self._first[1]))
        for place, count, cause in sorted(faults):
            self.diagnostics.reject(count, place, cause)
        return None if self._bad is None else ~self._bad


def _unprintable(cell: pa.Array) -> bool:
    return pa.types.is_timestamp(cell.type) or pa.types.is_duration(cell.type)
