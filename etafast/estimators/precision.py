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


@dataclass(frozen=True)
class SummedWindows:
    """The terms of some windows, already added up.

    Attributes:
        half: W, such that W + Wᵀ is their sum. Its arrays are used up when it is added to Q.
        visits: The traversals of each segment that belong to these windows.
        magnitudes: At least the sum of the magnitudes along each of those segments' rows of Σ.
        sigma_error: That of the Σ that was used.
    """

    half: RowTable
    visits: Ints
    magnitudes: Floats | float
    sigma_error: float


def budget_for(tol: float) -> float:
    """The ε for which ε/(1−ε) = tol. A `tol` above 1 would save no more time."""
    return min(tol, 1) / (1 + min(tol, 1))


def _summed(factors: Factors, counted: WindowCounts, table: RowTable) -> SummedWindows:
    terms = factors.into_terms(counted.counts, counted.starts)
    half = RowTable(*factors.layout.half_sum(terms, thread_count()))
    visits = factors.layout.segment_counts(factors.order, counted.counts, counted.starts)
    return SummedWindows(half, visits, table.magnitudes, table.error)


def _drop_negligible(part: SummedWindows, budget: float) -> float:
    """Removes the negligible entries in place, and returns the error of that.

    A trip's block of Σ is at most diag(g), with g the sums of magnitudes along Σ's rows. So UᵀΦ⁻¹U is at
    least diag(N/g), and entries whose rows add up to ε beside that floor change Q by a factor within 1 ± ε.
    """
    half, visits = part.half, part.visits
    weights = np.sqrt(np.divide(part.magnitudes, visits, np.full(len(visits), np.inf), where=visits > 0))
    error = assembly.drop_small(half, weights, DROP_SHARE * budget)
    for array in half.columns, half.values:
        assert array is not None
        array.resize(half.offsets[-1], refcheck=False)  # frees the rest without a copy
    return error


class _Sum:
    """Adds up the terms of windows."""

    def __init__(self, n: int, budget: float) -> None:
        self._n, self._budget = n, budget
        self._parts: list[sparse.csr_array] = []
        self._sigma_error = self._drop_error = 0.0

    @property
    def error(self) -> float:
        """That of Σ, and of the entries left out."""
        return self._sigma_error + self._drop_error

    def add(self, part: SummedWindows) -> None:
        self._sigma_error = max(self._sigma_error, part.sigma_error)
        if self._budget > 0:
            self._drop_error = max(self._drop_error, _drop_negligible(part, self._budget))
        self._parts.append(part.half.to_csr())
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
            total.add(_summed(batch.factors, batch.counted, table))
            if order is None and batch.exact_trips < len(batch.members):
                order = batch.factors.order
            exact_trips, error = exact_trips + batch.exact_trips, max(error, batch.error)
        return Information(total.total(), order, exact_trips, error + total.error), applied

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
            batches = window_batches(routes, members, window_map, table, order)
            profile = np.max([batch.factors.profiles.max(axis=0) for batch in batches], axis=0)
            if (error := markov_error(profile, order, far)) <= MARKOV_SHARE * budget:
                return order, error
    return None, 0.0


def counted_information(
    chunks: Iterable[WindowCounts | SummedWindows],
    cov: Covariance,
    budget: float,
    order: int | None,
    order_error: float,
) -> Information:
    """UᵀΦ⁻¹U from windows at the order that `safe_order` gave."""
    total, exact_trips = _Sum(cov.n_segments, budget), 0
    for chunk in chunks:
        if isinstance(chunk, WindowCounts):
            exact_trips += int(chunk.starts.sum()) if order is None else 0
            windows = own_copy(chunk.windows, cov)
            table = covariance_rows(cov, _used(windows), SIGMA_SHARE * budget)
            chunk = _summed(checked_factors(windows, table, order), chunk, table)
        total.add(chunk)
    return Information(total.total(), order, exact_trips, order_error + total.error)


def checked_factors(windows: Trips, table: RowTable, order: int | None) -> Factors:
    factors = Factors(windows, table, WHOLE if order is None else order)
    if factors.failed.any():
        raise not_positive_definite("a trip", windows[int(factors.failed.argmax())])
    return factors


def _used(trips: Trips) -> Ids:
    return np.flatnonzero(segment_counts(trips))
