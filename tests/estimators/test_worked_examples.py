"""The paper's examples on the undirected 3 × 3 grid, with its slips corrected."""

import numpy as np
import pytest

import etafast as ef

NET = ef.grid(3, directed=False)


def on_grid(*paths):
    return ef.Trips.from_paths(NET, [[4 * int(i) + int(j) for i, j in path.split()] for path in paths])


HISTORY = on_grid("10 11 21 31", "11 12 22 32", "11 12 13 23", "10 11 12", "10 11 01", "13 23 33")
SHORT, LONG = on_grid("10 11 12")[0], on_grid("12 13 23 33")[0]


def embedded(route, block):
    sigma = np.eye(NET.n_segments)
    sigma[np.ix_(route, route)] = block
    return ef.MatrixCovariance(sigma)


DIFFUSED = SHORT, ef.Prior(1.0, 0.2), ef.DiffusionCovariance(NET, noise=0.0)
NEGATIVE = SHORT, ef.Prior(1.0, 1.0), embedded(SHORT, [[1, -0.9], [-0.9, 1]])
SINGULAR = LONG, ef.Prior(1.0, 1.0), embedded(LONG, [[0.1, 1, 0], [1, 10, 0], [0, 0, 10]])


@pytest.mark.parametrize(
    ("setting", "estimator", "options", "phi", "risk", "variance"),
    [
        (DIFFUSED, "Segment", [], [0.55986267, 0.56193637], 0.1756401910, 0.0985160692),
        (DIFFUSED, "SuperSegment", ["whole"], [0.26722921] * 2, 0.2931083166, 0.0783271035),
        (DIFFUSED, "Route", [lambda _: [3, 4]], [0.37188459, 0.37188459 / 2], 0.2884346219, 0.0700759328),
        (NEGATIVE, "Segment", [], [0.81081081] * 2, 0.3783783784, 0.3067932798),
        (NEGATIVE, "Route", [ef.SameRoute()], [0.90909091] * 2, 0.1818181818, 0.1652892562),
        (NEGATIVE, "Route", [ef.NearbyEnds(NET)], [0.90909091] * 2, 0.1818181818, 0.1652892562),
        (SINGULAR, "Segment", [], [0.86614173, 0.09448819, 0.09090909], 1.9484609878, 0.2841450311),
        (
            SINGULAR,
            "SuperSegment",
            [lambda route: [route[:1], route[1:]]],
            [0.90909091, 0.09090909, 0.09090909],
            1.9090909091,
            0.2479338843,
        ),
    ],
)
def test_shrinkage_and_risk(setting, estimator, options, phi, risk, variance):
    route, prior, cov = setting
    est = getattr(ef, f"{estimator}Estimator")(prior, cov, *options).fit(HISTORY)
    # A segment's weights add up to φ, times the share of neighbours that use it for a route estimator.
    assert np.bincount(HISTORY.segments, est.weights(route)[0])[route] == pytest.approx(phi, abs=1e-8)
    assert est.risk([route]).total == pytest.approx([risk], abs=1e-8)
    assert est.risk([route]).variance == pytest.approx([variance], abs=1e-8)


@pytest.mark.parametrize("solver", ["auto", "cholmod", "cg"])
def test_bayes(solver):
    route, prior, cov = DIFFUSED
    est = ef.BayesEstimator(prior, cov, solver).fit(HISTORY)
    assert est.risk([route]).total == pytest.approx([0.1716900708], abs=1e-8)
    assert est.risk([route]).variance == pytest.approx([0.0971000980], abs=1e-8)
    by_trip = [
        [0.210594179, -0.039906724, 0.001813948],
        [0.207325801, -0.034191757, 0.001590556],
        [0.210021317, -0.039889956, 0.002329407],
        [0.157180065, 0.155878021],
        [0.200550262, -0.010402195],
        [-0.000763049, 0.000200435],
    ]
    weights, intercept = est.weights(route)
    assert weights == pytest.approx(np.concatenate(by_trip), abs=1e-8)
    assert intercept == pytest.approx(0.977669688, abs=1e-8)


def test_lower_bound():
    route, prior, cov = DIFFUSED
    assert ef.lower_bound(HISTORY, [route], prior, cov) == pytest.approx([0.1463325371], abs=1e-8)


def test_bayes_refuses_the_singular_example():
    _, prior, cov = SINGULAR
    with pytest.raises(ef.InputError, match="not positive definite on trip 2"):
        ef.BayesEstimator(prior, cov).fit(HISTORY)
