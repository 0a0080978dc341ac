"""The paper's estimators on real trips: they work on what h leaves over, with a learned μ, τ² and Σ."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from etafast._arrays import Floats, Ids, Ints
from etafast.covariance.matrix import MatrixCovariance
from etafast.estimators.base import Estimator, Prior
from etafast.estimators.bayes import BayesEstimator
from etafast.estimators.route import RouteEstimator
from etafast.estimators.segment import SegmentEstimator, SuperSegmentEstimator
from etafast.model.training.fitting import Fit
from etafast.table import TripTable
from etafast.trips import Trips, trip_sums

_SUPER_SEGMENT_SIZE = 3
_BAYES_TOL = 1e-3  # Σ is an estimate, so a more exact Q would gain nothing
_MAX_CORRELATION = 0.45  # below one half, Σ is positive definite
_MAX_RESIDUAL = 20.0  # in standard deviations


def paper_etas(fit: Fit, train: TripTable, test: TripTable) -> dict[str, Floats]:
    """The test trips' ETAs by h alone and by each estimator. Both tables number their segments alike."""
    assert train.trips.times is not None
    roads, links, n = fit.model.roads, fit.model.links, train.trips.n_segments
    numbers, segments = roads.numbers(train.segment_ids), train.trips.segments
    h, test_h = fit.baseline(train), fit.baseline(test)

    # The model's noise at each segment's usual time gives Σ's diagonal, up to a factor.
    counts = np.bincount(segments, minlength=n)
    usual = np.where(counts > 0, np.bincount(segments, h, n) / np.maximum(counts, 1), h.mean())
    deviations = usual * np.sqrt(links.law.relative_variance(usual) * links.noise_factors[numbers, 0])
    caps = _MAX_RESIDUAL * np.maximum(deviations, usual)[segments]
    residuals = np.minimum(train.trips.times - h, caps)
    prior, deviations = _estimate_prior(segments, residuals, deviations)

    correlation = np.clip(fit.model.summary.neighbor_correlation, -_MAX_CORRELATION, _MAX_CORRELATION)
    flows, driven = roads.flows().tocoo(), np.empty(len(roads.labels), np.int64)
    driven[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
    s, t = driven[flows.row], driven[flows.col]
    # Neighbours are correlated in proportion to the share of their traffic that they have in common.
    shared = correlation * flows.data / np.sqrt(counts[s] * counts[t]) * deviations[s] * deviations[t]
    cov = MatrixCovariance(sparse.csr_array((shared, (s, t)), (n, n)) + sparse.diags_array(deviations**2))

    history = Trips(train.trips.offsets, segments, residuals, n)
    areas = np.where(numbers >= 0, roads.clusters[0, numbers], -1)
    estimators: dict[str, Estimator[Any]] = {
        "segment": SegmentEstimator(prior, cov),
        "super_segment": SuperSegmentEstimator(prior, cov, partition=_SUPER_SEGMENT_SIZE),
        "route": RouteEstimator(prior, cov, neighborhood=_same_ends(history, areas)),
        "bayes": BayesEstimator(prior, cov, tol=_BAYES_TOL),
    }
    baseline, routes = trip_sums(test.trips, test_h), Trips(test.trips.offsets, test.trips.segments, None, n)
    return {"baseline": baseline} | {
        name: np.maximum(baseline + estimator.fit(history).predict(routes), 0)
        for name, estimator in estimators.items()
    }


def _estimate_prior(segments: Ids, residuals: Floats, deviations: Floats) -> tuple[Prior, Floats]:
    """Estimates μ and τ² from the segments' mean residuals, and scales the deviations to what is left."""
    counts = np.bincount(segments, minlength=len(deviations))
    means = np.bincount(segments, residuals, len(counts)) / np.maximum(counts, 1)
    seen = counts > 0
    within = (((residuals - means[segments]) / deviations[segments]) ** 2).sum()
    deviations = deviations * np.sqrt((within + 1) / (len(segments) - seen.sum() + 1))
    means, errors = means[seen], deviations[seen] ** 2 / counts[seen]
    # μ is weighted by traffic, since it also stands in for whole routes, and those keep to busy roads.
    mean, floor = residuals.mean(), 1e-3 * np.median(errors)
    variance = max(means.var(), floor)
    for _ in range(30):  # Fisher scoring on the marginal likelihood of the means
        weights = 1 / (variance + errors)
        variance = max(np.average((means - mean) ** 2 - errors, weights=weights**2), floor)
    return Prior(float(mean), float(variance)), deviations


def _same_ends(history: Trips, areas: Ids) -> Callable[[Ids], Ints]:
    """Finds the trips that start in the area where a route does, and end in the area where it does."""
    driven = np.flatnonzero(np.diff(history.offsets))
    origins = areas[history.segments[history.offsets[driven]]].astype(np.int64)
    keys = origins << 32 | areas[history.segments[history.offsets[driven + 1] - 1]]
    order = np.argsort(keys, kind="stable")
    keys, driven = keys[order], driven[order]

    def neighbors(route: Ids) -> Ints:
        key = int(areas[route[0]]) << 32 | int(areas[route[-1]]) if len(route) else -1
        return driven[np.searchsorted(keys, key) : np.searchsorted(keys, key + 1)]

    return neighbors
