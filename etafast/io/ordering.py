"""Puts rows into trips, and each trip's rows into driving order."""

import numpy as np

from etafast._arrays import Ids, Ints, Mask
from etafast.io.diagnostics import Diagnostics, shown


def trip_order(trips: Ids, sequence: Ints | None) -> Ints | None:
    """The stable order by trip number and then by sequence, or None where the rows are in it already."""
    rises = trips[1:] >= trips[:-1]
    if sequence is not None:
        rises &= (trips[1:] != trips[:-1]) | (sequence[1:] >= sequence[:-1])
    if rises.all():
        return None
    keys = trips.astype(np.int64)
    row_bits = len(trips).bit_length()
    span = 1 if sequence is None else int(sequence.max()) - int(sequence.min()) + 1
    if (int(trips.max()) + 1) * span << row_bits > 2**63:
        return np.lexsort((keys,) if sequence is None else (sequence, keys))
    # NumPy sorts plain integers ten times as fast as it sorts indices, so the row rides in the low bits.
    if sequence is not None:
        keys = keys * span + (sequence - sequence.min())
    keys = keys << row_bits | np.arange(len(keys))
    keys.sort()
    return keys & ((1 << row_bits) - 1)


def reject_repeats(repeats: Mask, trip: object, number: int, place: int, diagnostics: Diagnostics) -> None:
    """Refuses rows whose sequence number their trip has used before. The arguments describe the first."""
    diagnostics.reject(
        int(repeats.sum()),
        place,
        f"trip {shown(trip)} has the sequence number {number} twice; if that column does not give the "
        "order, pass `sequence_column=''`",
    )
    diagnostics.rows -= int(repeats.sum())


def first_marked(rows: Mask, places: Ints) -> int:
    """Of the marked rows, the one that came first in the table."""
    marked = np.flatnonzero(rows)
    return int(marked[places[marked].argmin()])
