"""The output of the map matcher fmm, whose times lie between GPS fixes and not between edges.

With N fixes, `tpath` lists the edges of each of the N - 1 intervals, and `duration` and `spdist` give each
interval's time and distance. `offset` and `length` place each fix on its edge. An interval's time is shared
among its edges by distance. An edge that ends one interval begins the next, and its two parts are added.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from etafast._arrays import Floats, Ints, offsets_of, ranges
from etafast.io.checker import Checker
from etafast.io.columns.lists import ANY, split_lists


def amounts(trips: Checker, lists: dict[str, tuple[Ints, pa.Array]]) -> dict[str, Any]:
    """The time and length of each edge of `cpath`, as far as the fields that were written give them."""
    sizes = lists["segment"][0]
    fields: dict[str, Floats] = {
        role: _numbers(trips, role, *lists[role])
        for role in ("time", "offset", "length", "spdist")
        if role in lists
    }
    counts = {role: lists[role][0] for role in fields}
    if "tpath" not in lists:
        totals = (
            np.bincount(np.repeat(np.arange(len(sizes)), counts["time"]), fields["time"], len(sizes))
            if fields
            else None
        )
        return {} if totals is None else {"trip_time": np.repeat(totals, sizes)}
    intervals, groups = lists["tpath"]
    edges = split_lists(groups, ANY)[0]
    owners = np.repeat(np.arange(len(sizes)), intervals)
    fits = np.bincount(owners, edges - 1, len(sizes)) + 1 == sizes
    fits &= (intervals > 0) & (np.bincount(owners, edges == 0, len(sizes)) == 0)
    for role, count in counts.items():
        # Older versions begin spdist with a 0.
        fits &= np.isin(count - intervals, {"time": [0], "spdist": [0, 1]}.get(role, [1]))
    if not fits.all():
        trips.reject(~fits, "the lists of this row do not agree with its tpath and cpath, as fmm writes them")
    edges, intervals = edges[fits[owners]], intervals * fits

    def of_intervals(role: str, skip: Ints | int = 0) -> Floats:
        return fields[role][ranges(offsets_of(counts[role])[:-1] + skip, intervals)]

    firsts = offsets_of(edges)[:-1]
    metres = np.ones(edges.sum())
    if "offset" in fields:
        whole = of_intervals("spdist", counts["spdist"] - intervals)
        head, tail = np.maximum(of_intervals("length") - of_intervals("offset"), 0), of_intervals("offset", 1)
        metres = np.repeat(np.maximum(whole - head - tail, 0) / np.maximum(edges - 2, 1), edges)
        metres[firsts + edges - 1] = tail
        metres[firsts] = np.where(edges == 1, whole, head)
    # The parts of each row's edges lie in order, and only the first part of an interval repeats an edge.
    row_of_interval = np.repeat(np.arange(len(sizes)), intervals)
    before = offsets_of(edges - 1)
    starts = offsets_of(sizes)[row_of_interval] + before[:-1] - before[offsets_of(intervals)[row_of_interval]]
    targets, values = ranges(starts, edges), {}
    if "offset" in fields and trips.layout.options.length_column != "":
        values["length"] = np.bincount(targets, metres, sizes.sum())
    if "time" in fields:
        sums = np.repeat(np.add.reduceat(metres, firsts), edges) if len(edges) else metres
        shares = np.divide(metres, sums, out=1.0 / np.repeat(edges, edges), where=sums > 0)
        values["time"] = np.bincount(targets, shares * np.repeat(of_intervals("time"), edges), sizes.sum())
    return values


def _numbers(trips: Checker, role: str, counts: Ints, items: pa.Array) -> Floats:
    checker = Checker(trips.layout, {role: items}, np.repeat(trips.places, counts))
    values = np.nan_to_num(checker.amounts(role))
    trips.adopt(checker, counts)
    return values
