"""Segment and super-segment estimators: each block of a route is shrunk towards the prior on its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from etafast._arrays import Floats, Ids, Ints, whole_number, whole_numbers
from etafast.counting.index import block_pair_counts
from etafast.covariance.base import Covariance, route_blocks
from etafast.errors import InputError
from etafast.estimators.base import Estimator, Prior, Risk
from etafast.estimators.history import CountedHistory
from etafast.estimators.in_memory import InMemoryHistory
from etafast.estimators.revisits import merge_revisits
from etafast.estimators.rules import Ridge, Rule, Threshold, checked_rule, phi_from_counts, phi_from_moments
from etafast.trips import Trips, trip_sums

History = InMemoryHistory | CountedHistory
Partition = int | str | Callable[[Ids], Iterable[ArrayLike]]


@dataclass(frozen=True)
class _Shrunk:
    """One route: its distinct segments, its visits to each, and the φ and risk of its blocks."""

    segments: Ids
    visits: Floats
    blocks: list[Ints] | None  # positions in `segments`; None for one segment a block
    phi: Floats
    risk: tuple[float, float] | None

    def parts(self) -> Iterator[tuple[Ids, Floats, float]]:
        """The segments, visits and φ of each block that uses its trips."""
        for b in np.flatnonzero(self.phi):
            block = slice(b, b + 1) if self.blocks is None else self.blocks[b]
            yield self.segments[block], self.visits[block], self.phi[b]


class _BlockEstimator(Estimator[InMemoryHistory]):
    def __init__(self, prior: Prior, cov: Covariance, rule: Rule = "optimal") -> None:
        super().__init__(prior, cov)
        self.rule = checked_rule(rule)

    def _cut(self, segments: Ids) -> list[Ints] | None:
        return None

    def _fit(self, trips: Trips) -> InMemoryHistory:
        return InMemoryHistory(trips)

    def _shrink(self, history: History, routes: Trips, *, with_risk: bool) -> Iterator[_Shrunk]:
        """Each route's φ, and its risk if that is asked for.

        C_ST = N_{S∪T} / (N_S N_T) × Σ_{s∈S,t∈T} σ_st      variance = φᵀCφ      bias² = τ² Σ_S |S| (1−φ_S)²
        """
        merged, rule = merge_revisits(routes), self.rule
        needs_sigma = with_risk or isinstance(rule, str)
        sigmas = route_blocks(self.cov, merged.trips) if needs_sigma else repeat(None, len(routes))
        for k, sigma in enumerate(sigmas):
            segments, visits = merged.route(k)
            blocks = self._cut(segments)
            if blocks is None:
                pairs = history.pair_counts(segments)
            else:
                assert isinstance(history, InMemoryHistory)
                pairs = block_pair_counts(history.index, [segments[block] for block in blocks])
            counts = pairs.diagonal()
            if not isinstance(rule, str):
                phi = phi_from_counts(rule, counts)
            if sigma is None:
                yield _Shrunk(segments, visits, blocks, phi, None)
                continue
            sums = _sum_rows(_sum_rows(sigma * np.outer(visits, visits), blocks).T, blocks)
            shares = 1 / np.maximum(counts, 1)
            noise = pairs * np.outer(shares, shares) * sums
            signal = self.prior.variance * _sum_rows(visits**2, blocks)
            if isinstance(rule, str):
                try:
                    phi = phi_from_moments(rule, noise, signal, counts)
                except np.linalg.LinAlgError:
                    raise InputError(f"the covariance is not positive semidefinite on route {k}") from None
            yield _Shrunk(
                segments, visits, blocks, phi, (float(phi @ noise @ phi), float(signal @ (1 - phi) ** 2))
            )

    def _risk(self, state: History, routes: Trips) -> Risk:
        parts = [route.risk for route in self._shrink(state, routes, with_risk=True)]
        return Risk(*np.array(parts).reshape(-1, 2).T.copy())

    def _predict(self, history: InMemoryHistory, routes: Trips) -> Floats:
        mu, times = self.prior.mean, history.trips.times
        assert times is not None
        estimates = mu * np.diff(routes.offsets)
        for k, route in enumerate(self._shrink(history, routes, with_risk=False)):
            if route.blocks is None:
                estimates[k] += (route.phi * route.visits) @ (history.mean_times[route.segments] - mu)
                continue
            for segments, visits, phi in route.parts():
                estimates[k] += phi * visits @ (times[history.traversals(segments)].mean(axis=1) - mu)
        return estimates

    def _weights(self, history: InMemoryHistory, route: Trips) -> tuple[Floats, float]:
        weights = np.zeros(len(history.trips.segments))
        for segments, visits, phi in next(self._shrink(history, route, with_risk=False)).parts():
            places = history.traversals(segments)
            weights[places] = phi * visits[:, None] / places.shape[1]
        return self._with_intercept(history.merged.spread(weights), route)


class SegmentEstimator(_BlockEstimator):
    """Estimates each segment as (1−φ)μ + φ × its mean time, and adds them up.

    Args:
        prior: The law of the segment effects.
        cov: The covariance Σ of a trip's errors.
        rule: How φ is chosen. "optimal" gives the least risk, and "independent" would if Σ were
            diagonal. It may also be `Ridge`, `Threshold`, or a function from a route's counts to its φ.

    >>> import etafast as ef
    >>> history = ef.Trips.from_routes([[0, 1], [0]], times=[[3.0, 2.0], [5.0]])
    >>> est = SegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)), ef.Ridge(1.0))
    >>> est.fit(history).predict([[0, 1]])
    array([4.5])
    """

    def _predict(self, history: InMemoryHistory, routes: Trips) -> Floats:
        if not isinstance(self.rule, Ridge | Threshold):
            return super()._predict(history, routes)
        # These rules see one segment at a time, so all routes go at once.
        mu, phi = self.prior.mean, self.rule(history.counts[routes.segments])
        return trip_sums(routes, mu + phi * (history.mean_times[routes.segments] - mu))


class SuperSegmentEstimator(_BlockEstimator):
    """Cuts a route into blocks, and estimates each from the trips that use all of it.

    Args:
        prior: The law of the segment effects.
        cov: The covariance Σ of a trip's errors.
        partition: A block length, "whole", or a function from a route's distinct segments to lists of
            segment ids that hold each of them once.
        rule: As for `SegmentEstimator`.

    >>> import etafast as ef
    >>> est = SuperSegmentEstimator(ef.Prior(1.0, 0.5), ef.MatrixCovariance(np.eye(2)), "whole", ef.Ridge(1))
    >>> est.fit(ef.Trips.from_routes([[0, 1], [0]], times=[3.0, 5.0, 9.0])).predict([[0, 1]])
    array([5.])
    """

    def __init__(
        self, prior: Prior, cov: Covariance, partition: Partition = 3, rule: Rule = "optimal"
    ) -> None:
        super().__init__(prior, cov, rule)
        if isinstance(partition, str):
            if partition != "whole":
                raise InputError(
                    f"partition must be a block length, 'whole' or a function, not {partition!r}"
                )
        elif not callable(partition):
            partition = whole_number(partition, "partition", 1)
        self.partition = partition

    def _cut(self, segments: Ids) -> list[Ints] | None:
        if len(segments) == 0:
            return None
        if callable(self.partition):
            return _positions(segments, self.partition(segments))
        length = self.partition if isinstance(self.partition, int) else len(segments)
        return [
            np.arange(start, min(start + length, len(segments))) for start in range(0, len(segments), length)
        ]


def counted_segment_risk(
    history: CountedHistory, routes: Trips, prior: Prior, cov: Covariance, rule: Rule
) -> Risk:
    """The risk of `SegmentEstimator` from counts alone. `routes` comes from `own_copy`."""
    return SegmentEstimator(prior, cov, rule)._risk(history, routes)


def _sum_rows(array: Floats, blocks: list[Ints] | None) -> Floats:
    if blocks is None:
        return array
    starts = np.cumsum([0, *map(len, blocks[:-1])])
    return np.add.reduceat(array[np.concatenate(blocks)], starts)


def _positions(segments: Ids, blocks: Iterable[ArrayLike]) -> list[Ints]:
    """Blocks of segment ids, as positions in the route."""
    if not isinstance(blocks, Iterable):
        raise InputError(f"the partition must return lists of segment ids, not {type(blocks).__name__}")
    ids = [whole_numbers(block, f"the partition's blocks[{b}]") for b, block in enumerate(blocks)]
    given, order = np.sort(np.concatenate([segments[:0], *ids])), np.argsort(segments)
    if not np.array_equal(given, segments[order]):
        raise InputError(
            f"the partition must hold each segment of the route {segments.tolist()} once, "
            f"but holds {given.tolist()}"
        )
    return [order[np.searchsorted(given, block)] for block in ids if len(block)]
