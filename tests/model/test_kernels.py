"""The model's kernels beside plain formulas."""

from collections import Counter
from dataclasses import replace

import lightgbm
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_limits

from etafast._kernels import predictor
from etafast._runtime import vector_level
from etafast._sums import KeyedSums
from etafast.estimators.solvers import make_solver
from etafast.model.calibration import Total
from etafast.model.links import Forest
from etafast.model.terms import ROUTE_AXES, TERMS, Axis, Scope
from etafast.model.training import boosting
from etafast.model.training.bins import second_pass
from etafast.model.training.coarse import Effort
from etafast.model.training.design import Design
from etafast.model.training.first_pass import FirstPass
from etafast.model.training.partitions import LocalPartitions
from etafast.model.training.regression import Regression
from tests.model.histories import TOWN

TABLE = TOWN.trips(60)[0]


@pytest.fixture(scope="module")
def problem():
    parts = LocalPartitions([TABLE])
    first_pass = FirstPass.of(parts, TABLE.segment_ids)
    design = Design.of(second_pass(parts, first_pass)[0], TERMS, first_pass.roads.group_counts)
    return first_pass, design, design.leading(len(TERMS))


KEYS = st.lists(st.integers(-3, 3) | st.integers(-(2**63), 2**63 - 1), max_size=30)


@given(KEYS, KEYS)
@example(list(range(0, 20_000 << 32, 1 << 32)) * 2, list(range(9000)))  # the table of keys grows twice
def test_keyed_sums_match_a_dictionary(left, right):
    def sums_of(keys):
        return KeyedSums.of(np.array(keys, np.int64), 1, [key % 7 / 4 + 1e-8 for key in keys])

    counts = sorted(Counter(left + right).items())
    for found in sums_of(left + right), sums_of(left) + sums_of(right):
        assert found.keys.tolist() == [key for key, _ in counts]
        assert found.sums.T.tolist() == [[count, count * (key % 7 / 4)] for key, count in counts]


def lanes(rows, seed=0):
    return np.random.default_rng(seed).uniform(0.1, 1, (rows, 8)).astype(np.float32)


@pytest.mark.parametrize("path", ["portable", "best"])
def test_products_match_scipy(problem, path, monkeypatch):
    monkeypatch.setenv("ETAFAST_VECTOR", path)
    _, design, X = problem
    matrix, rows, x = design.matrix(), lanes(X.shape[0]), lanes(X.shape[1])
    np.testing.assert_allclose(matrix.gather(x), X @ x, 1e-5)
    np.testing.assert_allclose(matrix.scatter(rows), X.T @ rows, 1e-5, 1e-6)
    np.testing.assert_allclose(matrix.scatter(rows, squares=True), (X * X).T @ rows, 1e-5, 1e-6)


def test_each_lane_solves_its_normal_equations(problem):
    _, design, X = problem
    weights, ridge = lanes(X.shape[0]), 20 * lanes(X.shape[1])[:, 0].copy()
    weights[:, 3] = 0
    rhs = (X.T @ (weights * lanes(X.shape[0], 1))).astype(np.float32)
    inverse = (1 / ((X * X).T @ weights + ridge[:, None])).astype(np.float32)
    found = design.matrix().solve(weights, ridge, inverse, rhs.copy(), 1e-6, 500)
    for k in range(8):
        Q = sparse.csr_array(X.T @ (X * weights[:, [k]]) + sparse.diags_array(ridge))
        np.testing.assert_allclose(found[:, k], make_solver(Q).solve(rhs[:, k].astype(float)), atol=1e-4)


def test_threads_and_the_portable_path_change_no_bit(problem, model, later, monkeypatch):
    _, design, X = problem
    weights, ridge, inverse = lanes(X.shape[0]), np.ones(X.shape[1], np.float32), lanes(X.shape[1])

    def results():
        x = design.matrix().solve(weights, ridge, inverse, lanes(X.shape[1], 1), 0, 3)
        return x, replace(model._fitted).predict(later[0], 0.9)[0]

    with threadpool_limits(1, "openmp"):
        expected = results()
    monkeypatch.setenv("ETAFAST_VECTOR", "portable")
    monkeypatch.setattr("etafast.model.training.design._FEW_BINS", 0)
    with threadpool_limits(2, "openmp"):
        for found, wanted in zip(results(), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)


def plain_drive(fitted, segments, lengths, clock):
    """The regression's seconds for each traversal of one route, as docs/model.md defines them."""
    roads, effects, limits = fitted.roads, fitted.links.effects, fitted.links.limits
    turns = {(key >> 32, (key & 0xFFFFFFFF) - 1): k for k, key in enumerate(roads.turns.tolist())}
    route = [*(segment if segment >= 0 else None for segment in segments.tolist()), -1]

    def factor(groups, places):
        total = 0.0
        for (scope, axis, first), spacing in zip(effects.terms.tolist(), effects.spacings, strict=True):
            if axis in places and groups.get(scope) is not None:
                curve = slice(*effects.starts[first + groups[scope] :][:2])
                values = dict(
                    zip(effects.knots[curve].tolist(), effects.values[curve, 0].tolist(), strict=True)
                )
                knot, fraction = divmod(places[axis] / spacing, 1)
                total += (1 - fraction) * values.get(knot, 0) + fraction * values.get(knot + 1, 0)
        return np.exp(total)

    def followers(i):
        return (
            np.log2(1 + roads.turn_counts[turns[pair]]) if (pair := (route[i], route[i + 1])) in turns else 0
        )

    expected, congestion = [], 1.0
    for i, (segment, length) in enumerate(zip(route, lengths, strict=False)):
        groups, users = {Scope.CITY: 0}, 0
        if segment is not None:
            groups = dict(
                enumerate([0, *roads.clusters[:, segment], segment, turns.get((segment, route[i + 1]))])
            )
            users = np.log2(1 + roads.counts[segment])
        places = np.zeros(ROUTE_AXES)
        places[[Axis.LENGTH, Axis.TRIP_LENGTH]] = np.log2(np.array([length, sum(lengths)]) / roads.unit)
        places[Axis.POPULARITY] = users
        places[Axis.WAY_IN] = followers(i - 1) - users if i else 2
        places[Axis.WAY_OUT] = followers(i) - users if route[i + 1] != -1 else 2
        fixed = length * roads.pace * factor(groups, dict(enumerate(places.clip(*limits))))
        halfway = np.array([clock + fixed * congestion / 2])
        congestion = factor(
            groups, {axis: predictor.hours(axis, halfway)[0] for axis in range(ROUTE_AXES, len(Axis))}
        )
        expected.append(fixed * congestion)
        clock += expected[-1]
    return expected


def test_driving_matches_a_plain_loop(model, history):
    links = replace(model._fitted.links, forest=Forest.empty(), shortest_trip=1)
    fitted = replace(model._fitted, links=links)
    routes = fitted.roads.routes(history).take(np.arange(40))
    routes.segments[::7] = -1
    found = np.split(fitted.kernel.expect(routes, 1)[0], routes.offsets[1:-1])
    for k, seconds in enumerate(found):
        one = routes.take(np.array([k]))
        np.testing.assert_allclose(
            seconds, plain_drive(fitted, one.segments, one.lengths, one.departures[0]), 1e-6
        )


def test_totals_match_the_dense_covariance(model, history):
    fitted = model._fitted
    routes, links = fitted.roads.routes(history).take(np.arange(30)), fitted.links
    seconds, totals = fitted.kernel.expect(routes, 1)
    fitted.kernel.total(routes, seconds, totals, 1)
    for total, rows in zip(totals, np.split(np.arange(len(seconds)), routes.offsets[1:-1]), strict=True):
        m, segments = seconds[rows], routes.segments[rows]
        sigma = m * np.sqrt(links.law.relative_variance(m) * links.noise_factors[segments, 0])
        lags = np.minimum(np.abs(rows[:, None] - rows), predictor.N_LAGS + 1)
        products = np.bincount(lags.ravel(), np.outer(sigma, sigma).ravel(), predictor.N_LAGS + 2)
        shares = links.prior_shares[segments, 0]
        expected = [m.sum(), m @ shares, m**2 @ np.expm1(links.segment_variance * shares), *products]
        np.testing.assert_allclose(total[Total.EXPECTED :], expected, 1e-9)


@pytest.mark.parametrize("n", [1, 3, 31, 33, 2000])
def test_the_trees_give_what_lightgbm_gives(booster, n):
    rows = np.random.default_rng(n).integers(-127, 128, (n, len(predictor.FEATURE_NAMES)))
    forest, features = boosting.forest_of(booster.model_to_string()), predictor.new_features(n)
    features[:, :n] = rows.T
    for vector in 0, vector_level():
        predictor.boost(forest.splits(), forest.leaves, features, logs := np.zeros(n, np.float32), 2, vector)
        np.testing.assert_allclose(logs, booster.predict(rows, raw_score=True), atol=1e-5)


@pytest.fixture(scope="module")
def booster():
    rows = np.random.default_rng(0).integers(-20, 20, (3000, len(predictor.FEATURE_NAMES)))
    ratios = np.exp(np.sin(rows[:, 0]) + (rows[:, 1] > 0) * rows[:, -1] / 20)
    return lightgbm.train(boosting.SETTINGS | {"num_threads": 1}, lightgbm.Dataset(rows, ratios), 10)


def test_the_time_axes_follow_the_calendar():
    clocks = np.array(
        ["2024-03-04T06:30", "2024-03-08T23:00", "2024-03-09T01:00", "1969-12-28T12:00"], "datetime64[s]"
    )
    assert predictor.hours(Axis.DAY, clocks.astype(float)).tolist() == [6.5, 23, 49, 60]
    assert predictor.hours(Axis.WEEK, clocks.astype(float)).tolist() == [6.5, 119, 121, 156]


def test_groups_of_roads_are_nested_and_bounded(model):
    areas, corridors, stretches = model._fitted.roads.clusters
    for wide, narrow, most in ((areas, corridors, 16), (corridors, stretches, 4)):
        assert len(set(zip(wide, narrow, strict=True))) == len(set(narrow))
        assert most / 2 < np.bincount(narrow).max() <= most


def test_the_coarse_problems_take_a_few_steps_far_nearer_to_the_solution(history):
    parts = LocalPartitions([history])
    first_pass = FirstPass.of(parts, history.segment_ids)
    bins = second_pass(parts, first_pass)[0]
    design = Design.of(bins, TERMS, first_pass.roads.group_counts)
    regression = Regression(bins, design, np.zeros(1))
    regression.step(np.full(len(TERMS), 0.1), Effort(0, 4))
    X, weights = design.leading(len(TERMS)), regression.weights[:, -1]
    Q = sparse.csr_array(X.T @ (X * weights[:, None]) + sparse.diags_array(regression.ridge))
    rhs = regression.matrix.scatter(
        regression.weights * np.log(bins.times / bins.base).astype(np.float32)[:, None]
    )
    exact = make_solver(sparse.csr_array((Q + Q.T) / 2)).solve(rhs[:, -1].astype(float))
    with_them = regression.solve(rhs.copy(), Effort(0, 20))[:, -1] - exact
    regression._coarse = regression._systems = []
    without = regression.solve(rhs.copy(), Effort(0, 20))[:, -1] - exact
    assert with_them @ Q @ with_them < 0.7 * (without @ Q @ without)
