"""UᵀΦ⁻¹U as a sparse matrix, within a stated factor of the exact one.

If a matrix is within a factor 1 ± ε of the exact one as a quadratic form, so is Q, and a risk is then within
ε/(1−ε). Three things spend the budget ε: the accuracy of Σ, the Markov order, and entries left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints, Mask
from etafast._kernels import decay
from etafast._runtime import thread_count
from etafast.counting import segment_counts
from etafast.covariance.base import Covariance, covariance_rows, own_copy
from etafast.covariance.row_table import RowTable
from etafast.estimators.factors import Batch, Factors, exact_batches, not_positive_definite, window_batches
from etafast.estimators.history import CountedHistory
from etafast.estimators.order import cheapest_order, far_bounds, markov_error, safe_order
from etafast.trips import Trips

_SIGMA_SHARE, _MARKOV_SHARE, _DROP_SHARE = 0.2, 0.5, 0.25

# Below this many entries in all blocks, exactness takes no noticeable time.
_ALWAYS_EXACT = 200_000


@dataclass(frozen=True)
class Information:
    """UᵀΦ⁻¹U, as `half + half.T`, and how it was made."""

    half: sparse.csr_array
    order: int | None
    exact_trips: int
    error: float


class _Sum:
    """Adds up the terms of windows, leaving out entries that are negligible.

    A trip's block of Σ is at most diag(g), with g the sums of magnitudes along Σ's rows. So UᵀΦ⁻¹U is at
    least diag(N/g), and entries whose rows add up to ε beside that floor change Q by a factor within 1 ± ε.
    """

    def __init__(self, n: int, budget: float) -> None:
        self.error = 0.0
        self._n, self._budget = n, budget
        self._parts: list[sparse.csr_array] = []

    def add(self, factors: Factors, counts: Ints, starts: Ints, table: RowTable) -> None:
        terms = factors.into_terms(counts, starts)
        offsets, columns, values = factors.layout.half_sum(terms, thread_count())
        if self._budget > 0:
            visits = factors.layout.segment_counts(counts, starts)
            weights = np.sqrt(np.divide(table.magnitudes, visits, np.full(self._n, np.inf), where=visits > 0))
            self.error = max(self.error, decay.drop_small(offsets, columns, values, weights, self._budget))
            columns, values = columns[: offsets[-1]].copy(), values[: offsets[-1]].copy()
        narrow = offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets
        self._parts.append(sparse.csr_array((values, columns, narrow), (self._n, self._n)))
        # Parts of like size are merged, so each entry is copied only a logarithmic number of times.
        while len(self._parts) > 1 and self._parts[-2].nnz <= 2 * self._parts[-1].nnz:
            self._parts.append(self._parts.pop() + self._parts.pop())

    def total(self) -> sparse.csr_array:
        total = self._parts.pop() if self._parts else sparse.csr_array((self._n, self._n))
        while self._parts:
            total = total + self._parts.pop()
        return total


class TripBlocks:
    """Φ⁻¹ for trips that are held: the Markov form where it is proved good enough, else the exact block."""

    def __init__(self, trips: Trips, cov: Covariance, budget: float) -> None:
        lengths = np.diff(trips.offsets)
        self.trips, self._cov = trips, cov
        self.budget = budget if np.sum(lengths**2.0) > _ALWAYS_EXACT else 0.0
        self._order: int | None = None
        self._markov: Mask = np.zeros(len(trips), bool)
        self._markov_error = 0.0

    def information(self, values: Floats | None) -> tuple[Information, Floats | None]:
        """UᵀΦ⁻¹U, and Φ⁻¹·values. This settles which trips take the Markov form."""
        table, total = self._table(), _Sum(self.trips.n_segments, _DROP_SHARE * self.budget)
        applied = None if values is None else np.zeros(len(values))
        for batch in self._proved_batches(table):
            if values is not None and applied is not None:
                batch.apply(values, applied)
            total.add(batch.factors, *batch.window_map.tally(batch.members), table)
        order = self._order if self._markov.any() else None
        error = table.error + self._markov_error + total.error
        return Information(total.total(), order, len(self._exact()), error), applied

    def apply(self, values: Floats) -> Floats:
        """Φ⁻¹·values, with the same blocks as `information`."""
        table, applied = self._table(), np.zeros(len(values))
        if self._order is not None:
            for batch in window_batches(self.trips, np.flatnonzero(self._markov), table, self._order):
                batch.apply(values, applied)
        for batch in exact_batches(self.trips, self._exact(), table):
            batch.apply(values, applied)
        return applied

    def _table(self) -> RowTable:
        return covariance_rows(self._cov, lambda: _used(self.trips), _SIGMA_SHARE * self.budget, square=True)

    def _exact(self) -> Ints:
        return np.flatnonzero(~self._markov & (np.diff(self.trips.offsets) > 0))

    def _proved_batches(self, table: RowTable) -> Iterator[Batch]:
        trips, allowed, members = self.trips, _MARKOV_SHARE * self.budget, self._exact()
        self._order = order = cheapest_order(trips, members, table, allowed) if allowed else None
        if order is not None:
            far, lengths = far_bounds(trips, table, order), np.diff(trips.offsets)
            for batch in window_batches(trips, members, table, order):
                # The worst window of all proves most trips. The rest are tried with their own windows.
                errors = markov_error(far[batch.members], batch.factors.worst_reach())
                doubtful = errors > allowed
                again = replace(batch, members=batch.members[doubtful])
                errors[doubtful] = markov_error(far[again.members], again.reach())
                errors[(lengths[batch.members] <= order + 1) & np.isfinite(errors)] = 0  # one exact window
                proved = errors <= allowed
                self._markov[batch.members[proved]] = True
                self._markov_error = max(self._markov_error, float(errors.max(where=proved, initial=0)))
                yield replace(batch, members=batch.members[proved])
        yield from exact_batches(trips, self._exact(), table)


def counted_information(history: CountedHistory, cov: Covariance, budget: float) -> Information:
    """UᵀΦ⁻¹U from counts of windows, at one order for all trips."""
    accuracy, order, markov = _SIGMA_SHARE * budget, None, 0.0
    if budget > 0:
        covering = own_copy(history.covering_routes(), cov)
        table = covariance_rows(cov, _used(covering), accuracy, square=True)
        order, markov = safe_order(covering, table, _MARKOV_SHARE * budget)
    total, sigma_error, exact_trips = _Sum(cov.n_segments, _DROP_SHARE * budget), 0.0, 0
    for chunk in history.windows(order):
        windows = own_copy(chunk.windows, cov)
        table = covariance_rows(cov, _used(windows), accuracy)
        factors = Factors(windows, table)
        if factors.failed.any():
            raise not_positive_definite("a trip", windows[int(factors.failed.argmax())])
        total.add(factors, chunk.counts, chunk.starts, table)
        sigma_error = max(sigma_error, table.error)
        exact_trips += int(chunk.starts.sum()) if order is None else 0
    return Information(total.total(), order, exact_trips, sigma_error + markov + total.error)


def _used(trips: Trips) -> Ids:
    return np.flatnonzero(segment_counts(trips))
