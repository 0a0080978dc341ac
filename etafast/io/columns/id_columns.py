"""Finds what a table's rows stand for, and which columns hold their ids."""

import re

import numpy as np
import pyarrow.compute as pc

from etafast.io.buffers import TEXT
from etafast.io.columns.headers import fitting, named, singular
from etafast.io.columns.layout import FMM, LISTS, TRAVERSALS
from etafast.io.columns.list_columns import find_routes, route_sizes
from etafast.io.columns.lists import ANY
from etafast.io.columns.roles import Roles

_WAY_OR_STREET = "osm|way|street|name"
_DIRECTIONS = (
    r"(?i)^([nsew]b?|[ns][ew]|(north|south|east|west|in|out)(bound)?"
    r"|[fbtr+-]|ab|ba|ft|tf|fwd|bwd|rev|forward|backward|reverse)?$"
)
_SEARCHED_COLUMNS = 64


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
        rows = LISTS if find_routes(roles, bool(_node_columns(roles))) else TRAVERSALS
    if rows != TRAVERSALS:
        roles.names = [singular(name) for name in roles.names]
        roles.find("trip")
        if roles.is_open("trip") and (found := named(roles.names, "id")):
            roles.take("trip", found)
        roles.sample.group_items(route_sizes(roles))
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
    if nodes and found and rank > 0 and _join_up(roles, nodes):
        # The id of a way or a street is shared by both directions and by several edges.
        shared = re.search(f"(?i){_WAY_OR_STREET}", roles.names[found[0]]) or roles.sample.splits_ids(
            found[0], nodes
        )
        found = [] if shared else found
    if found:
        roles.take("segment", found)
    elif nodes and not _are_ends_of_trips(roles, nodes):
        for k, index in enumerate(nodes):
            roles.take(f"segment {k + 1}" if k else "segment", [index])
    elif not roles.free("stop")[0]:
        roles.require("segment")
    else:
        roles.find("stop")


def _join_up(roles: Roles, nodes: list[int]) -> bool:
    """Whether a trip's rows mostly end at nodes where others begin. With too few, the names decide."""
    trips = roles.sample.codes(*roles.parts("trip"))
    steps = len(trips) - len(np.unique(trips))
    if steps < 2:
        kinds = zip(nodes, ("from node", "to node"), strict=False)
        return all(fitting([roles.names[index]], kind) == ([0], 0) for index, kind in kinds)
    tails, heads = (
        list(zip(trips.tolist(), roles.sample.ids(index).to_pylist(), strict=True)) for index in nodes[:2]
    )
    starts = set(tails)
    return 2 * sum(head in starts and head != tail for tail, head in zip(tails, heads, strict=True)) >= steps


def _are_ends_of_trips(roles: Roles, nodes: list[int]) -> bool:
    """Whether a pair of nodes is where the whole trip began and ended, and so the same on all its rows."""
    trips = roles.sample.codes(*roles.parts("trip"))
    pairs = roles.sample.codes(*roles.parts("trip"), *nodes[:2])
    return len(trips) >= 2 * len(np.unique(trips)) and len(np.unique(trips)) == len(np.unique(pairs))


def note_directions(roles: Roles) -> None:
    """Warns where other columns show that one segment id stands for both directions, or for several edges."""
    if len(roles.parts("segment")) != 1 or roles.options.segment_column is not None:
        return
    index, sample, nodes = roles.chosen["segment"], roles.sample, _node_columns(roles)
    if nodes and _join_up(roles, nodes) and sample.splits_ids(index, nodes[:2]):
        better, what = nodes, "several pairs of nodes"
    elif ways := [k for k in range(len(roles.names)) if _tells_direction(roles, k, index)]:
        better, what = [index, ways[0]], f"both directions in {sample.name(ways[0])}"
    else:
        return
    names = ",".join(roles.source.header[k] for k in better)
    roles.note(
        f"one id in {sample.name(index)} goes with {what}, which are read as one segment; "
        f"`segment_column={names!r}` tells them apart, and `segment_column={roles.names[index]!r}` does not"
    )


def _tells_direction(roles: Roles, index: int, segment: int) -> bool:
    """Whether a column says which way along its segment each row drove."""
    sample = roles.sample
    if index in roles.chosen.values() or index >= _SEARCHED_COLUMNS or not sample.readable(index):
        return False
    cells = sample.cells(index)
    if not fitting([roles.names[index]], "direction")[0] and (
        cells.type != TEXT or pc.match_substring_regex(cells, _DIRECTIONS).false_count
    ):
        return False
    ids, ways = sample.codes(segment), sample.codes(index)
    shared = int(sample.codes(segment, index).max() - ids.max())
    if not 0 < ways.max() < 8 or shared == 0 or np.any(np.abs(sample.numbers(index)) > 8):  # degrees
        return False
    # A bus line's own direction says nothing of the road's. Only then is no turn ever driven backwards.
    turns = {
        (a, b) for a, b, step in zip(ids[:-1], ids[1:], sample.steps[1:], strict=True) if step and a != b
    }
    backwards = sum((b, a) in turns for a, b in turns)
    return 4 * backwards >= shared or not turns
