"""Each trip's total of Σ over its pairs of segments."""

import numpy as np
from scipy import sparse

from etafast._arrays import Floats
from etafast.covariance.base import Covariance, checked_covariance, own_copy
from etafast.covariance.table import Table
from etafast.trips import Trips


def covariance_sums(trips: Trips, cov: Covariance) -> Floats:
    """diag(AΣAᵀ) for the matrix A of visits."""
    trips = own_copy(trips, checked_covariance(cov))
    return table_sums(trips, cov._table(lambda: np.unique(trips.segments)))


def table_sums(trips: Trips, table: Table) -> Floats:
    """The same, from a table that holds the row of every segment driven."""
    n = len(table.offsets) - 1
    columns = np.arange(len(table.values)) % n if table.columns is None else table.columns
    sigma = sparse.csr_array((table.values, columns, table.offsets), (n, n))
    visits = sparse.csr_array((np.ones(len(trips.segments)), trips.segments, trips.offsets), (len(trips), n))
    return (visits @ sigma).multiply(visits).sum(axis=1)
