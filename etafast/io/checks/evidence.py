"""Counts how often whole trips agree with themselves, in sums that add up over any partition."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import ranges
from etafast.io.buffers import text_buffers, to_arrow, to_mask
from etafast.io.columns.layout import FMM, GIVEN, NEXT_ENTRY, SPEED, Layout
from etafast.io.columns.sample import agree
from etafast.io.columns.units import USUAL_UNITS
from etafast.io.diagnostics import Diagnostics, shown
from etafast.io.shapes.recurring import PAUSE
from etafast.io.shapes.traversals import Traversals

Sums = Iterator[tuple[str, Any]]

# Trips are looked at evenly, up to about this many rows in all.
_SAMPLED_ROWS = 20_000
# In metres a second: a tenth of a walk, and more than any train in service.
_SLOWEST, _FASTEST = 0.15, 140
# Only a train is quicker than this, and it stays on a segment for longer than three seconds.
_ROAD_SPEED = 60
_NO_ROAD = r"(?i)^(-1|-9+|na|nan|n/a|null|none|nil|unknown|unmatched|no_?match|missing|invalid|offroad)$"
LOG_UNITS = 1000  # Logarithms are summed in whole thousandths, above that of a millionth.


@dataclass(frozen=True)
class Evidence:
    """The sums for a whole table, and ways to put questions to them."""

    layout: Layout
    sums: Counter[str]

    def at_least(self, share: float, part: str, whole: str, count: int) -> bool:
        """Whether one sum reaches both this share of another and this count."""
        return self.sums[part] >= max(count, share * self.sums[whole])

    def percent(self, part: str, whole: str) -> str:
        return f"{self.sums[part] / max(self.sums[whole], 1):.0%}"

    def geometric_mean(self, logs: str, count: str) -> float:
        return float(np.exp(self.sums[logs] / LOG_UNITS / self.sums[count]) / 1e6)

    def column(self, *roles: str) -> str:
        """The quoted name of the column that has the first of these roles."""
        columns = self.layout.columns
        return next((shown(columns[role].name) for role in roles if role in columns), "the clock")


def other_units(layout: Layout, role: str) -> dict[str, float]:
    """The usual units that a role's column is not read in, each with what it would multiply the values by."""
    column = layout.columns.get(role)
    factors = (
        {
            word: scale / (column.unit.scale or 1)
            for word, scale in USUAL_UNITS[role.removeprefix("trip_")].items()
        }
        if column
        else {}
    )
    return {word: factor for word, factor in factors.items() if abs(factor - 1) > 1e-6}


def other_readings(layout: Layout) -> dict[tuple[str, str], float]:
    """Each role and unit that would give other travel times, with what it would multiply them by."""
    powers = {"speed": -1, "length": 1} if layout.shape.times == SPEED else {"time": 1}
    return {
        (role, word): factor**power
        for role, power in powers.items()
        for word, factor in other_units(layout, role).items()
    }


def gather_evidence(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> None:
    """Adds what these whole trips show to the diagnostics."""
    if len(rows) == 0:
        return
    found = dict(_on_doubled_trips(rows)) if "time" in rows and not layout.needs.fragments else {}
    if "time" in rows and "naive" in rows and layout.shape.times not in (GIVEN, SPEED):
        _remark_on_summer_time(rows, layout, diagnostics)
    no_road = _named_as_no_road(rows.segment_ids)
    chosen = np.arange(0, len(rows.offsets) - 1, -(-len(rows) // _SAMPLED_ROWS))
    rows = rows.only(ranges(rows.offsets[chosen], np.diff(rows.offsets)[chosen]))
    if layout.options.unmatched_id is None and (label := no_road or _leading_anywhere(rows)):
        diagnostics.remark("example of no road", 0, label)
    found |= _on_rows(rows)
    if not layout.needs.counts_only:
        with np.errstate(all="ignore"):
            for role in rows.columns.keys() & {"time", "length"}:
                found |= {f"{role}: {name}": value for name, value in _on_amounts(rows, role)}
            found |= _on_speeds(rows, layout)
            if "time" in rows and "instant" in rows and not layout.shape.departures:
                found |= _on_gaps(rows, layout)
    diagnostics.evidence.update({name: int(value) for name, value in found.items()})


def _remark_on_summer_time(rows: Traversals, layout: Layout, diagnostics: Diagnostics) -> None:
    """Warns of times taken from a local clock that hold the hour which is skipped when clocks go forward."""
    if (
        layout.clock_kind == "elapsed"
        or layout.options.timezone
        or (layout.needs.clock and layout.needs.clock.zone)
    ):
        return
    long = np.flatnonzero((rows["time"] > 3600) & rows["naive"])
    days, clocks = np.divmod(rows["entry"][long], 86400)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
    is_sunday = days % 7 == 3
    skips = is_sunday & np.isin(months, (3, 4, 9, 10)) & (clocks < 3 * 3600) & (rows["time"][long] < 5400)
    text = (
        "this traversal takes over an hour on a night when clocks may have gone forward; `timezone` allows "
        "for that"
    )
    diagnostics.warn_of("summer time", rows["place"][long[skips]], text)


def _named_as_no_road(ids: pa.Array) -> str | None:
    """A segment id that is spelled as map matchers mark unmatched rows."""
    offsets, data = text_buffers(ids)
    ids = ids.filter(to_arrow(data.take(offsets[:-1], mode="clip") - np.uint8(ord("0")) > 9))
    marks = to_mask(pc.match_substring_regex(ids, _NO_ROAD))
    for label in ids.filter(to_arrow(marks)).to_pylist():
        # Among other negative ids it is a reverse direction, and among short names NA is one more.
        kin = r"^-\d" if label[-1].isdigit() else r"^[A-Za-z]{1,3}\d*$" if label.lower() == "na" else "^$"
        if not (to_mask(pc.match_substring_regex(ids, kin)) & ~marks).any() and (
            label != "NA" or len(ids) == 1
        ):
            return str(label)
    return None


def _leading_anywhere(rows: Traversals) -> str | None:
    """A segment id that leads to far more others than any road could."""
    segments = rows["segment"].astype(np.int64)
    turns = _distinct((np.roll(segments, 1) << 32 | segments)[rows.steps])
    counts = np.bincount(turns >> 32, minlength=2)
    second, most = np.partition(counts, -2)[-2:]
    return str(rows.segment_ids[counts.argmax()]) if most >= 5 * max(second, 4) else None


def _distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, which is several times slower for integers."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def _on_doubled_trips(rows: Traversals) -> Sums:
    """Counts the trips whose second half repeats their first, times and all."""
    starts, sizes = rows.offsets[:-1], np.diff(rows.offsets)
    columns = [rows[role] for role in ("segment", "time", "instant") if role in rows]
    alike = [values[starts] == values[starts + sizes // 2] for values in columns]
    some = np.logical_and.reduce([sizes % 2 == 0, sizes >= 4, *alike])
    starts, halves = starts[some], sizes[some] // 2
    first, second = ranges(starts, halves), ranges(starts + halves, halves)
    owners = np.repeat(np.arange(len(halves)), halves)
    differs = np.logical_or.reduce([values[first] != values[second] for values in columns])
    varies = rows["time"][first] != rows["time"][starts][owners]
    yield "doubled trips", np.sum((np.bincount(owners, differs) == 0) & (np.bincount(owners, varies) > 0))


def _on_rows(rows: Traversals) -> Sums:
    segments, steps = rows["segment"], rows.steps
    shares = np.bincount(segments) / len(rows)
    stays = steps & (segments == np.roll(segments, 1)) & (np.count_nonzero(shares) > 3)
    yield "rows", len(rows)
    yield "trips", len(rows.offsets) - 1
    yield "steps", steps.sum()
    yield "steps to the same segment", stays.sum()
    yield "such steps by chance", steps.sum() * np.sum(shares**2)
    if "time" in rows:
        yield "such steps with the same time", np.sum(stays & (rows["time"] == np.roll(rows["time"], 1)))
    if "returns" in rows and "position" not in rows:
        yield "stretches of one id", rows["returns"].sum()
        yield "ids that come back", np.sum(rows.totals(rows["returns"]) > 1)


def _on_amounts(rows: Traversals, role: str) -> Sums:
    """How a time or a length moves along trips, and from one traversal of a segment to the next."""
    values, segments = rows[role], rows["segment"].astype(np.int64)
    steps = rows.steps & (segments != np.roll(segments, 1))
    changes = np.diff(values, prepend=np.nan)
    turns = segments << 32 | np.roll(segments, 1)
    yield "steps", steps.sum()
    for name, moved in (("rise", steps & (changes > 0)), ("fall", steps & (changes < 0))):
        yield f"steps that {name}", moved.sum()
        # One route that is driven many times counts once, as its segments may happen to grow longer.
        yield f"turns that {name}", len(_distinct(turns[moved]))
    yield "steps with no change", np.sum(steps & (changes == 0))
    yield "distinct values", len(_distinct(values[steps]))
    # A trip's ends are driven in part, and so are segments that fixes cut into several rows.
    whole = np.flatnonzero(steps & np.roll(steps, -1) & (values > 0))
    whole = np.sort(segments[whole] << 32 | whole) & 0xFFFFFFFF
    ratios = (values[whole][1:] / values[whole][:-1])[np.diff(segments[whole]) == 0]
    yield "segments met again", len(ratios)
    yield "with the same value", np.sum(ratios == 1) * (len(_distinct(values[whole])) >= 5)
    yield "with twice or half the value", np.sum((ratios > 2) | (ratios < 0.5))


def _on_speeds(rows: Traversals, layout: Layout) -> Sums:
    """The trips that nothing could have driven, and their seconds and metres for each segment."""
    if "time" not in rows and "trip_time" not in rows:
        return
    sizes = np.diff(rows.offsets)
    seconds = (rows.totals(rows["time"]) if "time" in rows else rows["trip_time"][rows.offsets[:-1]]) / sizes
    amounts = {"seconds": seconds}
    # A few short trips may be a made-up example, but many are in another unit.
    many = len(sizes) >= 20
    if "length" in rows:
        metres = amounts["metres"] = rows.totals(rows["length"]) / sizes
        speeds = metres / seconds
        odd = (speeds < _SLOWEST) | (speeds > _FASTEST) | ((speeds > _ROAD_SPEED) & (seconds < 3))
        odd |= (metres < 3) & (metres * sizes < 50) & (seconds < (3 if many else 0.5))
        odd &= metres > 0
    else:
        odd = (seconds > 3 * 3600) | (seconds * sizes > 2 * 86400) | (seconds < (0.5 if many else 0.1))
    odd &= seconds > 0
    yield "implausible trips", odd.sum()
    for name, values in amounts.items():
        yield f"their log {name}", LOG_UNITS * np.log(np.clip(values[odd] * 1e6, 1, 1e300)).sum()
    if "time" not in rows or "length" not in rows or layout.shape.rows == FMM:
        return
    speeds = (rows["length"] / rows["time"])[(rows["length"] > 0) & (rows["time"] > 0)]
    if len(speeds) and len(_distinct(rows["length"])) >= 5:
        yield "speeds", len(speeds)
        yield "at the usual speed", np.sum(np.abs(speeds / np.median(speeds) - 1) < 0.005)
    if layout.shape.times == NEXT_ENTRY and not layout.shape.stops:
        # Were the clock that of exits, each time would go with the next row's length.
        own, shifted = (
            np.abs(rows.to_next(np.log(np.roll(rows["length"], -k) / rows["time"]))) for k in (0, 1)
        )
        known = np.isfinite(own) & np.isfinite(shifted) & np.roll(~rows.lasts, -1)
        yield "speeds compared", known.sum()
        yield "steadier with the next length", np.sum(known & (shifted < own))


def _on_gaps(rows: Traversals, layout: Layout) -> Sums:
    """How the travel times compare with the gaps between entries."""
    times, gaps = rows["time"], rows.to_next(rows["instant"])
    pauses = gaps - times > PAUSE + 60
    yield "trips with a pause", np.sum(rows.totals(pauses) > 0)
    if layout.shape.times not in (GIVEN, SPEED) or layout.shape.exits:
        return
    # A gap like the one before it may come from a clock that was set for made-up rows.
    telling = (gaps >= 3) & ~pauses & ~(rows.steps & (gaps == np.roll(gaps, 1)))
    others = telling & ~agree(times, gaps)
    yield "gaps", telling.sum()
    yield "gaps that match", np.sum(telling & ~others)
    odd_times, odd_gaps = times[others], gaps[others]
    for (role, unit), factor in other_readings(layout).items() if len(odd_gaps) else ():
        yield f"gaps that match with {role} in {unit}", np.sum(agree(odd_times * factor, odd_gaps))
    rises, later = rows.to_next(times), others & rows.steps
    yield "later gaps", np.sum(telling & rows.steps)
    yield (
        "later gaps that match a rise",
        max(np.sum(later & agree(rise, gaps)) for rise in (rises, np.roll(rises, 1))),
    )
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
