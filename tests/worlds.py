"""Small random networks with trips on them."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

import etafast as ef
from tests import oracle


def irregular_network(rng, vertices=8, segments=24):
    """Has parallel segments, often a loop, and one segment with no neighbour."""
    tails, heads = rng.integers(vertices, size=(2, segments - 3))
    return ef.Network([*tails, *tails[:2], vertices], [*heads, *heads[:2], vertices + 1])


def walk(rng, net, length, revisits=False):
    route = [int(rng.integers(net.n_segments))]
    while len(route) < length:
        onward = [s for s in np.flatnonzero(net.tails == net.heads[route[-1]]) if revisits or s not in route]
        if not onward:
            break
        route.append(int(rng.choice(onward)))
    return route[:length]


@dataclass
class World:
    net: ef.Network
    sigma: np.ndarray
    cov: object
    prior: ef.Prior
    history: list
    times: list
    queries: list

    @property
    def trips(self):
        return ef.Trips.from_routes(self.history, self.times)

    def estimators(self):
        yield ef.SegmentEstimator(self.prior, self.cov)
        for rule in (
            "independent",
            ef.Ridge(1.0),
            ef.Threshold(2),
            lambda counts: 1 - 1 / np.sqrt(counts + 1),
        ):
            yield ef.SegmentEstimator(self.prior, self.cov, rule)
        for partition in (2, "whole", lambda route: [route[::2], route[1::2]]):
            yield ef.SuperSegmentEstimator(self.prior, self.cov, partition)
        yield ef.SuperSegmentEstimator(self.prior, self.cov, 2, rule=ef.Ridge(2.0))
        for neighborhood in (
            ef.SameRoute(),
            ef.NearbyEnds(self.net, 1),
            lambda _: range(len(self.history) // 2),
        ):
            yield ef.RouteEstimator(self.prior, self.cov, neighborhood)
        for solver in ("cholmod", "cg"):
            yield ef.BayesEstimator(self.prior, self.cov, solver)


def make_world(seed, revisits=False, positive=False):
    """With `positive`, no σ_st is negative."""
    rng = np.random.default_rng(seed)
    net = ef.grid(2) if rng.random() < 0.3 else irregular_network(rng)
    kind = "diffusion" if positive else rng.choice(["diffusion", "dense", "sparse"])
    if kind == "diffusion":
        u, v, noise = rng.uniform(0.2, 3), rng.uniform(0, 3), rng.choice([0, 0.3, 1])
        sigma, cov = oracle.diffusion(net, u, v, noise), ef.DiffusionCovariance(net, u, v, noise)
    else:
        root = rng.normal(size=(net.n_segments,) * 2) * (rng.random((net.n_segments,) * 2) < 0.15)
        sigma = root @ root.T + 0.3 * np.eye(net.n_segments)
        cov = ef.MatrixCovariance(sigma if kind == "dense" else sparse.coo_array(sigma))
    routes = [walk(rng, net, rng.integers(7), revisits) for _ in range(12)]
    history = [routes[k] for k in rng.integers(10, size=rng.integers(25))]
    times = [rng.normal(2, 1, len(route)) for route in history]
    prior = ef.Prior(rng.uniform(-1, 3), rng.uniform(0.1, 2))
    return World(net, sigma, cov, prior, history, times, [*routes[7:], []])


def worlds(**options):
    return st.integers(0, 2**32).map(lambda seed: make_world(seed, **options))
