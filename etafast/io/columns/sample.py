"""A table's first rows, and what their values show about each column."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.io.buffers import TEXT, to_arrow, to_mask
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import CLOCK, EPOCH_FROM, Stamps, Style, read_stamps, style_of
from etafast.io.columns.headers import singular, unit_of
from etafast.io.columns.ids import compound_ids, plain_ids
from etafast.io.columns.labels import Numbering, canonical
from etafast.io.columns.lists import list_too_long, split_lists
from etafast.io.columns.numbers import read_durations, read_numbers
from etafast.io.diagnostics import shown
from etafast.io.formats.source import SAMPLE_ROWS, Source
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.options import ReadOptions

_SAMPLE_ITEMS = 10_000
_MISSING = r"(?i)^(na|nan|nat|n/a|null|none)?$"
Method = TypeVar("Method", bound=Callable[..., Any])


def missing(cells: pa.Array) -> Mask:
    """Which cells of a plain column are empty, or say that there is no value."""
    return to_mask(pc.match_substring_regex(cells, _MISSING)) if cells.type == TEXT else blank(cells)


def agree(seconds: Floats, others: Floats) -> Mask:
    """Where two measures of a time are equal, but for clocks that tick in whole seconds."""
    return np.abs(seconds - others) <= 1 + 0.02 * others


def _remembered(method: Method) -> Method:
    """Keeps a method's result for a column, until the rows are regrouped or the column is split."""

    @wraps(method)
    def remembering(self: "Sample", index: int, *more: Any) -> Any:
        key = method, self.separators.get(index), index, more
        if key not in self._results:
            self._results[key] = method(self, index, *more)
        return self._results[key]

    return cast(Method, remembering)


class Sample:
    """Columns are given by their index. Once `group` has been called, rows come trip by trip.

    Attributes:
        steps: Which rows continue the trip of the row before.
        separators: The columns that hold lists, for which the items stand in for the cells.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.steps: Mask = np.zeros(0, bool)
        self.separators: dict[int, str] = {}
        self._raw: dict[int, pa.Array] = {}
        self._lists: dict[tuple[int, str], tuple[Ints, pa.Array]] = {}
        self._rows = SAMPLE_ROWS
        self._order: Ints | None = None
        self._results: dict[Any, Any] = {}

    def raw(self, index: int) -> pa.Array:
        if index not in self._raw:
            self._raw[index] = self.source.sample(index)[: self._rows]
        return self._raw[index]

    def split(self, index: int, separator: str) -> tuple[Ints, pa.Array]:
        """As `split_lists`, in the order of the table's rows."""
        if (index, separator) not in self._lists:
            sizes, _ = self._lists[index, separator] = split_lists(self.raw(index), separator)
            if sizes.max(initial=0) > MAX_TRIP_ROWS + 1:
                raise list_too_long(f"{self.source.name}, row {sizes.argmax() + 1} of data", self.name(index))
        return self._lists[index, separator]

    @_remembered
    def cells(self, index: int) -> pa.Array:
        """A plain column. Raises InputError for one of a type that cannot be read."""
        try:
            if index in self.separators:
                return self.split(index, self.separators[index])[1]
            cells = plain(self.raw(index))
            if getattr(cells.type, "tz", None):
                read_stamps(cells[:1], Style())  # which refuses an unknown zone
        except (TypeError, pa.ArrowException) as error:
            cause = error if isinstance(error, TypeError) else f"is damaged: {error}"
            raise InputError(f"{self.source.header_place}: the column {self.name(index)} {cause}") from None
        if self._order is None:
            return cells
        if len(cells) != len(self._order):
            raise InputError(
                f"{self.source.name}: the columns differ in length, {self.name(index)} among them"
            )
        return cells.take(to_arrow(self._order))

    def readable(self, index: int) -> bool:
        try:
            return len(self.cells(index)) > 0
        except InputError:
            return False

    def name(self, index: int) -> str:
        return shown(self.source.header[index])

    @_remembered
    def codes(self, *indices: int) -> Ints:
        """A number for each distinct id that these columns spell."""
        return Numbering().add(compound_ids([self.ids(index) for index in indices])).astype(np.int64)

    @_remembered
    def ids(self, index: int) -> pa.Array:
        return plain_ids(plain(canonical(self.cells(index))[0].cast(TEXT)))

    def group(self, trip_columns: list[int], sequence: int | None = None) -> None:
        self._order = np.arange(len(self.raw(trip_columns[0])))
        self._results.clear()
        trips = self.codes(*trip_columns)
        numbers = np.zeros(len(trips)) if sequence is None else self.numbers(sequence)
        if sequence is not None and np.isnan(numbers).all():
            numbers = self.instants(sequence)
        elif len(np.unique(np.column_stack([trips, numbers]), axis=0)) < len(trips):
            numbers = np.zeros(len(trips))  # ids recur, and sorting would mix their trips
        self._order = np.lexsort((numbers, trips))
        self.steps = np.diff(trips[self._order], prepend=-1) == 0
        self._results.clear()

    def group_items(self, sizes: Ints) -> None:
        """For lists of these sizes, marks the items that continue a list. Long lists need fewer rows."""
        self._rows = int(np.searchsorted(np.cumsum(sizes), _SAMPLE_ITEMS)) + 1
        if self._rows < len(sizes):
            sizes = sizes[: self._rows]
            self._raw, self._lists = {k: cells[: self._rows] for k, cells in self._raw.items()}, {}
        self.steps = np.diff(np.repeat(np.arange(len(sizes)), sizes), prepend=-1) == 0
        self._results.clear()

    def changes(self, values: Floats) -> Floats:
        """How much each value exceeds the one before it in its trip."""
        return np.diff(values, prepend=np.nan)[self.steps] if len(values) == len(self.steps) else np.empty(0)

    @_remembered
    def numbers(self, index: int) -> Floats:
        return read_numbers(self.cells(index), self.options.decimal)[0]

    @_remembered
    def seconds(self, index: int) -> Floats:
        """A column read as travel times."""
        scale = (self.options.unit("time") or unit_of(self.source.header[index], "time")).scale
        with np.errstate(over="ignore"):
            return np.fmin(self.numbers(index) * (scale or 1), read_durations(self.cells(index), scale))

    @_remembered
    def style(self, index: int, mark: str | None = None) -> Style:
        name, cells = self.source.header[index], self.cells(index)
        unit = unit_of(
            singular(name) if index in self.separators else name, "entry"
        )  # "times" is not "time, s"
        steps = self.steps if len(self.steps) == len(cells) else np.zeros(len(cells), bool)
        utc = unit.word in ("utc", "gmt") or bool(self.options.utc)
        return style_of(cells, steps, unit.scale, mark or self.options.decimal, utc)

    @_remembered
    def stamps(self, index: int) -> Stamps:
        return read_stamps(self.cells(index), self.style(index))

    @_remembered
    def instants(self, index: int) -> Floats:
        stamps = self.stamps(index)
        return stamps.instants(np.isnan(stamps.clocks).sum() > np.isnan(stamps.swapped).sum())

    def is_empty(self, index: int) -> bool:
        return len(self.raw(index)) > 0 and bool(blank(self.cells(index)).all())

    @_remembered
    def is_clock(self, index: int) -> bool:
        """Whether most of the cells that hold something can be read as clock times."""
        if not self.readable(index):
            return False
        return bool(
            2 * np.count_nonzero(self.stamps(index).forms) > np.count_nonzero(~missing(self.cells(index)))
        )

    def has_dates(self, index: int) -> bool:
        """Whether most cells are written as dates, which bare numbers are not."""
        return bool(
            self.is_clock(index) and np.isnan(self.numbers(index)).all() and self.style(index).kind == "dated"
        )

    def has_time_of_day(self, index: int) -> bool:
        stamps = read_stamps(self.cells(index), Style())
        return bool((np.fmax(stamps.clocks, stamps.swapped) % 86400 > 0).any())

    def is_constant_in_trips(self, values: Floats) -> bool:
        """Whether trips keep one value each, and not all the same one. An id may recur with another."""
        changes = self.changes(values)
        distinct = len(np.unique(values[np.isfinite(values)]))
        recurs = np.abs(changes) > 7200
        return bool(distinct > 1 and np.sum(changes == 0) >= max(3, 0.95 * np.sum(~recurs)))

    def is_given_once_a_trip(self, index: int) -> bool:
        """Whether each trip's first row has a value, and its later rows have none."""
        empty = missing(self.cells(index))
        if len(empty) != len(self.steps) or empty.sum() < 2 or np.mean(empty[~self.steps]) > 0.01:
            return False
        # Where an id recurs, another departure follows hours later.
        gaps = np.diff(self.instants(index)[~empty], prepend=np.nan)[self.steps[~empty]]
        return bool(np.all(np.abs(gaps) > 7200))

    def numbers_rows(self, index: int) -> bool:
        """Whether the column holds whole numbers that change within trips, as a sequence does."""
        values = self.numbers(index)
        changes = self.changes(values) != 0
        return 2 * np.sum(values == np.floor(values)) > len(values) and 2 * changes.sum() >= len(changes)

    def is_duration(self, index: int, departures_only: bool) -> bool:
        """Whether a column holds small numbers, where a clock's would be dates or large."""
        dated = read_stamps(self.cells(index), Style()).forms > 0
        small = ~dated & (np.fmin(self.numbers(index), read_durations(self.cells(index), 1)) < EPOCH_FROM)
        rows = slice(1 if departures_only else None)  # of a route, only the departure is sure to be there
        return dated[rows].sum() <= small[rows].sum()

    def only_rises(self, index: int, departures_only: bool) -> bool:
        """Whether a column of small numbers moves as a clock does, along each trip or down the table."""
        values = np.fmin(self.numbers(index), read_durations(self.cells(index), 1))
        changes = self.changes(values)
        rises, falls = changes[changes > 0], np.sum(changes < 0)
        if departures_only:
            return bool(falls == 0 or 5 * falls < len(rises))
        if len(changes) < 12:
            in_file = (
                values if self._order is None or index in self.separators else values[np.argsort(self._order)]
            )
            far_from_zero = len(rises) > 0 and falls == 0 and np.nanmin(values) > max(3600, 20 * rises.max())
            return far_from_zero or (len(np.unique(in_file)) >= 12 and bool(np.all(np.diff(in_file) >= 0)))
        if len(rises) < 12:
            return False
        # A running total rises too, but starts each trip at the size of one step.
        first, step = np.nanmedian(values[~self.steps]), np.median(rises)
        return bool(
            (falls == 0 and not 0 < first < 5 * step) or (5 * falls < len(rises) and first > 20 * step)
        )

    def share_that_agrees(self, clock: int, time: int, marks_exit: bool) -> float:
        """How often a clock moves on by the row's travel time, or for exit times by the next row's."""
        gaps, seconds = np.diff(self.instants(clock)), self.seconds(time)
        # Only where successive times differ can entries be told from exits.
        telling = self.steps[1:] & ~agree(seconds[1:], seconds[:-1])
        matches = agree(seconds[1:] if marks_exit else seconds[:-1], gaps)[telling]
        return float(matches.mean()) if len(matches) >= 4 else 0.0

    def is_time_of_day(self, index: int, time: int | None) -> bool:
        """Whether a column counts from midnight, so that a date completes it. `time` holds travel times."""
        style, numbers = self.style(index), self.numbers(index)
        stamps = read_stamps(self.cells(index), replace(style, kind="elapsed"))
        if not (stamps.forms == CLOCK).any() or np.isnan(numbers).all() or style.packed:
            return bool((stamps.forms == CLOCK).any())
        # Smaller numbers may be minutes, or hours and minutes run together, unless the travel times agree.
        in_seconds = style.scale is not None or bool(np.nanmax(numbers) > 2400)
        by_row = len(numbers) == len(self.steps)
        if not in_seconds and by_row and time is not None:
            in_seconds = self.share_that_agrees(index, time, False) > 0.8
        from_departure = by_row and np.all(numbers[~self.steps] == 0)
        return bool(in_seconds and not from_departure and np.nanmax(stamps.clocks) <= 2 * 86400)

    def splits_ids(self, index: int, by: list[int]) -> bool:
        """Whether one id of this column goes with several of those columns' ids."""
        ids = self.codes(index)
        return len(np.unique(ids)) < len(np.unique(self.codes(index, *by)))
