"""What the paper proves about the estimators."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import etafast as ef
from tests import oracle
from tests.worlds import make_world, worlds


def risks(world, estimator, *options, history=None):
    trips = world.trips if history is None else ef.Trips.from_routes(history)
    return estimator(world.prior, world.cov, *options).fit(trips).risk(world.queries).total


def at_most(lower, upper):
    assert (np.asarray(lower) <= np.asarray(upper) + 1e-9).all()


@settings(max_examples=15)
@given(worlds(revisits=True))
def test_bayes_lies_between_the_bound_and_every_estimator(world):
    bayes = risks(world, ef.BayesEstimator)
    at_most(ef.lower_bound(world.trips, world.queries, world.prior, world.cov), bayes)
    for est in world.estimators():
        at_most(bayes, est.fit(world.trips).risk(world.queries).total)


@given(worlds())
def test_the_optimal_phi_beats_every_rule(world):
    for estimator, options in [(ef.SegmentEstimator, []), (ef.SuperSegmentEstimator, [2])]:
        optimal = risks(world, estimator, *options)
        for rule in ("independent", ef.Ridge(0.5), ef.Threshold(2)):
            at_most(optimal, risks(world, estimator, *options, rule))


@given(worlds())
def test_more_trips_never_raise_the_bayes_risk(world):
    at_most(risks(world, ef.BayesEstimator), risks(world, ef.BayesEstimator, history=world.history[::2]))


@pytest.mark.parametrize("history", [[], [[], []]])
def test_no_history_gives_the_prior(history):
    world = make_world(1)
    world.history, lengths = history, np.array([len(route) for route in world.queries])
    trips = ef.Trips.from_routes(history)
    for est in world.estimators():
        assert_allclose(est.fit(trips).risk(world.queries).total, lengths * world.prior.variance)
        assert_allclose(est.predict(world.queries), lengths * world.prior.mean)
        assert est.predict([]).shape == est.risk([]).total.shape == (0,)
    assert_allclose(
        ef.lower_bound(trips, world.queries, world.prior, world.cov), lengths * world.prior.variance
    )


@given(worlds(positive=True))
def test_finer_blocks_win_where_no_covariance_is_negative(world):
    whole = risks(world, ef.SuperSegmentEstimator, "whole")
    at_most(risks(world, ef.SegmentEstimator), whole)
    at_most(whole, risks(world, ef.RouteEstimator, ef.SameRoute()))


def test_segments_beat_routes_under_the_count_condition():
    checked = 0
    for world in (make_world(seed, positive=True) for seed in range(25)):
        neighbors = world.history[::2]
        segment = risks(world, ef.SegmentEstimator)
        chosen = range(0, len(world.history), 2)
        route = risks(world, ef.RouteEstimator, lambda _, chosen=chosen: chosen)
        for k, y in enumerate(world.queries):
            n, m = (
                np.array([[oracle.count(h, [s, t]) for s in y] for t in y])
                for h in (world.history, neighbors)
            )
            if (
                len(y) > 1
                and m.any()
                and (n * np.outer(*[m.diagonal()] * 2) <= m * np.outer(*[n.diagonal()] * 2)).all()
            ):
                at_most(segment[k], route[k])
                checked += 1
    assert checked > 15


@given(worlds())
def test_the_independent_rule_is_bayes_for_a_diagonal_covariance(world):
    world.cov = ef.MatrixCovariance(np.diag(world.sigma.diagonal()))
    assert_allclose(risks(world, ef.SegmentEstimator, "independent"), risks(world, ef.BayesEstimator))


def test_simulated_errors_match_the_risk():
    world, rng, draws = make_world(5), np.random.default_rng(0), 40_000
    route = max(world.history, key=len)
    theta = rng.normal(world.prior.mean, world.prior.variance**0.5, (draws, len(world.sigma)))
    noise = [rng.multivariate_normal(np.zeros(len(world.sigma)), world.sigma, draws) for _ in world.history]
    times = np.hstack([(theta + errors)[:, trip] for trip, errors in zip(world.history, noise, strict=True)])
    for est in world.estimators():
        weights, intercept = est.fit(world.trips).weights(route)
        squares = (times @ weights + intercept - theta[:, route].sum(axis=1)) ** 2
        assert squares.mean() == pytest.approx(est.risk([route]).total[0], abs=4 * squares.std() / draws**0.5)
