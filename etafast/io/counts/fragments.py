"""Pair counts of trips whose rows arrive in fragments, in any order.

A fragment is a stretch of one trip that no other row can fall within. Its pairs are counted at once, and only
its ends are kept: its first and last `max_lag` segments, as no pair with another fragment reaches further in.
When all of a trip's ends are together, the pairs across its fragments are those of the ends joined, less
those of each fragment's ends alone.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints, offsets_of, ranges
from etafast.io.buffers import to_arrow, to_numpy, whole
from etafast.io.columns.labels import Numbering
from etafast.io.columns.layout import Layout
from etafast.io.counts.tally import MAX_SORTED_LAG, Tally
from etafast.io.diagnostics import Diagnostics
from etafast.io.limits import MAX_TRIP_ROWS
from etafast.io.ordering import first_marked, reject_repeats, trip_order
from etafast.io.parallel import bundles, ordered_map
from etafast.io.rows import Rows, too_long

CHUNK_ROWS = 2_000_000


def count_within(batches: Iterable[Rows], layout: Layout, max_lag: int) -> Iterator[tuple[Tally, pa.Table]]:
    """For each chunk of rows, the pairs within its fragments, and their ends for `count_across`."""
    count = partial(_count_chunk, layout=layout, max_lag=max_lag)
    # At longer lags the kernel has threads of its own.
    apply = ordered_map if max_lag <= MAX_SORTED_LAG else map
    return apply(count, bundles(map(Rows.bare, batches), len, CHUNK_ROWS))


def _count_chunk(chunk: list[Rows], layout: Layout, max_lag: int) -> tuple[Tally, pa.Table]:
    trip_ids, segment_ids = Numbering(), Numbering()
    trips = np.concatenate([trip_ids.add(rows.trips) for rows in chunk])
    segments = np.concatenate([segment_ids.add(rows.segments) for rows in chunk])
    all_places = [rows.places for rows in chunk]
    numbers = [rows.sequence for rows in chunk if rows.sequence is not None]
    sequence = np.concatenate(numbers) if numbers else None
    chunk.clear()
    order = trip_order(trips, sequence)
    if order is not None:
        trips, segments = trips[order], segments[order]
        sequence = None if sequence is None else sequence[order]
    breaks = trips[1:] != trips[:-1]
    if sequence is not None:
        # A later row may fill a gap in the numbers. It may also repeat a number, and if it is then to
        # be skipped rather than refused, the row that it repeats must still be at hand.
        breaks |= (np.diff(sequence) != 1) | layout.ordered_by_entry | layout.options.skip_bad_rows
    offsets = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(trips)]])
    starts, sizes = offsets[:-1], np.diff(offsets)
    labels = segment_ids.array()
    heads = np.minimum(sizes, max_lag)
    tails = np.minimum(sizes - heads, max_lag)
    kept = ranges(
        np.column_stack([starts, offsets[1:] - tails]).ravel(), np.column_stack([heads, tails]).ravel()
    )
    places = _picked(all_places, starts) if order is None else np.concatenate(all_places)[order[starts]]
    ends = {
        "trip": trip_ids.array().take(to_arrow(trips[starts])),
        "place": to_arrow(places),
        "sequence": to_arrow(places if sequence is None else sequence[starts]),
        "size": to_arrow(sizes),
        "segments": pa.LargeListArray.from_arrays(
            to_arrow(offsets_of(heads + tails)), labels.take(to_arrow(segments[kept]))
        ),
    }
    if sizes.max() > MAX_TRIP_ROWS:
        raise too_long(layout, ends["trip"][sizes.argmax()], places[sizes.argmax()])
    tally = Tally.of_pairs(labels, offsets, segments, max_lag)
    return tally, pa.Table.from_arrays(list(ends.values()), list(ends))


def _picked(arrays: list[Ints], rising: Ints) -> Ints:
    """np.concatenate(arrays)[rising], without the copy."""
    bounds = offsets_of([len(array) for array in arrays])
    parts = np.split(rising, np.searchsorted(rising, bounds[1:-1]))
    return np.concatenate([arrays[k][part - bounds[k]] for k, part in enumerate(parts)])


def count_across(ends: pa.Table, layout: Layout, max_lag: int, diagnostics: Diagnostics) -> Tally:
    """The pairs that span fragments. `ends` holds every fragment of its trips, in reading order."""
    trips = Numbering().add(whole(ends["trip"]))
    shared = np.bincount(trips)[trips] > 1
    if not shared.any():
        return Tally.empty()
    ends, trips = ends.filter(to_arrow(shared)), trips[shared]
    order = trip_order(trips, _integers(ends, "sequence"))
    if order is not None:
        ends, trips = ends.take(to_arrow(order)), trips[order]
    places, sequence, sizes = (_integers(ends, name) for name in ("place", "sequence", "size"))
    firsts = np.flatnonzero(np.diff(trips, prepend=-1))
    if (totals := np.add.reduceat(sizes, firsts)).max() > MAX_TRIP_ROWS:
        raise too_long(layout, ends["trip"][firsts[totals.argmax()]], places[firsts[totals.argmax()]])
    lists, segment_ids = whole(ends["segments"]), Numbering()
    segments, labels = segment_ids.add(lists.flatten()), segment_ids.array()
    lengths = np.diff(to_numpy(lists.offsets, np.int64))
    apart = Tally.of_pairs(labels, offsets_of(lengths), segments, max_lag)
    if "sequence" in layout.columns and not layout.ordered_by_entry:
        repeats = np.append(False, (np.diff(trips) == 0) & (sequence[1:] < (sequence + sizes)[:-1]))
        if repeats.any():
            k = first_marked(repeats, places)
            reject_repeats(repeats, ends["trip"][k], sequence[k], places[k], diagnostics)
            segments, lengths = segments[np.repeat(~repeats, lengths)], lengths * ~repeats
    return Tally.of_pairs(labels, offsets_of(np.add.reduceat(lengths, firsts)), segments, max_lag) + -apart


def _integers(table: pa.Table, name: str) -> Ints:
    return to_numpy(whole(table[name]), np.int64)
