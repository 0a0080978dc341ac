"""Which column plays which role, and in what units: decided once, from the header and the first rows."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Mask
from etafast.errors import InputError
from etafast.io.buffers import to_mask
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import CLOCK, EPOCH_FROM, Style, read_stamps, style_of
from etafast.io.columns.headers import ROLES, Unit, fitting, named, unit_of
from etafast.io.columns.numbers import mark_of_seconds, read_durations, read_numbers, shown_mark
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.formats.source import Places, Source
from etafast.io.options import Needs, ReadOptions

MEANINGS = {
    "trip": "trip id",
    "segment": "segment id",
    "time": "travel time",
    "length": "length",
    "entry": "entry time",
    "sequence": "sequence number",
    "date": "date",
    "router_time": "router's time",
    "road_class": "road class",
}
_USUAL_NAMES = {"trip": "trip_id", "segment": "segment_id", "time": "travel_time"}


@dataclass(frozen=True)
class Column:
    """`mark` is the decimal mark, where the user or the first rows have settled it."""

    index: int
    name: str
    unit: Unit
    mark: str | None = None


@dataclass(frozen=True)
class Layout:
    """All that is needed to check any part of a table. Picklable.

    Attributes:
        columns: By role. A source's parts are asked for these, in this order.
        zone: The time zone that the type of the entry times names, if any.
    """

    name: str
    places: Places
    options: ReadOptions
    needs: Needs
    delimiter: str
    columns: dict[str, Column]
    style: Style
    zone: str | None

    @property
    def ordered_by_entry(self) -> bool:
        sequence, entry = self.columns.get("sequence"), self.columns.get("entry")
        return sequence is not None and entry is not None and sequence.index == entry.index

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(self.places, self.options.skip_bad_rows)


def choose_layout(source: Source, options: ReadOptions, needs: Needs) -> Layout:
    chooser = _Chooser(source, options, needs)
    indices = chooser.choose()
    columns = {role: chooser.column(role, index) for role, index in indices.items()}
    numeric = [role for role in ("time", "length", "entry", "router_time") if role in columns]
    marks = {role: options.decimal or shown_mark(chooser.sample(indices[role])) for role in numeric}
    shared = {mark for mark in marks.values() if mark}
    common = min(shared) if len(shared) == 1 else None
    if not shared and "time" in columns and (columns["time"].unit.scale or 1) >= 1:
        common = mark_of_seconds(chooser.sample(indices["time"]))
    for role in numeric:
        columns[role] = replace(columns[role], mark=marks[role] or common)
    style, zone = Style(), None
    if entry := columns.get("entry"):
        utc = entry.unit.word in ("utc", "gmt")
        style = style_of(chooser.sample(entry.index), chooser.steps(), entry.unit.scale, entry.mark, utc)
        if needs.clock and (needs.clock.kind, style.kind) == ("elapsed", "serial"):
            style = replace(style, kind="elapsed")
        zone = getattr(chooser.sample(entry.index).type, "tz", None)
        zone = zone if zone and "/" in zone and not zone.startswith("Etc/") else None
    return Layout(source.name, source.places, options, needs, source.delimiter, columns, style, zone)


class _Chooser:
    """Gives each role a column: the one that the user names, or else the one whose name fits best."""

    def __init__(self, source: Source, options: ReadOptions, needs: Needs) -> None:
        self.source, self.options, self.needs = source, options, needs
        self.chosen: dict[str, int] = {}
        self.samples: dict[int, pa.Array] = {}

    def choose(self) -> dict[str, int]:
        header = self.source.header
        for role in ROLES:
            if (given := self.options.column(role)) and (found := named(header, given)):
                self.take(role, found)
            elif given and not (role == "time" and self.needs.departures_only):
                raise self.error(f"there is no column {given!r}, which `{role}_column` names; {self.found()}")
        for role in ("trip", "segment", "time", "length", "sequence"):
            if self.options.column(role) is None:
                self.find(role)
            if role in ("trip", "segment"):
                self.require(role)
        self.find_times()
        for role in () if self.needs.counts_only else ("router_time", "road_class"):
            if found := self.free(role)[0]:
                self.chosen[role] = found[0]
        if self.needs.requires_times:
            self.require("time")
        elif self.needs.departures_only:
            self.chosen.pop("time", None)
        for role in ("time", "length", "entry", "sequence"):
            self.drop_if_empty(role)
        return {role: self.chosen[role] for role in MEANINGS if role in self.chosen}

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source.header_place}: {cause}")

    def found(self) -> str:
        names = [shown(name) for name in self.source.header if name]
        return f"the columns found are {', '.join(names[:40]) or 'none'}{', …' * (len(names) > 40)}"

    def require(self, role: str) -> None:
        if role not in self.chosen:
            raise self.error(
                f"the {MEANINGS[role]} column ({_USUAL_NAMES[role]}) is missing; {self.found()}. "
                f"Name it with `{role}_column`"
            )

    def free(self, role: str) -> tuple[list[int], int]:
        taken = self.chosen.values()
        return fitting(["" if k in taken else name for k, name in enumerate(self.source.header)], role)

    def take(self, role: str, found: list[int]) -> None:
        names = [self.source.header[k] for k in found]
        if len(found) > 1 and not (role == "time" and self.needs.departures_only):
            remedy = f"choose one with `{role}_column`" if len(set(names)) > 1 else "rename or remove one"
            raise self.error(
                f"the columns {' and '.join(map(shown, names[:5]))} both fit the {MEANINGS[role]}, "
                f"which is ambiguous; {remedy}"
            )
        for other, index in self.chosen.items():
            if index == found[0] and {role, other} != {"entry", "sequence"}:
                raise self.error(
                    f"`{other}_column` and `{role}_column` name the same column, {shown(names[0])}"
                )
        self.chosen[role] = found[0]

    def find(self, role: str) -> None:
        found, rank = self.free(role)
        if role == "sequence" and rank > 0:
            found = [k for k in found if self.numbers_rows(k)]
        if found:
            self.take(role, found)
        if found and role == "trip" and rank > 0 and not self.needs.departures_only:
            self.source.notes.append(
                f"{self.source.name}: all rows with the same {shown(self.source.header[found[0]])} are taken "
                "as one trip; `trip_column` says so, or names another column"
            )

    def find_times(self) -> None:
        """Settles the entry time, and with it what a column called just "time" is."""
        vague = self.free("any time")[0]
        lacks_time = "time" not in self.chosen and self.options.time_column is None
        if vague and lacks_time and self.is_duration(vague[0]):
            self.take("time", vague)
            vague = []
        if self.options.entry_column is None:
            found, rank = self.free("entry")
            if (sequence := self.chosen.get("sequence")) is not None and self.is_dated(sequence):
                found = found if found and rank == 0 else [sequence]
            elif vague and (not found or rank == 2):
                found = vague
            found = found or [k for k in self.free("date")[0] if self.has_time_of_day(k)]
            if found:
                self.take("entry", found)
        if "entry" in self.chosen and len(dates := self.free("date")[0]) == 1:
            forms = read_stamps(self.sample(self.chosen["entry"]), Style("elapsed")).forms
            if (forms == CLOCK).any():
                self.chosen["date"] = dates[0]

    def drop_if_empty(self, role: str) -> None:
        needed = role == "time" and self.needs.requires_times
        if role in self.chosen and self.options.column(role) is None and not needed:
            cells = self.sample(self.chosen[role])
            if len(cells) and blank(cells).all():
                self.source.notes.append(
                    f"{self.source.name}: the column {shown(self.source.header[self.chosen.pop(role)])} is "
                    f"not read, as its first {len(cells):,} cells are empty; `{role}_column` insists on it"
                )

    def column(self, role: str, index: int) -> Column:
        name = self.source.header[index]
        unit = unit_of(name, role)
        if unit.unknown and self.options.column(role) is None:
            usual = "seconds" if role == "time" else "metres"
            raise self.error(
                f"the unit {shown(unit.word)} of the column {shown(name)} is not known; "
                f"if it holds {usual}, name it with `{role}_column`"
            )
        return Column(index, name, unit)

    def sample(self, index: int) -> pa.Array:
        if index not in self.samples:
            try:
                self.samples[index] = plain(self.source.sample(index))
                read_stamps(self.samples[index][:1], Style())
            except TypeError as error:
                raise self.error(f"the column {shown(self.source.header[index])} {error}") from None
        return self.samples[index]

    def steps(self) -> Mask:
        """Which sampled rows continue the trip of the row before."""
        trips = self.sample(self.chosen["trip"])
        return np.append(False, to_mask(pc.equal(trips[1:], trips[:-1])))[: len(trips)]

    def numbers(self, index: int) -> Floats:
        return read_numbers(self.sample(index), self.options.decimal)[0]

    def numbers_rows(self, index: int) -> bool:
        """Whether the column holds whole numbers that change within trips, as a sequence does."""
        values = self.numbers(index)
        changes = np.diff(values, prepend=np.nan)[self.steps()] != 0
        return 2 * np.sum(values == np.floor(values)) > len(values) and 2 * changes.sum() >= len(changes)

    def is_dated(self, index: int) -> bool:
        return bool(np.isnan(self.numbers(index)).all()) and self.has_time_of_day(index)

    def has_time_of_day(self, index: int) -> bool:
        return bool((read_stamps(self.sample(index), Style()).clocks % 86400 > 0).any())

    def is_duration(self, index: int) -> bool:
        """Travel times are small, and do not only ever rise along a trip."""
        values = np.fmin(self.numbers(index), read_durations(self.sample(index), 1))
        dated = read_stamps(self.sample(index), Style()).forms > 0
        small = ~dated & (values < EPOCH_FROM)
        if self.needs.departures_only and len(values):  # only a departure is sure to be there
            small, dated = small[:1], dated[:1]
        if dated.sum() > small.sum():
            return False
        if self.free("entry")[0] or "entry" in self.chosen:
            return True
        changes = np.diff(values, prepend=np.nan)[self.steps()]
        return bool((changes < 0).any() or (not self.needs.departures_only and np.sum(changes > 0) < 12))
