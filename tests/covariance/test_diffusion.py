import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast.covariance.base import covariance_rows
from tests import oracle
from tests.worlds import irregular_network


@given(st.integers(0, 2**32), st.floats(0, 3), st.floats(0, 8), st.floats(0.05, 2))
def test_blocks_match_the_dense_matrix(seed, u, v, noise):
    rng = np.random.default_rng(seed)
    net = irregular_network(rng, 40, 70) if seed % 3 else ef.grid(4, directed=bool(seed % 2))
    cov, sigma = ef.DiffusionCovariance(net, u, v, noise), oracle.diffusion(net, u, v, noise)
    ids = rng.integers(net.n_segments, size=25)
    assert_allclose(cov.block(ids), sigma[np.ix_(ids, ids)], rtol=0, atol=1e-11)
    assert_allclose(cov.inverse_block(ids), np.linalg.inv(sigma)[np.ix_(ids, ids)], rtol=0, atol=1e-11)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9, 0])
@pytest.mark.parametrize("parameters", [(1, 1, 1), (3, 1, 0), (1, 3, 0.1)])
def test_tol_bounds_the_error_as_a_quadratic_form(tol, parameters):
    net = ef.grid(12, directed=False)
    block = ef.DiffusionCovariance(net, *parameters, tol=tol).block(np.arange(net.n_segments))
    assert np.abs(eigh(block, oracle.diffusion(net, *parameters), eigvals_only=True) - 1).max() <= tol + 1e-13


def test_an_entry_is_left_out_of_both_its_rows_or_of_neither():
    """A block takes each entry from one of the two, so only then do the sums along rows bound its error."""
    net = irregular_network(np.random.default_rng(0), vertices=300, segments=600)
    rows = np.arange(net.n_segments)
    kept = covariance_rows(ef.DiffusionCovariance(net), rows, 1e-4).to_csr().toarray() != 0
    assert np.array_equal(kept, kept.T)


def test_a_large_network_stays_sparse():
    net = ef.grid(300)
    table = ef.DiffusionCovariance(net)._table(np.array([5, 45_000]))
    assert 0 < len(table.values) < 2000


def test_threads_and_vector_paths_agree(monkeypatch):
    net = ef.grid(8)
    cov, ids = ef.DiffusionCovariance(net), np.arange(net.n_segments)
    with threadpool_limits(2):
        expected = cov.block(ids)
    monkeypatch.setenv("ETAFAST_VECTOR", "portable")
    with threadpool_limits(1):
        assert_allclose(cov.block(ids), expected, rtol=0, atol=1e-14)


def test_an_empty_network():
    assert ef.DiffusionCovariance(ef.Network([], [])).block([]).shape == (0, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: ef.DiffusionCovariance(np.eye(2)), "net must be a Network"),
        (lambda net: ef.DiffusionCovariance(net, u=np.nan), "u must be a finite number"),
        (lambda net: ef.DiffusionCovariance(net, noise=-1), "noise must be at least 0"),
        (lambda net: ef.DiffusionCovariance(net, v=1e12).block([0]), "too large"),
        (lambda net: ef.DiffusionCovariance(net, v=30, noise=0).inverse_block([0]), "singular"),
        (lambda net: ef.DiffusionCovariance(net).block([0, 8]), "position 1.*covariance has 8 segments"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ef.InputError, match=message):
        call(ef.grid(1))


def test_what_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("etafast._memory.available_memory", lambda: 10**8)
    hub = ef.Network([0] * 5000 + [1] * 5000, [1] * 5000 + [2] * 5000)
    cov = ef.DiffusionCovariance(ef.grid(100))
    for call, message in [
        (lambda: ef.grid(5000), "a grid with p = 5000"),
        (lambda: ef.DiffusionCovariance(hub), "25,000,000 turns"),
        (lambda: cov.block(np.arange(30_000)), "a route of 30,000 segments"),
        (lambda: ef.covariance_sums(ef.Trips(np.arange(40_001), np.arange(40_000)), cov), "40,000 segments"),
    ]:
        with pytest.raises(MemoryError, match=message):
            call()
