"""A cell's risks against the general engine on the same trips, and against the reference curves."""

import csv

import numpy as np
import pytest
from scipy import stats

import etafast as ef
from etafast.estimators.precision import DROP_SHARE, SIGMA_SHARE, budget_for, counted_information, safe_order
from etafast.experiments.cell import draw_history, gram_matrix, route_risks, run_cell, window_chunks
from etafast.experiments.settings import METHODS, Cell, Settings
from tests import oracle
from tests.experiments.test_history import all_trips


def general_risks(net, trips, routes, prior, cov, radii):
    estimators = [
        ef.SegmentEstimator(prior, cov, ef.Ridge(1.0)),
        *(ef.RouteEstimator(prior, cov, ef.NearbyEnds(net, radius)) for radius in radii),
        ef.BayesEstimator(prior, cov, tol=0),
    ]
    risks = [estimator.fit(trips).risk(routes).total for estimator in estimators]
    return np.array([*risks, ef.lower_bound(trips, routes, prior, cov)])


@pytest.mark.parametrize(
    ("p", "exponent", "options"),
    [
        (11, 3.3, {"solver": "cholmod"}),
        (9, 1, {"alpha": 0.3, "u": 3, "mu": 4, "tau2": 2}),
        (8, 3, {"alpha": 3, "v": 3, "noise": 0.2, "solver": "cg"}),
        (8, 3, {"directed": False}),
        (3, 7, {"tol": 0}),
        (6, 3, {"covariance": "gram-signed"}),
        (6, 3, {"covariance": "gram-positive", "divisor": "n", "directed": False}),
        (70, 1.3, {"alpha": 0.1, "v": 0.1}),
    ],
)
def test_risks_are_the_general_engines_on_the_same_trips(p, exponent, options):
    settings = Settings(queries=20, **options)
    cell, prior = Cell(settings, p, exponent), ef.Prior(settings.mu, settings.tau2)
    history, cov = draw_history(cell, 0)
    risks, fit = route_risks(history, prior, cov, settings.solver, settings.tol)
    assert fit.error_bound <= settings.tol
    assert (fit.order is None) == (settings.tol == 0 or settings.covariance != "diffusion")

    trips, net = all_trips(history), ef.grid(p, settings.directed)
    if settings.covariance == "diffusion":
        cov = ef.DiffusionCovariance(net, settings.u, settings.v, settings.noise)
    assert len(trips) == round(p**exponent)
    expected = general_risks(net, trips, history.routes, prior, cov, [0, -(-p // 10)])
    # Its segment does not tell which way a trip of one undirected segment went, so the engine has to guess.
    clear = settings.directed | (np.diff(history.routes.offsets) > 3)
    assert clear.sum() >= 10
    for method, found, exact in zip(METHODS, risks[:, clear], expected[:, clear], strict=True):
        np.testing.assert_allclose(found, exact, 1e-9 + (method == "bayes") * fit.error_bound, err_msg=method)
    assert [result.mean_risk for result in run_cell(cell)] == pytest.approx(risks.mean(axis=1), rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"directed": False, "alpha": 0.5}, {"alpha": 30, "tol": 1e-2}])
def test_the_interior_summed_by_shape_is_the_sum_of_its_windows(options):
    settings = Settings(queries=1, v=0.05, **options)
    (history, cov), budget = draw_history(Cell(settings, 40, 2.6), 0), budget_for(settings.tol)
    order, _ = safe_order(history.covering_routes(), cov, budget)
    chunks = list(window_chunks(history, cov, order, budget))
    assert chunks[0].visits.sum() > 10**4
    by_shape, one_by_one = (
        counted_information(some, cov, budget, order, 0) for some in (chunks, history.windows(order))
    )
    found, expected = (sums.half + sums.half.T for sums in (by_shape, one_by_one))
    # The two differ only in the negligible entries that they leave out.
    gaps = abs(found - expected).sum(axis=1)
    assert (gaps <= 2 * DROP_SHARE * budget * expected.diagonal().max()).all()
    np.testing.assert_allclose(found.diagonal(), expected.diagonal(), rtol=1e-12)
    assert SIGMA_SHARE * budget <= by_shape.error <= (SIGMA_SHARE + DROP_SHARE) * budget


def test_each_setting_reaches_the_covariance():
    cov = draw_history(Cell(Settings(u=2, v=3, noise=0.5, directed=False), 3, 1), 0)[1]
    np.testing.assert_allclose(
        cov.block(range(24)), oracle.diffusion(ef.grid(3, False), 2, 3, 0.5), atol=1e-11
    )
    n = 600
    signed, positive = gram_matrix(n, -1, "n2", 0), gram_matrix(n, 0, "n", 0)
    assert (n * signed.diagonal().mean(), n * signed.mean()) == pytest.approx((1 / 3, 0), abs=0.005)
    assert (positive.diagonal().mean(), positive.mean()) == pytest.approx((1 / 3, 1 / 4), abs=0.005)


def test_standard_errors_take_the_larger_of_two_spreads():
    larger = set()
    for seed in range(6):
        cell = Cell(Settings(queries=8, histories=2, seed=seed, tol=0), 3, 3)
        drawn = [draw_history(cell, index) for index in range(2)]
        risks = np.array([route_risks(history, ef.Prior(), cov, "auto", 0)[0][0] for history, cov in drawn])
        spreads = [stats.sem(risks.ravel()), stats.sem(risks.mean(axis=1))]
        assert run_cell(cell)[0].stderr == pytest.approx(max(spreads), rel=1e-3)
        larger.add(np.argmax(spreads))
    assert larger == {0, 1}


def test_the_reference_curves_are_met(shared_file):
    with open(shared_file("reference/grid_risks.csv")) as file:
        reference = list(csv.DictReader(file))
    found = {}
    for row in reference:
        cell = Cell(Settings(float(row["alpha"])), int(row["p"]), int(row["exponent"]))
        if cell not in found:
            found[cell] = run_cell(cell)
        risk = found[cell][METHODS.index(row["method"])].mean_risk
        assert abs(risk - float(row["mean_risk"])) < 3.5 * float(row["sd_of_100_query_mean"]), row
    assert len(found) == 16
