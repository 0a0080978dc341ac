"""How a table is to be read: what the user says about it, and what the caller needs from it."""

import codecs
import os
import zoneinfo
from dataclasses import dataclass, fields
from typing import Any

from etafast.errors import InputError
from etafast.table import Clock


@dataclass(frozen=True)
class Needs:
    """What the caller needs from a table.

    Attributes:
        requires_times: A table without travel times is refused.
        departures_only: Travel times are ignored, and so is every entry time but each trip's first.
        counts_only: Only the trips' segments and their order are used.
        clock: The clock of a model's history, onto which entry times are to be moved.
    """

    requires_times: bool = False
    departures_only: bool = False
    counts_only: bool = False
    clock: Clock | None = None


TRIPS, HISTORY = Needs(), Needs(requires_times=True)
ROUTES, COUNTS = Needs(departures_only=True), Needs(counts_only=True)


@dataclass(frozen=True)
class ReadOptions:
    """The keyword options of `read_trips`, which documents them. Each has a flag of the same name."""

    trip_column: str | None = None
    segment_column: str | None = None
    time_column: str | None = None
    length_column: str | None = None
    entry_column: str | None = None
    sequence_column: str | None = None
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
        if self.day_first not in (None, True, False):
            raise InputError(f"`day_first` must be True, False or None, not {self.day_first!r}")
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

    def column(self, role: str) -> str | None:
        """The name given for a role: None to find one, and "" to do without."""
        name = getattr(self, f"{role}_column", None)
        return None if name is None else str(name)

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "ReadOptions":
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                raise TypeError(f"unknown option {name!r}; the options are {', '.join(known)}")
        return cls(**keywords)
