"""Finds the columns that say when each traversal began and how long it took."""

import re

import numpy as np

from etafast.io.columns.clocks import read_days
from etafast.io.columns.headers import fitting
from etafast.io.columns.list_columns import extra_items
from etafast.io.columns.roles import Roles
from etafast.io.columns.sample import missing

_SEARCHED_COLUMNS = 64
_TIME_WORDS = re.compile(
    r"(?i)time|stamp|epoch|unix|clock|date|zeit|hora|heure|(^|[^a-z])(t|ts|when|at)($|[^a-z])"
)
# Such times say when a record was handled, not when the vehicle drove.
_BOOKKEEPING = re.compile(
    r"(?i)creat|updat|modif|load|ingest|export|insert|process|receiv|version|sched|plan"
)
# The names of dates that belong to a whole trip, even once it has passed midnight.
SERVICE_DATE = "(?i)service|operat|business|trip|start|depart|run"
_YEAR_1990, _YEAR_2100 = 631_152_000, 4_102_444_800


def find_row_clocks(roles: Roles) -> None:
    """For a row a traversal: the entry and exit times, and what a column called just "time" is."""
    sample, departures_only = roles.sample, roles.needs.departures_only
    vague = roles.free("any time")[0]
    if vague and roles.is_open("time") and sample.is_duration(vague[0], departures_only):
        found, rank = roles.free("entry")
        has_clock = "entry" in roles.chosen or (found and (rank < 3 or sample.is_clock(found[0])))
        if has_clock or not sample.only_rises(vague[0], departures_only):
            roles.take("time", vague)
            vague = []
    if roles.is_open("entry"):
        found, rank = roles.free("entry")
        found = found if rank < 3 else [k for k in found if sample.is_clock(k)][:1]
        sequence = roles.chosen.get("sequence")
        if sequence is not None and sample.has_dates(sequence) and sample.has_time_of_day(sequence):
            is_exit = fitting([roles.names[sequence]], "exit")[0] or sequence == roles.chosen.get("exit")
            found = found if is_exit or (found and rank == 0) else [sequence]
        elif vague and (not found or rank >= 2):
            found = vague
        dates, rank = roles.free("date")
        if found := found or [k for k in dates if rank == 0 and sample.has_time_of_day(k)]:
            roles.take("entry", found)
    roles.drop_if_empty("entry")
    if roles.is_open("exit"):
        _find_exit(roles)
    if roles.is_open("entry") and ("exit" not in roles.chosen or "time" not in roles.chosen):
        _guess_clock(roles)
    if "time" not in roles.chosen and not (roles.options.entry_column or roles.options.exit_column):
        _pair_up(roles)
    if "entry" in roles.chosen and "time" in roles.chosen and roles.options.entry_column is None:
        if _marks_exits(roles, roles.chosen["entry"]) and not departures_only:
            roles.chosen["exit"] = roles.chosen.pop("entry")
    elif "exit" in roles.chosen and "time" in roles.chosen and roles.options.exit_column is None:
        enters = sample.share_that_agrees(roles.chosen["exit"], roles.chosen["time"], False) > 0.8
        if enters and roles.is_open("entry"):  # "arrival" may be at the start of the segment
            roles.chosen["entry"] = roles.chosen.pop("exit")


def _marks_exits(roles: Roles, index: int) -> bool:
    return roles.sample.share_that_agrees(index, roles.chosen["time"], True) > 0.8


def _find_exit(roles: Roles) -> None:
    sample, entry = roles.sample, roles.chosen.get("entry")
    sequence = roles.chosen.get("sequence")
    ordering = [sequence] if sequence is not None and fitting([roles.names[sequence]], "exit")[0] else []
    for index in filter(sample.is_clock, ordering + roles.free("exit")[0]):
        exits = sample.instants(index)
        if entry is None:
            written_as_time = np.isnan(sample.numbers(index)).all() or _TIME_WORDS.search(roles.names[index])
            fits = bool(written_as_time) and not sample.is_constant_in_trips(exits)
        else:
            entries = sample.instants(entry)
            whole_trip = sample.is_constant_in_trips(exits) and not sample.is_constant_in_trips(entries)
            fits = not whole_trip and _follows(exits, entries)
        if fits and index != entry:
            roles.chosen["exit"] = index
            return


def _follows(exits: np.ndarray, entries: np.ndarray) -> bool:
    """Whether one clock is mostly a little ahead of the other, or has passed midnight."""
    seconds = exits - entries
    ahead = np.sum(((seconds > 0) & (seconds < 86400)) | ((seconds < -64800) & (entries < 86400)))
    return bool(ahead > 0 and 2 * ahead >= np.sum(np.isfinite(seconds) & (seconds != 0)))


def _unused(roles: Roles) -> list[int]:
    taken = {*roles.chosen.values(), *roles.sample.separators}
    return [k for k, name in enumerate(roles.names[:_SEARCHED_COLUMNS]) if name and k not in taken]


def _could_be_clock(roles: Roles, index: int) -> bool:
    """Whether a column of an unknown name holds moments, which differ from trip to trip."""
    sample, name = roles.sample, roles.names[index]
    if _BOOKKEEPING.search(name) or not sample.is_clock(index):
        return False
    instants, numeric = sample.instants(index), np.isfinite(sample.numbers(index)).any()
    known = instants[np.isfinite(instants)]
    if len(known) < len(instants) * (not roles.needs.departures_only) * 0.9 or (
        len(known) > 1 and np.ptp(known) == 0
    ):
        return False
    if sample.has_dates(index):
        return sample.has_time_of_day(index)
    if "time" in roles.chosen and len(instants) == len(sample.steps) and not sample.separators:
        time = roles.chosen["time"]
        if sample.share_that_agrees(index, time, False) > 0.8 or _marks_exits(roles, index):
            return bool(_TIME_WORDS.search(name) or not numeric or np.median(known) > _YEAR_1990)
    if not numeric:  # times of day, unless they are durations
        changes = sample.changes(instants)
        return bool(
            np.median(known) > 3600
            and 5 * np.sum(changes < 0) <= np.sum(changes > 0)
            and bool(roles.free("date")[0])
        )
    return bool(bool(_TIME_WORDS.search(name)) and _YEAR_1990 < np.median(known) < _YEAR_2100)


def _guess_clock(roles: Roles) -> None:
    """Takes columns of unknown names, where their values leave one choice."""
    sample, time = roles.sample, roles.chosen.get("time")
    found = [k for k in _unused(roles) if _could_be_clock(roles, k)]
    if "exit" in roles.chosen:
        found = [k for k in found if _follows(sample.instants(roles.chosen["exit"]), sample.instants(k))]
    elif len(found) == 2:
        first, second = sorted(
            found, key=lambda k: np.nanmedian(sample.instants(k) - sample.instants(found[0]))
        )
        constant = {sample.is_constant_in_trips(sample.instants(k)) for k in found}
        if _follows(sample.instants(second), sample.instants(first)) and len(constant) == 1:
            found = [first]
            if roles.is_open("exit") and _is_left_on_entering(roles, second, first):
                roles.chosen["exit"] = second
    if len(found) > 1 and time is not None:
        found = [k for k in found if sample.share_that_agrees(k, time, False) > 0.8][:1]
    if len(found) == 1:
        roles.chosen["entry"] = found[0]


def _pair_up(roles: Roles) -> None:
    """Beside a single clock, looks for one that makes it an entry or an exit, whatever their names say."""
    clocks = [roles.chosen[role] for role in ("entry", "exit") if role in roles.chosen]
    if len(clocks) != 1 or "" in (roles.options.entry_column, roles.options.exit_column):
        return
    instants = roles.sample.instants
    for other in filter(roles.sample.is_clock, _unused(roles)):
        for entry, exit in ((clocks[0], other), (other, clocks[0])):
            if _is_left_on_entering(roles, exit, entry) and _follows(instants(exit), instants(entry)):
                roles.chosen |= {"entry": entry, "exit": exit}
                return


def _is_left_on_entering(roles: Roles, exit: int, entry: int) -> bool:
    """Whether one column's time is mostly the other's in the trip's next row."""
    steps = roles.sample.steps[1:]
    apart = np.abs(roles.sample.instants(entry)[1:] - roles.sample.instants(exit)[:-1])[steps]
    return bool(2 * np.sum(apart <= 1) > len(apart))


def find_stop_clocks(roles: Roles) -> bool:
    """For stop visits, the departure is the "entry" and the arrival the "exit". Says if both are planned."""
    ranks = []
    for role, kind in (("entry", "stop departure"), ("exit", "stop arrival")):
        while roles.is_open(role) and (fit := roles.free(kind, roles.sample.separators or None))[0]:
            index = fit[0][0]
            if len(roles.sample.raw(index)) and missing(roles.sample.cells(index)).all():
                roles.names[index] = ""
            else:
                roles.take(role, fit[0])
                ranks.append((fit[1], role))
    for rank, role in ranks:
        if rank == 2 and min(ranks)[0] < 2:  # never an actual time beside a planned one
            roles.chosen.pop(role)
    if "entry" not in roles.chosen and "exit" not in roles.chosen and roles.is_open("entry"):
        kinds = ("entry", "any time")
        if found := [k for kind in kinds for k in roles.free(kind, roles.sample.separators or None)[0]]:
            roles.take("entry", found[:1])
        elif not roles.sample.separators:
            _guess_clock(roles)
    if "entry" not in roles.chosen and "exit" in roles.chosen:
        roles.chosen["entry"] = roles.chosen.pop("exit")
    is_gtfs = {"arrival_time", "departure_time", "stop_sequence"} <= set(roles.source.header)
    undated = "entry" in roles.chosen and roles.sample.style(roles.chosen["entry"]).kind == "elapsed"
    best = min(ranks)[0] if ranks else 0
    return best == 2 or (best == 1 and is_gtfs and undated and not roles.free("date")[0])


def find_list_clocks(roles: Roles, lists: set[int]) -> None:
    """For a row a trip: the lists of times, and the departure, arrival and total that stand beside them."""
    chosen, sample = roles.chosen, roles.sample
    singles = set(range(len(roles.names))) - lists
    for role, whole_trip in (("entry", "departure"), ("exit", "arrival"), ("time", "trip_time")):
        if chosen.get(role) in singles:
            chosen[whole_trip] = chosen.pop(role)
        roles.find(role, lists)
    for index in roles.free("any time", lists)[0][:1]:
        is_time = sample.is_duration(index, False) and (
            "entry" in chosen or not sample.only_rises(index, False)
        )
        if roles.is_open(role := "time" if is_time else "entry"):
            chosen[role] = index
    for role in ("time", "entry", "exit"):
        if role in chosen and extra_items(roles, chosen[role]) == 1:
            chosen["entry"] = chosen["exit"] = chosen.pop(role)
            break
    if "departure" not in chosen and roles.options.entry_column != "":
        found = [k for k in roles.free("entry", singles)[0] if sample.is_clock(k)]
        found += [
            k
            for k in roles.free("any time", singles)[0]
            if sample.readable(k) and not sample.is_duration(k, False)
        ]
        found += [
            k for k in roles.free("date", singles)[0] if sample.readable(k) and sample.has_time_of_day(k)
        ]
        unknown = [
            k
            for k in _unused(roles)
            if not fitting([roles.names[k]], "exit")[0] and _could_be_clock(roles, k)
        ]
        if found or len(unknown) == 1:
            chosen["departure"] = (found or unknown)[0]
    if "arrival" not in chosen and roles.options.exit_column != "" and chosen.keys() & {"departure", "entry"}:
        for index in roles.free("exit", singles)[0][:1]:
            if sample.is_clock(index) or sample.is_empty(index):
                chosen["arrival"] = index
    if (
        not chosen.keys() & {"time", "entry", "exit", "speed", "trip_time"}
        and roles.options.time_column is None
    ):
        for kind in ("trip_time", "time", "any time"):
            if roles.is_open("trip_time") and (found := roles.free(kind, singles)[0]):
                roles.take("trip_time", found)


def find_date(roles: Roles) -> None:
    """A column of dates, to complete times of day or to tell apart the days on which an id recurs."""
    if not roles.is_open("date"):
        return
    named = fitting(
        ["" if k in roles.sample.separators else name for k, name in enumerate(roles.names)], "date"
    )[0]
    in_trip_id = [k for k in named if k in roles.parts("trip")]
    found = [k for k in roles.free("date")[0] + in_trip_id if roles.sample.readable(k)]
    found = found or [k for k in _unused(roles) if _is_plain_date(roles, k)]
    found = [k for k in found if read_days(roles.sample.cells(k)).forms.any()]
    found = [k for k in found if re.search(SERVICE_DATE, roles.names[k])][:1] or found
    if len(found) == 1:
        roles.chosen["date"] = found[0]


def _is_plain_date(roles: Roles, index: int) -> bool:
    sample = roles.sample
    return (
        not _BOOKKEEPING.search(roles.names[index])
        and sample.has_dates(index)
        and not sample.has_time_of_day(index)
    )


def note_unused_dates(roles: Roles) -> None:
    """For a table whose entry times have no date: mentions a column that might have given one."""
    if "" in (roles.options.entry_column, roles.options.date_column):
        return
    sample = roles.sample
    if "date" in roles.chosen:
        roles.note(
            f"the dates in {sample.name(roles.chosen['date'])} tell trips apart, but give no entry times "
            "without a time of day; `entry_column` names one, and `date_column=''` leaves the dates aside"
        )
    elif found := [k for k in _unused(roles) if sample.has_dates(k)]:
        roles.note(
            f"the dates in {' and '.join(map(sample.name, found[:3]))} are not used; `entry_column`, "
            "`exit_column` or `date_column` gives them a role, and `date_column=''` does without"
        )
