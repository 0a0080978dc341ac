"""The route estimator: the mean whole-trip time of similar trips, shrunk towards the prior."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from etafast._arrays import Floats, Ids, Ints
from etafast.covariance.base import Covariance
from etafast.covariance.sums import covariance_sums
from etafast.errors import InputError
from etafast.estimators.base import Estimator, Prior, Risk
from etafast.estimators.history import Neighbors
from etafast.estimators.neighborhoods import Finder, NearbyEnds, Neighborhood, SameRoute, finder_for
from etafast.trips import Trips, take_trips, traversals_of, trip_sums

_BATCH_NEIGHBORS = 2**18


def route_risk(prior: Prior, route: Ids, neighbors: Neighbors) -> tuple[float, float, float]:
    """The optimal φ, its variance and its squared bias.

    With f the neighbours' mean visits to each segment, ȳ = Σf, and e the route's own visits:

        variance = φ²V/M²      bias² = (φμ(ȳ−|y|))² + τ²‖φf − e‖²
    """
    mu, tau2, count = prior.mean, prior.variance, max(neighbors.count, 1)
    unseen = np.setdiff1d(np.unique(route), neighbors.segments, assume_unique=True)
    segments = np.insert(neighbors.segments, np.searchsorted(neighbors.segments, unseen), unseen)
    f, e = np.zeros(len(segments)), np.bincount(np.searchsorted(segments, route), minlength=len(segments))
    f[np.searchsorted(segments, neighbors.segments)] = neighbors.visits / count
    noise, excess = neighbors.covariance_sum / count**2, mu * (f.sum() - len(route))
    with np.errstate(over="ignore"):  # an infinite spread rightly gives φ = 0
        spread = tau2 * np.sum(f * f) + noise + excess**2
    phi = tau2 * np.sum(f * e) / spread if spread > 0 else 0.0
    return float(phi), float(phi**2 * noise), float((phi * excess) ** 2 + tau2 * np.sum((phi * f - e) ** 2))


class _Fitted:
    def __init__(self, trips: Trips, find: Finder) -> None:
        self.trips, self.find = trips, find
        self.covariance_sums = np.full(len(trips), np.nan)  # filled in as trips turn out to be neighbours

    @cached_property
    def total_times(self) -> Floats:
        assert self.trips.times is not None
        return trip_sums(self.trips, self.trips.times)


class RouteEstimator(Estimator[_Fitted]):
    """Estimates (1−φ)|y|μ + φ × the neighbours' mean whole-trip time, with the φ of least risk.

    Args:
        prior: The law of the segment effects.
        cov: The covariance Σ of a trip's errors.
        neighborhood: Which trips are a route's neighbours: `SameRoute()`, which is the default,
            `NearbyEnds(net, radius)`, or a function from a route to trip numbers.

    >>> import etafast as ef
    >>> est = RouteEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)))
    >>> est.fit(ef.Trips.from_routes([[0, 1], [0, 1]], times=[2.0, 3.0, 4.0, 3.0])).predict([[0, 1]])
    array([4.])
    """

    def __init__(self, prior: Prior, cov: Covariance, neighborhood: Neighborhood | None = None) -> None:
        super().__init__(prior, cov)
        self.neighborhood = SameRoute() if neighborhood is None else neighborhood
        known = isinstance(self.neighborhood, SameRoute | NearbyEnds)
        if not known and (not callable(neighborhood) or isinstance(neighborhood, type)):
            raise InputError(
                f"neighborhood must be SameRoute(), NearbyEnds(net, radius) or a function, "
                f"not {neighborhood!r}"
            )

    def _fit(self, trips: Trips) -> _Fitted:
        return _Fitted(trips, finder_for(self.neighborhood, trips))

    def _neighbors(self, state: _Fitted, routes: Trips) -> Iterator[Ints]:
        """Each route's neighbours. Their covariance sums are worked out for many routes at once."""
        batch: list[Ints] = []
        size = 0
        for k, route in enumerate(routes, 1):
            batch.append(state.find(route) if len(route) else np.arange(0))
            size += len(batch[-1])
            if size > _BATCH_NEIGHBORS or k == len(routes):
                members = np.unique(np.concatenate(batch))
                members = members[np.isnan(state.covariance_sums[members])]
                state.covariance_sums[members] = covariance_sums(take_trips(state.trips, members), self.cov)
                yield from batch
                batch, size = [], 0

    def _shrink(self, state: _Fitted, routes: Trips) -> Iterator[tuple[Ints, tuple[float, float, float]]]:
        """Each route's neighbours, and its φ, variance and squared bias."""
        for route, members in zip(routes, self._neighbors(state, routes), strict=True):
            driven = state.trips.segments[traversals_of(state.trips, members)]
            segments, visits = np.unique(driven, return_counts=True)
            totals = Neighbors(
                len(members), segments, visits.astype(float), state.covariance_sums[members].sum()
            )
            yield members, route_risk(self.prior, route, totals)

    def _risk(self, state: _Fitted, routes: Trips) -> Risk:
        parts = [result[1:] for _, result in self._shrink(state, routes)]
        return Risk(*np.array(parts).reshape(-1, 2).T.copy())

    def _predict(self, state: _Fitted, routes: Trips) -> Floats:
        estimates = self.prior.mean * np.diff(routes.offsets)
        for k, (members, (phi, _, _)) in enumerate(self._shrink(state, routes)):
            if len(members):
                estimates[k] += phi * (state.total_times[members].mean() - estimates[k])
        return estimates

    def _weights(self, state: _Fitted, route: Trips) -> tuple[Floats, float]:
        members, (phi, _, _) = next(self._shrink(state, route))
        weights = np.zeros(len(state.trips.segments))
        weights[traversals_of(state.trips, members)] = phi / max(len(members), 1)
        return weights, (1 - phi) * len(route.segments) * self.prior.mean
