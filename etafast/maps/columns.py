"""Finds and checks the columns of a table of fixes or journeys, in any format that trips may come in."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Ints, Mask
from etafast.errors import InputError
from etafast.io.buffers import TEXT, texts, to_arrow, to_mask
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import DOTTED, SLASHED, Stamps, Style, read_days, read_stamps, style_of
from etafast.io.columns.headers import named, unit_of
from etafast.io.columns.labels import canonical
from etafast.io.columns.numbers import read_numbers
from etafast.io.columns.units import squashed
from etafast.io.diagnostics import Diagnostics, shown, warn
from etafast.io.formats.detection import open_source
from etafast.io.formats.source import RawBatch, Source
from etafast.io.formulas import unguard
from etafast.io.options import TRIPS, ReadOptions

# Patterns for a name in lower case with only its letters and digits.
ID = "(id|identifier|no|nr|num|number|key|uid|uuid|code|ref|name)?"
LAT = "lat(itude)?(deg(rees)?|dd|wgs84)?"
LON = "(lon|lng|long|longitude)(deg(rees)?|dd|wgs84)?"
CLOCK_UNIT = "(in)?(s|secs?|seconds|ms|millis|milliseconds|us|ns)?(utc|gmt|local|iso|iso8601|epoch|unix)?"

_MISSING = "(?i)^(na|nan|nat|n/a|null|none)?$"

READING_OPTIONS = ("encoding", "decimal", "day_first", "timezone", "utc", "sheet", "skip_bad_rows")


class Table:
    """An open table whose columns have roles.

    Args:
        patterns: For each role, the names that mark its column, the surest first.
        names: The columns that the user named, by role. An empty name does without one.
    """

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        patterns: Mapping[str, tuple[str, ...]],
        names: dict[str, str],
    ) -> None:
        self.source, self.options = source, options
        self.diagnostics = Diagnostics(source.places, options.skip_bad_rows)
        self.columns: dict[str, int] = {}
        self.given, self.empty_traces = names.keys(), 0
        for role, name in names.items():
            if name and not self._take(role, named(source.header, name)):
                raise self.error(f"there is no column {name!r}, which `{role}_column` names")
        bare = [squashed(re.sub(r"\(.*\)|\[.*\]", "", name)) for name in source.header]
        for role in (role for role in patterns if role not in names):
            for pattern in patterns[role]:
                free = (k for k in range(len(bare)) if k not in self.columns.values())
                if self._take(role, [k for k in free if re.fullmatch(pattern, bare[k])]):
                    break
        self._style: Style | None = None

    def _take(self, role: str, found: list[int]) -> bool:
        if len(found) > 1:
            both = " and ".join(shown(self.source.header[k]) for k in found[:2])
            raise self.error(
                f"the columns {both} could both be the {role.replace('_', ' ')}; `{role}_column` says which"
            )
        if found:
            self.columns[role] = found[0]
        return bool(found)

    def name(self, role: str) -> str:
        """The header of a role's column."""
        return self.source.header[self.columns[role]]

    def error(self, cause: str) -> InputError:
        """An error in the header."""
        found = ", ".join(map(shown, self.source.header[:20]))
        return InputError(f"{self.source.header_place}: {cause}. The columns are {found}")

    def require(self, *roles: str) -> None:
        """Raises unless each role has a column."""
        for role in roles:
            if role not in self.columns:
                raise self.error(f"no column is called {role}; name it with `{role}_column`")

    def batches(self) -> Iterator["Batch"]:
        """All rows, once and in order."""
        for part in self.source.parts(list(self.columns.values())):
            yield Batch(self, part())

    def style(self, role: str, cells: pa.Array, steps: Mask) -> Style:
        """How the table writes its times, as the first of them show."""
        if self._style is None:
            unit = unit_of(self.name(role), "entry")
            utc = self.options.utc or re.search("utc|gmt", squashed(self.name(role))) is not None
            self._style = style_of(cells[:2000], steps[:2000], unit.scale, self.options.decimal, utc)
        return self._style

    @property
    def dated(self) -> bool:
        """Whether the times that were read have dates."""
        return self._style is None or self._style.kind != "elapsed" or "date" in self.columns


@contextmanager
def open_table(
    source: Any, patterns: Mapping[str, tuple[str, ...]], keywords: dict[str, Any]
) -> Iterator[Table]:
    """`keywords` are READING_OPTIONS, and ROLE_column for each role. Warnings come when the block ends."""
    known = [*(f"{role}_column" for role in patterns), *READING_OPTIONS]
    for keyword in keywords.keys() - set(known):
        raise TypeError(f"unknown option {keyword!r}; the options are {', '.join(known)}")
    names = {role: str(name) for role in patterns if (name := keywords.get(f"{role}_column")) is not None}
    options = ReadOptions(**{name: keywords[name] for name in READING_OPTIONS if name in keywords})
    with ExitStack() as stack:
        opened = open_source(source, replace(options, trip_column=names.get("trip")), TRIPS, stack)
        table = Table(opened, options, patterns, names)
        yield table
    table.diagnostics.conclude(opened.name)
    for note in opened.notes:
        warn(note)


class Batch:
    """Some rows of a table. Reading a column marks its bad rows, and `settle` refuses or skips them."""

    def __init__(self, table: Table, raw: RawBatch) -> None:
        self.table, self.places, self._delimiter = table, raw.places, raw.delimiter
        self.cells = {
            role: self._plain(role, array) for role, array in zip(table.columns, raw.columns, strict=True)
        }
        self._faults = [(int(raw.broken[0]), len(raw.broken), raw.cause)] if len(raw.broken) else []
        self._bad = np.zeros(len(raw.places), bool)
        empty, headers = ~self._bad, ~self._bad
        for role, cells in self.cells.items():
            empty &= blank(cells)
            headers &= cells.type == TEXT and to_mask(pc.equal(cells, texts([table.name(role)])[0]))
        if (empty | headers).any():  # joining files repeats their header
            self.take(np.flatnonzero(~(empty | headers)))

    def _plain(self, role: str, array: pa.Array) -> pa.Array:
        try:
            return (
                array
                if pa.types.is_nested(array.type) and role in ("polyline", "timestamp")
                else plain(array)
            )
        except (TypeError, pa.ArrowException) as error:
            raise InputError(
                f"{self.table.source.name}: the column {shown(self.table.name(role))} {error}"
            ) from None

    def take(self, rows: Ints) -> None:
        """Keeps these rows, which may repeat."""
        self.places, self._bad = self.places[rows], self._bad[rows]
        self.cells = {role: cells.take(to_arrow(rows)) for role, cells in self.cells.items()}

    def fault(self, role: str, rows: Mask, cause: str) -> None:
        """Marks rows as bad. `cause` follows the quoted cell in the message."""
        if (new := rows & ~self._bad).any():
            row = int(new.argmax())
            empty = blank(self.cells[role][row : row + 1])[0]
            said = (
                f"the cell in column {shown(self.table.name(role))} is empty"
                if empty
                else f"{self._quote(role, row)} {cause}"
            )
            self._faults.append((int(self.places[row]), int(new.sum()), said))
            self._bad |= new

    def _quote(self, role: str, row: int) -> str:
        return f"{shown(self.cells[role][row])} in column {shown(self.table.name(role))}"

    def ids(self, role: str) -> pa.Array:
        """A column of labels, as text."""
        labels = pc.coalesce(canonical(self.cells[role])[0].cast(TEXT), texts([""])[0])
        return unguard(labels) if self._delimiter else labels

    def missing(self, role: str) -> Mask:
        """Which cells are empty, or say that they have no value, as R and pandas write it."""
        cells = self.cells[role]
        return to_mask(pc.match_substring_regex(cells, _MISSING)) if cells.type == TEXT else blank(cells)

    def numbers(self, role: str) -> Floats:
        """NaN where a cell is no number. A comma in a coordinate is a decimal mark, as none has thousands."""
        cells = self.cells[role]
        return read_numbers(pc.replace_substring(cells, ",", ".") if cells.type == TEXT else cells)[0]

    def stamps(self, role: str, steps: Mask, optional: bool = False) -> Stamps:
        """A column of times. `steps` marks each row that continues the trace of the row before."""
        table, cells = self.table, self.cells[role]
        if pa.types.is_nested(cells.type):
            raise table.error(
                f"the column {shown(table.name(role))} holds lists, where one time a row is needed"
            )
        days = read_days(self.cells["date"]) if "date" in self.cells else None
        stamps = read_stamps(cells, table.style(role, cells, steps), days)
        if table.options.day_first is not None:
            clocks = stamps.clocks if table.options.day_first else stamps.swapped
            stamps = replace(stamps, clocks=clocks, swapped=clocks)
        ambiguous = np.isin(stamps.forms, (SLASHED, DOTTED))
        unreadable = np.isnan(stamps.clocks) & np.isnan(stamps.swapped)
        for kind, rows in (
            ("day first", np.isnan(stamps.swapped)),
            ("month first", np.isnan(stamps.clocks)),
            ("either first", (stamps.forms == SLASHED) & (np.abs(stamps.clocks - stamps.swapped) > 0)),
        ):
            if (rows := rows & ambiguous & ~unreadable).any():
                row = int(rows.argmax())
                table.diagnostics.remark(
                    kind, self.places[row], self._quote("date" if "date" in self.cells else role, row)
                )
        if optional:
            unreadable &= ~self.missing(role)
        self.fault(role, unreadable, "is not a valid date and time, nor a time since 1970")
        return stamps

    def settle(self) -> Mask:
        """Raises at the first bad row, unless the user asked to skip such rows. Returns the good ones."""
        for place, count, cause in sorted(self._faults):
            self.table.diagnostics.reject(count, place, cause)
        self.table.diagnostics.rows += int((~self._bad).sum())
        return ~self._bad
