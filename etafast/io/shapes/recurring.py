"""Tells apart the trips that share an id, as daily counters and timetables make them do.

An id begins a new trip after a long gap in its times, on another date, or where its sequence numbers start
again. The rules work on spans: stretches of an id's rows in which nothing of that kind happens. So they serve
a whole table and a streamed count alike, and cost little where ids do not recur.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast.io.columns.layout import Layout
from etafast.io.shapes.times import DAY, MIDNIGHT_FALL

# The columns of `Rows.values` that the rules read.
SPAN_ROLES = ("sequence", "clocks", "swapped", "offsets", "time", "day", "day swapped")
# A gap this long ends a trip. Over a midnight a shorter one does, unless sequence numbers run on.
LONG_GAP = 12 * 3600
NIGHT_GAP = 2 * 3600
_NIGHT_HOURS = (0, 4 * 3600)  # A gap that holds either is a night, so a trip may end after midnight.
_LAYOVER = 600  # Within this, rows under two service dates are one trip, whose dates are the calendar's.
# Without travel times a gap includes the drive itself, which on a railway can take hours.
UNTIMED_NIGHT_GAP = 4 * 3600
# A pause this long raises a doubt, and with `recurring_ids=True` it ends a trip.
PAUSE = 3600

Values = Mapping[str, NDArray[Any]]


def span_breaks(values: Values, count: int) -> Mask:
    """For each row but the first, whether its clock or date keeps it out of the span of the row before."""
    breaks = np.zeros(max(count - 1, 0), bool)
    if "clocks" in values:
        gaps = np.diff(values["clocks"])
        breaks = ~((gaps >= -1) & (gaps <= NIGHT_GAP))
        odd = np.flatnonzero(breaks)
        gaps = values["swapped"][odd + 1] - values["swapped"][odd]
        breaks[odd] = ~((gaps >= -1) & (gaps <= NIGHT_GAP))
    if "day" in values:
        breaks |= np.diff(np.fmin(values["day"], values["day swapped"])) != 0
    return breaks


@dataclass(frozen=True)
class Spans:
    """`first` and `last` hold the columns of each span's first and last rows."""

    ids: Ids
    places: Ints
    first: Values
    last: Values


def number_trips(spans: Spans, layout: Layout, month_first: bool) -> tuple[Ints, Floats]:
    """A trip number for each span, and the seconds to add to its times of day for the midnights passed."""
    ids, count = spans.ids, len(spans.ids)
    numbered = "sequence" in spans.first and not layout.ordered_by_entry
    starts, ends = (_instants(values, month_first) for values in (spans.first, spans.last))
    days = spans.first["day swapped" if month_first else "day"] if "day" in spans.first else None
    dated, shifts = layout.clock_kind not in (None, "elapsed"), np.zeros(count)
    if layout.shape.dated_by_column and starts is not None and ends is not None and days is not None:
        groups = _numbered(np.lexsort((days, ids)), ids, days)
        shifts = _midnights(spans, groups, starts, ends, layout)
        starts, ends = starts + shifts, ends + shifts
    if layout.options.recurring_ids is False:
        trips = ids.astype(np.int64)
    elif dated and starts is not None and ends is not None:
        trips = _by_clock(spans, starts, ends, numbered, layout)
    elif days is not None:
        trips = _by_date(spans, days, numbered)
    else:
        trips = (
            _by_restarts(spans, ids.astype(np.int64), np.lexsort((spans.places, ids)))
            if numbered
            else ids.astype(np.int64)
        )
    if not dated and starts is not None and ends is not None:
        shifts = _midnights(spans, trips, starts, ends, layout)
    return trips, shifts


def _instants(values: Values, month_first: bool) -> Floats | None:
    if "clocks" not in values:
        return None
    return values["swapped" if month_first else "clocks"] - np.nan_to_num(values["offsets"])


def _numbered(order: Ints, *keys: NDArray[Any], breaks: Mask | bool = False) -> Ints:
    """Numbers the runs of equal keys in this order, which `breaks` may cut further."""
    new = np.zeros(len(order), bool)
    for key in keys:
        new[1:] |= key[order][1:] != key[order][:-1]
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.cumsum(new | breaks)
    return numbers


def _driving_order(spans: Spans, groups: Ids) -> Ints:
    return np.lexsort((spans.places, spans.first.get("sequence", spans.places), groups))


def _midnights(spans: Spans, groups: Ints, starts: Floats, ends: Floats, layout: Layout) -> Floats:
    order = _driving_order(spans, groups)
    order = order[~np.isnan(starts[order])]
    falls = np.roll(ends[order], 1) - starts[order]
    continues = np.diff(groups[order], prepend=-1) == 0
    wraps = continues & (falls > MIDNIGHT_FALL) & (falls <= DAY)
    if layout.shape.dated_by_column and not layout.shape.service_dates:
        # Under a calendar date, early rows that the table lists first belong to the night before.
        wraps &= np.diff(spans.places[order], prepend=0) > 0
    passed, shifts = np.cumsum(wraps), np.zeros(len(groups))
    shifts[order] = DAY * (passed - np.maximum.accumulate(np.where(continues, 0, passed)))
    return shifts


def _by_clock(spans: Spans, starts: Floats, ends: Floats, numbered: bool, layout: Layout) -> Ints:
    ids = spans.ids
    starts, ends = _with_untimed_spans(spans, starts, ends)
    timed = "time" in spans.last and not layout.shape.running.get("time", False)
    if timed:
        # A time in the wrong unit must not hide the gap after it.
        ends = ends + np.fmin(np.nan_to_num(spans.last["time"]), LONG_GAP / 2)
    order = np.lexsort((spans.places, spans.first.get("sequence", spans.places), starts, ids))
    reached = _running_maximum(ends[order], ids[order])
    gaps = starts[order] - np.roll(reached, 1)
    local = starts[order] + np.nan_to_num(spans.first["offsets"][order])
    long = gaps > (NIGHT_GAP if timed else UNTIMED_NIGHT_GAP)
    overnight = long & np.any(
        [(local - hour) // DAY != (local - gaps - hour) // DAY for hour in _NIGHT_HOURS], 0
    )
    repeats = _repeats_numbers(spans) if numbered else np.zeros(len(ids), bool)
    may_restart = repeats[order] | (not numbered)
    breaks = (gaps > LONG_GAP) | (overnight & may_restart)
    if layout.shape.service_dates:
        days = np.fmin(spans.first["day"], spans.first["day swapped"])[order]
        breaks |= (np.abs(np.diff(days, prepend=np.nan)) > 0) & (gaps > _LAYOVER)
    # An id that plainly recurs needs no night to start a new trip.
    recurs = np.isin(ids[order], ids[order][breaks & (np.diff(ids[order], prepend=-1) == 0)])
    breaks |= recurs & long & may_restart
    trips = _numbered(order, ids, breaks=breaks)
    # Rows that leave a day and come back to it are one trip with a wrong clock.
    driving = _driving_order(spans, ids)
    visits = np.bincount(trips[driving][np.diff(trips[driving], prepend=-1) != 0])
    faulty = np.isin(ids, ids[(visits[trips] > 1) & ~repeats])
    trips = _numbered(order, ids, breaks=breaks & ~faulty[order])
    return _by_restarts(spans, trips, order) if numbered else trips


def _with_untimed_spans(spans: Spans, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """A span with no time takes that of the span before it in its trip, or else of the one after."""
    if not np.isnan(starts).any():
        return starts, np.fmax(starts, ends)
    order = np.lexsort((spans.places, spans.ids))
    rows, untimed, runs = np.arange(len(order)), np.isnan(starts[order]), _numbered(order, spans.ids)[order]
    if "sequence" in spans.first:
        runs = runs + np.cumsum(spans.first["sequence"][order] <= np.roll(spans.last["sequence"][order], 1))
    before = np.maximum.accumulate(np.where(untimed, 0, rows))
    after = np.minimum.accumulate(np.where(untimed, len(rows) - 1, rows)[::-1])[::-1]
    follows = (runs[before] == runs) & ~untimed[before]
    filled = np.empty(len(order))
    filled[order] = np.where(follows, np.fmax(starts, ends)[order[before]], starts[order[after]])
    if "day" in spans.first:
        known = np.fmin(spans.first["day"], spans.first["day swapped"])
        same = np.empty(len(order), bool)
        same[order] = known[order] == known[order[np.where(follows, before, after)]]
        filled = np.where(same | np.isnan(known), filled, known + DAY / 2)
    starts = np.nan_to_num(np.where(np.isnan(starts), filled, starts))
    return starts, np.fmax(starts, ends)


def _running_maximum(values: Floats, groups: Ids) -> Floats:
    """The greatest value so far in each run of equal, rising groups."""
    ranks = np.empty(len(values), np.int64)
    ranks[order := np.argsort(values)] = np.arange(len(values))
    base = groups.astype(np.int64) * len(values)
    return values[order[np.maximum.accumulate(base + ranks) - base]]


def _repeats_numbers(spans: Spans) -> Mask:
    """Which spans belong to an id that has some sequence number twice."""
    order = _driving_order(spans, spans.ids)
    ids, first, last = spans.ids[order], spans.first["sequence"][order], spans.last["sequence"][order]
    return np.isin(spans.ids, ids[1:][(ids[1:] == ids[:-1]) & (first[1:] <= last[:-1])])


def _by_date(spans: Spans, days: Floats, numbered: bool) -> Ints:
    """Each date has its own trip, unless the sequence numbers run on into the next."""
    days = _with_untimed_spans(spans, days, days)[0]
    order = np.lexsort((spans.places, spans.first.get("sequence", spans.places), days, spans.ids))
    breaks = np.diff(days[order], prepend=np.nan) != 0
    if numbered:
        runs_on = spans.first["sequence"][order] == np.roll(spans.last["sequence"][order], 1) + 1
        breaks &= ~(runs_on & (np.diff(days[order], prepend=np.nan) == DAY))
    trips = _numbered(order, spans.ids, breaks=breaks)
    return _by_restarts(spans, trips, np.lexsort((spans.places, trips))) if numbered else trips


def _by_restarts(spans: Spans, trips: Ints, order: Ints) -> Ints:
    """Cuts each trip whose sequence numbers, in this order, rise from their least several times over.

    A number that repeats in any other way is left for the caller to refuse.
    """
    groups, first, last = trips[order], spans.first["sequence"][order], spans.last["sequence"][order]
    if len(order) == 0:
        return trips
    begins = np.diff(groups, prepend=-1) != 0
    bounds = np.flatnonzero(begins)
    sizes = np.diff(bounds, append=len(order))
    least = np.repeat(np.minimum.reduceat(first, bounds), sizes)
    restarts = first == least
    rises = first > np.roll(last, 1)
    # Each run must rise throughout, and hold more than its first row.
    sound = (restarts | (rises & ~begins)) & ((last > least) | ~np.roll(restarts | begins, -1))
    return _numbered(order, trips, breaks=restarts & np.repeat(np.logical_and.reduceat(sound, bounds), sizes))
