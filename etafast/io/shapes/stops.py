"""A row for each visit to a stop, as in GTFS and TIDES. n stops make n - 1 segments, named from-to.

A segment runs from one departure to the next, or to the arrival at the last stop, so dwell is counted once.
"""

from typing import Any

import numpy as np

from etafast._arrays import Floats
from etafast.io.buffers import to_arrow
from etafast.io.checker import Checker
from etafast.io.columns.ids import compound_ids
from etafast.io.columns.layout import Layout
from etafast.io.columns.sample import missing
from etafast.io.diagnostics import Diagnostics
from etafast.io.shapes.times import gaps_of, seconds_between
from etafast.io.shapes.traversals import Traversals


def visit_times(checker: Checker) -> dict[str, Any]:
    """For a batch: each visit's departure, or failing that its arrival, and how long it stood."""
    departures = checker.stamps("entry", optional=True)
    if "exit" not in checker.cells:
        return vars(departures)
    arrivals = checker.stamps("exit", optional=True)
    dwell = np.nan_to_num(seconds_between(checker, "entry", arrivals, departures, negative=True))
    return vars(departures.where(departures.forms > 0, arrivals)) | {"dwell": dwell}


def segments_between(visits: Traversals, layout: Layout, diagnostics: Diagnostics) -> Traversals:
    """The segments of whole trips of visits."""
    if "length" in visits:
        visits["length"] = _distances_so_far(visits, "length" in layout.shape.running)
    unnamed = missing(visits.segment_ids)[visits["segment"]]
    diagnostics.leave_out(
        "no stop", visits["place"][unnamed], "this visit names no stop, so it is passed over"
    )
    visits = visits.only(~unnamed)
    timed = layout.shape.times and layout.needs.uses_times
    if timed:
        visits = _with_all_times(visits, diagnostics)
        arrivals = (
            visits["instant"] - visits["dwell"] * visits.lasts if "dwell" in visits else visits["instant"]
        )
        ends = Traversals(visits.columns | {"instant": arrivals}, visits.trip_ids, visits.segment_ids)
        visits["time"] = gaps_of(ends, layout, diagnostics)
    if "length" in visits:
        metres = np.round(visits.to_next(visits["length"]), 6)
        visits["length"] = np.where(metres >= 0, metres, np.nan)
    stops, count = visits["segment"].astype(np.int64), max(len(visits.segment_ids), 1)
    visits["segment"] = stops * count + np.roll(stops, -1)
    alone = visits.lasts & ~visits.steps
    diagnostics.leave_out("one stop", visits["place"][alone], "this trip has one stop and so no segment")
    rows = visits.only(visits["time"] >= 0 if timed else ~visits.lasts)
    pairs, firsts, numbers = np.unique(rows["segment"], return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    ids = compound_ids([visits.segment_ids.take(to_arrow(end)) for end in np.divmod(pairs[order], count)])
    return Traversals(
        rows.columns | {"segment": np.argsort(order).astype(np.int32)[numbers]}, rows.trip_ids, ids
    )


def _distances_so_far(visits: Traversals, given: bool) -> Floats:
    """Metres from the first stop, NaN where unknown. Unless so `given`, they are from the stop before."""
    metres = visits["length"]
    if given:
        return np.where(~visits.steps & np.isnan(metres), 0, metres)
    metres = np.where(visits.steps, metres, 0)
    known = np.nan_to_num(metres)
    # The total falls wherever a distance is missing, which leaves that one segment without a length.
    restarts = Traversals(
        {"trip": np.cumsum(np.isnan(metres) | ~visits.steps)}, visits.trip_ids, visits.segment_ids
    )
    return restarts.sums_before(known) + known - visits.sums_before(np.roll(np.isnan(metres), -1) * 1.0)


def _with_all_times(visits: Traversals, diagnostics: Diagnostics) -> Traversals:
    """Fills in the times between timepoints, by distance or else evenly, and drops untimed ends of trips."""
    untimed = np.isnan(visits["instant"])
    if not untimed.any():
        return visits
    rows = np.arange(len(visits))
    before = np.maximum.accumulate(np.where(untimed, 0, rows))
    after = np.minimum.accumulate(np.where(untimed, len(rows) - 1, rows)[::-1])[::-1]
    inside = ~untimed[before] & ~untimed[after] & (visits["trip"][before] == visits["trip"][after])
    shares = (rows - before) / np.maximum(after - before, 1)
    if "length" in visits:
        metres = visits["length"]
        with np.errstate(all="ignore"):
            by_distance = (metres - metres[before]) / (metres[after] - metres[before])
        in_order = np.diff(metres, prepend=np.nan) >= 0
        lacking = np.cumsum(~in_order)
        shares = np.where((lacking[after] == lacking[before]) & np.isfinite(by_distance), by_distance, shares)
    driving = (
        visits["instant"][after]
        - visits["instant"][before]
        - (visits["dwell"][after] if "dwell" in visits else 0)
    )
    for role in ("instant", "entry"):
        visits[role] = np.where(untimed, visits[role][before] + shares * np.maximum(driving, 0), visits[role])
    visits["naive"] = visits["naive"][before]
    diagnostics.warn_of(
        "between",
        visits["place"][untimed & inside],
        "this stop has no time, so one is interpolated between its neighbours'",
    )
    diagnostics.leave_out(
        "untimed",
        visits["place"][~inside],
        "this stop has no time, nor one on both sides of it, so it is left out",
    )
    return visits.only(inside)
