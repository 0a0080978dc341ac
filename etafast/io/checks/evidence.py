"""Counts how often whole trips agree with themselves, in sums that add up over any partition."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from etafast._arrays import Mask, ranges
from etafast.io.buffers import to_mask
from etafast.io.columns.layout import FMM, GIVEN, NEXT_ENTRY, SPEED, Layout
from etafast.io.columns.sample import agree
from etafast.io.diagnostics import Diagnostics
from etafast.io.shapes.traversals import Traversals

# Trips are looked at evenly, up to about this many rows in all.
_SAMPLED_ROWS = 50_000
TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "cs": 0.01, "ds": 0.1, "min": 60, "h": 3600}
# In metres a second: a third of a stroll, and more than any train in service.
_SLOWEST, _FASTEST = 0.15, 140
# Only a train is quicker than this, and it stays on a segment for longer than three seconds.
_ROAD_SPEED = 60
_PAUSE = 3600
Sums = Iterator[tuple[str, Any]]
_NO_ROAD = (
    r"(?i)^(-1|-9+|na|nan|n/a|null|none|nil|unknown|unmatched|nomatch|no_match|missing|invalid|offroad)$"
)


def gather_evidence(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> None:
    """Adds what these whole trips show to the diagnostics."""
    if len(rows) == 0:
        return
    found: dict[str, float] = dict(_on_ids(rows, diagnostics))
    if "time" in rows:
        found |= _on_doubled_trips(rows)
    chosen = np.arange(0, len(rows.offsets) - 1, -(-len(rows) // _SAMPLED_ROWS))
    rows = rows.only(ranges(rows.offsets[chosen], np.diff(rows.offsets)[chosen]))
    found |= _on_rows(rows)
    if not layout.needs.counts_only:
        with np.errstate(all="ignore"):
            for role in rows.columns.keys() & {"time", "length"}:
                found |= {f"{role}: {name}": value for name, value in _on_amounts(rows, role)}
            found |= _on_speeds(rows, layout)
            if "time" in rows and "instant" in rows and not layout.shape.departures:
                found |= _on_gaps(rows, layout)
    diagnostics.evidence.update({name: int(value) for name, value in found.items()})


def _on_ids(rows: Traversals, diagnostics: Diagnostics) -> Sums:
    ids = rows.segment_ids
    odd = to_mask(pc.match_substring_regex(ids, _NO_ROAD))
    if odd.any():
        counts = np.bincount(rows["segment"], minlength=len(ids)) * odd
        label = ids[counts.argmax()].as_py()
        # Negative ids often mean the reverse direction, and NA can be a road's name.
        kin = r"^-\d" if label[-1].isdigit() else r"^[A-Za-z]{1,3}$" if label.lower() == "na" else "^$"
        if (
            counts.max() > (label.lower() == "na")
            and not (to_mask(pc.match_substring_regex(ids, kin)) & ~odd).any()
        ):
            diagnostics.remark("example of no road", 0, label)
            yield "rows on no road", counts.max()


def _on_doubled_trips(rows: Traversals) -> Sums:
    """Counts the trips whose second half repeats their first, times and all."""
    starts, sizes = rows.offsets[:-1], np.diff(rows.offsets)
    times, segments, middles = rows["time"], rows["segment"], starts + sizes // 2
    some = (
        (sizes % 2 == 0)
        & (sizes >= 4)
        & (segments[starts] == segments[middles])
        & (times[starts] == times[middles])
    )
    if some.any():
        first, second, halves = (
            ranges(starts[some], sizes[some] // 2),
            ranges(middles[some], sizes[some] // 2),
            sizes[some] // 2,
        )
        owners = np.repeat(np.arange(len(halves)), halves)
        differs = (
            np.bincount(owners, (segments[first] != segments[second]) | (times[first] != times[second])) > 0
        )
        varied = np.bincount(owners, times[first] != np.repeat(times[starts[some]], halves)) > 0
        yield (
            "doubled trips",
            np.sum(~differs & varied)
            * ("instant" not in rows or np.all(rows["instant"][first] == rows["instant"][second]) or 0),
        )


def _on_rows(rows: Traversals) -> Sums:
    segments, steps = rows["segment"], rows.steps
    shares = np.unique(segments, return_counts=True)[1] / len(rows)
    yield "rows", len(rows)
    yield "trips", len(rows.offsets) - 1
    yield "steps", steps.sum()
    yield "steps to the same segment", np.sum(steps & (segments == np.roll(segments, 1))) * (len(shares) > 3)
    yield "such steps by chance", steps.sum() * np.sum(shares**2)
    if "returns" in rows and "position" not in rows:
        yield "stretches of one id", rows["returns"].sum()
        yield "ids that come back", np.sum(rows.totals(rows["returns"]) > 1)


def _on_amounts(rows: Traversals, role: str) -> Sums:
    """How a time or a length moves along trips, and from one traversal of a segment to the next."""
    values, segments = rows[role], rows["segment"].astype(np.int64)
    steps = rows.steps & (segments != np.roll(segments, 1))
    changes = np.diff(values, prepend=np.nan)
    pairs = segments << 32 | np.roll(segments, 1)
    yield "steps", steps.sum()
    yield "falls", np.sum(steps & (changes < 0))
    yield "pairs of segments with a rise", len(np.unique(pairs[steps & (changes > 0)]))
    yield "steps with no change", np.sum(steps & (changes == 0))
    yield "values of trips", len(np.unique(values[steps]))
    # A trip's ends are driven in part, and so are segments that fixes cut into several rows.
    whole = np.flatnonzero(steps & ~rows.lasts & np.roll(steps, -1) & (values > 0))
    whole = whole[np.argsort(segments[whole], kind="stable")]
    again = np.diff(segments[whole]) == 0
    ratios = np.abs(np.log(values[whole][1:] / values[whole][:-1]))[again]
    yield "segments met again", len(ratios)
    yield "with the same value", np.sum(ratios == 0) * (len(np.unique(values[whole])) >= 5)
    yield "with twice or half the value", np.sum(ratios > np.log(2))


def _on_speeds(rows: Traversals, layout: Layout) -> Sums:
    if "time" not in rows and "trip_time" not in rows:
        return
    sizes = np.diff(rows.offsets)
    seconds = rows.totals(rows["time"]) if "time" in rows else rows["trip_time"][rows.offsets[:-1]]
    kinds = {
        "long": (seconds / sizes > 3 * 3600) | (seconds > 2 * 86400),
        "brief": (seconds > 0) & (seconds / sizes < 0.1),
    }
    metres = np.zeros(len(sizes))
    if "length" in rows:
        metres = rows.totals(rows["length"])
        speeds, moved = metres / seconds, (metres > 0) & (seconds > 0)
        fast = (speeds > _FASTEST) | ((speeds > _ROAD_SPEED) & (seconds / sizes < 3))
        kinds = {"slow": moved & (speeds < _SLOWEST), "fast": moved & fast}
    for kind, trips in kinds.items():
        yield f"{kind} trips", trips.sum()
        for name, values in (("rows", sizes), ("microseconds", seconds * 1e6), ("micrometres", metres * 1e6)):
            yield f"{kind} {name}", np.fmin(values[trips].sum(), 1e30)
    if "time" in rows and "length" in rows and layout.shape.rows != FMM:
        speeds = (rows["length"] / rows["time"])[(rows["length"] > 0) & (rows["time"] > 0)]
        if len(np.unique(rows["length"])) >= 5 and len(speeds):
            yield "speeds", len(speeds)
            yield "at the usual speed", np.sum(np.abs(speeds / np.median(speeds) - 1) < 0.005)
        # Were the clock that of exits, each time would go with the next row's length.
        if layout.shape.times == NEXT_ENTRY and not layout.shape.stops:
            own, shifted = (
                np.abs(rows.to_next(np.log(np.roll(rows["length"], -k) / rows["time"]))) for k in (0, 1)
            )
            known = np.isfinite(own) & np.isfinite(shifted) & np.roll(~rows.lasts, -1)
            yield "speeds compared", known.sum()
            yield "steadier with the next length", np.sum(known & (shifted < own))


def _on_gaps(rows: Traversals, layout: Layout) -> Sums:
    times, gaps = rows["time"], rows.to_next(rows["instant"])
    pauses = gaps - times > _PAUSE + 60
    yield "trips with a pause", np.sum(rows.totals(pauses) > 0)
    if layout.shape.times not in (GIVEN, SPEED) or layout.shape.exits:
        return
    # A gap like the one before it may come from a clock that was set for made-up rows.
    telling: Mask = (gaps >= 3) & ~pauses & ~(rows.steps & (gaps == np.roll(gaps, 1)))
    others = telling & ~agree(times, gaps)
    yield "gaps", telling.sum()
    yield "gaps that match", np.sum(telling & ~others)
    for unit, scale in TIME_UNITS.items():
        yield f"gaps that match in {unit}", np.sum(others & (np.abs(times * scale - gaps) <= 1 + 0.05 * gaps))
    rises = rows.to_next(times)
    yield "later gaps", np.sum(telling & rows.steps)
    by_rise = max(np.sum(others & rows.steps & agree(rise, gaps)) for rise in (rises, np.roll(rises, 1)))
    yield "later gaps that match a rise", by_rise
    spans, driven = (rows.totals(np.where(rows.lasts, 0, values)) for values in (gaps, times))
    timed = spans > 0
    yield "trips with a span", timed.sum()
    yield "trips that overrun it", np.sum(timed & (driven > 1.5 * spans + 120))
    yield (
        "trips that fill a sixtieth of it",
        np.sum((spans > 120) & (driven > spans / 90) & (driven < spans / 40)),
    )
    yield "seconds driven", np.fmin(driven[timed].sum(), 1e30)
    yield "seconds spanned", spans[timed].sum()
