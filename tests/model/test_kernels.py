"""The model's kernels beside plain formulas."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_limits

from etafast._kernels import effects
from etafast._sums import KeyedSums
from etafast.estimators.solvers import make_solver
from etafast.model.terms import ROUTE_AXES, TERMS, Axis
from etafast.model.training.bins import Bins
from etafast.model.training.design import Design
from etafast.model.training.first_pass import FirstPass, departures_of
from etafast.model.training.partitions import LocalPartitions
from tests.model.histories import TOWN

TABLE = TOWN.trips(60)[0]


@pytest.fixture(scope="module")
def problem():
    parts = LocalPartitions([TABLE])
    first_pass = FirstPass.of(parts, TABLE.segment_ids)
    design = Design.of(Bins.of(parts, first_pass), TERMS, first_pass.roads.group_counts)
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


def test_threads_and_the_portable_path_change_no_bit(problem, monkeypatch):
    first_pass, design, X = problem
    weights, ridge, inverse = lanes(X.shape[0]), np.ones(X.shape[1], np.float32), lanes(X.shape[1])

    def results():
        x = design.matrix().solve(weights, ridge, inverse, lanes(X.shape[1], 1), 0, 3)
        return x, design.effects(x).drive(first_pass.describe(TABLE), departures_of(TABLE), Axis.DATE)

    expected = results()
    monkeypatch.setenv("ETAFAST_VECTOR", "portable")
    monkeypatch.setattr("etafast.model.training.design._FEW_BINS", 0)
    monkeypatch.setattr("etafast.model.terms._FEW_ROWS", 0)
    with threadpool_limits(2, "openmp"):
        for found, wanted in zip(results(), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)


def test_driving_matches_a_plain_loop(problem):
    first_pass, design, _ = problem
    values = 0.1 * lanes(len(design.knots))
    known = dict(
        zip(
            zip(design.curves.tolist(), design.knots.tolist(), strict=True),
            values[:, 2].tolist(),
            strict=True,
        )
    )
    routes, departures = first_pass.describe(TABLE), departures_of(TABLE) + 2000
    routes.groups[1:, ::7] = -1

    def factor(row, axes, clock):
        total = 0.0
        for term, first in zip(TERMS, design.first_curves, strict=False):
            if term.axis in axes and routes.groups[term.scope, row] >= 0:
                timed = term.axis >= ROUTE_AXES
                place = (
                    effects.hours(term.axis, np.array([clock]))[0] if timed else routes.places[term.axis, row]
                )
                knot, fraction = divmod(place / term.spacing, 1)
                below, above = (
                    known.get((first + routes.groups[term.scope, row], knot + k), 0) for k in (0, 1)
                )
                total += (1 - fraction) * below + fraction * above
        return np.exp(total)

    expected = []
    for trip, clock in enumerate(departures):
        congestion = 1.0
        for row in range(*routes.offsets[trip : trip + 2]):
            fixed = routes.base[row] * factor(row, range(ROUTE_AXES), clock)
            congestion = factor(row, range(ROUTE_AXES, len(Axis)), clock + fixed * congestion / 2)
            expected.append(fixed * congestion)
            clock += expected[-1]
    found = design.effects(values).drive(routes, departures, np.full(len(TABLE), Axis.DATE), 2)
    np.testing.assert_allclose(found, expected, 1e-9)


def test_the_time_axes_follow_the_calendar():
    clocks = np.array(
        ["2024-03-04T06:30", "2024-03-08T23:00", "2024-03-09T01:00", "1969-12-28T12:00"], "datetime64[s]"
    )
    assert effects.hours(Axis.DAY, clocks.astype(float)).tolist() == [6.5, 23, 49, 60]
    assert effects.hours(Axis.WEEK, clocks.astype(float)).tolist() == [6.5, 119, 121, 156]


def test_groups_of_roads_are_nested_and_bounded(model):
    areas, corridors, stretches = model._fitted.roads.clusters
    for wide, narrow, most in ((areas, corridors, 16), (corridors, stretches, 4)):
        assert len(set(zip(wide, narrow, strict=True))) == len(set(narrow))
        assert most / 2 < np.bincount(narrow).max() <= most
