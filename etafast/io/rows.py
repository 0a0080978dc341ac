"""Checked rows, in batches. Every use of a table, whole or streamed, reads it through here."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Ints, Mask, offsets_of
from etafast.errors import InputError
from etafast.io.buffers import TEXT, text_buffers, to_arrow, to_mask, to_numpy
from etafast.io.checker import Checker
from etafast.io.columns.clocks import Stamps
from etafast.io.columns.labels import changes
from etafast.io.columns.layout import CLOCK_ROLES, ENTRY_TO_EXIT, PREVIOUS_EXIT, SPEED, TRAVERSALS, Layout
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.formats.source import RawBatch, Source
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.parallel import ordered_map
from etafast.io.shapes.lists import list_rows, on_traversals
from etafast.io.shapes.stops import visit_times
from etafast.io.shapes.times import amounts, seconds_between

_WATCHED_ROWS = 4096
_UNCOUNTED = ("length", "trip_time", "dwell")
_DTYPES = {
    pa.from_numpy_dtype(dtype): dtype for dtype in (np.uint8, np.int32, np.int64, np.float32, np.float64)
}


@dataclass(frozen=True)
class Rows:
    """A batch of rows that passed the checks. Ids are int64 or TEXT.

    Attributes:
        values: The other columns that the table has, by role: "sequence", "time" in seconds, "length" in
            metres, the fields of the entry times' Stamps, and what the table's shape adds. Routes have the
            unread cells of "entry" and "date" in place of Stamps.
        sizes: For a table of lists, the traversals in each of its rows, none of which is empty. `places`,
            `trips` and `of_trips` then have a value for each of those rows, until `flat` repeats them.
    """

    places: Ints
    trips: pa.Array
    segments: pa.Array
    values: dict[str, Any]
    sizes: Ints | None = None
    of_trips: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.segments)

    def flat(self) -> "Rows":
        """With a value for each traversal in every column."""
        if self.sizes is None:
            return self
        columns = {"place": self.places, "trip": self.trips} | self.of_trips
        columns = {role: on_traversals(role, column, self.sizes) for role, column in columns.items()}
        return Rows(columns.pop("place"), columns.pop("trip"), self.segments, self.values | columns)

    @property
    def sequence(self) -> Ints | None:
        return self.values.get("sequence")

    def bare(self) -> "Rows":
        """Without the columns that counting does not need."""
        return replace(
            self, values={role: self.values[role] for role in self.values if role not in _UNCOUNTED}
        )

    def to_arrow(self) -> pa.Table:
        """The rows as flat columns, of which "trip" holds the trip ids."""
        rows = self.flat()
        columns = [rows.places, rows.trips, rows.segments, *rows.values.values()]
        columns = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns]
        return pa.Table.from_arrays(columns, ["place", "trip", "segment", *rows.values])

    @classmethod
    def from_arrow(cls, table: pa.Table) -> Iterator["Rows"]:
        """The inverse of `to_arrow`, for any selection of the rows of such tables."""
        for batch in filter(len, table.to_batches()):
            values = {name: as_held(batch[name]) for name in batch.schema.names[3:]}
            yield cls(to_numpy(batch["place"], np.int64), batch["trip"], batch["segment"], values)


def as_held(column: pa.Array) -> Any:
    """A column of `Rows.values`, from Arrow."""
    return to_numpy(column, _DTYPES[column.type]) if column.type in _DTYPES else column


def with_returns(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Adds the column "returns": which rows follow another trip's. That is lost once trips are parted."""
    before = None
    for rows in map(Rows.flat, batches):
        returns = np.append(before not in (None, str(rows.trips[0])), changes(rows.trips))
        yield replace(rows, values=rows.values | {"returns": returns.view(np.uint8)})
        before = str(rows.trips[-1])


def too_long(layout: Layout, trip: object, place: int) -> InputError:
    return InputError(
        f"{layout.places(place)}: trip {shown(trip)} is too long: the limit is {MAX_TRIP_ROWS:,} rows; "
        f"is {shown(layout.columns['trip'].name)} the trip id? If not, pass `trip_column`"
    )


def checked_batches(table: Source, layout: Layout, diagnostics: Diagnostics) -> Generator[Rows, None, None]:
    if layout.delimiter and layout.shape.rows == TRAVERSALS:
        table.numeric = _numeric_columns(table, layout)
    parts = table.parts([column.index for column in layout.columns.values()])
    watched, count = None, 0
    for rows, found in ordered_map(lambda part: check(part(), layout), parts):
        diagnostics.merge(found)
        if len(rows) == 0:
            continue
        # One trip is followed for as long as each batch ends with rows of it, so that endless trips are
        # stopped before they fill memory. Whoever holds whole trips applies the limit exactly.
        if (
            watched is None
            or watched.type != rows.trips.type
            or not pc.equal(rows.trips[-_WATCHED_ROWS:], watched).true_count
        ):
            watched, count = rows.trips[-1], 0
        elif (
            layout.shape.rows == TRAVERSALS
            and (count := count + pc.equal(rows.trips, watched).true_count) > MAX_TRIP_ROWS
        ):
            raise too_long(layout, watched, rows.places[to_mask(pc.equal(rows.trips, watched)).argmax()])
        yield rows


def _numeric_columns(table: Source, layout: Layout) -> dict[int, str]:
    """The columns that a text file may give as numbers at once, as `Source.numeric` describes them."""
    kinds: dict[int, set[str | None]] = {}
    for role, column in layout.columns.items():
        kind = None
        if role.partition(" ")[0] in ("trip", "segment", "sequence"):
            kind = ""
        elif role in CLOCK_ROLES:  # Eight digits are a date, which only their text shows.
            kind = None if 8 in np.diff(text_buffers(table.sample(column.index).cast(TEXT))[0]) else ""
        elif role in ("time", "length", "speed", "router_time"):
            kind = column.mark or ("" if layout.delimiter == ";" else ".")
        kinds.setdefault(column.index, set()).add(kind)
    return {index: kind for index, (kind, *others) in kinds.items() if kind is not None and not others}


def check(batch: RawBatch, layout: Layout) -> tuple[Rows, Diagnostics]:
    """The good rows of one batch, and what was found. Raises at the first bad row, unless it may skip."""
    if batch.delimiter != layout.delimiter:  # A file of another format may have another decimal mark.
        mark = layout.options.decimal
        columns = {role: replace(column, mark=mark) for role, column in layout.columns.items()}
        layout = replace(layout, delimiter=batch.delimiter, columns=columns)
    checker = Checker(layout, dict(zip(layout.columns, batch.columns, strict=True)), batch.places)
    checker.drop_empty_rows()
    if layout.shape.rows == TRAVERSALS:
        sizes, values, of_trips = None, _traversal_rows(checker) | {"place": checker.places}, dict[str, Any]()
    else:
        sizes, values, of_trips = list_rows(checker)
        of_trips["place"] = checker.places
    good = checker.good_rows(batch)
    good = good if good is None or sizes is None else np.repeat(good, sizes)
    if layout.shape.times == SPEED and "time" in values and not layout.needs.counts_only:
        stood = np.isnan(values["time"]) & (True if good is None else good)
        text = "the speed here is 0 or missing, which gives no travel time, so the traversal is left out"
        places = checker.places if sizes is None else np.repeat(checker.places, sizes)
        checker.diagnostics.warn_of("speed", places[stood], text)
        good = ~np.isnan(values["time"]) & (True if good is None else good)
    if good is not None:
        values = _kept(values, good)
        sizes = None if sizes is None else np.diff(offsets_of(good)[offsets_of(sizes)])
    if sizes is not None and not sizes.all():
        sizes, of_trips = sizes[sizes > 0], _kept(of_trips, sizes > 0)
    named = of_trips or values
    rows = Rows(named.pop("place"), named.pop("trip"), values.pop("segment"), values, sizes, of_trips)
    checker.diagnostics.rows = len(rows)
    return rows, checker.diagnostics


def _kept(columns: dict[str, Any], rows: Mask) -> dict[str, Any]:
    mask = to_arrow(rows)
    return {
        role: column[rows] if isinstance(column, np.ndarray) else column.filter(mask)
        for role, column in columns.items()
    }


def _traversal_rows(checker: Checker) -> dict[str, Any]:
    """The columns of a batch that has a row for each traversal, or for each visit to a stop."""
    layout, shape, cells = checker.layout, checker.layout.shape, checker.cells
    values = {"trip": checker.ids("trip"), "segment": checker.ids("segment", optional=shape.stops)}
    values |= amounts(checker)
    role = layout.clock_role
    if role and layout.needs.departures_only and not layout.ordered_by_entry:
        values |= {name: cells[name] for name in (role, "date") if name in cells}
    elif role and shape.stops:
        values |= visit_times(checker)
    elif role:
        stamps = {
            name: checker.stamps(name, optional=shape.departures and name == "entry")
            for name in ("entry", "departure", "exit")
            if name in cells
        }
        values |= vars(stamps.get("entry") or stamps.get("exit") or stamps["departure"])
        if len(stamps) > 1 and shape.times in (ENTRY_TO_EXIT, PREVIOUS_EXIT):
            name = "trip_time" if shape.totals else "time" if "entry" in stamps else "since departure"
            values[name] = seconds_between(
                checker, "exit", stamps.get("entry") or stamps["departure"], stamps["exit"]
            )
    if "date" in cells and "date" not in values:
        values |= {"day": checker.days.clocks, "day swapped": checker.days.swapped}
    if "sequence" in cells:
        values["sequence"] = checker.sequence(Stamps.of(values) if "clocks" in values else None)
    return values
