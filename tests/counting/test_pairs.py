import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import etafast as ef
from etafast.counting import pairs
from tests.counting.samples import lagged_pairs, sample, visits


def assert_matrix(found, expected):
    assert isinstance(found, sparse.csr_array) and found.dtype == np.int64
    canonical = sparse.csr_array(expected).sorted_indices()
    assert found.shape == canonical.shape
    for name in ("indptr", "indices", "data"):
        np.testing.assert_array_equal(getattr(found, name), getattr(canonical, name), name)


def test_all_pairs_are_the_product_of_visits(trips):
    assert_matrix(ef.pair_counts(trips), visits(trips).T @ visits(trips))


def test_pairs_up_to_a_lag(trips):
    for lag in (0, 1, 4, 15):
        assert_matrix(ef.pair_counts(trips, lag), lagged_pairs(trips, lag))


@pytest.mark.parametrize("lag", [127, 128, 255, 256])
def test_lags_as_long_as_a_chain(lag):
    trips = sample("rings longer than a chain")
    assert_matrix(ef.pair_counts(trips, lag), lagged_pairs(trips, lag))


@pytest.mark.parametrize("lag", [2, 3, 7, 40])
def test_lags_where_roads_merge(lag):
    assert_matrix(ef.pair_counts(sample("merging roads"), lag), lagged_pairs(sample("merging roads"), lag))


@given(st.lists(st.lists(st.integers(0, 6), max_size=9), max_size=6), st.integers(0, 10))
def test_small_trips_with_revisits(routes, lag):
    trips = ef.Trips.from_routes(routes)
    assert_matrix(ef.pair_counts(trips, lag), lagged_pairs(trips, lag))
    assert_matrix(ef.pair_counts(trips, 2**62), lagged_pairs(trips, 9))


@pytest.mark.parametrize("name", ["winding", "merging roads", "trips longer than a block"])
@pytest.mark.parametrize("lag", [3, 260])
def test_batches_add_up(monkeypatch, name, lag):
    monkeypatch.setattr(pairs, "_BATCH_VISITS", 4701)
    monkeypatch.setattr(pairs, "_BATCH_TRANSFERS", 100)
    assert_matrix(ef.pair_counts(sample(name), lag), lagged_pairs(sample(name), lag))


@pytest.mark.parametrize("name", ["winding", "shuffled grid", "merging roads"])
@pytest.mark.parametrize("lag", [None, 9])
def test_a_matrix_larger_than_its_buffer(monkeypatch, name, lag):
    in_one_pass = ef.pair_counts(sample(name), lag)
    assert in_one_pass.nnz > 3 * 2**12
    monkeypatch.setattr(pairs, "_BUFFER_ENTRIES", 2**12)
    assert_matrix(ef.pair_counts(sample(name), lag), in_one_pass)


def test_a_matrix_too_large_is_refused_with_the_remedies(monkeypatch):
    monkeypatch.setattr(pairs, "available_memory", lambda: 10**7)
    trips = ef.Trips([0, 200_000], np.random.default_rng(0).permutation(200_000))
    with pytest.raises(MemoryError, match=r"would not fit.*max_lag.*TripIndex"):
        ef.pair_counts(trips)
    assert ef.pair_counts(trips, 1).nnz == 3 * 200_000 - 2


def test_counts_pass_32_bits():
    trips = ef.Trips([0, 300_000], np.arange(300_000) % 3)
    np.testing.assert_array_equal(ef.pair_counts(trips).toarray(), np.full((3, 3), 10**10))
    np.testing.assert_array_equal(ef.TripIndex(trips).pair_counts([2, 0]), np.full((2, 2), 10**10))


@pytest.mark.parametrize("lag", [-1, 1.5, "2", True])
def test_a_bad_lag_is_refused(lag):
    with pytest.raises(ef.InputError, match="max_lag"):
        ef.pair_counts(sample("a few"), lag)
