"""Finds the columns whose cells are lists, in a table with a row for each trip."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._arrays import Ints
from etafast.io.buffers import TEXT, text_bytes, to_arrow
from etafast.io.columns.arrow_types import blank
from etafast.io.columns.clocks import CLOCK, Style, read_stamps
from etafast.io.columns.headers import fitting, is_sumo_csv, named, singular
from etafast.io.columns.lists import ANY, SEPARATORS, is_bracketed, is_list_type, split_lists
from etafast.io.columns.numbers import read_numbers
from etafast.io.columns.roles import Roles
from etafast.io.columns.sample import Sample

# Single ids hold these too, so they part items only where the number of parts varies from row to row.
_RARE_SEPARATORS = ("->", ">", "-", "_", "/")
_KINDS_OF_LIST = (
    *("time", "any time", "length", "speed", "entry", "exit"),
    *("router_time", "road_class", "stop arrival", "stop departure"),
)
_SEARCHED_COLUMNS = 200


def find_routes(roles: Roles, has_node_pairs: bool) -> bool:
    """Looks for a column that holds a whole route in each cell, and gives it the role "segment" or "stop"."""
    if len(roles.parts("segment")) > 1:
        return _take_lists_of_ends(roles, roles.parts("segment"))
    for role in ("segment", "stop"):
        if role in roles.chosen:
            return _take_if_routes(roles, role, roles.chosen[role])
    found, rank = roles.free("segment")
    # OSMnx lists the ways of an edge that it has simplified, beside the edge's two nodes.
    if found and rank > 0 and has_node_pairs:
        return False
    if any(_take_if_routes(roles, "segment", index) for index in found):
        return True
    if found and rank == 0:
        return False
    names = ["" if k in roles.chosen.values() else singular(name) for k, name in enumerate(roles.names)]
    is_tidy = bool(found or has_node_pairs or roles.free("stop")[0])
    for role, kind in (("segment", "route"), ("segment", "segment"), ("stop", "stop")):
        for index in fitting(names, kind)[0]:
            # Beside a segment or a stop in each row, a route may be only a label.
            is_label = is_tidy and (
                _rows_a_trip(roles, index) >= 2 or (found and not _is_listed(roles, index))
            )
            if index not in found and not is_label and _take_if_routes(roles, role, index):
                return True
    ends = [index for kind in ("from node", "to node") for index in fitting(names, kind)[0][:1]]
    return len(ends) == 2 and _take_lists_of_ends(roles, ends + fitting(names, "key")[0][:1])


def _take_lists_of_ends(roles: Roles, parts: list[int]) -> bool:
    """For segments whose ids are made of several columns, such as u and v, if each holds plain lists."""
    if not all(_is_plainly_listed(roles.sample, index) for index in parts):
        return False
    for k, index in enumerate(parts):
        roles.chosen[f"segment {k + 1}" if k else "segment"], roles.sample.separators[index] = index, ANY
    return True


def _take_if_routes(roles: Roles, role: str, index: int) -> bool:
    if (separator := _route_separator(roles, index)) is not None:
        roles.chosen[role], roles.sample.separators[index] = index, separator
    return separator is not None


def _text(sample: Sample, index: int) -> pa.Array | None:
    return sample.cells(index) if sample.readable(index) and sample.cells(index).type == TEXT else None


def _holds(cells: pa.Array, characters: str) -> bool:
    return bool(np.bincount(text_bytes(cells), minlength=256)[list(characters.encode())].any())


def _is_plainly_listed(sample: Sample, index: int) -> bool:
    """Whether a column has a list type, or most of its cells are in brackets."""
    cells = _text(sample, index)
    if cells is None:
        return is_list_type(sample.raw(index).type)
    return bool(2 * is_bracketed(cells).sum() > (~blank(cells)).sum())


def _is_listed(roles: Roles, index: int) -> bool:
    """Whether a column surely holds routes, by its brackets or by the lists of times beside it."""
    if (cells := _text(roles.sample, index)) is None or _is_plainly_listed(roles.sample, index):
        return _is_plainly_listed(roles.sample, index)
    return _has_times_to_match(roles, split_lists(cells, _usual_separator(cells))[0])


def _rows_a_trip(roles: Roles, route: int) -> float:
    """The mean number of rows for each trip id."""
    trips = roles.parts("trip") or [k for k in roles.free("trip")[0] if k != route][:1]
    if not trips or not all(map(roles.sample.readable, trips)):
        return 1
    codes = roles.sample.codes(*trips)
    return len(codes) / (int(codes.max()) + 1)


def _route_separator(roles: Roles, index: int) -> str | None:
    """How to split a column whose cells are whole routes, or None if each is a single id."""
    sample, name = roles.sample, roles.names[index]
    if is_list_type(sample.raw(index).type) or (
        is_sumo_csv(sample.source.header) and named([name], "route_edges")
    ):
        return ANY
    if (cells := _text(sample, index)) is None:
        return None
    plural = singular(name) != name or re.search("(?i)route|path|traj|seq", name) is not None
    if not _holds(cells, " \t\n,;|"):
        if plural and _is_plainly_listed(sample, index):
            return ANY
        return _rare_separator(cells) if plural and _rows_a_trip(roles, index) < 1.5 else None
    bracketed, rows_a_trip = _is_plainly_listed(sample, index), _rows_a_trip(roles, index)
    separator = _usual_separator(cells)
    sizes, items = sample.split(index, separator)
    if (bracketed and plural) or _has_times_to_match(roles, sizes):
        return separator
    # Ids may hold spaces and commas too, but they have few parts, or a fixed number, or are words.
    repeated = not plural and 2 * np.sum(np.diff(sample.codes(index)) == 0) > len(sizes)
    may_be_single = fitting([name], "segment")[0] or index in roles.chosen.values() or not plural
    if may_be_single and rows_a_trip >= 2 and (np.median(sizes) < 4 or repeated):
        return None
    varied = len(np.unique(sizes[sizes > 0])) > 1 + (not bracketed) or sizes.max() > 3
    numbered = pc.match_substring_regex(items, r"\d").false_count <= len(items) // 10
    is_route = plural or (bracketed and varied) or (varied and numbered and np.median(sizes) > 1)
    return separator if is_route else None


def _usual_separator(cells: pa.Array) -> str:
    """ANY, unless the ids themselves hold spaces or punctuation, or arrows part them."""
    if pc.match_substring_regex(cells, r"\s->\s").true_count:
        return "->"
    for separator in SEPARATORS[1:-1]:
        if pc.match_substring_regex(cells, separator).true_count:
            sizes, items = split_lists(cells, separator)
            # Where some cells are split at spaces alone, the files of a folder differ.
            inside = pc.match_substring_regex(items, r"[\s,;|']").filter(
                to_arrow(np.repeat(sizes > 1, sizes))
            )
            return separator if inside.true_count else ANY
    return ANY


def _rare_separator(cells: pa.Array) -> str | None:
    for separator in _RARE_SEPARATORS:
        if pc.match_substring(cells, separator).true_count:
            sizes, items = split_lists(cells, separator)
            if len(np.unique(sizes[sizes > 0])) > 1 and sizes.max() > 2 and not blank(items).any():
                return separator
    return None


def _has_times_to_match(roles: Roles, sizes: Ints) -> bool:
    """Whether a column of times holds lists of these sizes, which cannot be numbers with a decimal comma."""
    sample, names = roles.sample, [singular(name) for name in roles.names]
    times = [index for kind in ("time", "any time", "entry", "exit") for index in fitting(names, kind)[0]]
    times += [roles.chosen[role] for role in ("time", "entry") if role in roles.chosen]
    return any(
        not sample.readable(index) or np.isnan(read_numbers(sample.cells(index), ",")[0]).any()
        for index in times
        if _list_separator(sample, index, sizes)
    )


def route_sizes(roles: Roles) -> Ints:
    """The number of items in each row's route."""
    index = roles.chosen.get("segment", roles.chosen.get("stop", 0))
    roles.sample.cells(index)  # which refuses items of a type that cannot be read
    return roles.sample.split(index, roles.sample.separators[index])[0]


def find_other_lists(roles: Roles) -> set[int]:
    """Finds the lists that go with the routes. Returns all the columns of lists."""
    sample, sizes = roles.sample, route_sizes(roles)
    ids, rare = {*roles.parts("trip"), *sample.separators}, set(sample.separators.values()) - set(SEPARATORS)
    for index, name in enumerate(roles.names[:_SEARCHED_COLUMNS]):
        fits = index in roles.chosen.values() or any(fitting([name], kind)[0] for kind in _KINDS_OF_LIST)
        if fits and index not in ids and (separator := _list_separator(sample, index, sizes, *rare)):
            sample.separators[index] = separator
    return set(sample.separators)


def unused_lists(roles: Roles) -> list[int]:
    """The columns without a role that hold a list of numbers for each route."""
    sample, sizes, found = roles.sample, route_sizes(roles), []
    for index in range(min(len(roles.names), _SEARCHED_COLUMNS)):
        if index not in roles.chosen.values() and (separator := _list_separator(sample, index, sizes)):
            sample.separators[index] = separator
            found += [index] * (sample.readable(index) and bool(np.isfinite(sample.numbers(index)).all()))
    return found


def _list_separator(sample: Sample, index: int, sizes: Ints, *rare: str) -> str | None:
    """How to split a column into lists of about these sizes, or None if it has one value a row."""
    if is_list_type(sample.raw(index).type) or index in named(sample.source.header, "route_exitTimes"):
        return ANY
    cells = _text(sample, index)
    if cells is None or len(cells) != len(sizes) or not _holds(cells, " \t\n,;|[{(" + "".join(rare)):
        return None
    bracketed = is_bracketed(cells).any()
    if not bracketed and (sizes.max() < 2 or sample.has_dates(index) or _are_decimals(sample, cells, sizes)):
        return None
    best, best_score = (ANY if bracketed else None), (0, 0.0)
    for separator in (*SEPARATORS, *rare):
        counts, items = sample.split(index, separator)
        fits = max(int(np.sum((counts > 1) & (counts == sizes + extra))) for extra in (0, 1, -1))
        forms = read_stamps(items[:100], Style("elapsed")).forms
        # Splitting a date from its time of day can give the right count by chance.
        if fits and not (len(forms) > 1 and forms[0] not in (0, CLOCK) and forms[1] == CLOCK):
            score = fits, float(np.mean((forms > 0) | np.isfinite(read_numbers(items[:100], ",")[0])))
            best, best_score = (separator, score) if score > best_score else (best, best_score)
            if score == (np.sum(counts > 1), 1):
                break
    return best


def _are_decimals(sample: Sample, cells: pa.Array, sizes: Ints) -> bool:
    """Whether cells such as 30,45 are numbers, since they have one comma however long the route is."""
    numbers = np.isfinite(read_numbers(cells, ",")[0]) | blank(cells)
    listed = pc.match_substring_regex(cells, " |,.*,").true_count > 0
    return bool(numbers.all() and not listed and (sizes.max() > 2 or sample.options.decimal == ","))


def extra_items(roles: Roles, index: int) -> int:
    """By how many items a column's lists are usually longer than the routes' lists of segments."""
    sizes = route_sizes(roles) - ("stop" in roles.chosen)
    counts = roles.sample.split(index, roles.sample.separators[index])[0]
    extra = (counts - sizes)[(sizes > 0) & (counts > 0)] if len(sizes) == len(counts) else np.empty(0)
    return max((0, 1, -1), key=lambda number: int(np.sum(extra == number)))
