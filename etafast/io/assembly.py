"""From checked rows to a TripTable: the steps that need all the rows of a trip."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast._runtime import serial_openmp
from etafast.counting import segment_counts
from etafast.errors import InputError
from etafast.io.buffers import TEXT, texts, to_arrow
from etafast.io.checks.evidence import gather_evidence
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import NEXT_ENTRY, PREVIOUS_EXIT, Layout
from etafast.io.diagnostics import Diagnostics
from etafast.io.entry_times import on_local_clock, read_for_ordering
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.options import TRIPS
from etafast.io.ordering import in_driving_order, trip_labels
from etafast.io.rows import Rows, too_long
from etafast.io.shapes import repeats, stops, times
from etafast.io.shapes.lists import on_traversals
from etafast.io.shapes.traversals import Traversals
from etafast.table import Clock, Labels, TripTable
from etafast.trips import Trips


def assemble(batches: Iterable[Rows], layout: Layout, diagnostics: Diagnostics) -> TripTable:
    """The trips in these rows, which must include every row of each of their trip ids, in reading order."""
    rows, cells = _gathered(batches)
    if len(rows) == 0:
        return _no_trips(layout)
    if "road_class" in cells:
        classes = Numbering()
        classes.add(texts([""]))
        rows["road_class"] = classes.add(cells.pop("road_class")) - 1
    layout = read_for_ordering(rows, cells, layout, diagnostics)
    rows, written_ids = in_driving_order(rows, layout, diagnostics)
    sizes = np.diff(rows.offsets)
    if sizes.max() > MAX_TRIP_ROWS:
        row = rows.offsets[sizes.argmax()]
        raise too_long(layout, rows.trip_ids[rows["trip"][row]], rows["place"][row])
    rows, clock = on_local_clock(rows, cells, layout, diagnostics)
    if written_ids is not None:
        rows.trip_ids = trip_labels(rows, written_ids, layout, diagnostics.month_first())
    extras: dict[str, Any] = (
        {"road_class_names": objects(classes.array()[1:])} if "road_class" in rows else {}
    )
    whole_routes = None
    if layout.needs == TRIPS and layout.shape.times in (NEXT_ENTRY, PREVIOUS_EXIT) and not layout.shape.stops:
        # The caller may go on to predict these trips, and then needs the rows that have no travel time.
        untimed = replace(layout, shape=replace(layout.shape, times=None))
        copy = Traversals(dict(rows.columns), rows.trip_ids, rows.segment_ids)
        routes = _as_traversals(copy, untimed, layout.diagnostics())
        whole_routes = replace(_table(routes, clock, written_ids), **extras)
    rows = _as_traversals(rows, layout, diagnostics)
    gather_evidence(rows, layout, diagnostics)
    return replace(_table(rows, clock, written_ids), whole_routes=whole_routes, **extras)


def _gathered(batches: Iterable[Rows]) -> tuple[Traversals, dict[str, pa.Array]]:
    """All rows in reading order, with ids as numbers, and beside them the columns that are still text."""
    trip_ids, segment_ids = Numbering(), Numbering()
    parts: dict[str, list[Any]] = {"trip": [np.empty(0, np.int32)]}
    sizes, of_trips = [], set()
    for rows in batches:
        ids = {"trip": trip_ids.add(rows.trips), "segment": segment_ids.add(rows.segments)}
        for role, values in (ids | {"place": rows.places} | rows.values | rows.of_trips).items():
            parts.setdefault(role, []).append(values)
        if rows.sizes is not None:
            sizes.append(rows.sizes)
            of_trips = {"trip", "place", *rows.of_trips}
    columns, cells = dict[str, Any](), dict[str, Any]()
    for role in list(parts):
        some = parts.pop(role)
        if isinstance(some[0], np.ndarray):
            column = np.concatenate(some)
        else:
            mixed = len({part.type for part in some}) > 1
            column = pa.concat_arrays([part.cast(TEXT) if mixed else part for part in some])
        if role in of_trips:
            column = on_traversals(role, column, np.concatenate(sizes))
        (columns if isinstance(column, np.ndarray) else cells)[role] = column
    return Traversals(columns, trip_ids.array(), segment_ids.array()), cells


def _as_traversals(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> Traversals:
    """Takes whole trips through the steps that their shape and the user's keywords call for."""
    shape, options, needs = layout.shape, layout.options, layout.needs
    timed = needs.uses_times
    if shape.stops:
        rows = stops.segments_between(rows, layout, diagnostics)
    elif timed and shape.times in (NEXT_ENTRY, PREVIOUS_EXIT):
        if "length" in shape.running:
            rows = times.from_running_total(rows, "length", shape.running["length"], layout, diagnostics)
        rows = times.from_clock(rows, layout, diagnostics)
    else:
        for role in sorted(shape.running.keys() & rows.columns.keys()) if not needs.counts_only else ():
            rows = times.from_running_total(rows, role, shape.running[role], layout, diagnostics)
    if "length" in rows and (shape.stops or shape.running):
        times.with_all_lengths(rows, diagnostics)
    if "trip_time" in rows:
        _check_totals(rows, layout)
    if "entry" in rows and timed:
        times.place_entries(rows, layout)
    if options.merge_repeats:
        rows = repeats.merged(rows, diagnostics)
    if options.unmatched_id is not None:
        rows = repeats.without_unmatched(rows, options.unmatched_id, diagnostics)
    return rows


def _check_totals(rows: Traversals, layout: Layout) -> None:
    if (changes := rows["trip_time"] != rows.of_first(rows["trip_time"])).any():
        row = rows.earliest(changes)
        raise InputError(
            f"{layout.places(rows['place'][row])}: the whole trip's time changes along {rows.trip_of(row)}; "
            "if the column holds each segment's time, name it with `time_column`, or else pass "
            "`trip_time_column=''`"
        )


def _table(rows: Traversals, clock: Clock | None, written_ids: pa.Array | None = None) -> TripTable:
    segments, segment_ids = _only_used(rows["segment"], rows.segment_ids)
    firsts = rows.offsets[:-1]
    trips = to_arrow(rows["trip"][firsts])
    return TripTable(
        Trips(rows.offsets, segments, rows.columns.get("time"), len(segment_ids)),
        objects(rows.trip_ids.take(trips)),
        objects(segment_ids),
        lengths=rows.columns.get("length"),
        entry_times=rows.columns.get("entry"),
        router_times=rows.columns.get("router_time"),
        road_classes=rows.columns.get("road_class"),
        trip_times=rows["trip_time"][firsts] if "trip_time" in rows else None,
        written_trip_ids=None if written_ids is None else objects(written_ids.take(trips)),
        clock=clock,
    )


def _only_used(segments: Ints, ids: pa.Array) -> tuple[NDArray[Any], pa.Array]:
    with serial_openmp():  # Waking other threads can take longer than the count.
        used = segment_counts(Trips([0, len(segments)], segments, n_segments=len(ids))) > 0
    if used.all():
        return segments, ids
    return (np.cumsum(used, dtype=np.int32) - 1)[segments], ids.filter(to_arrow(used))


def _no_trips(layout: Layout) -> TripTable:
    """An empty table with the columns that rows would have had."""
    shape, kind = layout.shape, layout.clock_kind
    present = {
        "time": shape.times and not shape.totals and not layout.needs.departures_only,
        "entry": kind,
        **{role: role in layout.columns for role in ("length", "router_time")},
    }
    columns: dict[str, Any] = {role: np.empty(0) for role, there in present.items() if there}
    columns |= dict.fromkeys(("trip", "segment"), np.empty(0, np.int32))
    clock = layout.needs.clock or Clock(kind, layout.options.timezone or layout.zone) if kind else None
    return _table(Traversals(columns, texts([]), texts([])), clock)


def objects(labels: pa.Array) -> Labels:
    return np.array(labels.to_pylist(), object)
