"""Describes how a table is read, and lays out what was read as a tidy table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.layout import CLOCK_ROLES, TRAVERSALS, Column, Layout, meaning_of
from etafast.io.columns.units import unit_in_words
from etafast.io.diagnostics import shown
from etafast.table import Labels, TripTable

Fact = tuple[str, str]  # a heading, and a line of text

_TICKS = (3600, 900, 300, 60, 30, 15, 10, 5, 1, 0.1, 0.01, 0.001)  # seconds
_STOP_MEANINGS = {"segment": "stop id", "entry": "departure from the stop", "exit": "arrival at the stop"}
_LISTED_COLUMNS = 12


def layout_facts(layout: Layout, header: Sequence[str]) -> Iterator[Fact]:
    """The table's shape, and the role and unit of each column."""
    shape = layout.shape
    yield "table", layout.name
    if shape.stops:
        yield (
            "shape",
            "a row for each visit to a stop" if shape.rows == TRAVERSALS else f"{shape.rows} of stops",
        )
    else:
        yield "shape", shape.rows + " of nodes" * shape.nodes
    if shape.times is None or shape.totals:
        given = "only of whole trips" if shape.totals else "none"
        yield "travel times", f"{given}, so the table can be counted and predicted, but not fitted"
    else:
        yield "travel times", f"from {shape.times}"
    columns = sorted(layout.columns.items(), key=lambda pair: pair[1].index)
    width = max(len(shown(column.name)) for _, column in columns)
    for k, (role, column) in enumerate(columns):
        yield "" if k else "columns", f"{shown(column.name):<{width}}  {_role_in_words(role, column, layout)}"
    used = {column.index for _, column in columns}
    if unused := [shown(name) for k, name in enumerate(header) if k not in used]:
        yield "not used", ", ".join(unused[:_LISTED_COLUMNS]) + ", …" * (len(unused) > _LISTED_COLUMNS)


def _role_in_words(role: str, column: Column, layout: Layout) -> str:
    shape, kind = layout.shape, role.partition(" ")[0]
    words = _STOP_MEANINGS.get(role, meaning_of(role)) if shape.stops else meaning_of(role)
    if role == "entry" and shape.departures:
        words = meaning_of("departure")
    if f"{kind} 2" in layout.columns:
        words = f"part of the {words}"
    if role in CLOCK_ROLES and column.style.kind == "elapsed":
        words += ", as a time of day" if shape.dated_by_column else ", with no date"
    elif unit := unit_in_words(column.unit, role):
        words += f", in {unit}"
    return words + ", as a running total" * (role in shape.running) + " (a list)" * bool(column.separator)


def trip_facts(table: TripTable) -> Iterator[Fact]:
    """How many trips there are, when they were driven and how fast."""
    trips, written = table.trips, table.written_trip_ids
    yield (
        "trips",
        f"{len(table):,}" + ("" if written is None else f", from {len(set(written)):,} ids that recur"),
    )
    yield "traversals", f"{len(trips.segments):,}"
    yield "segments", f"{len(table.segment_ids):,}"
    if len(table) == 0:
        return
    firsts = trips.offsets[:-1]
    seconds = table.trip_times if trips.times is None else np.add.reduceat(trips.times, firsts)
    if seconds is not None:
        yield "trip times", _usual(seconds / 60, "min")
    if table.lengths is not None:
        metres = np.add.reduceat(table.lengths, firsts)
        yield "trip lengths", _usual(metres / 1000, "km")
        if seconds is not None and (seconds > 0).any():
            yield "speeds", _usual(3.6 * metres[seconds > 0] / seconds[seconds > 0], "km/h")
    yield from _clock_facts(table)


def _usual(values: Floats, unit: str) -> str:
    low, median, high = (f"{float(f'{value:.3g}'):,g}" for value in np.quantile(values, [0.1, 0.5, 0.9]))
    return f"median {median} {unit}; four trips in five lie between {low} and {high}"


def _clock_facts(table: TripTable) -> Iterator[Fact]:
    if table.entry_times is None or table.clock is None:
        yield "dates", "none, so the time of week plays no part"
        return
    entries, clock = table.entry_times[np.isfinite(table.entry_times)], table.clock
    if clock.kind == "elapsed":
        yield (
            "dates",
            f"none; entries lie {entries.min() / 3600:.3g} to {entries.max() / 3600:.3g} h after a midnight",
        )
    else:
        first, last = (
            str(np.datetime64(int(s), "s"))[:16].replace("T", " ") for s in (entries.min(), entries.max())
        )
        days = np.count_nonzero(
            np.bincount(((entries - entries.min() // 86400 * 86400) // 86400).astype(int))
        )
        yield "dates", f"{first} to {last}, with trips on {days:,} {'day' if days == 1 else 'days'}"
    offsets = [f"UTC{offset / 3600:+g}".removesuffix("+0") for offset, _ in clock.offsets]
    zone = clock.zone or " and ".join(offsets) or "local, as written"
    tick = _tick(entries)
    yield "clock", f"{zone}; its resolution is {f'{tick:g} s' if tick else 'finer than 0.001 s'}"


def _tick(entries: Floats) -> float:
    """The longest usual step, in seconds, of which all these times are multiples, or 0."""
    micros = np.round(entries[np.isfinite(entries)] * 1e6).astype(np.int64)
    step = int(np.gcd.reduce(micros, initial=0))
    return next((tick for tick in _TICKS if step % round(tick * 1e6) == 0), 0)


def tidy_columns(table: TripTable) -> dict[str, pa.Array]:
    """A row for each traversal, in seconds and metres, under names that the reader needs no flag for."""
    trips = table.trips
    owners = np.repeat(np.arange(len(table), dtype=np.int32), np.diff(trips.offsets))
    columns = {
        "trip_id": _labels(table.trip_ids, owners),
        "segment_id": _labels(table.segment_ids, trips.segments),
    }
    totals = None if table.trip_times is None else table.trip_times[owners]
    for name, values in (("travel_time", trips.times), ("trip_time", totals), ("length", table.lengths)):
        if values is not None:
            columns[name] = to_arrow(values)
    if table.entry_times is not None and table.clock is not None:
        entries, tick = table.entry_times, _tick(table.entry_times)
        if table.clock.kind == "elapsed":
            columns["entry_time_s"] = _with_nulls(entries.round(6), entries)
        else:
            unit, per_second = ("s", 1) if tick >= 1 else ("ms", 1e3) if tick else ("us", 1e6)
            ticks = np.round(np.nan_to_num(entries) * per_second).astype(np.int64)
            columns["entry_time"] = _with_nulls(ticks, entries).view(pa.timestamp(unit))
    if table.router_times is not None:
        columns["router_time"] = _with_nulls(table.router_times, table.router_times)
    if table.road_classes is not None and table.road_class_names is not None:
        columns["road_class"] = _labels(np.append("", table.road_class_names), table.road_classes + 1)
    return columns


def _labels(labels: Labels, numbers: np.ndarray) -> pa.Array:
    return pa.DictionaryArray.from_arrays(to_arrow(numbers), texts(labels), safe=False)


def _with_nulls(values: np.ndarray, where_nan: Floats) -> pa.Array:
    """The values as an Arrow array, with a null in each place where the second array has NaN."""
    array, valid = to_arrow(values), to_arrow(~np.isnan(where_nan))
    return pa.Array.from_buffers(array.type, len(array), [valid.buffers()[1], array.buffers()[1]])
