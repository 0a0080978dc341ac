"""Finds what a table's rows stand for, and which columns hold their ids."""

import re

import numpy as np

from etafast.io.columns.headers import fitting, named, singular
from etafast.io.columns.layout import FMM, LISTS, TRAVERSALS
from etafast.io.columns.lists import ANY, split_lists
from etafast.io.columns.numbers import read_numbers
from etafast.io.columns.roles import Roles

_WAY_OR_STREET = "osm|way|street|name"


def find_ids(roles: Roles) -> str:
    """Gives the roles "trip", and "segment" or "stop". Returns TRAVERSALS, LISTS or FMM."""
    cpath = fitting(roles.names, "cpath")[0]
    opath = named(roles.names, "opath")
    if cpath and (roles.is_open("segment") or roles.parts("segment") == cpath[:1]):
        roles.chosen["segment"] = cpath[0]
        roles.sample.separators[cpath[0]] = ANY
        rows = FMM
    elif opath and roles.chosen.get("segment", opath[0]) == opath[0] and not roles.free("segment")[0]:
        raise roles.error("this is fmm's output, whose opath skips edges; have fmm write cpath and tpath too")
    else:
        rows = LISTS if _find_routes(roles) else TRAVERSALS
    if rows != TRAVERSALS:
        roles.names = [singular(name) for name in roles.names]
        roles.find("trip")
        if roles.is_open("trip") and (found := named(roles.names, "id")):
            roles.take("trip", found)
        roles.sample.group_items(_route_sizes(roles))
        return rows
    found, rank = roles.free("trip")
    if roles.is_open("trip") and found:
        roles.take("trip", found)
        if rank > 0 and not roles.needs.departures_only:
            roles.note(
                f"all rows with the same {roles.sample.name(found[0])} are taken as one trip, or as one a "
                "day; `trip_column` says so, or names another column"
            )
    roles.require("trip")
    _find_segments(roles)
    return rows


def _route_sizes(roles: Roles) -> np.ndarray:
    index = roles.chosen.get("segment", roles.chosen.get("stop", 0))
    roles.sample.cells(index)  # which refuses items of a type that cannot be read
    return split_lists(roles.sample.raw(index), roles.sample.separators[index])[0]


def _find_routes(roles: Roles) -> bool:
    """Looks for a column that holds a whole route in each cell."""
    if len(roles.parts("segment")) > 1:
        return False
    single = [singular(name) for name in roles.names]
    given: list[tuple[str, int]] = [
        (role, roles.chosen[role]) for role in ("segment", "stop") if role in roles.chosen
    ]
    candidates = given[:1] or [("segment", k) for k in roles.free("segment")[0]]
    usual = len(candidates)
    if not given:
        for role, kind in (("segment", "route"), ("segment", "segment"), ("stop", "stop")):
            candidates += [(role, k) for k in fitting(single, kind)[0] if k not in roles.chosen.values()]
    for number, (role, index) in enumerate(candidates):
        name = roles.names[index]
        if number < usual and not given and re.search(f"(?i){_WAY_OR_STREET}", name) and _node_columns(roles):
            return False  # OSMnx lists the ways of an edge that it has simplified
        trips = roles.parts("trip") or [k for k in roles.free("trip")[0] if k != index]
        plural = single[index] != name or re.search("(?i)route|path|traj|seq", name) is not None
        separator = roles.sample.route_separator(
            index, trips[0] if trips else None, plural and number >= usual
        )
        if separator is None and (given or plural) and number < usual:
            separator = (
                roles.sample.route_separator(index, None, True) if plural else _by_other_lists(roles, index)
            )
        if separator is None and number < usual:
            separator = _by_other_lists(roles, index)
        if separator is not None and not (number >= usual and _has_rows_per_trip(roles, index, trips)):
            roles.chosen[role] = index
            roles.sample.separators[index] = separator
            return True
        if number < usual and fitting([name], "segment") == ([0], 0):
            return False
    return False


def _by_other_lists(roles: Roles, index: int) -> str | None:
    """The separator of ids that could be single ones, where the times beside them are lists to match."""
    if (separator := roles.sample.route_separator(index, None, True)) is None:
        return None
    sizes = split_lists(roles.sample.raw(index), separator)[0]
    single = [singular(name) for name in roles.names]
    times = [k for kind in ("time", "any time", "entry") for k in fitting(single, kind)[0]]
    times += [roles.chosen[role] for role in ("time", "entry") if role in roles.chosen]
    # A comma alone may be a decimal mark.
    listed = [k for k in times if roles.sample.list_separator(k, sizes)]
    return separator if any(_is_no_number(roles, k) for k in listed) else None


def _is_no_number(roles: Roles, index: int) -> bool:
    if not roles.sample.readable(index):
        return True
    return bool(np.isnan(read_numbers(roles.sample.cells(index), ",")[0]).any())


def _has_rows_per_trip(roles: Roles, index: int, trips: list[int]) -> bool:
    """Whether a column of routes only labels the rows of a table that names each row's segment otherwise."""
    others = roles.free("segment")[0] or _node_columns(roles) or roles.free("stop")[0]
    if not trips or not [k for k in others if k != index] or not roles.sample.readable(trips[0]):
        return False
    codes = roles.sample.codes(trips[0])
    return 2 * len(np.unique(codes)) <= len(codes)


def _node_columns(roles: Roles) -> list[int]:
    """The columns of a segment's two ends, and of any key that tells parallel segments apart."""
    ends = [roles.free(kind)[0] for kind in ("from node", "to node")]
    if not ends[0] and ends[1]:
        ends[0] = roles.free("stop")[0]
    elif ends[0] and not ends[1]:
        ends[1] = roles.free("stop")[0]
    if any(
        len(found) != 1 or (not roles.sample.readable(found[0]) and len(roles.sample.raw(found[0])))
        for found in ends
    ):
        return []
    if roles.sample.has_dates(ends[0][0]):
        return []
    return [*ends[0], *ends[1], *roles.free("key")[0][:1]]


def _find_segments(roles: Roles) -> None:
    if "stop" in roles.chosen and "segment" in roles.chosen:
        raise roles.error("give `segment_column` or `stop_column`, not both")
    if "stop" in roles.chosen or not roles.is_open("segment"):
        if "stop" not in roles.chosen:
            roles.require("segment")
        return
    (found, rank), nodes = roles.free("segment"), _node_columns(roles)
    if nodes and found and rank > 0:
        # The id of a way or a street is shared by both directions and by several edges.
        shared = re.search(f"(?i){_WAY_OR_STREET}", roles.names[found[0]]) or roles.sample.splits_ids(
            found[0], nodes
        )
        found = [] if shared and not _are_ends_of_trips(roles, nodes) else found
    if found:
        roles.take("segment", found)
    elif nodes and not (_are_ends_of_trips(roles, nodes) and roles.free("stop")[0]):
        for k, index in enumerate(nodes):
            roles.take(f"segment {k + 1}" if k else "segment", [index])
    elif not roles.free("stop")[0]:
        roles.require("segment")
    else:
        roles.find("stop")


def _are_ends_of_trips(roles: Roles, nodes: list[int]) -> bool:
    """Whether a pair of nodes is where the whole trip began and ended, and so the same on all its rows."""
    trips = roles.sample.codes(*roles.parts("trip"))
    pairs = roles.sample.codes(*roles.parts("trip"), *nodes[:2])
    return len(trips) > len(np.unique(trips)) == len(np.unique(pairs))


def find_lists(roles: Roles) -> set[int]:
    """In a table with a row for each trip, the other columns that hold lists."""
    sizes = _route_sizes(roles)
    kinds = ["time", "any time", "length", "speed", "entry", "exit", "router_time", "road_class"]
    kinds += ["stop arrival", "stop departure"]
    ids = {*roles.parts("trip"), *roles.sample.separators}
    for index, name in enumerate(roles.names[:200]):
        fits = index in roles.chosen.values() or any(fitting([name], kind)[0] for kind in kinds)
        if fits and index not in ids and (separator := roles.sample.list_separator(index, sizes)):
            roles.sample.separators[index] = separator
    return set(roles.sample.separators)


def has_one_more_item(roles: Roles, index: int) -> bool:
    """Whether a column's lists have an item for each end of every segment."""
    sizes, counts = (
        _route_sizes(roles),
        split_lists(roles.sample.raw(index), roles.sample.separators[index])[0],
    )
    return len(sizes) == len(counts) and np.sum((counts == sizes + 1) & (sizes > 0)) > np.sum(
        (counts == sizes) & (sizes > 0)
    )


def note_directions(roles: Roles) -> None:
    """Warns where other columns show that one segment id stands for both directions, or for several edges."""
    if len(roles.parts("segment")) != 1:
        return
    index, sample = roles.chosen["segment"], roles.sample
    nodes = _node_columns(roles)
    if nodes and not _are_ends_of_trips(roles, nodes) and sample.splits_ids(index, nodes[:2]):
        better, what = nodes, "several pairs of nodes"
    else:
        ways = [
            k for k in roles.free("direction")[0] if sample.readable(k) and 1 < sample.codes(k).max() + 1 <= 8
        ]
        if not ways or not sample.splits_ids(index, ways[:1]):
            return
        better, what = [index, ways[0]], f"both directions in {sample.name(ways[0])}"
    if roles.options.segment_column is None:
        names = ",".join(roles.source.header[k] for k in better)
        roles.note(
            f"one id in {sample.name(index)} goes with {what}, which are read as one segment; "
            f"`segment_column={names!r}` tells them apart, and `segment_column={roles.names[index]!r}` does "
            "not"
        )
