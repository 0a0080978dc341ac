"""Each trip's total of Σ over its pairs of segments."""

import numpy as np

from etafast._arrays import Floats
from etafast._kernels import covariance_sums as kernels
from etafast._runtime import thread_count, vector_level
from etafast.counting import segment_counts
from etafast.counting.prepared import runs_of
from etafast.counting.runs import plain_runs
from etafast.covariance.base import Covariance, checked_covariance, covariance_rows
from etafast.covariance.row_table import RowTable
from etafast.errors import InputError
from etafast.trips import Trips, checked_trips

# Regrouping an entry of Σ by chain costs about as much as reading it this many times.
_REGROUPING_COST = 16


def covariance_sums(trips: Trips, cov: Covariance) -> Floats:
    """Sums the covariance σ_st over all pairs of a trip's traversals: the variance of its total error.

    With A the trips × segments matrix of visits this is diag(AΣAᵀ), so every revisit counts.

    Args:
        trips: The trips.
        cov: The covariance Σ of the errors on one trip. It must cover every segment driven.

    Returns:
        A float64 array with a sum for each trip, in the unit of Σ, which is time squared.

    >>> from etafast.covariance.matrix import MatrixCovariance
    >>> cov = MatrixCovariance([[2.0, 0.5], [0.5, 1.0]])
    >>> covariance_sums(Trips.from_routes([[0], [0, 1], []]), cov).tolist()
    [2.0, 4.0, 0.0]
    """
    trips = _within(checked_trips(trips), checked_covariance(cov).n_segments)
    return table_sums(trips, covariance_rows(cov, lambda: np.flatnonzero(segment_counts(trips))))


def table_sums(trips: Trips, table: RowTable) -> Floats:
    """The same, from a table that holds the row of every segment driven."""
    n, entries = len(table.offsets) - 1, len(table.values)
    trips = _within(trips, n)
    # Where rows are nearly full, chains save nothing.
    sparse_enough = table.columns is not None and entries < n * n // 2
    by_chain = sparse_enough and trips.offsets[-1] >= _REGROUPING_COST * trips.n_segments
    runs = runs_of(trips) if by_chain else plain_runs(trips)
    first_trips = runs.cut(min(max(runs.n_traversals // 256, 2**11), 2**18))
    return kernels.covariance_sums(runs, table, first_trips, thread_count(), vector_level())


def _within(trips: Trips, n_segments: int) -> Trips:
    """The same trips over no more segments than Σ has."""
    if trips.n_segments <= n_segments:
        return trips
    try:
        return Trips(trips.offsets, trips.segments, None, n_segments)
    except InputError as error:
        raise InputError(f"{error}, as the covariance has {n_segments} segments") from None
