"""Travel times from exits, speeds, the next entry or a running total, and entry times from a departure."""

from typing import Any

import numpy as np

from etafast._arrays import Floats, Mask
from etafast.errors import InputError
from etafast.io.buffers import TEXT
from etafast.io.checker import Checker
from etafast.io.columns.arrow_types import plain
from etafast.io.columns.clocks import Stamps
from etafast.io.columns.layout import NEXT_ENTRY, SPEED, Layout
from etafast.io.columns.zones import offsets_of_local, zone_offsets
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.shapes.traversals import Traversals

DAY = 86400
# A time of day that falls by more than this has passed midnight.
MIDNIGHT_FALL = 18 * 3600


def amounts(checker: Checker) -> dict[str, Any]:
    """The columns of a batch of traversals that are neither ids nor clocks. A speed of 0 gives a NaN time."""
    cells, shape = checker.cells, checker.layout.shape
    values: dict[str, Any] = {}
    for role in (role for role in ("time", "trip_time", "length") if role in cells):
        values[role] = checker.amounts(role, optional=shape.stops)
    if shape.times == SPEED and "speed" in cells:
        speeds = checker.amounts("speed", optional=True)
        with np.errstate(all="ignore"):
            seconds = values["length"] / speeds
        values["time"] = np.where(np.isfinite(seconds), seconds, np.nan)
    if "router_time" in cells:
        values["router_time"] = checker.router_times()
    if "road_class" in cells:
        values["road_class"] = plain(cells["road_class"].cast(TEXT))
    return values


def seconds_between(
    checker: Checker, role: str, entries: Stamps, exits: Stamps, negative: bool = False
) -> Floats:
    """Each exit less its entry. `role` is the column to blame where that is negative, unless it may be."""
    seconds = _elapsed(entries, exits, False, checker.layout)
    if not np.array_equal(exits.clocks, exits.swapped) or not np.array_equal(entries.clocks, entries.swapped):
        # Read in the wrong order, the dates on either side of a midnight are a month apart.
        other = _elapsed(entries, exits, True, checker.layout)
        seconds = np.where(np.isnan(seconds) | (np.abs(other) < np.abs(seconds)), other, seconds)
    checker.fault(
        role,
        (seconds < 0) & (not negative),
        f"is earlier than the time before it{_clock_change_hint(checker.layout)}",
    )
    if (np.isnan(seconds) & (entries.forms > 0) & (exits.forms > 0)).any():
        cause = "has the day and the month in another order than the time before it"
        checker.fault(role, np.isnan(seconds) & (entries.forms > 0) & (exits.forms > 0), cause)
    return seconds


def _elapsed(entries: Stamps, exits: Stamps, month_first: bool, layout: Layout) -> Floats:
    starts, ends = (stamps.swapped if month_first else stamps.clocks for stamps in (entries, exits))
    naive = np.isnan(entries.offsets) | np.isnan(exits.offsets)
    if (
        layout.columns["exit" if "exit" in layout.columns else "arrival"].style.kind == "elapsed"
        and not layout.shape.dated_by_column
    ):
        starts = np.where(
            (starts > 2 * DAY) & (ends < DAY) & (layout.clock_kind != "elapsed"), starts % DAY, starts
        )
    seconds = ends - starts - np.where(naive, 0, exits.offsets - entries.offsets)
    return corrected_gaps(seconds, starts, naive, layout)


def corrected_gaps(seconds: Floats, starts: Floats, naive: Mask, layout: Layout) -> Floats:
    """Differences of clock times, allowing for midnight, and for a change of clocks if the zone is known."""
    if any(column.style.kind == "elapsed" for column in layout.columns.values()):
        seconds = np.where((seconds < -MIDNIGHT_FALL) & (seconds >= -DAY), seconds + DAY, seconds)
    zone = layout.options.timezone or (layout.needs.clock.zone if layout.needs.clock else None)
    if zone and layout.clock_kind != "elapsed" and (odd := naive & ((seconds < 0) | (seconds >= 1800))).any():
        begins, gaps = starts[odd], seconds[odd]
        # A local time that runs back lies in the hour that is repeated, so look further on either side.
        margin = 7200 * (gaps < 0)
        before, after = (
            offsets_of_local(clocks, zone) for clocks in (begins - margin, begins + gaps + margin)
        )
        seconds = seconds.copy()
        seconds[odd] = gaps - (after - before)
    return np.round(seconds, 6)


def _clock_change_hint(layout: Layout) -> str:
    return "" if layout.options.timezone else "; if the clocks went back then, give `timezone`"


def from_clock(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> Traversals:
    """Times each row by the clock's move to the next row, or for exit times from the row before."""
    seconds = gaps_of(rows, layout, diagnostics)
    if layout.shape.times == NEXT_ENTRY:
        untimed, which = rows.lasts, "last"
        if "trip_time" in rows:
            rest = np.round(
                rows.columns.pop("trip_time") - (rows["instant"] - rows.of_first(rows["instant"])), 6
            )
            seconds, untimed = np.where(untimed, rest, seconds), untimed & ~(rest >= 0)
    else:
        seconds, untimed, which = np.roll(seconds, 1), ~rows.steps, "first"
        if "since departure" in rows:
            seconds, untimed = np.where(untimed, rows["since departure"], seconds), np.zeros(len(rows), bool)
    rows["time"] = seconds
    if untimed.any():
        text = (
            f"travel times are taken from {layout.shape.times}, so the {which} row of each trip has none and "
            "is left out"
            + "; `time_column=''` keeps all rows, without times"
            * (not layout.needs.requires_times)
        )
        diagnostics.leave_out("untimed", rows["place"][untimed], text)
    return rows.only(seconds >= 0)


def gaps_of(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> Floats:
    """The seconds from each row to the next of its trip. Warns where the clock runs back."""
    gaps = corrected_gaps(rows.to_next(rows["instant"]), rows["instant"], rows["naive"], layout)
    if (falls := gaps < 0).any():
        row = rows.earliest(np.roll(falls, 1))
        cause = f"{rows.trip_of(row)} has a time here that is before the time in its row before"
        if 10 * falls.sum() > max(np.sum(gaps > 0), 20):
            clock = layout.clock_column
            raise InputError(
                f"{layout.places(rows['place'][row])}: {cause}, so rows are not in driving order; name a "
                f"column that orders them, as with `sequence_column={clock.name if clock else ''!r}`"
            )
        text = f"{cause}, so the traversal between them is left out{_clock_change_hint(layout)}"
        diagnostics.leave_out("falls", rows["place"][np.roll(falls, 1)], text)
    return gaps


def from_running_total(
    rows: Traversals, role: str, at_entry: bool, layout: Layout, diagnostics: Diagnostics
) -> Traversals:
    """Each row's own share of a total. Read at the entry, the total leaves each trip's last share unknown."""
    totals, name = rows[role], shown(layout.columns[role].name)
    shares = np.round(rows.to_next(totals), 9)
    if not at_entry:
        shares = np.where(rows.steps, np.roll(shares, 1), totals)
        whole = rows.totals(np.where(rows.steps, shares, 0))
        diagnostics.evidence[f"{role}: trips of several rows"] += int(np.sum(whole > 0))
        diagnostics.evidence[f"{role}: totals that start high"] += int(
            np.sum((totals[~rows.steps] > 5 * whole) & (whole > 0))
        )
    if (falls := shares < 0).any():
        row = rows.earliest(np.roll(falls, int(at_entry)))
        raise InputError(
            f"{layout.places(rows['place'][row])}: {name} falls along {rows.trip_of(row)}, so it is not a "
            "running total, as `running_totals` says"
        )
    rows[role] = shares
    if role == "length" or not at_entry:
        return rows
    text = f"{name} counts up to each row's entry, so the last row of each trip has no time and is left out"
    diagnostics.leave_out("untimed", rows["place"][rows.lasts], text)
    return rows.only(~rows.lasts)


def with_all_lengths(rows: Traversals, diagnostics: Diagnostics) -> None:
    """Gives a traversal without a length its segment's mean, or failing that the median of all."""
    lengths = rows["length"]
    if not (unknown := np.isnan(lengths)).any():
        return
    segments, known = rows["segment"], ~unknown
    counts, sums = (
        np.bincount(segments[known], weights, len(rows.segment_ids)) for weights in (None, lengths[known])
    )
    usual = np.where(
        counts > 0, sums / np.maximum(counts, 1), np.median(lengths[known]) if known.any() else 0
    )
    rows["length"] = np.where(unknown, usual[segments], lengths)
    text = (
        "the table does not give this traversal's length, so a usual one stands in; `length_column=''` "
        "reads none"
    )
    diagnostics.warn_of("no length", rows["place"][unknown], text)


def place_entries(rows: Traversals, layout: Layout) -> None:
    """Turns exit times, or a departure that a trip gives once or repeats on every row, into entry times."""
    if layout.shape.departures:
        if (blanks := np.isnan(rows["instant"])).any():
            if (lacking := blanks & ~rows.steps).any():
                row = rows.earliest(lacking)
                raise InputError(
                    f"{layout.places(rows['place'][row])}: {rows.trip_of(row)} has no departure time"
                )
            for role in ("instant", "entry", "naive"):
                rows[role] = np.where(blanks, rows.of_first(rows[role]), rows[role])
        shift = rows.sums_before(rows["time"]) if "time" in rows else np.where(rows.steps, np.nan, 0)
        if (moves := (rows["instant"][1:] != rows["instant"][:-1]) & rows.steps[1:]).any():
            shift[np.repeat(rows.totals(np.append(False, moves)) > 0, np.diff(rows.offsets))] = 0
    elif layout.shape.exits and "time" in rows:
        shift = -rows["time"]
    else:
        return
    zone = layout.options.timezone or layout.zone
    entries = None if rows["entry"] is rows["instant"] else rows["entry"] + shift
    rows["instant"] = np.add(rows["instant"], shift, out=shift)
    rows["entry"] = rows["instant"] if entries is None else entries
    if zone and not rows["naive"].any() and not layout.needs.clock:
        rows["entry"] = rows["instant"] + zone_offsets(rows["instant"], zone)
