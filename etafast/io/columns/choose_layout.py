"""Chooses a table's Layout, from its header and its first rows."""

from dataclasses import replace

import numpy as np

from etafast.io.columns import clock_columns, id_columns
from etafast.io.columns.headers import fitting, named, unit_of
from etafast.io.columns.layout import (
    CLOCK_ROLES,
    ENTRY_TO_EXIT,
    FIXES,
    FMM,
    GIVEN,
    LISTS,
    NEXT_ENTRY,
    PREVIOUS_EXIT,
    SPEED,
    TRAVERSALS,
    Column,
    Layout,
    Shape,
)
from etafast.io.columns.lists import ANY
from etafast.io.columns.numbers import mark_of_seconds, shown_mark
from etafast.io.columns.roles import Roles
from etafast.io.columns.sample import agree
from etafast.io.columns.units import Unit, unit_named
from etafast.io.diagnostics import shown
from etafast.io.formats.source import SAMPLE_ROWS, Source
from etafast.io.options import Needs, ReadOptions

_AMOUNTS = ("time", "trip_time", "length", "speed", "router_time")
_TIMETABLE = (
    "these are a timetable's scheduled times, so a model of them gives the schedule back, without its "
    "delays; fit observed times, such as TIDES stop_visits, or name their columns with `entry_column` and "
    "`exit_column`"
)


def choose_layout(source: Source, options: ReadOptions, needs: Needs) -> Layout:
    """Raises InputError where a needed column is missing or ambiguous. Adds warnings to `source.notes`."""
    roles = Roles(source, options, needs)
    if "time" in roles.chosen and fitting([roles.names[roles.chosen["time"]]], "speed")[0]:
        raise roles.error(
            f"`time_column` names {roles.sample.name(roles.chosen['time'])}, which holds speeds; "
            "name it with `speed_column`, and times are worked out from the lengths"
        )
    rows = id_columns.find_ids(roles)
    if rows == FMM:
        shape = _fmm(roles)
    elif "stop" in roles.chosen:
        shape = _stop_visits(roles, rows)
    else:
        shape = _lists(roles) if rows == LISTS else _traversals(roles)
    clocks = roles.chosen.keys() & {"entry", "exit", "departure"}
    if rows != TRAVERSALS:
        shape = replace(shape, departures=clocks == {"departure"}, exits=clocks == {"exit"})
    elif not shape.stops and "entry" not in clocks:
        shape = replace(shape, departures=False, exits="exit" in clocks)
    shape = _with_date(roles, _with_running_totals(roles, shape))
    if needs.requires_times and (shape.times is None or shape.totals):
        _refuse_without_times(roles, shape)
    _note_idle_options(roles, shape)
    clock = next((roles.chosen[role] for role in CLOCK_ROLES if role in roles.chosen), None)
    zone = None if clock is None else getattr(roles.sample.cells(clock).type, "tz", None)
    zone = zone if zone and "/" in zone and not zone.startswith("Etc/") else None
    columns = _columns(roles, shape)
    return Layout(
        source.name,
        source.places,
        options,
        needs,
        source.delimiter,
        columns,
        shape,
        zone,
        _written_speeds(roles, shape, columns),
    )


def _group_rows(roles: Roles) -> None:
    """Finds the column that orders a trip's rows, and puts the sample in that order."""
    roles.sample.group(roles.parts("trip"))
    while roles.is_open("sequence") and (fit := roles.free("sequence"))[0]:
        found = [k for k in fit[0] if fit[1] == 0 or roles.sample.numbers_rows(k)]
        if found:
            roles.take("sequence", found)
        else:
            roles.names = ["" if k in fit[0] else name for k, name in enumerate(roles.names)]
    roles.drop_if_empty("sequence")
    if "sequence" in roles.chosen:
        roles.sample.group(roles.parts("trip"), roles.chosen["sequence"])


def _find_amounts(roles: Roles, among: set[int] | None = None) -> None:
    for role in (
        ("length", "speed") if roles.needs.counts_only else ("length", "speed", "router_time", "road_class")
    ):
        if role == "speed" and roles.is_open(role) and len(found := roles.free(role, among)[0]) > 1:
            roles.chosen[role] = found[0]  # as speed_kmh beside speed_mph
        roles.find(role, among)
    roles.drop_if_empty("length")
    if "speed" in roles.chosen and not roles.sample.readable(roles.chosen["speed"]):
        del roles.chosen["speed"]


def _traversals(roles: Roles) -> Shape:
    sample, chosen = roles.sample, roles.chosen
    _group_rows(roles)
    if "trip_time" not in chosen:
        roles.find("time")
    _find_amounts(roles)
    clock_columns.find_row_clocks(roles)
    if not roles.needs.requires_times or chosen.keys() & {"exit", "speed"}:
        roles.drop_if_empty("time")
    id_columns.note_directions(roles)
    departures = "entry" in chosen and sample.is_constant_in_trips(sample.instants(chosen["entry"]))
    repeated = [role for role in ("time", "exit") if role in chosen and roles.options.column(role) is None][
        :1
    ]
    totals = departures and any(_is_constant_beside_entry(roles, chosen[role]) for role in repeated)
    if totals and "time" in chosen:
        chosen["trip_time"] = chosen.pop("time")
    departures = departures and (
        totals or "trip_time" in chosen or roles.is_named("entry", "start|dep|begin|pickup")
    )
    departures |= "entry" in chosen and sample.is_given_once_a_trip(chosen["entry"])
    if departures and "exit" in chosen and not totals and "time" not in chosen:
        chosen["departure"] = chosen.pop("entry")
    times = _source_of_times(roles, TRAVERSALS)
    if times in (None, NEXT_ENTRY) and roles.options.time_column is None:
        roles.find("trip_time")
    if "trip_time" in chosen and times is None:
        return Shape(times=GIVEN, totals=True, departures=departures)
    return Shape(times=times, totals=totals and times is not None, departures=departures)


def _is_constant_beside_entry(roles: Roles, index: int) -> bool:
    """Whether a column changes only where the trip's departure does, and is not the same throughout."""
    values = roles.sample.codes(index).astype(float)
    stays = roles.sample.changes(roles.sample.instants(roles.chosen["entry"])) == 0
    return bool(values.max() > 0 and np.all(roles.sample.changes(values)[stays] == 0))


def _lists(roles: Roles) -> Shape:
    chosen, lists = roles.chosen, id_columns.find_lists(roles)
    for role in ("length", "speed", "sequence"):
        if role in chosen and chosen[role] not in lists:
            raise roles.error(f"`{role}_column` must name a column of lists, since the segments are lists")
    _find_amounts(roles, lists)
    clock_columns.find_list_clocks(roles, lists)
    times = _source_of_times(roles, LISTS)
    if times is None and roles.options.time_column is None and chosen.keys() & {"trip_time", "arrival"}:
        return Shape(LISTS, times=GIVEN if "trip_time" in chosen else ENTRY_TO_EXIT, totals=True)
    return Shape(
        LISTS,
        times=times or ("trip_time" in chosen and GIVEN) or None,
        totals=times is None and "trip_time" in chosen,
    )


def _fmm(roles: Roles) -> Shape:
    chosen, sample = roles.chosen, roles.sample
    fields = {
        "time": "duration",
        "tpath": "tpath",
        "offset": "offset",
        "length": "length",
        "spdist": "spdist",
    }
    for role, name in fields.items():
        for index in named(roles.source.header, name)[:1]:
            sample.separators[index] = r"\|" if role == "tpath" else ANY
            chosen.pop(role, None)
            if not sample.is_empty(index) and (role != "time" or roles.options.time_column != ""):
                chosen[role] = index
    if not {"tpath", "offset", "length", "spdist"} <= chosen.keys():
        for role in ("offset", "length", "spdist"):
            chosen.pop(role, None)
    if "entry" in chosen:
        chosen["departure"] = chosen.pop("entry")
    for index in roles.free("entry")[0][:1]:
        if "departure" not in chosen and roles.options.entry_column is None and sample.is_clock(index):
            chosen["departure"] = index
    times = FIXES if "time" in chosen else None
    if times and "tpath" in chosen and "offset" not in chosen and _uses_times(roles):
        roles.note(
            "the time between two of fmm's fixes is shared equally by their edges, which is rough; "
            "have fmm write offset, length and spdist too, and it is shared by distance"
        )
    return Shape(FMM, times=times, totals=times is not None and "tpath" not in chosen)


def _stop_visits(roles: Roles, rows: str) -> Shape:
    chosen = roles.chosen
    among = id_columns.find_lists(roles) if rows == LISTS else None
    if rows != LISTS:
        _group_rows(roles)
    if "time" in chosen:
        raise roles.error(
            "a stop visit's time comes from `entry_column` and `exit_column`, its departure and arrival; "
            "if each row is a segment with its own time, name the stops' column with `segment_column`"
        )
    so_far = roles.free("distance so far", among)[0]
    if so_far and roles.is_open("length"):
        chosen["length"] = so_far[0]
    roles.find("length", among)
    roles.drop_if_empty("length")
    if clock_columns.find_stop_clocks(roles) and _uses_times(roles):
        roles.note(_TIMETABLE)
    is_total = "length" in chosen and fitting([roles.names[chosen["length"]]], "distance so far")[0]
    times = NEXT_ENTRY if "entry" in chosen and roles.options.time_column != "" else None
    return Shape(rows, stops=True, times=times, running={"length": True} if is_total else {})


def _uses_times(roles: Roles) -> bool:
    return not (roles.needs.departures_only or roles.needs.counts_only)


def _source_of_times(roles: Roles, rows: str) -> str | None:
    chosen, options, sample = roles.chosen, roles.options, roles.sample
    if "speed" in chosen and options.speed_column and "time" in chosen and options.time_column is None:
        del chosen["time"]
    if "time" in chosen:
        return GIVEN
    if options.time_column == "" or (not _uses_times(roles) and rows != LISTS):
        return None
    if "exit" in chosen and chosen.keys() & {"entry", "departure"} and not options.speed_column:
        return ENTRY_TO_EXIT if "entry" in chosen or rows == LISTS else PREVIOUS_EXIT
    if "speed" in chosen and "length" in chosen and _speed_unit(roles).scale:
        return SPEED
    clock = chosen.get("entry", chosen.get("exit"))
    changes = np.empty(0) if clock is None else sample.changes(sample.instants(clock))
    moves = np.any((changes > 0) & (changes < 7200 if rows != LISTS and np.any(changes == 0) else True))
    in_order = roles.needs.requires_times or 10 * np.sum((changes < -1) & (changes > -7200)) <= len(changes)
    # In a long log of a large fleet, the first rows may hold no trip twice.
    too_early = (
        clock is not None
        and roles.needs.requires_times
        and len(sample.raw(clock)) >= SAMPLE_ROWS
        and not len(changes)
    )
    falls = np.any(changes < 0) and roles.needs.requires_times
    if ((moves and in_order) or too_early or falls) and not options.speed_column:
        return NEXT_ENTRY if "entry" in chosen else PREVIOUS_EXIT
    if "speed" in chosen and _uses_times(roles) and ("length" in chosen or options.speed_column):
        lacks = (
            "give `speed_unit`, such as km/h, mph or m/s"
            if "length" in chosen
            else "name the lengths with `length_column`"
        )
        problem = (
            f"there are no travel times, and to work them out from {sample.name(chosen['speed'])}, {lacks}"
        )
        if roles.needs.requires_times or options.speed_column:
            raise roles.error(problem)
        roles.note(problem)
    return None


def _speed_unit(roles: Roles) -> Unit:
    """The unit that the user or the name gives, or else the one that the gaps between entries prove."""
    chosen, sample = roles.chosen, roles.sample
    unit = roles.options.unit("speed") or unit_of(roles.names[chosen["speed"]], "speed")
    if unit.scale or "entry" not in chosen or "length" not in chosen:
        return unit
    metres = sample.numbers(chosen["length"]) * (_unit(roles, "length").scale or 1)
    gaps, speeds = np.diff(sample.instants(chosen["entry"])), sample.numbers(chosen["speed"])
    if not len(metres) == len(speeds) == len(gaps) + 1 == len(sample.steps):
        return unit
    telling = sample.steps[1:] & (gaps >= 5)
    for word in ("ms", "kmh", "mph"):
        candidate = unit_named(word, "speed") or unit
        with np.errstate(all="ignore"):
            matches = agree((metres / speeds / (candidate.scale or 1))[:-1], gaps)[telling]
        if len(matches) >= 3 and matches.mean() > 0.8:
            return candidate
    return unit


def _written_speeds(roles: Roles, shape: Shape, columns: dict[str, Column]) -> tuple[Column, float] | None:
    index, sample = roles.chosen.get("speed"), roles.sample
    if index is None or shape.times != GIVEN or not {"time", "length"} <= columns.keys():
        return None
    speeds, seconds = sample.numbers(index), sample.seconds(columns["time"].index)
    metres = sample.numbers(columns["length"].index) * (columns["length"].unit.scale or 1)
    if not len(speeds) == len(seconds) == len(metres):
        return None
    with np.errstate(all="ignore"):
        ratios = speeds * seconds / metres
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if len(ratios) < 4 or np.mean(np.abs(ratios / np.median(ratios) - 1) < 0.1) < 0.7:
        return None
    return Column(index, roles.source.header[index], _unit(roles, "speed")), float(np.median(ratios))


def _with_running_totals(roles: Roles, shape: Shape) -> Shape:
    running = dict(shape.running)
    for role in ("time", "length"):
        if roles.options.is_running_total(role) and role in roles.chosen and shape.rows != FMM:
            index, steps = roles.chosen[role], roles.sample.steps
            values = roles.sample.seconds(index) if role == "time" else roles.sample.numbers(index)
            firsts = values[~steps] if len(values) == len(steps) else values[:1]
            running[role] = shape.stops or 2 * np.sum(firsts == 0) > len(firsts)
    return replace(shape, running=running)


def _with_date(roles: Roles, shape: Shape) -> Shape:
    chosen, sample = roles.chosen, roles.sample
    clocks = [chosen[role] for role in ("entry", "departure", "exit") if role in chosen]
    dated = any(sample.style(index).kind != "elapsed" for index in clocks)
    if not dated or shape.stops or (roles.free("date")[0] and sample.is_time_of_day(clocks[0])):
        clock_columns.find_date(roles)
    by_column = "date" in chosen and bool(clocks) and sample.is_time_of_day(clocks[0])
    if not dated and not by_column and not roles.needs.counts_only:
        clock_columns.note_unused_dates(roles)
    service = (
        roles.is_named("date", "service|operat|business|trip|start|depart|run") or shape.rows != TRAVERSALS
    )
    return replace(shape, dated_by_column=by_column, service_dates=service and "date" in chosen)


def _refuse_without_times(roles: Roles, shape: Shape) -> None:
    if shape.totals:
        index = next(
            roles.chosen[role] for role in ("trip_time", "time", "arrival", "exit") if role in roles.chosen
        )
        cure = "have fmm write tpath too" if shape.rows == FMM else "name a column of them with `time_column`"
        raise roles.error(
            f"{roles.sample.name(index)} gives only each whole trip's total time, so the table can be "
            f"counted and predicted, but a fit needs the travel time of each segment; {cure}"
        )
    if shape.rows == FMM:
        raise roles.error(
            "fmm's output has no travel times; give fmm timestamps, and have it write all fields"
        )
    if shape.stops:
        raise roles.error(f"the stop visits have no times; {roles.listed()}. Name them with `entry_column`")
    roles.require("time")


def _note_idle_options(roles: Roles, shape: Shape) -> None:
    """Mentions each keyword that was given and cannot change how this table is read."""
    options, chosen = roles.options, roles.chosen
    has_clock = bool(chosen.keys() & set(CLOCK_ROLES))
    has_times = bool(chosen.keys() & {"time", "trip_time"}) or not _uses_times(roles)
    totals = {role for role in ("time", "length") if options.is_running_total(role)}
    lacking = {
        "time_unit": "column of travel times" * (not has_times),
        "length_unit": "lengths" * ("length" not in chosen),
        "speed_unit": "times to be worked out from speeds" * (shape.times != SPEED and _uses_times(roles)),
        "speed_column": "times to be worked out from speeds" * (shape.times != SPEED and _uses_times(roles)),
        "running_totals": "such column" * (not totals <= shape.running.keys() and _uses_times(roles)),
        "timezone": "entry times" * (not has_clock and (roles.needs.clock is not None or _uses_times(roles))),
        "utc": "entry times" * (not has_clock),
        "day_first": "dates" * (not has_clock and "date" not in chosen),
    }
    for name, what in lacking.items():
        if what and getattr(options, name) not in (getattr(ReadOptions, name), ""):
            roles.note(f"`{name}` has no effect, since the table has no {what}")
    texts = [roles.sample.raw(chosen[role]).type for role in (*_AMOUNTS, *CLOCK_ROLES) if role in chosen]
    if options.decimal and not any("string" in str(kind) for kind in texts):
        roles.note("`decimal` has no effect, since the table has no numbers written as text")


def _unit(roles: Roles, role: str) -> Unit:
    name = roles.names[roles.chosen[role]] or roles.source.header[roles.chosen[role]]
    if role not in _AMOUNTS:
        return Unit()
    unit = roles.options.unit(role) or unit_of(name, role)
    if unit.unknown and role in ("time", "length") and roles.options.column(role) is None:
        raise roles.error(
            f"the unit {shown(unit.word)} of the column {shown(name)} is not known; give `{role}_unit`, "
            f"or if it holds {'seconds' if role == 'time' else 'metres'}, name it with `{role}_column`"
        )
    return unit


def _columns(roles: Roles, shape: Shape) -> dict[str, Column]:
    """The columns that reading needs, with their units, decimal marks and clocks."""
    sample, chosen, needs = roles.sample, dict(roles.chosen), roles.needs
    unread = {"speed"} if shape.times != SPEED else set()
    if shape.rows == TRAVERSALS and not shape.stops and shape.times not in (ENTRY_TO_EXIT, PREVIOUS_EXIT):
        unread |= {"exit"} if "entry" in chosen else set()
    if "trip_time" in chosen and not shape.totals and shape.times != NEXT_ENTRY:
        unread.add("trip_time")
    if needs.departures_only:
        unread |= {"time", "trip_time", "speed", "arrival"} | (
            {"exit"} if chosen.keys() & {"entry", "departure"} else set()
        )
    chosen = {role: index for role, index in chosen.items() if role not in unread}
    numeric = [role for role in (*_AMOUNTS, *CLOCK_ROLES) if role in chosen]
    marks = {role: roles.options.decimal or shown_mark(sample.cells(chosen[role])) for role in numeric}
    shared = {mark for mark in marks.values() if mark}
    common = min(shared) if len(shared) == 1 else None
    if not shared and "time" in chosen and (_unit(roles, "time").scale or 1) >= 1:
        common = mark_of_seconds(sample.cells(chosen["time"]))
    columns = {}
    for role, index in chosen.items():
        separator = sample.separators.get(index)
        mark = "." if separator == ANY else marks.get(role) or common
        unit = _speed_unit(roles) if role == "speed" else _unit(roles, role)
        columns[role] = Column(index, roles.source.header[index], unit, mark, separator=separator)
        if role in CLOCK_ROLES:
            style = sample.style(index, mark)
            if needs.clock and (needs.clock.kind, style.kind) == ("elapsed", "serial"):
                style = replace(style, kind="elapsed")
            if style.kind == "elapsed" and "route_exitTimes" in roles.source.header:
                style = replace(style, scale=1.0)  # SUMO counts seconds from the start of its simulation
            columns[role] = replace(columns[role], style=style)
    if "stop" in columns:
        columns["segment"] = columns.pop("stop")
    return columns
