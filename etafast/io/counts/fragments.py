"""Pair counts of trips whose rows arrive in fragments, in any order.

A fragment is a part of one trip that no other row can fall within. Its pairs are counted at once, and only
its ends are kept: its first and last `max_lag` segments, as no pair with another fragment reaches further in.
When all of a trip's ends are together, the pairs across its fragments are those of the ends joined, less
those of each fragment's ends alone. Its first and last times are kept too, to tell apart the trips of one id.
"""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Ids, Ints, Mask, offsets_of, ranges
from etafast._runtime import serial_openmp
from etafast.io.buffers import NO_ROWS, to_arrow, to_numpy, whole
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import TRAVERSALS, Layout
from etafast.io.counts.tally import SHORT_LAG, Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.ordering import first_marked, reject_repeats, trip_order
from etafast.io.parallel import bundles, ordered_map
from etafast.io.rows import Rows, as_held, too_long
from etafast.io.shapes.recurring import SPAN_ROLES, Spans, number_trips, span_breaks

CHUNK_ROWS = 2_000_000
_CLOCK_ROLES = tuple(role for role in SPAN_ROLES if role != "sequence")


def count_within(batches: Iterable[Rows], layout: Layout, max_lag: int) -> Iterator[tuple[Tally, pa.Table]]:
    """For each chunk of rows, the pairs within its fragments, and their ends for `count_across`."""

    def count(chunk: list[Rows]) -> tuple[Tally, pa.Table]:
        with serial_openmp() if max_lag <= SHORT_LAG else nullcontext():
            return _count_chunk(chunk, layout, max_lag)

    # At a short lag each thread takes a chunk. At a long one the result is large, and all share one chunk.
    apply = ordered_map if max_lag <= SHORT_LAG else map
    return apply(count, bundles(map(Rows.bare, batches), len, CHUNK_ROWS))


def _count_chunk(chunk: list[Rows], layout: Layout, max_lag: int) -> tuple[Tally, pa.Table]:
    trip_ids, segment_ids = Numbering(), Numbering()
    trips = np.concatenate([trip_ids.add(rows.trips) for rows in chunk])
    segments = np.concatenate([segment_ids.add(rows.segments) for rows in chunk])
    roles = [role for role in SPAN_ROLES if role in chunk[0].values]
    if "clocks" not in roles and "time" in roles:
        roles.remove("time")
    columns = {role: [rows.values[role] for rows in chunk] for role in roles}
    columns["place"] = [rows.places for rows in chunk]
    chunk.clear()
    order = _order(trips, np.concatenate(columns["sequence"]) if "sequence" in columns else None, layout)
    if order is not None:
        trips, segments = trips[order], segments[order]
        columns = {role: [np.concatenate(arrays)[order]] for role, arrays in columns.items()}
    batches = [dict(zip(columns, arrays, strict=True)) for arrays in zip(*columns.values(), strict=True)]
    firsts = np.concatenate([_begins_fragment(values, layout) for values in batches])
    firsts[1:] |= trips[1:] != trips[:-1]
    offsets = np.append(np.flatnonzero(firsts), len(trips))
    starts, sizes, labels = offsets[:-1], np.diff(offsets), segment_ids.array()
    tally = Tally.of_pairs(labels, offsets, segments, max_lag)
    if layout.shape.rows != TRAVERSALS:  # Each row of the table was a whole trip.
        return tally, NO_ROWS
    heads = np.minimum(sizes, max_lag)
    tails = np.minimum(sizes - heads, max_lag)
    kept = ranges(
        np.column_stack([starts, offsets[1:] - tails]).ravel(), np.column_stack([heads, tails]).ravel()
    )
    ends = {
        "trip": trip_ids.array().take(to_arrow(trips[starts])),
        "size": to_arrow(sizes),
        "segments": pa.LargeListArray.from_arrays(
            to_arrow(offsets_of(heads + tails)), labels.take(to_arrow(segments[kept]))
        ),
    }
    ends |= {role: to_arrow(_picked(arrays, starts)) for role, arrays in columns.items() if role != "time"}
    for role in (role for role in _CLOCK_ROLES if role in columns):
        ends[f"last {role}"] = to_arrow(_picked(columns[role], offsets[1:] - 1))
    if sizes.max() > MAX_TRIP_ROWS:
        raise too_long(layout, ends["trip"][sizes.argmax()], ends["place"][sizes.argmax()].as_py())
    return tally, pa.Table.from_arrays(list(ends.values()), list(ends))


def _order(trips: Ids, sequence: Ints | None, layout: Layout) -> Ints | None:
    """The order by id, and then by sequence number wherever that cannot mix two trips of one id."""
    by_id = trip_order(trips, None)
    if sequence is None or (by_number := trip_order(trips, sequence)) is None:
        return by_id
    if layout.ordered_by_entry:
        return by_number
    ids, as_read = (trips, sequence) if by_id is None else (trips[by_id], sequence[by_id])
    steps = ids[1:] == ids[:-1]
    # One fall may lead from the end of a trip to the start of the next. More would then repeat a number.
    shuffled = np.bincount(ids[1:], steps & (np.diff(as_read) < 0), ids[-1] + 1) > 1
    shuffled[ids[1:][steps & (np.diff(sequence[by_number]) == 0)]] = False
    return np.where(shuffled[ids], by_number, np.arange(len(ids)) if by_id is None else by_id)


def _begins_fragment(values: dict[str, Any], layout: Layout) -> Mask:
    """For each row of a batch, whether its time or its number keeps it out of the fragment before it."""
    count = len(values["place"])
    breaks = span_breaks(values, count)
    if "sequence" in values:
        # A later row may fill a gap in the numbers. It may also repeat a number, and if it is then to
        # be skipped rather than refused, the row that it repeats must still be at hand.
        breaks |= (np.diff(values["sequence"]) != 1) | layout.ordered_by_entry | layout.options.skip_bad_rows
    return np.append(True, breaks)


def _picked(arrays: list[Any], rising: Ints) -> NDArray[Any]:
    """np.concatenate(arrays)[rising], without the copy."""
    bounds = offsets_of([len(array) for array in arrays])
    parts = np.split(rising, np.searchsorted(rising, bounds[1:-1]))
    return np.concatenate([arrays[k][part - bounds[k]] for k, part in enumerate(parts)])


def count_across(ends: pa.Table, layout: Layout, max_lag: int, diagnostics: Diagnostics) -> Tally:
    """The pairs that span fragments. `ends` holds every fragment of its trip ids, in reading order."""
    ids = Numbering().add(whole(ends["trip"]))
    shared = np.bincount(ids)[ids] > 1
    if not shared.any():
        return Tally.empty()
    ends, ids = _in_order(ends.filter(to_arrow(shared)), ids[shared])
    ends, trips = _in_order(ends, _trips_of(ends, ids, layout, diagnostics))
    places, sizes = _values(ends, "place"), _values(ends, "size")
    firsts = np.flatnonzero(np.diff(trips, prepend=-1))
    if (totals := np.add.reduceat(sizes, firsts)).max() > MAX_TRIP_ROWS:
        raise too_long(layout, ends["trip"][firsts[totals.argmax()]], places[firsts[totals.argmax()]])
    lists, segment_ids = whole(ends["segments"]), Numbering()
    segments, labels = segment_ids.add(lists.flatten()), segment_ids.array()
    lengths = np.diff(to_numpy(lists.offsets, np.int64))
    apart = Tally.of_pairs(labels, offsets_of(lengths), segments, max_lag)
    if (repeats := _repeats(ends, trips, layout)).any():
        k = first_marked(repeats, places)
        reject_repeats(repeats, ends["trip"][k], ends["sequence"][k].as_py(), places[k], diagnostics)
        segments, lengths = segments[np.repeat(~repeats, lengths)], lengths * ~repeats
    return Tally.of_pairs(labels, offsets_of(np.add.reduceat(lengths, firsts)), segments, max_lag) + -apart


def _in_order(ends: pa.Table, trips: Ids) -> tuple[pa.Table, Ids]:
    """The fragments trip by trip, in driving order."""
    order = trip_order(trips, _values(ends, "sequence") if "sequence" in ends.column_names else None)
    return (ends, trips) if order is None else (ends.take(to_arrow(order)), trips[order])


def _repeats(ends: pa.Table, trips: Ids, layout: Layout) -> Mask:
    """Which fragments, in driving order, begin with a sequence number that the one before has used."""
    if "sequence" not in ends.column_names or layout.ordered_by_entry:
        return np.zeros(len(ends), bool)
    sequence, sizes = _values(ends, "sequence"), _values(ends, "size")
    return np.append(False, (np.diff(trips) == 0) & (sequence[1:] < (sequence + sizes)[:-1]))


def _trips_of(ends: pa.Table, ids: Ids, layout: Layout, diagnostics: Diagnostics) -> Ids:
    """A trip number for each fragment. It is its id's number, unless that id may serve several trips."""
    names = ends.column_names
    first = {role: _values(ends, role) for role in SPAN_ROLES if role in names}
    last = {role: _values(ends, f"last {role}") for role in _CLOCK_ROLES if f"last {role}" in names}
    if "sequence" in first:
        last["sequence"] = first["sequence"] + _values(ends, "size") - 1
    joints = {role: np.column_stack([last[role][:-1], first[role][1:]]).ravel() for role in first}
    odd = _repeats(ends, ids, layout)
    odd[1:] |= span_breaks(joints, 2 * len(ids) - 2)[::2] & (np.diff(ids) == 0)
    some = (np.bincount(ids, odd) > 0)[ids]
    if not some.any():
        return ids
    first, last = ({role: values[some] for role, values in side.items()} for side in (first, last))
    spans, trips = Spans(ids[some], _values(ends, "place")[some], first, last), ids.astype(np.int64)
    trips[some] = number_trips(spans, layout, diagnostics.month_first())[0] + ids.max() + 1
    return trips


def _values(table: pa.Table, name: str) -> NDArray[Any]:
    return as_held(whole(table[name]))
