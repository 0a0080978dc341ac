"""Bounds the error of conditioning on only b traversals, and chooses b.

Let C be a trip's correlation matrix and B its factor at order b. Then BCBᵀ = I + RBᵀ + BRᵀ, where R is the
part of BC more than b below the diagonal. So BᵀB is within a factor 1 ± 2‖R‖‖B‖ of C⁻¹. With β_a the largest
entry of B at lag a, and T_d a bound on the norm of C's lower part from lag d on,

    ‖B‖ ≤ Σ_a β_a        ‖R‖ ≤ Σ_a β_a T_{b+1−a}

Every pair of a trip enters T, so a route that winds back, or a Σ that does not decay, is always noticed.
"""

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Ints, offsets_of, ranges
from etafast._kernels import decay
from etafast._runtime import thread_count
from etafast.covariance.row_table import RowTable
from etafast.estimators.factors import Factors, window_batches
from etafast.trips import Trips, take_trips

Singles = NDArray[np.float32]

_ORDERS = 16
_SAMPLE_TRIPS = 64
_SAMPLE_TRAVERSALS = 200_000


def far_bounds(trips: Trips, table: RowTable, order: int) -> Singles:
    """T_{b+1} for each trip."""
    scale = 1 / np.sqrt(np.where(table.diagonal > 0, table.diagonal, np.inf))
    return decay.far_bounds(table, trips, scale, order, thread_count())


def markov_error(far: Singles, reach: Singles) -> Singles:
    """The bound for each trip, from its T_{b+1} and its `Factors.reach`. One row of that may serve all."""
    correlations, beta = np.split(reach, 2, axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        near = np.cumsum(correlations[:, :0:-1], axis=1)  # T_{b+1−a} − T_{b+1}, for a from 1
        norm = beta.sum(axis=1)
        errors = 2 * norm * (norm * far + (beta[:, 1:] * near).sum(axis=1))
    return np.where(np.isnan(errors), np.inf, errors)


def cheapest_order(trips: Trips, members: Ints, table: RowTable, budget: float) -> int | None:
    """The order that looks least work on a sample, counting the trips it would leave to exact blocks."""
    total = len(trips.segments)
    size = min(_SAMPLE_TRIPS, 1 + _SAMPLE_TRAVERSALS * len(members) // total, len(members))
    sample = take_trips(trips, np.random.default_rng(0).choice(members, size, replace=False))
    lengths = np.diff(sample.offsets)
    # The exact factor of a trip's opening is close to its factor at any order that would do.
    opening = np.minimum(lengths, 2 * _ORDERS)
    segments = sample.segments[ranges(sample.offsets[:-1], opening)]
    reach = Factors(Trips(offsets_of(opening), segments, None, trips.n_segments), table, _ORDERS).reach
    reach = reach.reshape(size, 2, _ORDERS)

    exact_work = lengths**2.0 * (1 + lengths / 64) * len(members) / size
    used = int(np.count_nonzero(table.diagonal))
    best, least = None, exact_work.sum()
    for order in range(_ORDERS):
        work = min(total, used * (2 * order + 1)) * (order + 1) ** 2
        if work >= least:
            break
        within, long = reach[:, :, : order + 1].reshape(size, -1), lengths > order + 1
        # The next lag alone may rule the order out, which saves looking at all the pairs.
        far = 2 * reach[:, 0, min(order + 1, _ORDERS - 1)]
        if work + exact_work[long & (markov_error(far, within) > budget)].sum() < least:
            far = far_bounds(sample, table, order)
            work += exact_work[long & (markov_error(far, within) > budget)].sum()
            best, least = (order, work) if work < least else (best, least)
    return best


def safe_order(covering: Trips, table: RowTable, budget: float) -> tuple[int | None, float]:
    """The least order that meets the budget on any trip made of the covering' blocks, and its bound."""
    members = np.flatnonzero(np.diff(covering.offsets))
    for order in range(_ORDERS):
        far = far_bounds(covering, table, order).max(keepdims=True, initial=0)
        if 2 * far[0] <= budget:
            batches = window_batches(covering, members, table, order)
            error = markov_error(far, np.max([batch.factors.worst_reach() for batch in batches], axis=0))[0]
            if error <= budget:
                return order, float(error)
    return None, 0.0
