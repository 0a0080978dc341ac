"""How a table is to be read: what the user says about it, and what the caller needs from it."""

import codecs
import os
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from etafast.errors import InputError
from etafast.io.columns.units import Unit, squashed, unit_named
from etafast.table import Clock


@dataclass(frozen=True)
class Needs:
    """What the caller needs from a table.

    Attributes:
        requires_times: A table without travel times is refused.
        departures_only: Travel times are ignored, and so is every entry time but each trip's first.
        counts_only: Only the trips' segments and their order are used.
        fragments: The rows are a moment of a stream. There may be none, and a trip's may come in part, in any
            order or twice, none of which is worth a warning.
        clock: The clock of a model's history, onto which entry times are to be moved.
    """

    requires_times: bool = False
    departures_only: bool = False
    counts_only: bool = False
    fragments: bool = False
    clock: Clock | None = None

    @property
    def uses_times(self) -> bool:
        return not (self.departures_only or self.counts_only)


UNIT_EXAMPLES = {"time": "s, ms, min or h", "length": "m, km, ft or mi", "speed": "m/s, km/h or mph"}
TRIPS, HISTORY = Needs(), Needs(requires_times=True)
RECENT = Needs(requires_times=True, fragments=True)
ROUTES, COUNTS = Needs(departures_only=True), Needs(counts_only=True)


@dataclass(frozen=True)
class ReadOptions:
    """The keyword options of `read_trips`, which documents them. Each has a flag of the same name."""

    trip_column: str | Sequence[str] | None = None
    segment_column: str | Sequence[str] | None = None
    time_column: str | None = None
    length_column: str | None = None
    entry_column: str | None = None
    sequence_column: str | None = None
    exit_column: str | None = None
    speed_column: str | None = None
    date_column: str | None = None
    stop_column: str | None = None
    trip_time_column: str | None = None
    time_unit: str | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    running_totals: str | None = None
    merge_repeats: bool | None = None
    unmatched_id: str | int | None = None
    recurring_ids: bool | None = None
    utc: bool = False
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    sheet: str | None = None
    sumo_network: str | os.PathLike[str] | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal` must be '.' or ',', not {self.decimal!r}")
        for name in ("day_first", "recurring_ids", "merge_repeats", "utc"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"`{name}` must be True or False, not {getattr(self, name)!r}")
        if self.running_totals not in (None, "time", "length", "both", "none"):
            raise InputError(
                f"`running_totals` must be 'time', 'length', 'both' or 'none', not {self.running_totals!r}"
            )
        for role, examples in UNIT_EXAMPLES.items():
            if (word := getattr(self, f"{role}_unit")) is not None and self.unit(role) is None:
                raise InputError(f"`{role}_unit`: {word!r} is not a unit of {role}; try {examples}")
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                cause = "is not a text encoding; try cp1252 or utf-16"
                raise InputError(f"`encoding`: {self.encoding!r} {cause}") from None
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (LookupError, TypeError, ValueError, OSError):
                cause = "is not a time zone; give a name such as America/Toronto"
                raise InputError(f"`timezone`: {self.timezone!r} {cause}") from None

    def column(self, role: str) -> str | Sequence[str] | None:
        """The name given for a role: None to find one, and "" to do without."""
        name = getattr(self, f"{role}_column", None)
        return name if name is None or isinstance(name, list | tuple) else str(name)

    def unit(self, role: str) -> Unit | None:
        """The unit given for a role, if any."""
        word = getattr(self, f"{role.removeprefix('trip_')}_unit", None)
        return None if word is None else unit_named(squashed(str(word)), role)

    def is_running_total(self, role: str) -> bool:
        return self.running_totals in (role, "both")

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "ReadOptions":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"unknown option {name!r}; the options are {', '.join(known)}")
        return cls(**keywords)
