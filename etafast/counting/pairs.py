"""N_st, the visits that two segments share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints, offsets_of, whole_number
from etafast._kernels import pair_counts as kernels
from etafast._memory import SMALL, available_memory, gigabytes, require_memory
from etafast._runtime import thread_count, vector_level
from etafast.counting.prepared import legs_of, runs_of
from etafast.counting.runs import Forest, RunSource, index_runs, plain_runs
from etafast.counting.segments import segment_counts
from etafast.errors import InputError
from etafast.trips import Trips, check_unchanged, checked_trips

if TYPE_CHECKING:
    from scipy import sparse

_ENTRY_BYTES = 12  # a column and a count
_MAX_REACH = 2**31 - 1  # the kernels hold distances along a trip in 31 bits
_BUFFER_ENTRIES = 2**24  # the most that wait between the two passes of csrc/pairs/pair_output.h
# Pairs up to a lag are summed over batches, so that their index does not grow with the input.
_BATCH_VISITS = 2**25
_BATCH_TRANSFERS = 2**22  # for each thread

Rows = tuple[Ints, NDArray[np.int32], Ints]


@dataclass(frozen=True)
class Room:
    """The memory that one matrix may take, in entries.

    Attributes:
        limit: The most in the matrix.
        capacity: The most in the buffer that keeps rows from the first pass.
        spare: The part of the buffer that takes any row, even one that is quick to count again.
    """

    limit: int
    capacity: int
    spare: int


def pair_counts(trips: Trips, max_lag: int | None = None) -> "sparse.csr_array":
    """Counts how often each two segments are driven on the same trip, the paper's N_st.

    With A the trips × segments matrix of visits this is AᵀA, which has N_s on its diagonal where no trip
    revisits a segment.

    Args:
        trips: The trips.
        max_lag: Count only pairs of traversals at most this many positions apart in their trip.
            By default every pair counts.

    Returns:
        A symmetric sparse matrix of int64 counts, segments × segments, with rising columns in each row.

    Raises:
        MemoryError: The matrix would not fit. This is found before it is allocated.

    >>> trips = Trips.from_routes([[0, 1, 2], [1, 2]])
    >>> pair_counts(trips).toarray().tolist()
    [[1, 1, 1], [1, 2, 2], [1, 2, 2]]
    >>> pair_counts(trips, max_lag=1).toarray().tolist()
    [[1, 1, 0], [1, 2, 2], [0, 2, 2]]
    """
    lag = _binding_lag(checked_trips(trips), max_lag)
    require_memory(
        64 * trips.n_segments, f"a matrix of {trips.n_segments:,} segments", "number them from 0 up"
    )
    if lag is None:
        index, room = index_runs(runs_of(trips)), _room(trips, len(trips.segments) ** 2)
        return _matrix(kernels.all_pairs(trips, index, room, thread_count(), vector_level()), room, lag)
    if lag == 0:
        visits = segment_counts(trips)
        driven = np.flatnonzero(visits)
        return _csr((offsets_of(visits > 0), driven.astype(np.int32), visits[driven]))
    runs, forest = legs_of(trips) if lag <= kernels.LONGEST_TRANSFER_LAG else (plain_runs(trips), None)
    batches = _transfer_batches(runs, forest, lag) if forest else _visit_batches(plain_runs(trips), lag)
    counts = next(batches)
    for more in batches:
        require_memory(_ENTRY_BYTES * (counts.nnz + more.nnz), "the matrix of pair counts", _advice(lag))
        counts = counts + more
    return counts


def _binding_lag(trips: Trips, max_lag: int | None) -> int | None:
    """`max_lag`, or None where no trip is long enough for it to matter."""
    if max_lag is None:
        return None
    lag = whole_number(max_lag, "max_lag")
    if len(trips) and lag + 1 < int(trips.offsets[-1]) // len(trips) and lag <= _MAX_REACH:
        return lag
    farthest = int(np.diff(trips.offsets).max(initial=0)) - 1
    if min(farthest, lag) > _MAX_REACH:
        check_unchanged(trips)
        raise InputError(
            f"a trip has {farthest + 1:,} traversals; give a `max_lag` of at most {_MAX_REACH:,}"
        )
    return lag if lag < farthest else None


def _transfer_batches(runs: RunSource, forest: Forest, lag: int) -> Iterator["sparse.csr_array"]:
    """Matrices that add up to the pairs, from the transfers between legs."""
    first_trips = runs.cut(min(2**18, 2**22 // lag, max(runs.n_traversals // 64, 2**12)))
    counted = np.zeros(len(first_trips) - 1, np.uint8)
    # Each thread has a table of its own, which one thread must merge with the rest.
    threads = min(thread_count(), 2 + runs.n_traversals // (64 * runs.trips.n_segments))
    while not counted.all():
        room = _room(runs.trips, runs.n_traversals * (2 * lag + 1))
        rows = kernels.transfer_pairs(
            runs, forest, lag, first_trips, counted, _BATCH_TRANSFERS, room, threads, vector_level()
        )
        yield _matrix(rows, room, lag)


def _visit_batches(runs: RunSource, lag: int, start: int = 0) -> Iterator["sparse.csr_array"]:
    """The same from the windows around each visit, for the traversals from `start` on."""
    for begin in range(start, max(runs.n_traversals, 1), _BATCH_VISITS):
        end = min(begin + _BATCH_VISITS, runs.n_traversals)
        require_memory(8 * (end - begin), f"an index of {end - begin:,} traversals")
        room = _room(runs.trips, (end - begin) * (2 * lag + 1))
        yield _matrix(
            kernels.visit_pairs(runs, lag, begin, end, room, thread_count(), vector_level()), room, lag
        )


def _room(trips: Trips, pairs: int) -> Room:
    """For a matrix that sums this many pairs."""
    most = min(trips.n_segments**2, pairs)
    memory = 8 * SMALL if most * _ENTRY_BYTES <= SMALL else available_memory()
    capacity = min(2 * most, _BUFFER_ENTRIES, memory // _ENTRY_BYTES // 8)
    limit = memory // _ENTRY_BYTES - capacity
    if limit >= 2**31:  # SciPy will then want a 64-bit copy of the columns
        limit = max(2**31 - 1, memory // (_ENTRY_BYTES + 8))
    return Room(limit, capacity, min(capacity, SMALL // _ENTRY_BYTES))


def _matrix(rows: Rows | None, room: Room, lag: int | None) -> "sparse.csr_array":
    if rows is None:
        raise MemoryError(
            f"the matrix of pair counts has over {room.limit:,} entries, and would not fit in the "
            f"{gigabytes(room.limit * _ENTRY_BYTES)} of memory available; {_advice(lag)}"
        )
    return _csr(rows)


def _csr(rows: Rows) -> "sparse.csr_array":
    from scipy import sparse

    offsets, columns, values = rows
    narrow, n = len(values) < 2**31, len(offsets) - 1
    counts = sparse.csr_array((values, columns, offsets.astype(np.int32) if narrow else offsets), (n, n))
    counts.has_canonical_format = True
    return counts


def _advice(lag: int | None) -> str:
    nearer = "max_lag to count only nearby pairs" if lag is None else "a smaller max_lag"
    return f"use {nearer}, or TripIndex for the pairs on one route at a time"
