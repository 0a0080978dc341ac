"""Bad input, and what programs may do with a fitted estimator."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import etafast as ef
from etafast.estimators import markov

NET, PRIOR = ef.grid(6), ef.Prior(1.0, 0.5)
COV, QUERIES = ef.DiffusionCovariance(NET), ef.sample_trips(NET, 12, seed=2)
MAKERS = {
    "segment": lambda: ef.SegmentEstimator(PRIOR, COV),
    "ridge": lambda: ef.SegmentEstimator(PRIOR, COV, ef.Ridge(1.0)),
    "super_segment": lambda: ef.SuperSegmentEstimator(PRIOR, COV),
    "same_route": lambda: ef.RouteEstimator(PRIOR, COV),
    "nearby_ends": lambda: ef.RouteEstimator(PRIOR, COV, ef.NearbyEnds(NET, 1)),
    "cholmod": lambda: ef.BayesEstimator(PRIOR, COV, "cholmod"),
    "cg": lambda: ef.BayesEstimator(PRIOR, COV, "cg"),
}


@pytest.fixture(params=MAKERS)
def est(request):
    return MAKERS[request.param]()


@pytest.fixture
def arrays():
    trips = ef.sample_trips(NET, 8000, seed=1)
    times = np.random.default_rng(0).normal(2, 1, len(trips.segments))
    return trips.offsets.copy(), trips.segments.astype(np.int64), times


def results(est):
    return np.concatenate([est.predict(QUERIES), est.risk(QUERIES).total, est.weights(QUERIES[0])[0]])


def test_results_need_a_fit(est):
    for call, argument in [(est.predict, [[0]]), (est.risk, [[0]]), (est.weights, [0])]:
        with pytest.raises(ef.NotFittedError, match=r"call fit\(trips\) before"):
            call(argument)


def test_only_predict_needs_times(est):
    assert est.fit(ef.Trips.from_routes([[0, 1]])).risk([[0, 1]]).total[0] < 2 * PRIOR.variance
    with pytest.raises(ef.InputError, match="no times"):
        est.predict([[0, 1]])


def test_bad_trips_and_routes(est):
    with pytest.raises(ef.InputError, match="must be a Trips"):
        est.fit([[0, 1]])
    with pytest.raises(ef.InputError, match=r"trip 1, position 0\) is 999.*covariance has 168"):
        est.fit(ef.Trips.from_routes([[0], [999]]))
    est.fit(ef.Trips.from_routes([[0, 1]]))
    for routes, message in [
        ([[0, 168]], "is 168"),
        ([[-1]], "is -1"),
        ([[0.5]], "whole"),
        ([0, 1], "dimensional"),
    ]:
        with pytest.raises(ef.InputError, match=message):
            est.risk(routes)


def test_a_fit_survives_pickling_and_changes_to_the_arrays(est, arrays):
    before = results(pickle.loads(pickle.dumps(est.fit(ef.Trips(*arrays)))))
    for array in arrays:
        array[:] = -(2**40)
    assert_allclose(results(est), before, atol=1e-12)
    assert_allclose(results(pickle.loads(pickle.dumps(est))), before, atol=1e-12)


@pytest.mark.parametrize("changed", [0, 1])
def test_arrays_changed_before_the_fit_are_refused(est, arrays, changed):
    trips = ef.Trips(*arrays)
    arrays[changed][5] = 2**40
    with pytest.raises(ef.InputError, match=r"\[[56]\]"):
        est.fit(trips)


def test_python_threads_share_a_fit(est, arrays):
    est.fit(ef.Trips(*arrays))
    with ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(results, [est] * 3))
    assert_allclose(shared, [results(est)] * 3, atol=1e-12)


def fitted(est):
    return est.fit(ef.Trips.from_routes([[0, 1]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ef.Prior(np.nan, 1), "mean must be a finite number"),
        (lambda: ef.Prior(1, 0), "variance must be above 0"),
        (lambda: ef.Ridge(-1), "at least 0"),
        (lambda: ef.NearbyEnds(NET, -1), "radius must be at least 0"),
        (lambda: ef.SegmentEstimator(COV, PRIOR), "prior must be a Prior"),
        (lambda: ef.SegmentEstimator(PRIOR, np.eye(2)), "wrap a matrix in MatrixCovariance"),
        (lambda: ef.SegmentEstimator(PRIOR, COV, "best"), "rule must be"),
        (lambda: ef.SuperSegmentEstimator(PRIOR, COV, 0), "partition must be at least 1"),
        (lambda: ef.SuperSegmentEstimator(PRIOR, COV, "half"), "partition must be"),
        (lambda: ef.RouteEstimator(PRIOR, COV, 3), "neighborhood must be"),
        (lambda: ef.BayesEstimator(PRIOR, COV, "lu"), "solver must be one of"),
        (lambda: ef.BayesEstimator(PRIOR, COV, tol=-1), "tol must be at least 0"),
        (lambda: fitted(ef.RouteEstimator(PRIOR, COV, ef.NearbyEnds(ef.grid(2)))), "network has 24 segments"),
        (lambda: fitted(ef.RouteEstimator(PRIOR, COV, lambda y: [1])).risk([[0]]), "names trip 1"),
        (lambda: fitted(ef.SegmentEstimator(PRIOR, COV, lambda n: n * np.nan)).risk([[0]]), "is nan"),
        (
            lambda: fitted(ef.SegmentEstimator(PRIOR, COV, lambda n: [1, 1, 1])).risk([[0]]),
            "a number for each",
        ),
        (
            lambda: fitted(ef.SuperSegmentEstimator(PRIOR, COV, lambda y: [y[1:]])).risk([[0, 1]]),
            "each segment",
        ),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()


def test_a_trip_too_long_for_its_exact_block(monkeypatch):
    monkeypatch.setattr(markov, "MAX_EXACT_LENGTH", 5)
    with pytest.raises(ef.InputError, match="trip 1 needs its exact block, but has 6 segments"):
        ef.BayesEstimator(PRIOR, COV).fit(ef.Trips.from_routes([[0], range(6)]))
