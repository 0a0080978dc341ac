"""Ways to choose the trips that resemble a route."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from etafast._arrays import Ids, Ints, ranges, whole_number, whole_numbers
from etafast.errors import InputError
from etafast.network import Network, numbered_ends
from etafast.trips import Trips


@dataclass(frozen=True)
class SameRoute:
    """The trips that drive the same segments in the same order.

    >>> import etafast as ef
    >>> est = ef.RouteEstimator(ef.Prior(), ef.MatrixCovariance(np.eye(2)), SameRoute())
    >>> est.fit(ef.Trips.from_routes([[0, 1], [1, 0]])).weights([0, 1])[0].round(2).tolist()
    [0.33, 0.33, 0.0, 0.0]
    """


@dataclass(frozen=True)
class NearbyEnds:
    """The trips whose origin and destination each lie within `radius` segments of the route's.

    Distance ignores direction. On an undirected network a route's ends follow from the order of its
    segments; a route of one segment runs from its tail to its head.

    Args:
        net: The network that the trips were driven on.
        radius: The largest distance, in segments. At 0 the ends must be the same.

    >>> import etafast as ef
    >>> net = ef.grid(1)
    >>> est = ef.RouteEstimator(ef.Prior(), ef.DiffusionCovariance(net), NearbyEnds(net, radius=0))
    >>> both_ways_round = ef.Trips.from_paths(net, [[0, 1, 3], [0, 2, 3]])
    >>> (est.fit(both_ways_round).weights(both_ways_round[0])[0] > 0).tolist()
    [True, True, True, True]
    """

    net: Network
    radius: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.net, Network):
            raise InputError(f"net must be a Network, not {type(self.net).__name__}")
        object.__setattr__(self, "radius", whole_number(self.radius, "radius"))


Neighborhood = SameRoute | NearbyEnds | Callable[[Ids], ArrayLike]
Finder = Callable[[Ids], Ints]


def finder_for(neighborhood: Neighborhood, trips: Trips) -> Finder:
    """A function from a route that is not empty to its neighbours among these trips."""
    if isinstance(neighborhood, SameRoute):
        return _SameRouteFinder(trips)
    if isinstance(neighborhood, NearbyEnds):
        return _NearbyEndsFinder(neighborhood, trips)
    return _CheckedFinder(neighborhood, len(trips))


class _Buckets:
    """Trips, sorted by a key."""

    def __init__(self, members: Ints, keys: Ids) -> None:
        order = np.argsort(keys)
        self._members, self._keys = members[order], keys[order]

    def __getitem__(self, keys: Ids) -> Ints:
        starts = np.searchsorted(self._keys, keys)
        return self._members[ranges(starts, np.searchsorted(self._keys, keys, side="right") - starts)]


class _SameRouteFinder:
    def __init__(self, trips: Trips) -> None:
        driven = np.flatnonzero(np.diff(trips.offsets))
        self._trips, self._by_first = trips, _Buckets(driven, trips.segments[trips.offsets[driven]])

    def __call__(self, route: Ids) -> Ints:
        offsets, found = self._trips.offsets, self._by_first[route[:1]]
        found = found[offsets[found + 1] - offsets[found] == len(route)]
        driven = self._trips.segments[offsets[found, None] + np.arange(len(route))]
        return np.sort(found[(driven == route).all(axis=1)])


class _NearbyEndsFinder:
    def __init__(self, rule: NearbyEnds, trips: Trips) -> None:
        if rule.net.n_segments != trips.n_segments:
            raise InputError(
                f"the network has {rule.net.n_segments} segments but the covariance has {trips.n_segments}"
            )
        vertices, tails, heads = numbered_ends(rule.net)
        both_ways = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        self._rule = rule
        self._links = sparse.csr_array((np.ones(2 * len(tails), bool), both_ways), (len(vertices),) * 2)
        driven = np.flatnonzero(np.diff(trips.offsets))
        origins, destinations = _ends(
            rule.net, trips.segments, trips.offsets[driven], trips.offsets[driven + 1] - 1
        )
        self._by_origin = _Buckets(driven, origins)
        self._destinations = np.zeros(len(trips), np.int64)
        self._destinations[driven] = destinations

    def __call__(self, route: Ids) -> Ints:
        origin, destination = _ends(self._rule.net, route, np.array([0]), np.array([len(route) - 1]))
        found = self._by_origin[self._within_radius(origin)]
        return np.sort(found[np.isin(self._destinations[found], self._within_radius(destination))])

    def _within_radius(self, vertex: Ints) -> Ints:
        offsets, levels = self._links.indptr, [vertex[:0], vertex]
        while len(levels) < self._rule.radius + 2 and len(levels[-1]):
            edge = levels[-1]
            reached = self._links.indices[ranges(offsets[edge], offsets[edge + 1] - offsets[edge])]
            levels.append(np.setdiff1d(reached, np.concatenate(levels[-2:])))
        return np.concatenate(levels)


class _CheckedFinder:
    def __init__(self, function: Callable[[Ids], ArrayLike], n_trips: int) -> None:
        self._function, self._n_trips = function, n_trips

    def __call__(self, route: Ids) -> Ints:
        found = np.unique(whole_numbers(self._function(route), "the neighborhood's trips")).astype(np.int64)
        outside = found[(found < 0) | (found >= self._n_trips)]
        if outside.size:
            raise InputError(f"the neighborhood names trip {outside[0]}, but the history has {self._n_trips}")
        return found


def _ends(net: Network, segments: Ids, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """The origin and destination of each route, given the places of its first and last segments."""
    _, tails, heads = numbered_ends(net)
    origins, destinations = tails[segments[first]], heads[segments[last]]
    if not net.directed:
        _orient(net, segments, last, first, destinations)
        shuttles = _orient(net, segments, first, last, origins)
        # A route that only goes to and fro between two vertices starts at its first segment's tail.
        opening, odd = segments[first[shuttles]], (last - first)[shuttles] % 2 == 0
        destinations[shuttles] = np.where(odd, heads[opening], tails[opening])
    return origins, destinations


def _orient(net: Network, segments: Ids, start: Ints, stop: Ints, ends: Ints) -> Ints:
    """Sets each route's end at `start` from the first segment towards `stop` that leads somewhere new.

    Returns the routes that have no such segment.
    """
    _, tails, heads = numbered_ends(net)
    tail, head, step = tails[segments[start]], heads[segments[start]], np.sign(stop - start)
    open_routes, shuttles, distance = np.arange(len(start)), [np.arange(0)], 1
    while open_routes.size:
        ended = np.abs(stop - start)[open_routes] < distance
        shuttles.append(open_routes[ended])
        k = open_routes[~ended]
        other = segments[start[k] + distance * step[k]]
        at_tail, at_head = ((end[k] == tails[other]) | (end[k] == heads[other]) for end in (tail, head))
        told = at_tail != at_head
        ends[k[told]] = np.where(at_head == (distance % 2 == 1), tail[k], head[k])[told]
        open_routes, distance = k[at_tail & at_head], distance + 1
    return np.concatenate(shuttles)
