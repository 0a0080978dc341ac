"""Doubts about a table's travel times and lengths: their units, and whether they are totals."""

import math
from collections.abc import Iterator

from etafast.errors import InputError
from etafast.io.checks.evidence import Evidence, other_readings, other_units
from etafast.io.checks.plausibility import implausible_trips
from etafast.io.columns.headers import fitting
from etafast.io.columns.layout import FMM, GIVEN, SPEED
from etafast.io.columns.units import USUAL_UNITS

# A column that rises at this many different turns, and hardly ever falls, does not do so by chance.
_TURNS_THAT_PROVE = 50


def doubts_about_amounts(evidence: Evidence) -> Iterator[str]:
    """The most telling doubt comes first. Raises InputError where the table proves the reading wrong."""
    yield from _units_against_gaps(evidence)
    yield from _rises_against_gaps(evidence)
    for role in ("time", "length"):
        yield from _totals(evidence, role)
    yield from _against_written_speeds(evidence)
    yield from _times_against_spans(evidence)
    yield from implausible_trips(evidence)
    yield from _from_trip_to_trip(evidence)


def _proven(evidence: Evidence, text: str, overruled: object) -> str:
    """Refuses the table, unless the user has said in so many words how the column is to be read."""
    if not overruled:
        raise InputError(f"{evidence.layout.name}: {text}")
    return text


def _times_are_confirmed(evidence: Evidence) -> bool:
    """Whether the travel times come from the clock, or agree with it."""
    from_clock = evidence.layout.shape.times not in (GIVEN, SPEED)
    return from_clock or evidence.at_least(0.5, "gaps that match", "gaps", 3)


def _is_vouched_for(evidence: Evidence, role: str) -> bool:
    """Whether the user named a column that would have been found anyway."""
    name = evidence.layout.options.column(role)
    kinds = ("time", "any time") if role == "time" else (role,)
    return isinstance(name, str) and any(fitting([name], kind)[0] for kind in kinds)


def _units_against_gaps(evidence: Evidence) -> Iterator[str]:
    layout, sums, factors = evidence.layout, evidence.sums, other_readings(evidence.layout)
    matches = {reading: "gaps that match with {} in {}".format(*reading) for reading in factors}
    if evidence.at_least(0.1, "gaps that match", "gaps", 3):
        for (role, unit), name in matches.items():
            if abs(math.log10(factors[role, unit])) > 1.5 and evidence.at_least(0.03, name, "gaps", 10):
                text = (
                    f"{evidence.column(role)} mixes units: {evidence.percent(name, 'gaps')} of the travel "
                    f"times match the gap to the next entry only if it is read in {unit}; convert those rows"
                )
                yield _proven(evidence, text, layout.options.unit(role))
    least = max(3, 0.75 * (sums["gaps"] - sums["gaps that match"]), 0.5 * sums["gaps"])
    if right := [reading for reading, name in matches.items() if sums[name] >= least]:
        advice = " or ".join(f"`{role}_unit={unit!r}`" for role, unit in right)
        text = (
            f"{evidence.column(right[0][0])} is in the wrong unit: "
            f"{evidence.percent(matches[right[0]], 'gaps')} of the travel times match the gap to the next "
            f"entry once you pass {advice}"
        )
        if layout.clock_kind == "elapsed":  # A clock of bare numbers may be the one in the wrong unit.
            yield f"{text}; or else put the unit of the entry times in their column's name"
        yield _proven(evidence, text, any(layout.options.unit(role) for role, _ in right))


def _rises_against_gaps(evidence: Evidence) -> Iterator[str]:
    layout = evidence.layout
    if "time" in layout.columns and evidence.at_least(0.8, "later gaps that match a rise", "later gaps", 4):
        text = (
            f"{evidence.column('time')} is a running total along each trip: its rises match the gaps between "
            f"entries in {evidence.percent('later gaps that match a rise', 'later gaps')} of rows; pass "
            f"{_running_totals(evidence, 'time')}"
        )
        yield _proven(evidence, text, layout.options.running_totals in ("time", "both", "none"))


def _only_moves(evidence: Evidence, role: str, way: str) -> int:
    """At how many turns a column moves one way, "rise" or "fall". It is 0 if it also moves the other."""
    sums, steps = evidence.sums, evidence.sums[f"{role}: steps"]
    against = sums[f"{role}: steps that {'fall' if way == 'rise' else 'rise'}"]
    steadily = against <= 0.02 * steps and 2 * sums[f"{role}: steps that {way}"] > steps
    return sums[f"{role}: turns that {way}"] * steadily


def _running_totals(evidence: Evidence, role: str) -> str:
    """The keyword that adds this column to those which are running totals."""
    other = "length" if role == "time" else "time"
    both = evidence.layout.options.is_running_total(other) or _only_moves(evidence, other, "rise") >= 6
    return f"`running_totals={'both' if both else role!r}`"


def _totals(evidence: Evidence, role: str) -> Iterator[str]:
    layout, name = evidence.layout, evidence.column(role)
    if evidence.at_least(0.5, f"{role}: totals that start high", f"{role}: trips of several rows", 2):
        raise InputError(
            f"{layout.name}: the running total in {name} does not start from 0 with each trip, so the first "
            f"row's share is unknown; subtract each trip's reading at its start, or pass `{role}_column=''`"
        )
    if (
        role not in layout.columns
        or layout.shape.rows == FMM
        or (role == "time" and _times_are_confirmed(evidence))
    ):
        return
    written, own = layout.columns[role].name, f"but is read as each segment's own {role}"
    if role not in layout.shape.running and layout.options.running_totals != "none":
        if (turns := _only_moves(evidence, role, "rise")) >= 6:
            clock = f", `entry_column={written!r}` reads it as a clock" * (
                role == "time" and not layout.clock_kind
            )
            text = (
                f"{name} rises at {evidence.percent(f'{role}: steps that rise', f'{role}: steps')} of the "
                f"steps along a trip, like a running total, {own}; {_running_totals(evidence, role)} takes "
                f"its differences{clock}, and `running_totals='none'` takes it as it is"
            )
            yield _proven(evidence, text, turns < _TURNS_THAT_PROVE)
        if (turns := _only_moves(evidence, role, "fall")) >= 6:
            text = (
                f"{name} falls at {evidence.percent(f'{role}: steps that fall', f'{role}: steps')} of the "
                f"steps along a trip, like the {role} that remains, {own}; write its differences instead"
            )
            yield _proven(evidence, text, turns < _TURNS_THAT_PROVE)
    constant = evidence.at_least(0.95, f"{role}: steps with no change", f"{role}: steps", 6)
    if (
        constant
        and evidence.sums[f"{role}: distinct values"] >= 3
        and layout.options.running_totals != "none"
    ):
        cure = (
            f"`trip_time_column={written!r}` says so" if role == "time" else "`length_column=''` reads none"
        )
        text = (
            f"{name} is the same on every row of a trip, like the whole trip's total, {own}; {cure}, and "
            "`running_totals='none'` takes it as it is"
        )
        overruns = role == "time" and evidence.at_least(0.5, "trips that overrun it", "trips with a span", 2)
        yield _proven(evidence, text, not overruns)


def _against_written_speeds(evidence: Evidence) -> Iterator[str]:
    """Where a table has speeds beside its times and lengths, the three must agree."""
    layout = evidence.layout
    if layout.written_speeds is None or layout.shape.running or layout.needs.counts_only:
        return
    column, ratio = layout.written_speeds
    scales = [column.unit.scale] if column.unit.scale else list(USUAL_UNITS["speed"].values())

    def explains(factor: float) -> bool:
        return any(abs(ratio * scale / factor - 1) < 0.03 for scale in scales)

    if explains(1):
        return
    cures = [
        f"`length_unit={unit!r}`"
        for unit, factor in other_units(layout, "length").items()
        if explains(factor)
    ]
    if not _times_are_confirmed(evidence):
        cures += [
            f"`time_unit={unit!r}`"
            for unit, factor in other_units(layout, "time").items()
            if explains(1 / factor)
        ]
    if cures and not (
        layout.options.length_unit and (layout.options.time_unit or _times_are_confirmed(evidence))
    ):
        yield (
            f"the speeds in {column.name!r} are {ratio:.3g} times {evidence.column('length')} in metres "
            f"over the travel time in seconds, so one of the three is in another unit; {' or '.join(cures)} "
            "would make them agree, and `speed_column=''` says that the speeds are at fault"
        )


def _times_against_spans(evidence: Evidence) -> Iterator[str]:
    for kind in ("trips that overrun it", "trips that fill a sixtieth of it"):
        if evidence.at_least(0.5, kind, "trips with a span", 2) and not _is_vouched_for(evidence, "time"):
            yield (
                f"the travel times add up to {evidence.percent('seconds driven', 'seconds spanned')} of the "
                "time between each trip's first and last entries, so they or the entry times are misread; "
                "see `time_column`, `time_unit` and `entry_column`"
            )


def _from_trip_to_trip(evidence: Evidence) -> Iterator[str]:
    """Observed times vary from one traversal of a segment to the next, and lengths do not."""
    layout = evidence.layout
    repeated = evidence.at_least(0.99, "time: with the same value", "time: segments met again", 20)
    uniform = evidence.at_least(0.8, "at the usual speed", "speeds", 6)
    if repeated and layout.shape.times == SPEED and not layout.options.speed_column:
        yield (
            f"each segment has the same speed on every trip, so {evidence.column('speed')} seems to hold "
            "speed limits or a router's estimates; vouch for it with "
            f"`speed_column={layout.columns['speed'].name!r}`"
        )
    if (repeated or uniform) and "time" in layout.columns and not _is_vouched_for(evidence, "time"):
        same = (
            "each segment takes the same time on every trip" if repeated else "nearly all rows have one speed"
        )
        vouch = f", or vouch for these with `time_column={layout.columns['time'].name!r}`"
        yield (
            f"{same}, so {evidence.column('time')} seems to hold a router's estimates, such as OSRM's, and "
            "not observed times; take times from the GPS fixes' own clock, as `etafast match` does"
            + vouch
            * (not layout.options.time_column)
        )
    if (
        evidence.at_least(0.75, "steadier with the next length", "speeds compared", 12)
        and not layout.options.entry_column
    ):
        name = layout.columns["entry"].name
        yield (
            f"each time between rows goes with the length of the later row, so {evidence.column('entry')} "
            f"may hold exit times, but is read as entry times; `exit_column={name!r}` says so"
        )
    varies, again = "length: with twice or half the value", "length: segments met again"
    if evidence.at_least(0.6, varies, again, 20) and not _is_vouched_for(evidence, "length"):
        yield (
            f"a segment's length in {evidence.column('length')} doubles or halves from one trip to the next "
            f"in {evidence.percent(varies, again)} of cases, so one id may cover several roads; "
            "`segment_column` can name several columns, and `length_column=''` reads no lengths"
        )
