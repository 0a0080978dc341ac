"""A row for each trip, whose lists become a row for each item."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Floats, Ints, Mask, offsets_of, ranges
from etafast.io.buffers import TEXT, text_bytes, texts, to_arrow, to_mask
from etafast.io.checker import Checker
from etafast.io.columns.clocks import Stamps
from etafast.io.columns.layout import ENTRY_TO_EXIT, FMM, NEXT_ENTRY
from etafast.io.columns.lists import between_items, list_too_long, split_lists
from etafast.io.columns.numbers import read_numbers
from etafast.io.columns.sample import missing
from etafast.io.formats.source import FILE_SHIFT
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.shapes import fmm
from etafast.io.shapes.stops import visit_times
from etafast.io.shapes.times import amounts, seconds_between

Lists = dict[str, tuple[Ints, pa.Array]]


def list_rows(trips: Checker) -> tuple[Ints, dict[str, Any], dict[str, Any]]:
    """The number of traversals in each row of a batch, their columns, and the columns of their trips."""
    layout = trips.layout
    lists = _usable_lists(trips)
    sizes = lists["segment"][0]
    if layout.shape.rows == FMM:
        items = Checker(layout, {"segment": lists["segment"][1]}, np.repeat(trips.places, sizes))
        values = fmm.amounts(trips, lists)
    else:
        items = _item_checker(trips, lists)
        values = amounts(items)
        values |= _clocks(trips, items, sizes)
    values["segment"] = items.ids("segment", optional=layout.shape.stops)
    if values["segment"].type == TEXT and ord(".") in text_bytes(values["segment"]):
        gaps = to_mask(pc.equal(values["segment"], texts(["..."])[0]))
        items.fault("segment", gaps, "stands for items that are missing, as when a long array is printed")
    trips.adopt(items, sizes)
    of_trips = _trip_columns(trips, values)
    if layout.shape.times == NEXT_ENTRY and "arrival" in trips.cells and "clocks" in values and sizes.all():
        # The trip's arrival ends its last traversal.
        entries, arrivals = Stamps.of(values)[offsets_of(sizes)[:-1]], trips.stamps("arrival", optional=True)
        of_trips["trip_time"] = seconds_between(trips, "arrival", entries, arrivals)
    if layout.needs.counts_only and not layout.needs_whole_trips:
        # Each row is a trip, whatever its id.
        return sizes, {"segment": values["segment"]}, {"trip": to_arrow(trips.places)}
    return sizes, values, of_trips | {"position": np.zeros(len(sizes), np.int32)}


def on_traversals(role: str, column: Any, sizes: Ints) -> Any:
    """A column of trips of these sizes, with a value for each traversal. Only the position counts up."""
    if not isinstance(column, np.ndarray):
        return column.take(to_arrow(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)))
    if role != "position":
        return np.repeat(column, sizes)
    steps = np.ones(sizes.sum(), np.int32)
    steps[offsets_of(sizes)[:-1]] = np.append(0, 1 - sizes[:-1])
    return np.cumsum(steps, dtype=np.int32, out=steps)


def _split(trips: Checker) -> Lists:
    lists = {}
    for role, column in trips.layout.columns.items():
        try:
            if column.separator:
                lists[role] = split_lists(trips.cells[role], column.separator)
        except (TypeError, pa.ArrowException) as error:
            raise trips.unreadable_column(role, error) from None
        if role in lists and (long := lists[role][0] > MAX_TRIP_ROWS + (role != "segment")).any():
            raise list_too_long(trips.layout.places(trips.places[long.argmax()]), trips.name(role))
    return lists | {"segment": between_items(*lists["segment"])} if trips.layout.shape.nodes else lists


def _usable_lists(trips: Checker) -> Lists:
    """Each column's lists, once the rows without a route or without its times have been left out."""
    lists = _split(trips)
    sizes = lists["segment"][0]
    reasons = {"has no segments, as after a failed match": sizes == 0}
    if trips.layout.shape.rows != FMM and "exit" in lists and "entry" not in lists:
        lists, jumped = _without_edges_not_left(trips, lists)
        reasons["arrived without an exit time for each segment, as when SUMO teleports a vehicle"] = jumped
    for role in lists.keys() & {"time", "exit"} if not trips.layout.needs.departures_only else ():
        reasons["has no times"] = lists[role][0] == 0
    unusable = np.zeros(len(sizes), bool)
    for reason, rows in reasons.items():
        text = f"this row {reason}, so it is left out"
        trips.diagnostics.warn_of(reason, trips.places[rows & ~unusable], text)
        unusable |= rows
    if not unusable.any():
        return lists
    trips.drop(unusable)
    return {
        role: (n[~unusable], items.filter(to_arrow(np.repeat(~unusable, n))))
        for role, (n, items) in lists.items()
    }


def _without_edges_not_left(trips: Checker, lists: Lists) -> tuple[Lists, Mask]:
    """SUMO's exit times stop, or turn to -1, where a vehicle stood when the simulation ended.

    Returns the lists cut to the edges that were left, and the vehicles that lack times though they arrived.
    """
    (sizes, _), (counts, exits) = lists["segment"], lists["exit"]
    owners = np.repeat(np.arange(len(sizes)), counts)
    left = counts - np.bincount(owners[read_numbers(exits)[0] == -1], minlength=len(sizes))
    arrivals = trips.cells.get("arrival")
    under_way = left < counts if arrivals is None else missing(arrivals) | (read_numbers(arrivals)[0] == -1)
    cut = under_way & (left < sizes) & (counts <= sizes) & (counts > 0)
    if cut.any():
        text = "this vehicle had not arrived; only the segments that it had left are read"
        trips.diagnostics.warn_of("unfinished", trips.places[cut], text)
        lists = {
            role: _first_items(*both, np.where(cut, np.minimum(left, both[0]), both[0]))
            for role, both in lists.items()
        }
    return lists, ~under_way & (left < counts)


def _first_items(counts: Ints, items: pa.Array, wanted: Ints, skip: int = 0) -> tuple[Ints, pa.Array]:
    if np.array_equal(counts, wanted):
        return counts, items
    return wanted, items.take(to_arrow(ranges(offsets_of(counts)[:-1] + skip, wanted)))


def _item_checker(trips: Checker, lists: Lists) -> Checker:
    """A checker of the lists' items, with one of each for every traversal."""
    layout, (sizes, segments) = trips.layout, lists["segment"]
    cells = {"segment": segments}
    columns = layout.columns
    both_ends = "entry" in lists and "exit" in lists and columns["entry"].index == columns["exit"].index
    for role, (counts, items) in lists.items():
        extra = int(both_ends and role in ("entry", "exit"))
        fits = counts == sizes + extra
        if role in ("entry", "exit") and layout.needs.departures_only:
            if counts.all():
                cells[role] = items.take(to_arrow(np.repeat(offsets_of(counts)[:-1], sizes)))
                continue
            fits = counts > 0
        if not fits.all():
            row = int(fits.argmin())
            trips.reject(
                ~fits,
                f"the list in column {trips.name(role)} has {counts[row]} items for {sizes[row]} segments",
            )
            if len(items) == 0:
                items = texts(["0"])
            # The rows are bad already, so any items will do to keep the lists of the others in step.
            starts = offsets_of(counts)[:-1] + (extra and role == "exit")
            spread = 0 if layout.needs.departures_only and role in ("entry", "exit") else 1
            picks = np.repeat(starts, sizes) + spread * ranges(np.zeros(len(sizes), np.int64), sizes)
            cells[role] = items.take(to_arrow(np.minimum(picks, len(items) - 1)))
        else:
            cells[role] = _first_items(counts, items, sizes, extra and role == "exit")[1]
    places = np.repeat(trips.places, sizes)
    if layout.shape.dated_by_column and cells.keys() & {"entry", "exit"}:
        cells["date"] = on_traversals("date", trips.cells["date"], sizes)
    return Checker(layout, cells, places)


def _clocks(trips: Checker, items: Checker, sizes: Ints) -> dict[str, Any]:
    """Entry times, and any travel times that follow from them, where the lists hold clock times."""
    layout, firsts = trips.layout, offsets_of(sizes)[:-1]
    if not items.cells.keys() & {"entry", "exit"}:
        return {}
    if layout.shape.stops:
        return visit_times(items)
    entries, exits = (items.stamps(role) if role in items.cells else None for role in ("entry", "exit"))
    own = layout.columns["entry" if entries else "exit"]
    departures = None
    if "departure" in trips.cells and (entries is None or own is not layout.clock_column):
        departures = trips.stamps("departure")[np.repeat(np.arange(len(sizes)), sizes)]
    # Beside a departure with a date, a list of small numbers counts from some other moment.
    relative = (
        departures is not None and own.style.kind == "elapsed" != layout.columns["departure"].style.kind
    )
    if entries is None and exits is not None and departures is not None:
        first = np.zeros(len(items.places), bool)
        first[firsts] = True
        zero = (
            departures.clocks % 86400 * (exits.clocks[0] >= departures.clocks[0] % 86400 if len(first) else 0)
        )
        start = Stamps(exits.forms, zero, zero, exits.offsets) if relative else departures
        entries = start.where(first, exits[np.arange(len(first)) - 1])
    found = {}
    if layout.shape.times == ENTRY_TO_EXIT and entries is not None and exits is not None:
        found["time"] = seconds_between(items, "exit", entries, exits)
    if relative and departures is not None and entries is not None:
        entries = departures.later(_since_first(entries.clocks, sizes))
    return found | vars(entries or exits)


def _since_first(clocks: Floats, sizes: Ints) -> Floats:
    seconds = clocks - np.repeat(clocks[offsets_of(sizes)[:-1]], sizes)
    return np.where(seconds < 0, seconds + 86400, seconds)


def _trip_columns(trips: Checker, values: dict[str, Any]) -> dict[str, Any]:
    """What each row says of its whole trip. Without an id, a trip is named by its place in the table."""
    shape, columns = trips.layout.shape, {}
    if "trip" in trips.cells:
        columns["trip"] = trips.ids("trip")
    else:
        files, lines = np.divmod(trips.places, 1 << FILE_SHIFT)
        columns["trip"] = texts(
            f"{file + 1}:{line}" if file else str(line) for file, line in zip(files, lines, strict=True)
        )
    if "departure" in trips.cells and "clocks" not in values:
        departures = trips.stamps("departure")
        columns |= vars(departures)
        if shape.totals and shape.times == ENTRY_TO_EXIT and "arrival" in trips.cells:
            columns["trip_time"] = seconds_between(trips, "arrival", departures, trips.stamps("arrival"))
    if "trip_time" in trips.cells and shape.totals:
        columns["trip_time"] = trips.amounts("trip_time")
    if "date" in trips.cells:
        columns |= {"day": trips.days.clocks, "day swapped": trips.days.swapped}
    return columns
