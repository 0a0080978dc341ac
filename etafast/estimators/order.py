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
from etafast._kernels import cholesky, decay
from etafast._runtime import thread_count
from etafast.covariance.table import Table
from etafast.estimators.factors import Factors, window_batches
from etafast.trips import Trips

Singles = NDArray[np.float32]

_SAMPLE_TRIPS = 200
_SAMPLE_TRAVERSALS = 200_000


def profiles(trips: Trips, table: Table) -> Singles:
    """Each trip's largest correlation at lags 1 to 15, then the Frobenius norm of all the rest."""
    variances = table.diagonal
    return decay.profiles(
        table, trips, 1 / np.sqrt(np.where(variances > 0, variances, np.inf)), thread_count()
    )


def markov_error(profile: Singles, reach: Singles) -> Singles:
    """The bound for each row of `profile` and `reach` (the β_a), at the order that `reach` has lags for."""
    lags = reach.shape[1]
    # T_{b+1−a} adds the profile from its column b−a on.
    tails = np.arange(decay.LAGS)[:, None] >= np.arange(lags)[::-1]
    with np.errstate(invalid="ignore", over="ignore"):
        errors = 2 * np.einsum("ka->k", reach) * np.einsum("ka,ka->k", reach, _product(profile, tails))
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _product(profile: Singles, tails: np.ndarray) -> Singles:
    # Small products keep BLAS on one thread; its idle workers would spin against OpenMP's.
    parts = np.split(profile, range(1000, len(profile), 1000))
    return np.concatenate([part @ tails.astype(np.float32) for part in parts])


def cheapest_order(trips: Trips, members: Ints, table: Table, budget: float) -> int | None:
    """The order that looks least work on a sample, counting the trips it would leave to exact blocks."""
    total = len(trips.segments)
    size = min(_SAMPLE_TRIPS, 1 + _SAMPLE_TRAVERSALS * len(members) // total, len(members))
    sample = trips._take(np.random.default_rng(0).choice(members, size, replace=False))
    lengths, profile = np.diff(sample.offsets), profiles(sample, table)
    # The exact factor of a trip's opening is close to its factor at any order that would do.
    opening = np.minimum(lengths, cholesky.LARGEST_WITHOUT_LAPACK // 2)
    segments = sample.segments[ranges(sample.offsets[:-1], opening)]
    reach = Factors(Trips(offsets_of(opening), segments, None, trips.n_segments), table, decay.LAGS).reach

    exact_work = lengths**2.0 * (1 + lengths / 64) * len(members) / size
    used = np.count_nonzero(np.diff(table.offsets))
    work: dict[int | None, float] = {None: exact_work.sum()}
    for order in range(decay.LAGS):
        fails = (markov_error(profile, reach[:, : order + 1]) > budget) & (lengths > order + 1)
        windows = min(total, int(used) * (2 * order + 1))
        work[order] = windows * (order + 1) ** 2 + exact_work[fails].sum()
    return min(work, key=work.__getitem__)


def safe_order(witnesses: Trips, table: Table, budget: float) -> tuple[int | None, float]:
    """The least order that meets the budget on any trip made of the witnesses' blocks, and its bound."""
    profile = profiles(witnesses, table).max(axis=0, keepdims=True, initial=0)
    members = np.flatnonzero(np.diff(witnesses.offsets))
    for order in range(decay.LAGS):
        if profile[0, order:].sum() > budget:  # the term a = 0 alone is too large
            continue
        batches = window_batches(witnesses, members, table, order)
        reach = np.max([batch.factors.reach.max(axis=0, initial=0) for batch in batches], axis=0)
        error = float(markov_error(profile, reach[None, :])[0])
        if error <= budget:
            return order, error
    return None, 0.0
