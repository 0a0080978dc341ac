"""Puts rows into trips, and each trip's rows into driving order."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Ids, Ints, Mask, ranges
from etafast.io.buffers import TEXT, texts, to_arrow
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.shapes.recurring import PAUSE, SPAN_ROLES, Spans, number_trips, span_breaks
from etafast.io.shapes.repeats import without_copies
from etafast.io.shapes.times import DAY, MIDNIGHT_FALL
from etafast.io.shapes.traversals import Traversals

# With `recurring_ids=True`, rows this few lines apart are still neighbours, as empty lines may part them.
_NEIGHBOURING_LINES = 3


def trip_order(trips: Ids, sequence: Ints | None) -> Ints | None:
    """The stable order by trip number and then by sequence, or None where the rows are in it already."""
    rises = trips[1:] >= trips[:-1]
    if sequence is not None:
        rises &= (trips[1:] != trips[:-1]) | (sequence[1:] >= sequence[:-1])
    if rises.all():
        return None
    keys = trips.astype(np.int64)
    row_bits = len(trips).bit_length()
    span = 1 if sequence is None else int(sequence.max()) - int(sequence.min()) + 1
    if (int(trips.max()) + 1) * span << row_bits > 2**63:
        return np.lexsort((keys,) if sequence is None else (sequence, keys))
    # NumPy sorts plain integers ten times as fast as it sorts indices, so the row rides in the low bits.
    if sequence is not None:
        keys = keys * span + (sequence - sequence.min())
    keys = keys << row_bits | np.arange(len(keys))
    keys.sort()
    return keys & ((1 << row_bits) - 1)


def in_driving_order(
    rows: Traversals, layout: Layout, diagnostics: Diagnostics
) -> tuple[Traversals, pa.Array | None]:
    """The rows trip by trip, without copies.

    Where ids recur, trips are numbered anew as they first appear. The written id of each comes second.
    """
    ids, marked = rows.trip_ids, rows.columns.pop("returns", 0)
    if layout.options.recurring_ids or not rows.columns.keys() & {"clocks", "sequence", "day", "position"}:
        # Where the rows of other trips intervene.
        rows["returns"] = np.append(True, rows["trip"][1:] != rows["trip"][:-1]) | (marked != 0)
    grouped = _by_id(rows, layout)
    odd = _odd_steps(grouped, layout)
    if odd.any():
        suspects = np.repeat(grouped.totals(odd) > 0, np.diff(grouped.offsets))
        grouped = without_copies(grouped, suspects & _may_hold_copies(grouped), layout, diagnostics)
        trips = _trips_of(grouped, layout, diagnostics)
        count = int(trips.max()) + 1
        if count > len(ids):
            diagnostics.evidence["ids with several trips"] += 1
            first_places = np.full(count, np.iinfo(np.int64).max)
            np.minimum.at(first_places, trips, grouped["place"])
            written = np.empty(count, np.int32)
            written[trips] = grouped["trip"]
            order = np.argsort(first_places, kind="stable")
            columns = grouped.columns | {"trip": np.argsort(order).astype(np.int32)[trips]}
            grouped = Traversals(columns, ids.take(to_arrow(written[order])), rows.segment_ids)
        grouped = _without_repeated_numbers(_sorted(grouped, by_sequence=True), layout, diagnostics)
    return grouped, grouped.trip_ids if len(grouped.trip_ids) > len(ids) else None


def _by_id(rows: Traversals, layout: Layout) -> Traversals:
    """Each id's rows in reading order, unless in the order of their numbers they are plainly one trip."""
    order = trip_order(rows["trip"], rows["sequence"]) if "sequence" in rows else None
    if order is None:
        return rows if "sequence" in rows else _sorted(rows, by_sequence=False)
    numbered = rows.only(order)
    if layout.ordered_by_entry or not (odd := _odd_steps(numbered, layout)).any():
        return numbered
    back = trip_order(
        numbered["trip"], order * np.repeat(numbered.totals(odd) > 0, np.diff(numbered.offsets))
    )
    return numbered if back is None else numbered.only(back)


def _sorted(rows: Traversals, by_sequence: bool) -> Traversals:
    order = trip_order(rows["trip"], rows.columns.get("sequence") if by_sequence else None)
    return rows if order is None else rows.only(order)


def _odd_steps(rows: Traversals, layout: Layout) -> Mask:
    """The rows of an id, in reading order, that do not plainly continue from the one before."""
    odd = _breaks(rows, layout, steps_of_one=False)
    if "clocks" in rows and not layout.shape.departures:
        odd[1:] |= (rows["segment"][1:] == rows["segment"][:-1]) & (rows["clocks"][1:] <= rows["clocks"][:-1])
    return odd & rows.steps


def _breaks(rows: Traversals, layout: Layout, steps_of_one: bool) -> Mask:
    if "position" in rows:
        return rows["position"] == 0
    breaks = np.append(True, span_breaks(rows.columns, len(rows)))
    if "sequence" in rows and not layout.ordered_by_entry:
        rises = np.diff(rows["sequence"])
        breaks[1:] |= rises != 1 if steps_of_one else rises <= 0
    if layout.options.recurring_ids:
        breaks |= _returns(rows)
    return breaks


def _returns(rows: Traversals) -> Mask:
    """Where `recurring_ids=True` starts a trip: after a pause, or without a clock after another id's rows."""
    if "clocks" in rows:
        starts = np.fmin(rows["clocks"], rows["swapped"])
        seconds = np.nan_to_num(np.roll(rows["time"], 1)) if "time" in rows else 0
        gaps = np.diff(starts, prepend=np.nan)
        gaps = np.where((gaps < -MIDNIGHT_FALL) & (starts < DAY), gaps + DAY, gaps)
        return (gaps - seconds > PAUSE) | (gaps < -60)
    return rows["returns"] | (np.abs(np.diff(rows["place"], prepend=0)) > _NEIGHBOURING_LINES)


def _may_hold_copies(rows: Traversals) -> Mask:
    """The rows of the ids whose clock ever fails to move on."""
    if "clocks" not in rows:
        return np.zeros(len(rows), bool)
    rises = np.where(rows.steps, np.diff(np.fmin(rows["clocks"], rows["swapped"]), prepend=np.nan), np.nan)
    stalls = rises <= 0
    if "position" in rows:
        stalls &= rows["position"] == 0
    suspects = rows.totals(stalls) > 0
    if "position" not in rows and "sequence" not in rows:  # A clock that never moves proves nothing.
        suspects &= (rows.totals(rises > 0) > 0) | ("time" in rows)
    return np.repeat(suspects, np.diff(rows.offsets))


def _trips_of(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> Ints:
    """Each row's trip, where an id may have several. Moves times of day that passed midnight to the next."""
    if "position" in rows or layout.options.recurring_ids:
        return np.cumsum(~rows.steps | (rows["position"] == 0 if "position" in rows else _returns(rows))) - 1
    firsts = np.flatnonzero(~rows.steps | _breaks(rows, layout, steps_of_one=True))
    sizes = np.diff(firsts, append=len(rows))
    first, last = (
        {role: rows[role][ends] for role in SPAN_ROLES if role in rows}
        for ends in (firsts, firsts + sizes - 1)
    )
    month_first = "month first" in diagnostics.remarks
    trips, shifts = number_trips(
        Spans(rows["trip"][firsts], rows["place"][firsts], first, last), layout, month_first
    )
    if shifts.any():
        for role in ("clocks", "swapped"):
            rows[role] = rows[role] + np.repeat(shifts, sizes)
    if layout.needs.departures_only and not layout.ordered_by_entry:
        trips = _trusting_departures_only(rows, trips, firsts, sizes)
    return np.repeat(np.unique(trips, return_inverse=True)[1], sizes)


def _trusting_departures_only(rows: Traversals, trips: Ints, firsts: Ints, sizes: Ints) -> Ints:
    """Keeps a route whole whose later rows follow on at once, under times that belong to another day.

    Only a route's first entry time is sure to mean anything.
    """
    ids, leads = rows["trip"][firsts], ~rows.steps[firsts]
    after = np.minimum(firsts + 1, len(rows) - 1)
    follows = (rows["place"][after] - rows["place"][firsts] == 1) & (
        rows["segment"][after] != rows["segment"][firsts]
    )
    if "sequence" in rows:
        follows &= rows["sequence"][after] > rows["sequence"][firsts]
    alone = leads & (np.bincount(trips, sizes)[trips] == 1) & rows.steps[after] & follows
    whole = np.isin(ids, ids[alone])
    return np.where(whole, trips[leads][np.cumsum(leads) - 1], trips)


def _without_repeated_numbers(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> Traversals:
    if "sequence" not in rows or layout.ordered_by_entry:
        return rows
    repeats = rows.steps & (rows["sequence"] == np.roll(rows["sequence"], 1))
    if repeats.any():
        row = rows.earliest(repeats)
        trip = rows.trip_ids[rows["trip"][row]]
        reject_repeats(repeats, trip, rows["sequence"][row], rows["place"][row], diagnostics)
    return rows.only(~repeats)


def trip_labels(rows: Traversals, written: pa.Array, layout: Layout, month_first: bool) -> pa.Array:
    """Labels that tell apart the trips of one id: date/id, or without dates id/1, id/2 and so on."""
    firsts, days = rows.offsets[:-1], np.full(len(written), np.nan)
    if "day" in rows and (layout.shape.service_dates or layout.clock_kind in (None, "elapsed")):
        day, swapped = rows["day"][firsts], rows["day swapped"][firsts]
        swaps: Mask | bool = month_first
        if layout.clock_kind not in (None, "elapsed") and len(rows):  # The entry times settle the order.
            entries = np.fmin.reduceat(rows["entry"], firsts)
            nearer = np.isnan(day) | (abs(swapped - entries) < abs(day - entries))
            swaps = np.where(np.isnan(entries), swaps, nearer)
        days[rows["trip"][firsts]] = np.where(swaps, swapped, day)
    elif layout.clock_kind not in (None, "elapsed"):
        days[rows["trip"][firsts]] = np.fmin.reduceat(rows["entry"], firsts) if len(rows) else ()
    slash = texts(["/"])[0]
    dates = to_arrow((np.nan_to_num(days) // 86400).astype(np.int32)).view(pa.date32()).cast(TEXT)
    dated = _times_seen(written)[1] & ~np.isnan(days)
    labels = pc.if_else(to_arrow(dated), pc.binary_join_element_wise(dates, written, slash), written)
    while (seen := _times_seen(labels))[1].any():
        numbers = to_arrow(seen[0]).cast(TEXT)
        labels = pc.if_else(to_arrow(seen[1]), pc.binary_join_element_wise(labels, numbers, slash), labels)
    return labels


def _times_seen(labels: pa.Array) -> tuple[Ints, Mask]:
    """For each label, how often it has occurred so far, and whether it occurs more than once in all."""
    codes = Numbering().add(labels)
    order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    seen = np.empty(len(codes), np.int64)
    seen[order] = ranges(np.ones(len(counts), np.int64), counts)
    return seen, counts[codes] > 1


def reject_repeats(repeats: Mask, trip: object, number: int, place: int, diagnostics: Diagnostics) -> None:
    """Refuses rows whose sequence number their trip has used before. The arguments describe the first."""
    diagnostics.reject_late(
        int(repeats.sum()),
        place,
        f"trip {shown(trip)} has the sequence number {number} twice; if the id serves several trips, add a "
        "column that tells them apart, by giving `trip_column` several names; if that column does not give "
        "the order, pass `sequence_column=''`",
    )


def first_marked(rows: Mask, places: Ints) -> int:
    """Of the marked rows, the one that came first in the table."""
    marked = np.flatnonzero(rows)
    return int(marked[places[marked].argmin()])
