"""`tol` holds on histories large enough for Q to be approximated."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import eigh, toeplitz
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast.covariance.base import own_copy
from etafast.estimators import markov
from etafast.estimators.history import WindowCounts
from etafast.estimators.posterior import Posterior
from etafast.estimators.precision import TripBlocks, budget_for, counted_information, safe_order
from tests import oracle
from tests.worlds import walk

NET, PRIOR = ef.grid(9), ef.Prior(1.0, 0.5)
N = NET.n_segments


def straight():
    return [list(route) for route in ef.sample_trips(NET, 5000, seed=1)]


def winding(count=300, length=70):
    rng = np.random.default_rng(2)
    return [walk(rng, NET, length) for _ in range(count)]


def along_a_line():
    return [list(range(start, start + 40)) for start in np.random.default_rng(3).integers(N - 40, size=2000)]


def diffusion(*parameters):
    return oracle.diffusion(NET, *parameters), ef.DiffusionCovariance(NET, *parameters)


def matrix(sigma, form=np.asarray):
    return sigma, ef.MatrixCovariance(form(sigma))


def gram():
    root = np.random.default_rng(4).random((N, N))
    return root.T @ root / N**2


def banded(*first_row):
    return toeplitz(np.pad(first_row, (0, N - len(first_row))))


def one_far_pair():
    sigma = banded(1, 0.05)
    sigma[3, 35] = sigma[35, 3] = 0.8
    return sigma


def uneven():
    scale = 10 ** np.random.default_rng(5).uniform(-2, 2, N)
    return oracle.diffusion(NET) * np.outer(scale, scale)


CASES = {
    "grid": lambda: (straight(), *diffusion(1, 1, 1)),
    "slow decay": lambda: (straight(), *diffusion(1, 3, 1)),
    "no noise": lambda: (straight(), *diffusion(1, 1, 0)),
    "winding": lambda: (winding(), *diffusion(3, 1, 1)),
    "a few winding": lambda: (straight() + winding(10), *diffusion(1, 1, 1)),
    "no decay": lambda: (straight(), *matrix(gram())),
    "slow inverse": lambda: (along_a_line(), *matrix(banded(1, 0.49), sparse.csr_array)),
    "one far pair": lambda: (along_a_line(), *matrix(one_far_pair(), sparse.csr_array)),
    "diagonal": lambda: (along_a_line(), *matrix(banded(2.0), sparse.dia_array)),
    "uneven variances": lambda: (straight(), *matrix(uneven())),
}


@cache
def case(name):
    history, sigma, cov = CASES[name]()
    times = np.random.default_rng(6).normal(2, 1, sum(map(len, history)))
    return ef.Trips.from_routes(history, times, N), cov, oracle.Bayes(history, sigma, PRIOR.variance)


def queries():
    return [*straight()[:15], *winding(3, 20), [3], [3, 35]]


@pytest.mark.parametrize("name", CASES)
def test_risks_are_within_the_stated_bound(name):
    trips, cov, dense = case(name)
    routes = queries()
    variance, bias2 = np.array([dense.risk(route) for route in routes]).T
    # Both sides sum thousands of terms and then solve, so neither is better than this.
    rounding = 100 * np.finfo(float).eps * np.linalg.cond(dense.q)
    for tol, solver in [(1e-2, "cg"), (1e-4, "cholmod"), (1e-6, "cg"), (1e-9, "auto"), (0, "cholmod")]:
        est = ef.BayesEstimator(PRIOR, cov, solver, tol).fit(trips)
        assert est.fit_info.error_bound <= tol
        assert_allclose(est.risk(routes).total, variance + bias2, rtol=est.fit_info.error_bound + rounding)
        assert_allclose(est.risk(routes).bias2, bias2, rtol=10 * tol + 1e-9)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("budget", [1e-2, 1e-6])
def test_the_bound_holds_in_every_direction(name, budget):
    trips, cov, dense = case(name)
    information, _ = TripBlocks(own_copy(trips, cov), cov, budget).information(None)
    q = (information.half + information.half.T).toarray() + np.eye(N) / PRIOR.variance
    assert np.abs(eigh(q, dense.q, eigvals_only=True) - 1).max() <= information.error + 1e-10


@pytest.mark.parametrize("name", ["grid", "a few winding", "winding"])
def test_predictions_and_weights(name):
    trips, cov, dense = case(name)
    est, route = ef.BayesEstimator(PRIOR, cov).fit(trips), queries()[0]
    weights, intercept = est.weights(route)
    assert_allclose(weights, dense.weights(route), atol=1e-6 * weights.max())
    assert est.predict([route])[0] == pytest.approx(dense.predict(route, trips.times, PRIOR.mean), rel=1e-6)
    assert est.predict([route])[0] == pytest.approx(weights @ trips.times + intercept, rel=1e-11)


def test_fit_info_names_the_approximation():
    def info(name, **options):
        trips, cov, _ = case(name)
        return ef.BayesEstimator(PRIOR, cov, **options).fit(trips).fit_info

    assert (info("grid").approximation, info("grid").solver) == ("markov", "cg")
    assert info("grid", tol=1e-2).order < info("grid").order
    assert (info("grid", tol=0).approximation, info("grid", tol=0).exact_trips) == ("exact", 5000)
    assert info("no decay").order is None
    assert info("diagonal").order == 0
    assert info("one far pair").order < 10


@pytest.mark.parametrize("name", ["a few winding", "winding"])
def test_threads_vector_paths_and_batches_agree(name, monkeypatch):
    trips, cov, _ = case(name)

    def results():
        est = ef.BayesEstimator(PRIOR, cov, "cg").fit(trips)
        return np.concatenate([est.risk(queries()).total, est.predict(queries()), est.weights([3, 4])[0]])

    with threadpool_limits(2):
        expected = results()
    with threadpool_limits(1):
        assert_allclose(results(), expected, rtol=1e-10, atol=1e-13)
    monkeypatch.setenv("ETAFAST_VECTOR", "portable")
    assert_allclose(results(), expected, rtol=1e-10, atol=1e-13)
    monkeypatch.setattr(markov, "_WINDOW_ENTRIES", 20_000)
    monkeypatch.setattr(markov, "_EXACT_ENTRIES", 20_000)
    assert_allclose(results(), expected, rtol=1e-6, atol=1e-7)


def every_window(trips, order):
    """Each window of the trips on its own, in two chunks."""
    for half in (list(trips)[::2], list(trips)[1::2]):
        width = N if order is None else order + 1
        windows = [(y[i : i + width], i == 0) for y in half for i in range(max(1, len(y) - width + 1))]
        windows, starts = zip(*windows, strict=True)
        yield WindowCounts(ef.Trips.from_routes(windows), np.ones(len(starts), int), np.array(starts, int))


@pytest.mark.parametrize(("name", "has_order"), [("grid", True), ("no decay", False)])
def test_counts_of_windows_are_enough(name, has_order):
    trips, cov, dense = case(name)
    budget = budget_for(1e-6)
    order, error = safe_order(trips, cov, budget)
    assert (order is not None) == has_order
    information = counted_information(every_window(trips, order), cov, budget, order, error)
    routes = own_copy(ef.Trips.from_routes(queries()), cov)
    risk = Posterior(information, PRIOR.variance, "auto", budget).risk(routes)
    assert_allclose(risk.total, [sum(dense.risk(route)) for route in queries()], rtol=1e-6)


def test_a_block_that_is_not_positive_definite_is_found_among_many():
    sigma = banded(1, 0.05)
    sigma[3, 35] = sigma[35, 3] = 1.5
    history = [route for route in along_a_line() if route[0] > 3]
    history.insert(777, list(range(60)))
    with pytest.raises(ef.InputError, match="not positive definite on trip 777"):
        ef.BayesEstimator(PRIOR, ef.MatrixCovariance(sigma)).fit(ef.Trips.from_routes(history))
