"""Chooses a table's Layout, from its header and its first rows.

The ids come first, as they show what a row stands for. Each kind of row then has a function here that gives
the other columns their roles and returns the Shape. Dates, running totals and units are the same for all.
"""

from dataclasses import replace

import numpy as np

from etafast.io.columns import clock_columns, id_columns, list_columns
from etafast.io.columns.headers import fitting, is_sumo_csv, named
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
from etafast.io.columns.time_sources import (
    AMOUNTS,
    column_unit,
    refuse_without_times,
    source_of_times,
    speed_unit,
    with_running_totals,
    written_speeds,
)
from etafast.io.diagnostics import shown
from etafast.io.formats.source import Source
from etafast.io.options import Needs, ReadOptions

_STOP_CLOCKS = ("stop arrival", "stop departure", "entry", "any time")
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
    elif "stop" in roles.chosen and (rows != LISTS or _lists_visits(roles)):
        shape = _stop_visits(roles, rows)
    else:
        shape = _lists(roles) if rows == LISTS else _traversals(roles)
    clocks = roles.chosen.keys() & {"entry", "exit", "departure"}
    if rows != TRAVERSALS:
        shape = replace(shape, departures=clocks == {"departure"}, exits=clocks == {"exit"})
    elif not shape.stops and "entry" not in clocks:
        shape = replace(shape, departures=False, exits="exit" in clocks)
    shape = _with_date(roles, with_running_totals(roles, shape))
    if needs.requires_times and (shape.times is None or shape.totals):
        refuse_without_times(roles, shape)
    _note_idle_options(roles, shape)
    columns = _columns(roles, shape)
    speeds = written_speeds(roles, shape, columns)
    return Layout(
        source.name, source.places, options, needs, source.delimiter, columns, shape, _zone(roles), speeds
    )


def _zone(roles: Roles) -> str | None:
    """The place's time zone, if the type of the clock's column names one. UTC is no place's."""
    clocks = [roles.chosen[role] for role in CLOCK_ROLES if role in roles.chosen]
    zone = getattr(roles.sample.cells(clocks[0]).type, "tz", None) if clocks else None
    return zone if zone and "/" in zone and not zone.startswith("Etc/") else None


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
    for_the_model = () if roles.needs.counts_only else ("router_time", "road_class")
    for role in ("length", "speed", *for_the_model):
        if role == "speed" and roles.is_open(role) and len(found := roles.free(role, among)[0]) > 1:
            roles.chosen[role] = found[0]  # as speed_kmh beside speed_mph
        roles.find(role, among)
    roles.drop_if_empty("length")
    if "speed" in roles.chosen and not roles.sample.readable(roles.chosen["speed"]):
        del roles.chosen["speed"]


def _traversals(roles: Roles) -> Shape:
    chosen = roles.chosen
    _group_rows(roles)
    if "trip_time" not in chosen:
        roles.find("time")
    _find_amounts(roles)
    clock_columns.find_row_clocks(roles)
    if not roles.needs.requires_times or chosen.keys() & {"exit", "speed"}:
        roles.drop_if_empty("time")
    id_columns.note_directions(roles)
    departures, totals = _whole_trip_columns(roles)
    if totals and "time" in chosen:
        chosen["trip_time"] = chosen.pop("time")
    if departures and "exit" in chosen and not totals and "time" not in chosen:
        chosen["departure"] = chosen.pop("entry")
    times = source_of_times(roles, TRAVERSALS)
    if times in (None, NEXT_ENTRY) and roles.options.time_column is None:
        roles.find("trip_time")
    if "trip_time" in chosen and times is None:
        return Shape(times=GIVEN, totals=True, departures=departures)
    return Shape(times=times, totals=totals and times is not None, departures=departures)


def _whole_trip_columns(roles: Roles) -> tuple[bool, bool]:
    """Whether the entry column holds each trip's departure, and the time or exit is the trip's too."""
    sample, chosen = roles.sample, roles.chosen
    if "entry" not in chosen:
        return False, False
    if not sample.is_constant_in_trips(sample.instants(chosen["entry"])):
        return sample.is_given_once_a_trip(chosen["entry"]), False
    found = [role for role in ("time", "exit") if role in chosen and roles.options.column(role) is None]
    totals = bool(found) and _is_constant_beside_entry(roles, chosen[found[0]])
    # Under any other name, an entry time that stands still may only come from a coarse clock.
    return totals or "trip_time" in chosen or roles.is_named("entry", "(?i)start|dep|begin|pickup"), totals


def _is_constant_beside_entry(roles: Roles, index: int) -> bool:
    """Whether a column changes only where the trip's departure does, and is not the same throughout."""
    values = roles.sample.codes(index).astype(float)
    stays = roles.sample.changes(roles.sample.instants(roles.chosen["entry"])) == 0
    return bool(values.max() > 0 and np.all(roles.sample.changes(values)[stays] == 0))


def _lists(roles: Roles) -> Shape:
    chosen, lists = roles.chosen, list_columns.find_other_lists(roles)
    for role in ("length", "speed", "sequence"):
        if role in chosen and chosen[role] not in lists:
            raise roles.error(f"`{role}_column` must name a column of lists, since the segments are lists")
    _find_amounts(roles, lists)
    clock_columns.find_list_clocks(roles, lists)
    times, nodes = source_of_times(roles, LISTS), "stop" in chosen
    if times == GIVEN and not nodes and list_columns.extra_items(roles, chosen["time"]) == -1:
        name = roles.source.header[chosen["segment"]]
        raise roles.error(
            f"each list in {roles.sample.name(chosen['time'])} is one item shorter than that in "
            f"{shown(name)}; if the latter holds nodes, and not segments, pass `stop_column={name!r}`"
        )
    if times is not None:
        return Shape(LISTS, nodes=nodes, times=times)
    if (
        roles.options.time_column is None
        and roles.needs.uses_times
        and (unused := list_columns.unused_lists(roles))
    ):
        names = " and ".join(map(roles.sample.name, unused[:3]))
        cure = "`time_column`, `entry_column` or `length_column` gives them a role"
        problem = f"the lists in {names} are not used; {cure}"
        if roles.needs.requires_times:
            raise roles.error(f"no column is recognised as travel times, and {problem}")
        roles.note(problem)
    if "trip_time" in chosen or ("arrival" in chosen and roles.options.time_column is None):
        return Shape(LISTS, nodes=nodes, times=GIVEN if "trip_time" in chosen else ENTRY_TO_EXIT, totals=True)
    return Shape(LISTS, nodes=nodes)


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
    if times and "tpath" in chosen and "offset" not in chosen and roles.needs.uses_times:
        roles.note(
            "the time between two of fmm's fixes is shared equally by their edges, which is rough; "
            "have fmm write offset, length and spdist too, and it is shared by distance"
        )
    return Shape(FMM, times=times, totals=times is not None and "tpath" not in chosen)


def _lists_visits(roles: Roles) -> bool:
    """Whether lists of stops come with lists of arrivals or departures. Otherwise they are just nodes."""
    lists = list_columns.find_other_lists(roles)
    return (
        bool(roles.free("stop arrival", lists)[0] or roles.free("stop departure", lists)[0])
        or "exit" in roles.chosen
    )


def _stop_visits(roles: Roles, rows: str) -> Shape:
    chosen = roles.chosen
    among = list_columns.find_other_lists(roles) if rows == LISTS else None
    if rows != LISTS:
        _group_rows(roles)
    has_clock = chosen.keys() & {"entry", "exit"} or any(roles.free(kind, among)[0] for kind in _STOP_CLOCKS)
    if "time" in chosen or (roles.free("time", among)[0] and not has_clock):
        raise roles.error(
            "a stop visit's time comes from `entry_column` and `exit_column`, its departure and arrival; "
            "if each row is a segment with its own time, name the stops' column with `segment_column`"
        )
    so_far = roles.free("distance so far", among)[0]
    if so_far and roles.is_open("length"):
        chosen["length"] = so_far[0]
    roles.find("length", among)
    roles.drop_if_empty("length")
    if clock_columns.find_stop_clocks(roles) and roles.needs.uses_times:
        roles.note(_TIMETABLE)
    is_total = "length" in chosen and fitting([roles.names[chosen["length"]]], "distance so far")[0]
    times = NEXT_ENTRY if "entry" in chosen and roles.options.time_column != "" else None
    return Shape(rows, stops=True, times=times, running={"length": True} if is_total else {})


def _with_date(roles: Roles, shape: Shape) -> Shape:
    chosen, sample = roles.chosen, roles.sample
    clocks = [chosen[role] for role in ("entry", "departure", "exit") if role in chosen]
    dated = any(sample.style(index).kind != "elapsed" for index in clocks)
    if (
        not dated
        or shape.stops
        or (roles.free("date")[0] and sample.is_time_of_day(clocks[0], chosen.get("time")))
    ):
        clock_columns.find_date(roles)
    by_column = "date" in chosen and bool(clocks) and sample.is_time_of_day(clocks[0], chosen.get("time"))
    if not dated and not by_column and not roles.needs.counts_only:
        clock_columns.note_unused_dates(roles)
    service = roles.is_named("date", clock_columns.SERVICE_DATE) or shape.rows != TRAVERSALS
    return replace(shape, dated_by_column=by_column, service_dates=service and "date" in chosen)


def _note_idle_options(roles: Roles, shape: Shape) -> None:
    """Mentions each keyword that was given and cannot change how this table is read."""
    options, chosen, ignores_times = roles.options, roles.chosen, not roles.needs.uses_times
    clocks = [chosen[role] for role in CLOCK_ROLES if role in chosen]
    has_times = bool(chosen.keys() & {"time", "trip_time"})
    has_times |= shape.times not in (None, SPEED) and any(
        roles.sample.style(k).kind == "elapsed" for k in clocks
    )
    totals = {role for role in ("time", "length") if options.is_running_total(role)}
    # Each keyword, whether the table has what it applies to, and what that is.
    for name, applies, what in (
        ("time_unit", has_times or ignores_times, "column of travel times"),
        ("length_unit", "length" in chosen, "lengths"),
        ("speed_unit", shape.times == SPEED or ignores_times, "times to be worked out from speeds"),
        ("speed_column", shape.times == SPEED or ignores_times, "times to be worked out from speeds"),
        ("running_totals", totals <= shape.running.keys() or ignores_times, "such column"),
        ("timezone", clocks or (ignores_times and roles.needs.clock is None), "entry times"),
        ("utc", clocks, "entry times"),
        ("day_first", clocks or "date" in chosen, "dates"),
    ):
        if not applies and getattr(options, name) not in (getattr(ReadOptions, name), ""):
            roles.note(f"`{name}` has no effect, since the table has no {what}")
    texts = [roles.sample.raw(chosen[role]).type for role in (*AMOUNTS, *CLOCK_ROLES) if role in chosen]
    if options.decimal and not any("string" in str(kind) for kind in texts):
        roles.note("`decimal` has no effect, since the table has no numbers written as text")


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
    numeric = [role for role in (*AMOUNTS, *CLOCK_ROLES) if role in chosen]
    marks = {role: roles.options.decimal or shown_mark(sample.cells(chosen[role])) for role in numeric}
    shared = {mark for mark in marks.values() if mark}
    common = min(shared) if len(shared) == 1 else None
    if not shared and "time" in chosen and (column_unit(roles, "time").scale or 1) >= 1:
        common = mark_of_seconds(sample.cells(chosen["time"]))
    columns = {}
    for role, index in chosen.items():
        separator = sample.separators.get(index)
        mark = "." if separator == ANY else marks.get(role) or common
        unit = speed_unit(roles) if role == "speed" else column_unit(roles, role)
        columns[role] = Column(index, roles.source.header[index], unit, mark, separator=separator)
        if role in CLOCK_ROLES:
            style = sample.style(index, mark)
            if needs.clock and (needs.clock.kind, style.kind) == ("elapsed", "serial"):
                style = replace(style, kind="elapsed")
            if style.kind == "elapsed" and is_sumo_csv(roles.source.header):
                style = replace(style, scale=1.0)  # SUMO counts seconds from the start of its simulation
            if (
                style.kind == "elapsed"
                and "time" not in roles.chosen
                and (given := roles.options.unit("time"))
            ):
                style = replace(style, scale=given.scale)  # Travel times then come from this clock.
            columns[role] = replace(columns[role], style=style)
    if "stop" in columns:
        columns["segment"] = columns.pop("stop")
    return columns
