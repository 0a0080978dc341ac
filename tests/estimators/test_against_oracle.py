import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import etafast as ef
from tests import oracle
from tests.worlds import worlds


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-10)


def check_blocks(world, est, cut, rule):
    est.fit(world.trips)
    risk, predicted = est.risk(world.queries), est.predict(world.queries)
    for k, route in enumerate(world.queries):
        blocks = cut(route) if route else []
        rule_here = rule and (lambda counts, route=route: rule(counts, route))
        phi, *parts = oracle.block_estimator(
            world.history, blocks, world.sigma, world.prior.variance, rule_here
        )
        close([risk.variance[k], risk.bias2[k], risk.total[k]], [*parts, sum(parts)])
        close(
            predicted[k], oracle.block_prediction(world.history, world.times, blocks, phi, world.prior.mean)
        )


@given(worlds())
def test_segment_rules(world):
    tau2, variances = world.prior.variance, world.sigma.diagonal()
    for rule, formula in [
        ("optimal", None),
        ("independent", lambda n, route: n * tau2 / (n * tau2 + variances[route])),
        (ef.Ridge(1.5), lambda n, _: n / (n + 1.5)),
        (ef.Threshold(3), lambda n, _: 1.0 * (n >= 3)),
        (lambda n: 1 - 0.5 / n, lambda n, _: 1 - 0.5 / np.maximum(n, 1)),
    ]:
        est = ef.SegmentEstimator(world.prior, world.cov, rule)
        check_blocks(world, est, lambda route: [[s] for s in route], formula)


@given(worlds())
def test_super_segment_partitions(world):
    def alternate(route):
        return [list(part) for part in (route[1::2], route[::2]) if len(part)]

    def threes(route):
        return [route[i : i + 3] for i in range(0, len(route), 3)]

    for partition, cut in [(3, threes), ("whole", lambda route: [route]), (alternate, alternate)]:
        check_blocks(world, ef.SuperSegmentEstimator(world.prior, world.cov, partition), cut, None)
    ridge = ef.SuperSegmentEstimator(world.prior, world.cov, 3, rule=ef.Ridge(2.0))
    check_blocks(world, ridge, threes, lambda n, _: n / (n + 2))


@given(worlds(), st.integers(0, 3))
def test_route_neighborhoods(world, radius):
    net, mu, distance = world.net, world.prior.mean, oracle.distances(world.net)

    def near(a, b):
        return (
            max(distance[net.tails[a[0]], net.tails[b[0]]], distance[net.heads[a[-1]], net.heads[b[-1]]])
            <= radius
        )

    for neighborhood, alike in [(ef.SameRoute(), list.__eq__), (ef.NearbyEnds(net, radius), near)]:
        est = ef.RouteEstimator(world.prior, world.cov, neighborhood).fit(world.trips)
        risk, predicted = est.risk(world.queries), est.predict(world.queries)
        for k, route in enumerate(world.queries):
            members = [j for j, trip in enumerate(world.history) if trip and route and alike(trip, route)]
            neighbors = [world.history[j] for j in members]
            phi, *parts = oracle.route_estimator(neighbors, route, world.sigma, mu, world.prior.variance)
            mean = np.mean([world.times[j].sum() for j in members]) if members else 0
            close([risk.variance[k], risk.bias2[k]], parts)
            close(predicted[k], (1 - phi) * len(route) * mu + phi * mean)


@given(st.integers(0, 2**32))
def test_undirected_ends_follow_the_way_driven(seed):
    rng, net = np.random.default_rng(seed), ef.grid(2, directed=False)
    distance, paths = oracle.distances(net), []
    while len(paths) < 40:
        path = [rng.integers(9)]
        for _ in range(rng.integers(1, 6)):
            path.append(rng.choice(np.flatnonzero(distance[path[-1]] == 1)))
        # A path on one segment does not show its direction, and is taken to start at the tail.
        if len(set(path)) > 2 or path[0] < path[1]:
            paths.append(path)
    trips = ef.Trips.from_paths(net, paths)
    est = ef.RouteEstimator(ef.Prior(), ef.DiffusionCovariance(net), ef.NearbyEnds(net, 0)).fit(trips)
    for k, path in enumerate(paths[:10]):
        weighted = est.weights(trips[k])[0][trips.offsets[:-1]] > 0
        assert weighted.tolist() == [(other[0], other[-1]) == (path[0], path[-1]) for other in paths]


@given(worlds(), st.sampled_from(["auto", "cholmod", "cg"]))
def test_bayes(world, solver):
    dense = oracle.Bayes(world.history, world.sigma, world.prior.variance)
    est = ef.BayesEstimator(world.prior, world.cov, solver).fit(world.trips)
    risk, predicted = est.risk(world.queries), est.predict(world.queries)
    for k, route in enumerate(world.queries):
        close([risk.variance[k], risk.bias2[k]], dense.risk(route))
        close(est.weights(route)[0], dense.weights(route))
        close(predicted[k], dense.predict(route, world.trips.times, world.prior.mean))


@given(worlds())
def test_lower_bound(world):
    expected = [
        oracle.lower_bound(world.history, y, world.sigma, world.prior.variance) for y in world.queries
    ]
    close(ef.lower_bound(world.trips, world.queries, world.prior, world.cov), expected)


@settings(max_examples=15)
@given(worlds(revisits=True))
def test_weights_give_the_prediction_and_the_risk_even_with_revisits(world):
    for est in world.estimators():
        risk, predicted = est.fit(world.trips).risk(world.queries), est.predict(world.queries)
        for k, route in enumerate(world.queries):
            weights, intercept = est.weights(route)
            close(predicted[k], weights @ world.trips.times + intercept)
            model = world.sigma, world.prior.mean, world.prior.variance
            close(
                [risk.variance[k], risk.bias2[k]],
                oracle.linear_risk(world.history, route, weights, intercept, *model),
            )
