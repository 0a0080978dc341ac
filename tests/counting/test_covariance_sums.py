import numpy as np
import pytest
from scipy import sparse

import etafast as ef
from etafast.covariance.diffusion import DiffusionCovariance
from etafast.covariance.matrix import MatrixCovariance
from tests.counting.samples import local_covariance, random_covariance, sample, visits


def assert_sums(trips, cov, sigma):
    a = visits(trips)
    sigma = sigma[: trips.n_segments, : trips.n_segments]
    expected, scale = (a.multiply(a @ matrix).sum(axis=1) for matrix in (sigma, abs(sigma)))
    found = ef.covariance_sums(trips, cov)
    assert found.shape == (len(trips),)
    assert (abs(found - expected) <= 1e-11 * scale).all()


@pytest.mark.parametrize("density", [0.02, 0.2])
def test_a_sparse_covariance_larger_than_the_trips_need(trips, density):
    sigma = random_covariance(trips.n_segments + 3, density)
    assert_sums(trips, MatrixCovariance(sigma), sigma)


def test_a_covariance_between_nearby_segments(trips):
    assert_sums(trips, MatrixCovariance(local_covariance(trips)), local_covariance(trips))


@pytest.mark.parametrize("spread", [10, 1e9, 1e153])
def test_segments_of_large_scale_cost_those_beside_them_no_digits(spread):
    trips = sample("mostly straight")
    scales = sparse.diags_array(np.where(np.arange(trips.n_segments) % 40 == 0, spread, 1.0))
    sigma = sparse.csr_array(scales @ local_covariance(trips) @ scales)
    assert_sums(trips, MatrixCovariance(sigma), sigma)


def test_a_segment_that_covaries_with_all_others():
    """Its chain has more neighbours than 16 bits can number."""
    n = 80_000
    ids = np.r_[np.tile(np.arange(n, n + 100), 14_000), n - 1, 5, n - 1, n + 3, 77_000]
    trips = ef.Trips(np.r_[np.arange(0, 1_400_001, 100), len(ids) - 3, len(ids)], ids)
    hub = sparse.csr_array(
        (np.arange(n + 100) / n, (np.full(n + 100, n - 1), np.arange(n + 100))), (n + 100,) * 2
    )
    sigma = sparse.csr_array(hub + hub.T + sparse.eye_array(n + 100))
    assert_sums(trips, MatrixCovariance(sigma), sigma)


@pytest.mark.parametrize("name", ["no segments", "a few", "winding", "trips longer than a block"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_full_covariance(name, form):
    sigma = random_covariance(sample(name).n_segments, 1).toarray() + np.eye(sample(name).n_segments)
    assert_sums(sample(name), MatrixCovariance(form(sigma)), sigma)


def test_a_covariance_with_no_entries():
    trips = sample("grid")
    assert not ef.covariance_sums(trips, MatrixCovariance(sparse.csr_array((trips.n_segments,) * 2))).any()


@pytest.mark.parametrize("count", [3, 4000])
def test_the_diffusion_covariance(count):
    net = ef.grid(6)
    cov = DiffusionCovariance(net)
    assert_sums(ef.sample_trips(net, count), cov, cov.block(np.arange(net.n_segments)))


def test_a_huge_variance_costs_its_neighbours_no_digits():
    trips = sample("grid")
    variances = np.where(np.arange(trips.n_segments) % 12 == 0, 1e18, 0.1)
    sigma = sparse.csr_array(random_covariance(trips.n_segments, 0.05) + sparse.diags_array(variances))
    assert_sums(trips, MatrixCovariance(sigma), sigma)


def test_only_an_id_beyond_the_covariance_is_refused():
    cov = MatrixCovariance(np.eye(3))
    assert ef.covariance_sums(ef.Trips.from_routes([[0, 2]], n_segments=9), cov).tolist() == [2.0]
    with pytest.raises(ef.InputError, match=r"trip 1, position 0.*covariance has 3"):
        ef.covariance_sums(ef.Trips.from_routes([[0], [3]]), cov)


def test_a_bare_matrix_is_refused_with_the_remedy():
    with pytest.raises(ef.InputError, match="MatrixCovariance"):
        ef.covariance_sums(sample("a few"), np.eye(300))
