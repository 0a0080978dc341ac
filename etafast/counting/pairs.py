"""N_st, the visits that two segments share."""

import numpy as np
from scipy import sparse

from etafast._arrays import whole_number
from etafast._kernels.pair_counts import pair_rows
from etafast._memory import SMALL, available_memory, gigabytes, require_memory
from etafast._runtime import thread_count, vector_level
from etafast.counting.runs import Chains, index_runs, learn_chains
from etafast.errors import InputError
from etafast.trips import Trips, check_unchanged, checked_trips

_ENTRY_BYTES = 12  # a column and a count
_MAX_REACH = 2**31 - 1  # the kernel holds distances along a trip in 31 bits
# Pairs up to a lag are summed over batches, so that their index does not grow with the input.
_BATCH_RUNS = 2**24


def pair_counts(trips: Trips, max_lag: int | None = None) -> sparse.csr_array:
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
    total, n = len(trips.segments), trips.n_segments
    require_memory(40 * n, f"a matrix of {n:,} segments", "number them from 0 up")
    chains = learn_chains(trips)
    # Matrices of all pairs are costly to add, so their batches are as large as memory comfortably allows.
    runs = (
        _BATCH_RUNS if lag is not None or total <= _BATCH_RUNS else max(_BATCH_RUNS, available_memory() // 64)
    )
    step = int(runs * chains.mean_run)
    counts = _batch_counts(trips, chains, range(min(step, total)), lag)
    for start in range(step, total, step):
        more = _batch_counts(trips, chains, range(start, min(start + step, total)), lag)
        require_memory(_ENTRY_BYTES * (counts.nnz + more.nnz), "the matrix of pair counts", _advice(lag))
        counts = counts + more
    return counts


def _binding_lag(trips: Trips, max_lag: int | None) -> int | None:
    """`max_lag`, or None where no trip is long enough for it to matter."""
    lag = None if max_lag is None else whole_number(max_lag, "max_lag")
    farthest = int(np.diff(trips.offsets).max(initial=0)) - 1
    if min(farthest, farthest if lag is None else lag) > _MAX_REACH:
        check_unchanged(trips)
        raise InputError(f"a trip has {farthest + 1:,} traversals; give a max_lag of at most {_MAX_REACH:,}")
    return lag if lag is not None and lag < farthest else None


def _batch_counts(trips: Trips, chains: Chains, traversals: range, lag: int | None) -> sparse.csr_array:
    """The pairs whose first member is among these traversals."""
    n = trips.n_segments
    index = index_runs(trips, chains, traversals, _MAX_REACH if lag is None else lag)
    most = min(n * n, len(traversals) * (len(trips.segments) if lag is None else 2 * lag + 1))
    memory = SMALL if most * _ENTRY_BYTES <= SMALL else available_memory()
    limit = memory // _ENTRY_BYTES
    if limit >= 2**31:  # SciPy will then want a 64-bit copy of the columns
        limit = max(2**31 - 1, memory // (_ENTRY_BYTES + 8))
    # A matrix that outgrows its buffer takes a second pass. The buffer is kept to about half the input.
    buffered = min(most, limit // 2, max(SMALL, 2 * len(traversals)) // _ENTRY_BYTES)
    rows = pair_rows(trips, index, lag, buffered, limit, thread_count(), vector_level())
    if rows is None:
        raise MemoryError(
            f"the matrix of pair counts has over {limit:,} entries, and would not fit in the "
            f"{gigabytes(memory)} of memory available; {_advice(lag)}"
        )
    offsets, columns, values = rows
    narrow = len(values) < 2**31
    counts = sparse.csr_array((values, columns, offsets.astype(np.int32) if narrow else offsets), (n, n))
    counts.has_canonical_format = True
    return counts


def _advice(lag: int | None) -> str:
    nearer = "max_lag to count only nearby pairs" if lag is None else "a smaller max_lag"
    return f"use {nearer}, or TripIndex for the pairs on one route at a time"
