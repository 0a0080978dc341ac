"""The local clock: moves times that carry an offset from UTC onto the clock of a zone, or of a history."""

import datetime
import re
import zoneinfo
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints
from etafast.table import Clock, TripTable

Offsets = NDArray[np.float32]

_SUMMER_SHIFT = 3600
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def zone_offsets(instants: Floats, zone: str) -> Floats:
    """Seconds ahead of UTC. Clocks change on the quarter hour, so few of them need looking up."""
    quarters, places = np.unique(instants // 900, return_inverse=True)
    return np.array([zone_offset(quarter * 900, zone) for quarter in quarters.tolist()])[places]


@lru_cache(1 << 16)
def zone_offset(instant: float, zone: str) -> float:
    if fixed := re.fullmatch(r"([-+])(\d\d):?(\d\d)?", zone):
        return int(f"{fixed[1]}1") * (int(fixed[2]) * 3600.0 + int(fixed[3] or 0) * 60)
    try:
        rules = zoneinfo.ZoneInfo(zone)
    except (LookupError, ValueError, OSError):
        raise TypeError(f"is in the time zone {zone!r}, which is not known") from None
    moment = _EPOCH + datetime.timedelta(seconds=instant if instant == instant else 0)
    return (moment.astimezone(rules).utcoffset() or datetime.timedelta()).total_seconds()


def offsets_of_local(clocks: Floats, zone: str) -> Floats:
    """The offsets of times that are on a zone's own clock."""
    return zone_offsets(clocks - zone_offsets(clocks, zone), zone)


def target_zone(timezone: str | None, history: Clock | None) -> str | None:
    """The zone to move times to. A `timezone` that contradicts the offsets of a history is not it."""
    if history is None or timezone is None:
        return timezone or (history.zone if history else None)
    agrees = all(zone_offset(instant, timezone) == offset for offset, instant in history.offsets)
    return timezone if agrees else None


def history_offset(offset: float, history: Clock) -> float:
    """The offset of a history's clock, for a time that was written with `offset`.

    A time with one of the history's own offsets, or within summer time of one, is local already. That
    leeway is not given to UTC, which is seldom a local clock.
    """
    for known, _ in history.offsets:
        if offset == known or (offset and known and abs(offset - known) <= _SUMMER_SHIFT):
            return offset
    return history.offsets[-1][0]


def local_times(clocks: Floats, offsets: Offsets, timezone: str | None, history: Clock | None) -> Floats:
    """Times as written, with their offsets or NaN, on the local clock: the history's if there is one."""
    zone = target_zone(timezone, history)
    if zone is None and not (history and history.offsets):
        return clocks
    if zone is None and timezone is not None:
        offsets = np.where(np.isnan(offsets), offsets_of_local(clocks, timezone), offsets)
    zoned = ~np.isnan(offsets)
    if not zoned.any():
        return clocks
    clocks, instants = clocks.copy(), clocks[zoned] - offsets[zoned]
    if zone is not None:
        clocks[zoned] = instants + zone_offsets(instants, zone)
    elif history is not None:
        written, places = np.unique(offsets[zoned], return_inverse=True)
        clocks[zoned] = instants + np.array([history_offset(offset, history) for offset in written])[places]
    return clocks


def clock_of(kind: str, zone: str | None, clocks: Floats, offsets: Offsets) -> Clock:
    """The clock of a table whose times were read with no history."""
    if zone is not None or np.isnan(np.fmax.reduce(offsets, initial=np.nan)):
        return Clock(kind, zone)
    changes = np.flatnonzero(np.append(offsets[1:] != offsets[:-1], True))
    written = [offset for offset in np.unique(offsets[changes]).tolist() if offset == offset]
    latest = [
        float(np.fmax.reduce(clocks, where=offsets == offset, initial=0)) - offset for offset in written
    ]
    return Clock(kind) + Clock(kind, None, tuple(zip(written, latest, strict=True)))


def on_clock(table: TripTable, history: Clock) -> TripTable:
    """A table that was read by itself, moved onto a history's clock where its own says how."""
    own, entries = table.clock, table.entry_times
    if own is None or entries is None or own == history or own.kind == "elapsed":
        return table
    if own.zone is not None and own.zone != history.zone:
        entries = local_times(entries, offsets_of_local(entries, own.zone).astype(np.float32), None, history)
    elif len(own.offsets) == 1:
        entries = local_times(entries, np.full(len(entries), own.offsets[0][0], np.float32), None, history)
    if history.kind == "elapsed":
        entries = without_dates(entries, table.trips.offsets)
    return replace(table, entry_times=entries, clock=history)


def without_dates(entries: Floats, trip_offsets: Ints) -> Floats:
    """Entry times counted from the midnight before each trip's departure, for a history with no dates."""
    return entries - entries[np.repeat(trip_offsets[:-1], np.diff(trip_offsets))] // 86400 * 86400
