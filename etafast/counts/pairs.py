"""N_st, the visits that two segments share."""

import numpy as np
from scipy import sparse

from etafast._arrays import whole_number
from etafast.trips import Trips


def pair_counts(trips: Trips, max_lag: int | None = None) -> sparse.csr_array:
    """AᵀA for the matrix A of visits, or its part from visits at most `max_lag` positions apart."""
    ids, n = trips.segments, trips.n_segments
    ones = np.ones(len(ids), np.int64)
    if max_lag is None:
        visits = sparse.csr_array((ones, ids, trips.offsets), (len(trips), n))
        return sparse.csr_array(visits.T @ visits).sorted_indices()
    lengths = np.diff(trips.offsets)
    trip = np.repeat(np.arange(len(trips)), lengths)
    total = sparse.csr_array((ones, (ids, ids)), (n, n))
    for lag in range(1, min(whole_number(max_lag, "max_lag") + 1, lengths.max(initial=0))):
        first = np.flatnonzero(trip[lag:] == trip[:-lag])
        ahead = sparse.csr_array((ones[first], (ids[first], ids[first + lag])), (n, n))
        total = total + ahead + ahead.T
    return total
