"""UᵀΦ⁻¹U as a sparse matrix, within a stated factor of the exact one.

If a matrix is within a factor 1 ± ε of the exact one as a quadratic form, so is Q, and a risk is then within
ε/(1−ε). Three things spend the budget ε: the accuracy of Σ, the Markov order, and entries left out.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast._kernels import assembly
from etafast._kernels.blocks import BlockLayout
from etafast._kernels.windows import WindowMap, markov_error
from etafast._runtime import thread_count
from etafast.counting import segment_counts
from etafast.covariance.base import Covariance, covariance_rows, own_copy
from etafast.covariance.row_table import RowTable
from etafast.estimators.factors import WHOLE, Factors, not_positive_definite
from etafast.estimators.history import WindowCounts
from etafast.estimators.markov import Batch, proved_batches, window_batches
from etafast.trips import Trips

# Shares of the budget. What they leave is the solver's.
SIGMA_SHARE, MARKOV_SHARE, DROP_SHARE = 0.33, 0.45, 0.2
SOLVER_SHARE = 1 - SIGMA_SHARE - MARKOV_SHARE - DROP_SHARE

# Below this many entries in all blocks, exactness takes no noticeable time.
_ALWAYS_EXACT = 200_000
# Beyond this order, counted windows are too many to be worth it.
_COUNTED_ORDERS = 16


@dataclass(frozen=True)
class Information:
    """UᵀΦ⁻¹U, as `half + half.T`, and how it was made. `error` is the ε that was spent."""

    half: sparse.csr_array
    order: int | None
    exact_trips: int
    error: float


def budget_for(tol: float) -> float:
    """The ε for which ε/(1−ε) = tol. A `tol` above 1 would save no more time."""
    return min(tol, 1) / (1 + min(tol, 1))


def drop_negligible(
    half: RowTable, magnitudes: Floats | float, visits: Ints, budget: float
) -> tuple[sparse.csr_array, float]:
    """`half` without its negligible entries, and the error of that. Its arrays are used up.

    A trip's block of Σ is at most diag(g), with g the sums of magnitudes along Σ's rows. So UᵀΦ⁻¹U is at
    least diag(N/g), and entries whose rows add up to ε beside that floor change Q by a factor within 1 ± ε.
    """
    if budget == 0:
        return half.to_csr(), 0.0
    weights = np.sqrt(np.divide(magnitudes, visits, np.full(len(visits), np.inf), where=visits > 0))
    error = assembly.drop_small(half, weights, DROP_SHARE * budget)
    for array in half.columns, half.values:
        assert array is not None
        array.resize(half.offsets[-1], refcheck=False)  # frees the rest without a copy
    return half.to_csr(), error


class _Sum:
    """Adds up the terms of windows."""

    def __init__(self, n: int, budget: float) -> None:
        self.error = 0.0
        self._n, self._budget = n, budget
        self._parts: list[sparse.csr_array] = []

    def add(self, factors: Factors, counted: WindowCounts, table: RowTable) -> None:
        terms = factors.into_terms(counted.counts, counted.starts)
        half = RowTable(*factors.layout.half_sum(terms, thread_count()))
        visits = factors.layout.segment_counts(factors.order, counted.counts, counted.starts)
        part, error = drop_negligible(half, table.magnitudes, visits, self._budget)
        self.error = max(self.error, error)
        self._parts.append(part)
        # Parts of like size are merged, so each entry is copied only a logarithmic number of times.
        while len(self._parts) > 1 and self._parts[-2].nnz <= 2 * self._parts[-1].nnz:
            self._parts.append(self._parts.pop() + self._parts.pop())

    def total(self) -> sparse.csr_array:
        total = self._parts.pop() if self._parts else sparse.csr_array((self._n, self._n))
        while self._parts:
            total = total + self._parts.pop()
        return total


class TripBlocks:
    """Φ⁻¹ for trips in memory. It keeps no factors, and each method makes the same ones again."""

    def __init__(self, trips: Trips, cov: Covariance, budget: float) -> None:
        self.trips, self._cov = trips, cov
        self.budget = budget if np.sum(np.diff(trips.offsets) ** 2.0) > _ALWAYS_EXACT else 0.0

    def information(self, values: Floats | None) -> tuple[Information, Floats | None]:
        """UᵀΦ⁻¹U, and Φ⁻¹·values."""
        (table, batches), total = self._batches(), _Sum(self.trips.n_segments, self.budget)
        applied = None if values is None else np.zeros(len(values))
        order, exact_trips, error = None, 0, 0.0
        for batch in batches:
            if values is not None and applied is not None:
                batch.apply(values, applied)
            total.add(batch.factors, batch.counted, table)
            if order is None and batch.exact_trips < len(batch.members):
                order = batch.factors.order
            exact_trips, error = exact_trips + batch.exact_trips, max(error, batch.error)
        return Information(total.total(), order, exact_trips, table.error + error + total.error), applied

    def apply(self, values: Floats) -> Floats:
        """Φ⁻¹·values."""
        applied = np.zeros(len(values))
        for batch in self._batches()[1]:
            batch.apply(values, applied)
        return applied

    def _batches(self) -> tuple[RowTable, Iterable[Batch]]:
        used = _used(self.trips)
        table = covariance_rows(self._cov, used, SIGMA_SHARE * self.budget, square=True)
        return table, proved_batches(self.trips, used, table, MARKOV_SHARE * self.budget)


def safe_order(covering: Trips, cov: Covariance, budget: float) -> tuple[int | None, float]:
    """The least order that meets the budget on any trip made of these routes' blocks, and its bound."""
    if budget == 0:
        return None, 0.0
    routes = own_copy(covering, cov)
    table = covariance_rows(cov, _used(routes), SIGMA_SHARE * budget, square=True)
    by_lag = BlockLayout(routes).largest_correlations(table, table.scales)
    members, window_map = np.flatnonzero(np.diff(routes.offsets)), WindowMap(routes)
    for order in range(min(_COUNTED_ORDERS, len(by_lag) - 1)):  # at any higher order, trips are whole
        far = by_lag[order + 1 :].sum()
        if 2 * far <= MARKOV_SHARE * budget:
            # Any window may start a trip, so each is profiled as if it did.
            batches = window_batches(routes, members, window_map, table, order, all_first=True)
            profile = np.max([batch.factors.profiles.max(axis=0) for batch in batches], axis=0)
            if (error := markov_error(profile, order, far)) <= MARKOV_SHARE * budget:
                return order, error
    return None, 0.0


def counted_information(
    chunks: Iterable[WindowCounts], cov: Covariance, budget: float, order: int | None, order_error: float
) -> Information:
    """UᵀΦ⁻¹U from counts of windows at the order that `safe_order` gave."""
    total, sigma_error, exact_trips = _Sum(cov.n_segments, budget), 0.0, 0
    for chunk in chunks:
        windows = own_copy(chunk.windows, cov)
        table = covariance_rows(cov, _used(windows), SIGMA_SHARE * budget)
        total.add(checked_factors(windows, table, order), chunk, table)
        sigma_error = max(sigma_error, table.error)
        exact_trips += int(chunk.starts.sum()) if order is None else 0
    return Information(total.total(), order, exact_trips, sigma_error + order_error + total.error)


def checked_factors(windows: Trips, table: RowTable, order: int | None) -> Factors:
    factors = Factors(windows, table, WHOLE if order is None else order)
    if factors.failed.any():
        raise not_positive_definite("a trip", windows[int(factors.failed.argmax())])
    return factors


def _used(trips: Trips) -> Ids:
    return np.flatnonzero(segment_counts(trips))
