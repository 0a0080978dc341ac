"""The bound on a trip's Markov form against its eigenvalues, and the search for far pairs against Σ."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

import etafast as ef
from etafast._kernels.windows import CorrelationPattern, WindowMap
from etafast._runtime import vector_level
from etafast.covariance.base import covariance_rows, own_copy
from etafast.covariance.row_table import RowTable
from etafast.estimators.markov import window_batches


def looping_trips(rng, n=150):
    """Segments lie along a line. Trips run along it, but now and then leap to another part."""
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    root = rng.normal(size=(n, n)) * rng.uniform(0.05, 0.4) ** lags * (lags <= rng.integers(1, 4))
    spreads = 10 ** rng.uniform(-1, 1, n)
    sigma = (root @ root.T + np.eye(n)) * np.outer(spreads, spreads)
    routes = []
    for _ in range(12):
        runs = [np.arange(start, start + rng.integers(1, 25)) for start in rng.integers(n - 25, size=3)]
        routes.append(list(dict.fromkeys(np.concatenate([run[:: rng.choice([-1, 1])] for run in runs]))))
    cov = ef.MatrixCovariance(sigma)
    return own_copy(ef.Trips.from_routes(routes), cov), sigma, covariance_rows(cov, np.arange(n))


def pattern_of(table, threshold):
    return CorrelationPattern(table, table.scales, np.arange(len(table.scales), dtype=np.int32), threshold, 1)


def markov_inverses(batch, trips):
    """Each trip's approximate block of Φ⁻¹, a column at a time."""
    lengths = np.diff(trips.offsets)
    positions = np.arange(len(trips.segments)) - np.repeat(trips.offsets[:-1], lengths)
    columns = np.zeros((lengths.max(), len(positions)))
    for j, column in enumerate(columns):
        batch.apply((positions == j).astype(float), column)
    return [block[: block.shape[1]] for block in np.split(columns, trips.offsets[1:-1], axis=1)]


@pytest.mark.parametrize("seed", range(40))
def test_each_trips_bound_covers_its_error(seed):
    rng = np.random.default_rng(seed)
    trips, sigma, table = looping_trips(rng)
    near = int(rng.integers(1, 7))
    order, pattern = near + int(rng.integers(5)), pattern_of(table, rng.choice([0, 1e-5, 1e-3]))
    members = rng.permutation(len(trips))
    (batch,) = window_batches(trips, members, WindowMap(trips), table, order, near, pattern)
    bounds = np.empty(len(trips))
    bounds[members] = batch.window_map.errors(
        members, batch.factors.profiles, pattern.left_out, 1, vector_level()
    )
    inverses, expected = markov_inverses(batch, trips), np.zeros(sigma.shape)
    for route, inverse, bound in zip(trips, inverses, bounds, strict=True):
        block = np.ix_(route, route)
        error = np.abs(eigvalsh(inverse, np.linalg.inv(sigma[block])) - 1).max()
        assert error <= max(bound, 0) + 1e-10
        expected[block] += inverse

    # The counted windows add up to the same blocks.
    terms = batch.factors.into_terms(batch.counted.counts, batch.counted.starts)
    half = RowTable(*batch.factors.layout.half_sum(terms, 1)).to_csr().toarray()
    assert_allclose(half + half.T, expected, atol=1e-12 * expected.max())


@pytest.mark.parametrize("dense", [False, True])
def test_every_correlated_pair_is_found(dense):
    """A full row of 900 segments needs more than one record of bits."""
    rng, n = np.random.default_rng(0), 900
    noise = np.triu(rng.random((n, n)) < (0.3 if dense else 0.01), 1) * rng.uniform(-1e-3, 1e-3, (n, n))
    cov = ef.MatrixCovariance(np.eye(n) + noise + noise.T)
    trips = own_copy(ef.Trips.from_routes([rng.permutation(n)[:60] for _ in range(20)]), cov)
    pattern, expected = pattern_of(covariance_rows(cov, np.arange(n)), 2e-4), np.zeros(60, int)
    for route in trips:
        correlated = np.tril(np.abs(cov.block(route)) > 2e-4, -1)
        rows = np.flatnonzero(correlated.any(axis=1))
        np.add.at(expected, rows - correlated[rows].argmax(axis=1), 1)
    assert pattern.furthest_lags(trips).tolist() == expected.tolist()
    assert pattern.left_out == np.abs(noise)[np.abs(noise) <= 2e-4].max()
