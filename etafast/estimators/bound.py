"""The lower bound on the risk of any estimator."""

import numpy as np

from etafast._arrays import Floats
from etafast.covariance.base import Covariance, checked_covariance, route_blocks
from etafast.estimators.base import (
    Prior,
    Routes,
    checked_history,
    checked_prior,
    checked_routes,
    refusing_overflow,
)
from etafast.estimators.history import CountedHistory
from etafast.estimators.in_memory import InMemoryHistory
from etafast.estimators.revisits import merge_revisits
from etafast.trips import Trips


def lower_bound(trips: Trips, routes: Routes, prior: Prior, cov: Covariance) -> Floats:
    """The least risk that any estimator can have on a route y: |y|² / (Σ_{s,t∈y} N_st ψ_st + |y|/τ²).

    Args:
        trips: The history. It needs no times.
        routes: A `Trips`, or lists of segment ids.
        prior: The law of the segment effects.
        cov: The covariance Σ of a trip's errors. Its inverse Ψ over the whole network must exist.

    Returns:
        A bound for each route, in the square of the unit of time.

    >>> import etafast as ef
    >>> lower_bound(ef.Trips.from_routes([[0], [0]]), [[0]], ef.Prior(1.0, 0.5), ef.MatrixCovariance([[1.0]]))
    array([0.25])
    """
    cov = checked_covariance(cov)
    return counted_lower_bound(
        InMemoryHistory(checked_history(trips, cov)), routes, checked_prior(prior), cov
    )


@refusing_overflow()
def counted_lower_bound(
    history: InMemoryHistory | CountedHistory, routes: Routes, prior: Prior, cov: Covariance
) -> Floats:
    merged = merge_revisits(checked_routes(routes, cov))
    bounds = np.zeros(len(merged.trips))
    for k, psi in enumerate(route_blocks(cov, merged.trips, inverse=True)):
        segments, e = merged.route(k)
        if len(segments):
            size = e @ e
            bounds[k] = size**2 / (e @ (history.pair_counts(segments) * psi) @ e + size / prior.variance)
    return bounds
