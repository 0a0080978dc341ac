"""Turns the evidence about a table into warnings, or into its refusal."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from etafast.errors import InputError
from etafast.io.checks.evidence import TIME_UNITS
from etafast.io.columns.layout import FMM, GIVEN, SPEED, Layout
from etafast.io.diagnostics import Diagnostics, shown


def doubts_about(layout: Layout, diagnostics: Diagnostics) -> list[str]:
    """The warnings that the evidence calls for. Raises InputError where it proves the reading wrong."""
    judge = _Judge(layout, diagnostics)
    # One fault in a column makes several checks fail, and only the first of them names the cure.
    about_amounts = next(judge.amounts(), None)
    doubts = [*judge.rows(), *filter(None, [about_amounts]), *judge.idle_options()]
    return [f"{layout.name}: {doubt}" for doubt in doubts]


class _Judge:
    def __init__(self, layout: Layout, diagnostics: Diagnostics) -> None:
        self.layout, self.options, self.remarks = layout, layout.options, diagnostics.remarks
        self.sums: Counter[str] = diagnostics.evidence
        self.has_rows = diagnostics.rows > 0

    def most(self, part: str, whole: str, share: float, least: int) -> bool:
        return self.sums[part] >= max(least, share * self.sums[whole])

    def figure(self, part: str, whole: str) -> str:
        return f"{self.sums[part] / max(self.sums[whole], 1):.0%}"

    def name(self, *roles: str) -> str:
        return next(
            (shown(self.layout.columns[role].name) for role in roles if role in self.layout.columns),
            "the table",
        )

    def proven(self, text: str, overruled: object) -> str:
        """Refuses the table, unless the user has said in so many words how the column is to be read."""
        if not overruled:
            raise InputError(f"{self.layout.name}: {text}")
        return text

    def rows(self) -> Iterator[str]:
        sums, options = self.sums, self.options
        if sums["rows on no road"] and options.unmatched_id is None:
            label = self.remarks["example of no road"][1]
            yield (
                f"the segment id {shown(label)} looks like a map matcher's mark for unmatched rows, but is "
                f"read as a road; `unmatched_id={label!r}` leaves its rows out, and `unmatched_id=''` keeps "
                "them"
            )
        repeats = "steps to the same segment"
        if self.most(repeats, "steps", 0.1, 3) and sums[repeats] > 1.5 * sums["such steps by chance"]:
            yield (
                f"{self.figure(repeats, 'steps')} of rows repeat the segment of the row before, as with a "
                "row for each GPS fix, and each counts as a traversal; `merge_repeats=True` adds such "
                "consecutive rows up"
            )
        if sums["counted copies"] or sums["doubled trips"]:
            cure = (
                "`etafast inspect` can write the table without them"
                if sums["counted copies"]
                else "remove them from the table"
            )
            yield (
                f"some trips have duplicate rows, as where two exports overlap, and these count twice; {cure}"
            )
        if options.recurring_ids is not None:
            return
        apart = "add a column that tells them apart, as in `trip_column='day,id'`"
        if (
            self.most("ids that come back", "trips", 0.5, 2)
            and sums["rows"] >= 2.5 * sums["stretches of one id"]
        ):
            yield (
                f"{self.figure('ids that come back', 'trips')} of the trip ids come back after other trips, "
                "and no time or date shows whether as new ones, so each id is read as one trip; "
                "`recurring_ids=True` starts a new trip at each return, and `recurring_ids=False` says "
                "that none does"
            )
        elif (
            self.most("trips with a pause", "trips", 0.5, 2)
            and not self.sums["gaps that match in min"] > self.sums["gaps that match"]
        ):
            yield (
                f"{self.figure('trips with a pause', 'trips')} of trips pause for over an hour, so an id "
                f"may serve several trips; if so, {apart}, and if not, pass `recurring_ids=False`"
            )

    def amounts(self) -> Iterator[str]:
        yield from self._times_against_gaps()
        for role in ("time", "length"):
            yield from self._along_trips(role)
        yield from self._speeds()
        sums, time = self.sums, self.name("time")
        for kind in ("trips that overrun it", "trips that fill a sixtieth of it"):
            if self.most(kind, "trips with a span", 0.5, 2):
                yield (
                    f"the travel times add up to {self.figure('seconds driven', 'seconds spanned')} of the "
                    "time between each trip's first and last entries; `time_unit` gives their unit, and "
                    "`running_totals='time'` and `trip_time_column` say that they are totals"
                )
        estimated = self.most("time: with the same value", "time: segments met again", 0.99, 20)
        if (estimated or self.most("at the usual speed", "speeds", 0.8, 6)) and not self.layout.shape.stops:
            same = (
                "each segment takes the same time on every trip"
                if estimated
                else "nearly all rows have the same speed"
            )
            yield (
                f"{same}, so {time} seems to hold a router's estimates, such as OSRM's, and not observed "
                "times; take times from the GPS fixes' own clock, as `etafast match` does"
            )
        if self.most("steadier with the next length", "speeds compared", 0.75, 12):
            name = self.layout.columns["entry"].name
            yield (
                f"each time between rows goes with the length of the later row, so {shown(name)} may hold "
                f"exit times, but is read as entry times; `exit_column={name!r}` says so"
            )
        varies = "length: with twice or half the value"
        if self.most(varies, "length: segments met again", 0.6, 20) and sums["rows"]:
            yield (
                f"a segment's length in {self.name('length')} doubles or halves from one trip to the next "
                f"in {self.figure(varies, 'length: segments met again')} of cases, so one id may cover "
                "several roads; `segment_column` can name several columns, and `length_column=''` reads no "
                "lengths"
            )

    def _times_against_gaps(self) -> Iterator[str]:
        time, options = self.name("time", "speed"), self.options
        keyword = "time_unit" if "time" in self.layout.columns else None
        scale = (self.layout.columns["time"].unit.scale or 1) if keyword else 1
        for unit, factor in TIME_UNITS.items():
            matches = f"gaps that match in {unit}"
            right = next(
                (word for word, size in (TIME_UNITS | {"s": 1}).items() if np.isclose(size, scale * factor)),
                None,
            )
            if keyword and right and self.most(matches, "gaps", 0.8, 3):
                text = (
                    f"{time} is in the wrong unit: {self.figure(matches, 'gaps')} of its times match the "
                    f"gap to the next entry once they are read in {right}; pass `time_unit={right!r}`"
                )
                # A clock of bare numbers may be the column whose unit is wrong.
                if self.layout.clock_kind == "elapsed":
                    yield f"{text}, or put the unit of the entry times in their column's name"
                yield self.proven(text, options.time_unit)
            if (
                keyword
                and abs(np.log10(factor)) > 1.5
                and self.most(matches, "gaps", 0.03, 10)
                and self.most("gaps that match", "gaps", 0.1, 3)
            ):
                yield (
                    f"{time} mixes units: {self.figure(matches, 'gaps')} of its times match the gap to the "
                    f"next entry only if they are multiplied by {factor:g}; convert those rows, or pass "
                    "`time_column=''` and times are not read"
                )
        if keyword and self.most("later gaps that match a rise", "later gaps", 0.8, 4):
            text = (
                f"{time} is a running total along each trip: its rises match the gaps between entries in "
                f"{self.figure('later gaps that match a rise', 'later gaps')} of rows; pass "
                "`running_totals='time'`"
            )
            yield self.proven(text, options.is_running_total("time"))

    def _along_trips(self, role: str) -> Iterator[str]:
        sums, name, shape = self.sums, self.name(role), self.layout.shape
        if self.most(f"{role}: totals that start high", f"{role}: trips of several rows", 0.5, 2):
            raise InputError(
                f"{self.layout.name}: the running total in {name} does not start from 0 with each trip, so "
                "the first row's share is unknown; subtract each trip's reading at its start, or pass "
                f"`{role}_column=''`"
            )
        if (
            role not in self.layout.columns
            or shape.rows == FMM
            or (role == "time" and self._times_are_confirmed())
        ):
            return
        rises = (
            sums[f"{role}: pairs of segments with a rise"] >= 6
            and sums[f"{role}: falls"] <= 0.02 * sums[f"{role}: steps"]
        )
        if (
            rises
            and not self.most(f"{role}: steps with no change", f"{role}: steps", 0.5, 0)
            and role not in shape.running
        ):
            both = self.options.running_totals or (
                role == "time"
                and sums["length: pairs of segments with a rise"] >= 6
                and sums["length: falls"] <= 0.02 * sums["length: steps"]
            )
            yield (
                f"{name} only rises along each trip, like a running total, but is read as each segment's own "
                f"{role}; `running_totals={'both' if both else role!r}` takes its differences"
                + f", and `entry_column={self.layout.columns[role].name!r}` reads it as a clock"
                * (role == "time")
            )
        if (
            self.most(f"{role}: steps with no change", f"{role}: steps", 0.95, 6)
            and sums[f"{role}: values of trips"] >= 3
        ):
            cure = (
                f"`trip_time_column={self.layout.columns[role].name!r}` says so"
                if role == "time"
                else "`length_column=''` reads none"
            )
            yield (
                f"{name} is the same on every row of a trip, so it seems to be the whole trip's total, but "
                f"is read as each segment's own {role}; {cure}"
            )

    def _times_are_confirmed(self) -> bool:
        return self.layout.shape.times != GIVEN or self.most("gaps that match", "gaps", 0.5, 3)

    def _speeds(self) -> Iterator[str]:
        sums, options = self.sums, self.options
        confirmed = self._times_are_confirmed() or options.time_unit
        for kind in ("slow", "fast", "long", "brief"):
            trips = f"{kind} trips"
            if not (self.most(trips, "trips", 0.5, 1) or self.most(trips, "trips", 0.05, 3)):
                continue
            seconds, metres = (
                sums[f"{kind} {name}"] / 1e6 / sums[f"{kind} rows"]
                for name in ("microseconds", "micrometres")
            )
            share, time = self.figure(trips, "trips"), self.name("time", "trip_time")
            if kind in ("long", "brief"):
                if not confirmed:
                    unit = "milliseconds" if kind == "long" else "hours"
                    yield (
                        f"{share} of trips take {seconds:.3g} s a segment; if {time} is in {unit} or "
                        "another unit, give `time_unit`"
                    )
                continue
            if confirmed and options.length_unit:
                continue
            if kind == "slow" and metres < 0.02:
                cure = f"if {self.name('length')} is in degrees, pass `length_column=''`"
            elif kind == "slow" and (confirmed or metres < 20) and not options.length_unit and seconds < 3600:
                cure = (
                    f"if {self.name('length')} is in km or miles, pass `length_unit='km'` or "
                    "`length_unit='mi'`"
                )
            elif confirmed:
                cure = f"if {self.name('length')} is not in metres, give `length_unit`, such as km or cm"
            else:
                unit = "ms" if kind == "slow" else "min" if metres / max(seconds, 1e-9) < 2500 else "h"
                cure = f"if {time} is in {unit}, pass `time_unit={unit!r}`, or else give `length_unit`"
            mixed = (
                ""
                if self.most(trips, "trips", 0.8, 1)
                else "; but if only those trips have that unit, convert them"
            )
            yield (
                f"{share} of trips have an implausible speed of {3.6 * metres / max(seconds, 1e-9):.3g} "
                f"km/h, with {metres:.3g} m and {seconds:.3g} s a segment; {cure}{mixed}"
            )

    def idle_options(self) -> Iterator[str]:
        sums, options, layout = self.sums, self.options, self.layout
        if not self.has_rows or (layout.clock_kind is None and options.day_first is not None):
            return
        if options.merge_repeats and not sums["merged rows"]:
            yield "`merge_repeats=True` has no effect, since no row repeats the segment of the row before"
        if options.unmatched_id not in (None, "") and not sums["unmatched rows"]:
            yield (
                f"`unmatched_id` has no effect, since no row has the segment id {shown(options.unmatched_id)}"
            )
        if options.day_first is not None and not sums["dates with two orders"]:
            yield f"`day_first={options.day_first}` has no effect, since no date is written like 01/02/2024"
        moves = sums["times with an offset"] or layout.shape.times not in (None, GIVEN, SPEED)
        if (
            options.timezone
            and layout.clock_kind
            and not (moves or layout.needs.counts_only or layout.needs.departures_only or layout.needs.clock)
        ):
            yield (
                "`timezone` has no effect on these entry times, which name no zone and so are taken as local "
                "already; if they are in UTC, pass `utc=True` too"
            )
