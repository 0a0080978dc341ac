"""One departure time, read on a history's clock without the cost of reading a table."""

import datetime
import re
from typing import Any

import numpy as np

from etafast.errors import InputError
from etafast.io.buffers import texts
from etafast.io.columns.clocks import CLOCK, EPOCH_FROM, SLASHED, Style, read_stamps
from etafast.io.columns.zones import history_offset, zone_offset
from etafast.io.diagnostics import shown, warn
from etafast.table import Clock

_EPOCH = datetime.datetime(1970, 1, 1)
_ISO_DATE = re.compile(r"(19|2[01])\d\d-\d\d-\d\d([ T]\d\d:|$)")


def parse_departure(value: Any, clock: Clock | None = None) -> float:
    """A departure as `TripTable.entry_times` would hold it: seconds since 1970 on the local clock.

    Args:
        value: Text, a datetime, a date, a time of day, a `np.datetime64` or a number, as in a table.
        clock: The clock of the history, if it is known.

    >>> parse_departure("1970-01-02 08:00-07:00", Clock(offsets=((0.0, 0.0),))) / 3600
    39.0
    >>> parse_departure(61200.5, Clock("elapsed"))
    61200.5
    """
    clock = clock or Clock()
    seconds, offset, dated = _as_written(value, clock)
    if offset is not None:
        instant = seconds - offset
        if clock.zone is not None:
            seconds = instant + zone_offset(instant // 900 * 900, clock.zone)
        elif clock.offsets:
            seconds = instant + history_offset(offset, clock)
        elif offset == 0:
            warn(f"the departure {shown(value)} is in UTC and the history names no zone; give a local time")
    return seconds % 86400 if dated and clock.kind == "elapsed" else seconds


def _as_written(value: Any, clock: Clock) -> tuple[float, float | None, bool]:
    """The seconds since 1970, the offset from UTC if there is one, and whether a date was given."""
    moment = value
    if isinstance(value, str) and _ISO_DATE.match(value):
        try:
            moment = datetime.datetime.fromisoformat(value)
        except ValueError:
            moment = value
    elif isinstance(value, np.datetime64):
        moment = value.astype("datetime64[us]").item()
    if isinstance(moment, datetime.datetime) and 1900 <= moment.year < 2200:
        offset = moment.utcoffset()
        seconds = (moment.toordinal() - _EPOCH.toordinal()) * 86400.0
        seconds += moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
        return seconds, None if offset is None else offset.total_seconds(), True
    if (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and 0 <= value < 1e20
    ):
        number = float(value)
        if clock.kind == "elapsed" and number < EPOCH_FROM:
            return number, None, False
        if EPOCH_FROM <= number < 7e9:
            return number, 0.0, True
    return _as_in_a_table(value, clock)


def _as_in_a_table(value: Any, clock: Clock) -> tuple[float, float | None, bool]:
    cells = texts([str(value).strip()])
    stamps = read_stamps(cells, Style())
    dated = bool(stamps.forms[0])
    if not dated:
        stamps = read_stamps(cells, Style("serial" if clock.kind == "serial" else "elapsed"))
        dated = clock.kind == "serial"
    if not stamps.forms[0] or (not dated and stamps.clocks[0] >= EPOCH_FROM):
        raise InputError(f"the departure {shown(value)} is unreadable; write it like '2024-03-15 08:30'")
    if not dated and clock.kind != "elapsed":
        what = "a time of day" if stamps.forms[0] == CLOCK else "too small for seconds since 1970"
        raise InputError(f"the departure {shown(value)} is {what}; give a date too, as in '2024-03-15 08:30'")
    seconds, swapped, offset = (
        float(values[0]) for values in (stamps.clocks, stamps.swapped, stamps.offsets)
    )
    if stamps.forms[0] == SLASHED and abs(seconds - swapped) > 0:
        raise InputError(f"the departure {shown(value)} is ambiguous; write it like '2024-03-15 08:30'")
    return swapped if np.isnan(seconds) else seconds, None if np.isnan(offset) else offset, dated
