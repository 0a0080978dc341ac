"""Reads the cells of one batch as ids, amounts and clock times, and keeps track of the rows that are bad."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.io.buffers import TEXT, mentions, texts, to_arrow, to_mask
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import DOTTED, SLASHED, Stamps, Style, read_days, read_stamps
from etafast.io.columns.ids import compound_ids, plain_ids
from etafast.io.columns.labels import canonical
from etafast.io.columns.layout import Layout, meaning_of
from etafast.io.columns.lists import is_list_type
from etafast.io.columns.numbers import read_durations, read_numbers, scaled
from etafast.io.columns.sample import missing
from etafast.io.diagnostics import shown
from etafast.io.formats.source import RawBatch
from etafast.io.formulas import unguard

_ROUNDED = (
    "looks rounded by a spreadsheet or a float column, so distinct ids may have merged; export ids as text"
)


class Checker:
    """Gathers the faults of all columns, so that the earliest is the one reported.

    Attributes:
        cells: By role, each column as a plain array. A column of a list type is left as it is.
    """

    def __init__(self, layout: Layout, cells: dict[str, pa.Array], places: Ints) -> None:
        self.layout, self.places, self.diagnostics = layout, places, layout.diagnostics()
        self.cells = {role: self._plain(role, array) for role, array in cells.items()}
        self._bad: Mask | None = None
        self._first = (np.iinfo(np.int64).max, "")

    def _plain(self, role: str, array: pa.Array) -> pa.Array:
        try:
            if not self.layout.delimiter:  # text files are validated as they are decoded
                array.validate(full=not pa.types.is_temporal(array.type))
            return array if self.layout.columns[role].separator and is_list_type(array.type) else plain(array)
        except (TypeError, pa.ArrowException) as error:
            raise self.unreadable_column(role, error) from None

    def unreadable_column(self, role: str, error: Exception) -> InputError:
        where = self.layout.places(self.places[0]) if len(self.places) else self.layout.name
        cause = error if isinstance(error, TypeError) else f"is damaged here or below: {error}"
        return InputError(f"{where}: the column {self.name(role)} {cause}")

    def name(self, role: str) -> str:
        return shown(self.layout.columns[role].name)

    def _quote(self, role: str, row: int) -> str:
        cell = self.cells[role][row : row + 1]
        unprintable = pa.types.is_timestamp(cell.type) or pa.types.is_duration(cell.type)
        value = cell if is_list_type(cell.type) else cell.cast(pa.int64() if unprintable else TEXT)
        return f"the {meaning_of(role)} {shown(value[0].as_py())} in column {self.name(role)}"

    def fault(self, role: str, rows: Mask, cause: str | Callable[[int], str]) -> None:
        """Marks rows as bad. `cause` ends a sentence about the cell of the first."""
        if not rows.any():
            return
        row = int(rows.argmax())
        if not is_list_type(self.cells[role].type) and blank(self.cells[role][row : row + 1])[0]:
            self.reject(
                rows, f"the {meaning_of(role)} is missing: its cell in column {self.name(role)} is empty"
            )
        else:
            self.reject(rows, f"{self._quote(role, row)} {cause if isinstance(cause, str) else cause(row)}")

    def reject(self, rows: Mask, cause: str) -> None:
        """Marks rows as bad, of which there is at least one. `cause` is the first's."""
        self._bad = rows if self._bad is None else self._bad | rows
        if (place := int(self.places[rows.argmax()])) < self._first[0]:
            self._first = place, cause

    def adopt(self, items: "Checker", sizes: Ints) -> None:
        """Takes over the faults of a checker of these rows' lists. One bad item makes its row bad."""
        self.diagnostics.merge(items.diagnostics)
        if items._bad is not None:
            owners = np.repeat(np.arange(len(sizes)), sizes)[items._bad]
            self.reject(np.bincount(owners, minlength=len(sizes)) > 0, items._first[1])

    def remark(self, kind: str, role: str, rows: Mask | None, text: str = "") -> None:
        if rows is not None and rows.any():
            row = int(rows.argmax())
            self.diagnostics.remark(kind, self.places[row], f"{self._quote(role, row)} {text}".rstrip())

    def drop(self, rows: Mask) -> None:
        """Removes rows, before any of their cells has been read."""
        if rows.any():
            self.places = self.places[~rows]
            self.cells = {role: array.filter(to_arrow(~rows)) for role, array in self.cells.items()}
            self._bad = None if self._bad is None else self._bad[~rows]

    def drop_empty_rows(self) -> None:
        """Drops rows with nothing in them, and the header where joining files has repeated it."""
        drop = _blank(self.cells.get("trip", self.cells["segment"]))
        if drop.any():
            drop = np.logical_and.reduce([_blank(array) for array in self.cells.values()])
            if drop.any():
                note = "rows such as this, with nothing in the columns that are read, are left out"
                self.diagnostics.remark("warn empty", self.places[drop.argmax()], note)
        ids = [
            (self.cells[role], self.layout.columns[role].name)
            for role in ("trip", "segment")
            if role in self.cells
        ]
        if all(array.type == TEXT and name and mentions(array, name) for array, name in ids):
            repeats = pc.equal(ids[0][0], texts([ids[0][1]])[0])
            if repeats.true_count:
                drop |= to_mask(pc.and_(repeats, pc.equal(ids[-1][0], texts([ids[-1][1]])[0])))
        self.drop(drop)

    def ids(self, role: str, optional: bool = False) -> pa.Array:
        """The ids of a role, from its one column or several, as int64 or TEXT."""
        parts = []
        for part in (name for name in self.cells if name.partition(" ")[0] == role):
            if not optional:
                self.fault(part, blank(self.cells[part]), "")
            labels, rounded = canonical(self.cells[part])
            self.remark(f"warn rounded {role}", part, rounded, _ROUNDED)
            parts.append(
                plain_ids(unguard(labels) if self.layout.delimiter and labels.type == TEXT else labels)
            )
        return compound_ids(parts)

    def numbers(self, role: str) -> tuple[Floats, Mask | None]:
        """A column in its standard unit, NaN where unreadable, and which cells could be read two ways."""
        column = self.layout.columns[role]
        values, doubtful = read_numbers(
            self.cells[role], column.mark, "," if self.layout.delimiter == ";" else "."
        )
        return scaled(values, column.unit.scale or 1), doubtful

    def amounts(self, role: str, optional: bool = False) -> Floats:
        """Times, lengths or speeds. If they are `optional`, a missing one is NaN."""
        cells, column = self.cells[role], self.layout.columns[role]
        values, doubtful = self.numbers(role)
        if len(values) == 0 or (values.min() >= 0 and values.max() < np.inf):
            return values
        if role in ("time", "trip_time"):
            values = np.where(np.isnan(values), read_durations(cells, column.unit.scale), values)

        def cause(row: int) -> str:
            if doubtful is not None and doubtful[row]:
                return "is ambiguous: its mark may group thousands; pass `decimal='.'` or `decimal=','`"
            if values[row] < 0:
                return "is negative"
            if column.mark and np.isfinite(read_numbers(cells[row : row + 1], None)[0][0]):
                return f"is unreadable, as the decimal mark here is {column.mark!r}; see `decimal`"
            return "is unreadable: it is not a finite number"

        bad = ~((values >= 0) & (values < np.inf))
        self.fault(role, bad & ~missing(cells) if optional else bad, cause)
        return np.where(bad, np.nan, values)

    def router_times(self) -> Floats:
        """These only inform the model, so a bad one is no reason to refuse its row."""
        values = self.numbers("router_time")[0]
        valid = (values >= 0) & (values < np.inf)
        if not valid.all():
            bad = ~valid & ~missing(self.cells["router_time"])
            self.remark("warn router", "router_time", bad, "is not a time, so it is not used")
        return np.where(valid, values, np.nan)

    @cached_property
    def days(self) -> Stamps:
        """The midnight that begins each row's date, NaN where the date column has none."""
        days = read_days(self.cells["date"])
        return self._in_order(days, "date", settled=not self.layout.shape.dated_by_column)

    def stamps(self, role: str, style: Style | None = None, optional: bool = False) -> Stamps:
        """Clock times, with their date if another column has it. If `optional`, a missing one is NaN."""
        cells, style = self.cells[role], style or self.layout.columns[role].style
        days = self.days if self.layout.shape.dated_by_column else None
        try:
            stamps = self._in_order(read_stamps(cells, style, days), role if days is None else "date")
        except TypeError as error:
            raise self.unreadable_column(role, error) from None
        unreadable = stamps.forms == 0
        if unreadable.any():
            day_first = self.layout.options.day_first
            order = "" if day_first is None else f" with the {'day' if day_first else 'month'} first"
            cause = f"is unreadable: it is not a valid date and time{order}, nor a time since 1970"
            if days is not None:
                self.fault(
                    "date", unreadable & (days.forms == 0) & (read_stamps(cells, style).forms > 0), cause
                )
            self.fault(role, unreadable & ~missing(cells) if optional else unreadable, cause)
        return stamps

    def _in_order(self, stamps: Stamps, role: str, settled: bool = False) -> Stamps:
        """Applies the order of day and month that the user gave, or notes what these dates show of it."""
        day_first = self.layout.options.day_first
        slashed = stamps.forms == SLASHED
        if not slashed.any() and not (stamps.forms == DOTTED).any():
            return stamps
        if day_first is not None:
            self.diagnostics.evidence["dates with two orders"] += 1
            clocks = stamps.clocks if day_first else stamps.swapped
            return Stamps(stamps.forms * ~np.isnan(clocks), clocks, clocks, stamps.offsets)
        self.remark("day first", role, np.isnan(stamps.swapped) & (stamps.forms > 0))
        self.remark("month first", role, np.isnan(stamps.clocks) & (stamps.forms > 0))
        if not settled:
            self.remark("either first", role, slashed & (np.abs(stamps.clocks - stamps.swapped) > 0))
        return stamps

    def sequence(self, entries: Stamps | None) -> Ints:
        if self.layout.ordered_by_entry and entries is not None:
            if not np.array_equal(entries.clocks, entries.swapped, equal_nan=True):
                cure = "pass `day_first=True` or `day_first=False`"
                raise InputError(f"{self.layout.name}: to order rows by such dates, {cure}")
            return np.round(np.nan_to_num(entries.instants(False)) * 1e6).astype(np.int64)
        values = self.numbers("sequence")[0]
        valid = (np.abs(values) < 2**53) & (values == np.floor(values))
        self.fault("sequence", ~valid, "is not a whole number below 2^53")
        return np.where(valid, values, 0).astype(np.int64)

    def good_rows(self, batch: RawBatch | None = None) -> Mask | None:
        """Rejects the bad rows and the broken ones of `batch`. Returns the good, or None for all."""
        faults = [(int(batch.broken[0]), len(batch.broken), batch.cause)] if batch and batch.broken else []
        if self._bad is not None:
            faults.append((self._first[0], int(self._bad.sum()), self._first[1]))
        for place, count, cause in sorted(faults):
            self.diagnostics.reject(count, place, cause)
        return None if self._bad is None else ~self._bad


def _blank(array: pa.Array) -> Mask:
    return to_mask(array.is_null()) if is_list_type(array.type) else blank(array)
