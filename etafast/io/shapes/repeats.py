"""Rows that are not traversals of their own: copies, further GPS fixes on one segment, and failed matches."""

import numpy as np
import pyarrow.compute as pc

from etafast._arrays import Mask
from etafast.io.buffers import texts, to_mask
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics
from etafast.io.shapes.traversals import Traversals
from etafast.table import plain_id


def without_copies(rows: Traversals, suspects: Mask, layout: Layout, diagnostics: Diagnostics) -> Traversals:
    """Leaves out each row that repeats an earlier one of its id, as where exports overlap.

    Only a clock can prove that a row is a copy, since a trip may well drive a segment twice.
    """
    numbered = "position" in rows or ("sequence" in rows and not layout.ordered_by_entry)
    if "clocks" not in rows or (layout.shape.departures and not numbered) or not suspects.any():
        return rows
    picked = np.flatnonzero(suspects)
    clocks = np.fmin(rows["clocks"][picked], rows["swapped"][picked])
    keys = [
        rows[role][picked]
        for role in ("time", "length", "day", "sequence", "position", "segment")
        if role in rows
    ]
    # Rows that share a moment are few, so the other columns are compared for those alone.
    order = np.lexsort((clocks, rows["trip"][picked]))
    ties = np.diff(clocks[order]) == 0
    tied = np.sort(order[np.append(ties, False) | np.append(False, ties)])
    keys = [np.nan_to_num(key[tied]) for key in (*keys, clocks, rows["trip"][picked])]
    order = np.lexsort(keys)
    copies = np.logical_and.reduce([key[order][1:] == key[order][:-1] for key in keys])
    copies, originals = picked[tied[order[1:][copies]]], picked[tied[order[:-1][copies]]]
    if not numbered and "time" in rows:
        # Next to each other, equal rows may be fixes within one tick of the clock.
        whole_minutes = np.bincount(rows["trip"][picked], clocks % 60 != 0)[rows["trip"][copies]] == 0
        sure = (copies > originals + 1) | (rows["time"][copies] >= np.where(whole_minutes, 60, 1.5))
        copies = copies[np.isin(rows["trip"][copies], rows["trip"][copies[sure]])]
    kept = np.ones(len(rows), bool)
    kept[copies] = False
    text = "this row is a duplicate of an earlier one, as where two exports overlap, so it is left out"
    if not layout.needs.fragments:
        diagnostics.leave_out("copies", rows["place"][copies], text)
    return rows.only(kept)


def merged(rows: Traversals, diagnostics: Diagnostics) -> Traversals:
    """Adds up each trip's successive rows on one segment."""
    firsts = ~(rows.steps & (rows["segment"] == np.roll(rows["segment"], 1)))
    diagnostics.evidence["merged rows"] += int(np.sum(~firsts))
    if firsts.all():
        return rows
    result, starts = rows.only(firsts), np.flatnonzero(firsts)
    for role in rows.columns.keys() & {"time", "length", "router_time"}:
        result[role] = np.add.reduceat(rows[role], starts)
        if role != "time":
            # The same length on each fix is that of the whole segment.
            whole = np.minimum.reduceat(rows[role], starts) == np.maximum.reduceat(rows[role], starts)
            result[role] = np.where(whole, rows[role][starts], result[role])
    return result


def without_unmatched(rows: Traversals, label: object, diagnostics: Diagnostics) -> Traversals:
    """Leaves out the rows whose segment id stands for no road."""
    unmatched = to_mask(pc.equal(rows.segment_ids, texts([plain_id(str(label).strip())])[0]))[rows["segment"]]
    diagnostics.evidence["unmatched rows"] += int(unmatched.sum())
    return rows.only(~unmatched)
