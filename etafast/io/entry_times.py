"""Entry times of whole trips: which are read, and how they reach the local clock."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, Ints, Mask
from etafast.io.buffers import TEXT, to_arrow
from etafast.io.checker import Checker
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.clocks import Stamps, style_of
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import NEXT_ENTRY, PREVIOUS_EXIT, Layout
from etafast.io.columns.zones import clock_of, local_times, target_zone, without_dates
from etafast.io.diagnostics import Diagnostics
from etafast.io.ordering import trip_order
from etafast.io.shapes.recurring import NIGHT_GAP
from etafast.io.shapes.traversals import Traversals
from etafast.table import Clock


def read_for_ordering(
    rows: Traversals, cells: dict[str, pa.Array], layout: Layout, diagnostics: Diagnostics
) -> Layout:
    """For routes, whose entry times are still unread `cells`: reads what is needed to tell their days apart.

    Of a route only the departure counts. So the departures alone settle how the column is read, in the
    layout that is returned, and a later cell that cannot be read in that way is passed over.
    """
    role = layout.clock_role
    if role is None or role not in cells:
        return layout
    rows["row"], trips = np.arange(len(rows)), rows["trip"]
    order = trip_order(trips, rows.columns.get("sequence"))
    order = rows["row"] if order is None else order
    firsts = order[np.flatnonzero(np.diff(trips[order], prepend=-1))]
    column = layout.columns[role]
    departures, old = cells[role].take(to_arrow(firsts)), column.style
    style = style_of(departures, np.zeros(len(firsts), bool), old.scale, layout.options.decimal, old.utc)
    if layout.needs.clock and (layout.needs.clock.kind, style.kind) == ("elapsed", "serial"):
        style = replace(style, kind="elapsed")
    layout = replace(layout, columns=layout.columns | {role: replace(column, style=style)})
    checker = _checker(cells, rows["place"], firsts, layout)
    starts = checker.stamps(role)
    for kind in checker.diagnostics.remarks.keys() & {"day first", "month first"}:
        diagnostics.remark(kind, *checker.diagnostics.remarks[kind])
    lasts, filled = firsts.copy(), np.flatnonzero(~blank(cells[role]))
    lasts[trips[filled]] = filled
    ends = _checker(cells, rows["place"], lasts, layout).stamps(role)
    apart = np.fmax(np.abs(ends.clocks - starts.clocks), np.abs(ends.swapped - starts.swapped)) > NIGHT_GAP
    if apart.any() or "sequence" in rows or layout.options.recurring_ids or _has_copies(rows, cells[role]):
        checker = Checker(layout, cells, rows["place"])
        rows.columns |= vars(checker.stamps(role))
        if "date" in cells:
            rows.columns |= {"day": checker.days.clocks, "day swapped": checker.days.swapped}
    return layout


def _has_copies(rows: Traversals, entries: pa.Array) -> bool:
    """Whether some trip enters a segment twice at the very same time."""
    keys = rows["trip"].astype(np.int64) << 32 | rows["segment"]
    ordered = np.sort(keys)
    loops = np.zeros(len(rows.trip_ids), bool)
    loops[ordered[1:][ordered[1:] == ordered[:-1]] >> 32] = True
    picked = np.flatnonzero(loops[rows["trip"]])
    cells = entries.take(to_arrow(picked))
    moments, filled = Numbering().add(plain(cells.cast(TEXT))), ~blank(cells)
    return len(np.unique(np.column_stack([keys[picked], moments])[filled], axis=0)) < int(filled.sum())


def _checker(cells: dict[str, pa.Array], places: Ints, rows: Ints, layout: Layout) -> Checker:
    return Checker(
        layout, {role: column.take(to_arrow(rows)) for role, column in cells.items()}, places[rows]
    )


def on_local_clock(
    rows: Traversals, cells: dict[str, pa.Array], layout: Layout, diagnostics: Diagnostics
) -> tuple[Traversals, Clock | None]:
    """Gives whole trips the columns "entry", "instant" and "naive", in place of their Stamps."""
    kind, role = layout.clock_kind, layout.clock_role
    if kind is None or role is None or not ("clocks" in rows or "row" in rows):
        return rows, None
    picked: Ints | slice = slice(None)
    if "row" in rows:
        rows, stamps = _with_departures(rows, cells, role, layout, diagnostics)
        picked = rows.offsets[:-1]
    else:
        picked = rows.offsets[:-1] if layout.needs.departures_only else picked
        stamps = Stamps(*(column[picked] for column in vars(Stamps.of(rows.columns)).values()))
    month_first, history, timezone = diagnostics.month_first(), layout.needs.clock, layout.options.timezone
    clocks = stamps.swapped if month_first else stamps.clocks
    _remark_on_clock(layout, stamps, rows["place"][picked], diagnostics)
    for name in vars(stamps):
        rows.columns.pop(name, None)
    entries = local_times(clocks, stamps.offsets, timezone, history)
    if layout.needs.departures_only:
        rows["entry"] = np.full(len(rows), np.nan)
        rows["entry"][picked] = entries
    else:
        rows.columns |= {
            "entry": entries,
            "instant": stamps.instants(month_first),
            "naive": np.isnan(stamps.offsets),
        }
        timed_by_clock = layout.shape.times in (NEXT_ENTRY, PREVIOUS_EXIT) and not layout.needs.counts_only
        if not (timed_by_clock or layout.needs.fragments):
            _remark_on_falls(rows, diagnostics)
    if history and history.kind == "elapsed" != kind:
        rows["entry"] = without_dates(rows["entry"], rows.offsets)
    return rows, history or clock_of(kind, timezone or layout.zone, clocks, stamps.offsets)


def _with_departures(
    rows: Traversals, cells: dict[str, pa.Array], role: str, layout: Layout, diagnostics: Diagnostics
) -> tuple[Traversals, Stamps]:
    """Checks each route's first entry time. A route whose departure is bad is left out whole."""
    firsts = rows.offsets[:-1]
    ascending = np.argsort(rows["row"][firsts])
    picks = to_arrow(rows["row"][firsts][ascending])
    checker = Checker(
        layout, {name: column.take(picks) for name, column in cells.items()}, rows["place"][firsts][ascending]
    )
    stamps, good, back = checker.stamps(role), checker.good_rows(), np.argsort(ascending)
    diagnostics.merge(checker.diagnostics)
    if good is None:
        return rows, stamps[back]
    timed, sizes = good[back], np.diff(rows.offsets)
    diagnostics.skipped += int((sizes[~timed] - 1).sum())
    diagnostics.rows -= int(sizes[~timed].sum())
    return rows.only(np.repeat(timed, sizes)), stamps[back[timed]]


def _remark_on_falls(rows: Traversals, diagnostics: Diagnostics) -> None:
    """Warns where time runs back by more than rounding or a change of clocks explains."""
    instants: Floats = rows["instant"]
    later = np.flatnonzero((instants[1:] < instants[:-1] - 1) & rows.steps[1:]) + 1
    falls = instants[later - 1] - instants[later]
    later = later[~(rows["naive"][later] & (falls > 1800) & (falls <= 3600))]
    if len(later):
        row = later[rows["place"][later].argmin()]
        text = (
            f"{rows.trip_of(row)} enters this segment before the one that precedes it; if rows are not in "
            "driving order, name a column that orders them, such as the entry time, with `sequence_column`; "
            "if the id serves several trips, pass `recurring_ids=True`"
        )
        diagnostics.warn_of("falls", rows["place"][later], text)


def _remark_on_clock(layout: Layout, stamps: Stamps, places: Ints, diagnostics: Diagnostics) -> None:
    if len(places) == 0 or layout.needs.counts_only:
        return
    history, timezone, column = layout.needs.clock, layout.options.timezone, layout.clock_column
    undated_history, naive = history is not None and history.kind == "elapsed", np.isnan(stamps.offsets)

    def remark(kind: str, rows: Mask | None, text: str = "") -> None:
        if rows is None or rows.any():
            diagnostics.remark(
                kind, places.min(where=True if rows is None else rows, initial=places.max()), text
            )

    if not naive.all():
        diagnostics.evidence["times with an offset"] += 1
    if layout.clock_kind == "elapsed":
        if column and column.style.scale is None and not undated_history:
            remark(
                "warn clock",
                None,
                "entry times have no date, so they are taken to count from one midnight, in seconds",
            )
    elif undated_history:
        remark("warn clock", None, "the history had no dates, so only the time of day of this one is used")
    elif history and history.offsets:
        in_utc = all(offset == 0 for offset, _ in history.offsets)
        if timezone and not target_zone(timezone, history):
            text = (
                "the history was not read in this `timezone`, so these times are moved to the history's clock"
            )
            remark("warn clock", None, f"{text}; give `timezone` to the fit")
        elif in_utc:
            remark(
                "warn clock",
                naive,
                "this time names no zone, so it is taken as UTC, as the history's were; `timezone` says "
                "otherwise",
            )
        elif len(history.offsets) > 1 and not timezone:
            known = np.isin(stamps.offsets, [offset for offset, _ in history.offsets])
            text = "the history names no zone, so this time is moved to its latest offset from UTC"
            remark("warn clock", (stamps.offsets == 0) & ~known, f"{text}; `timezone` allows for summer time")
    elif not (target_zone(timezone, history) or layout.zone or naive.all()):
        note = "entry times are in UTC, so times of week are too; `timezone` moves them to local time"
        utc, summer = stamps.offsets == 0, stamps.offsets == 3600
        for kind, rows in (
            ("warn utc", utc),
            ("summer time", summer),
            ("other zone", ~(utc | summer | (stamps.forms == 0))),
        ):
            remark(kind, rows, note)
