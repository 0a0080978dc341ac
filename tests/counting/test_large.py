"""Sizes at which 32 bits run out."""

import sys

import numpy as np
import pytest
from scipy import sparse

import etafast as ef
from etafast._kernels.trip_index import MAX_SHARD_TRIPS
from etafast.counting.index import trips_using
from etafast.counting.pairs import _visit_batches
from etafast.counting.runs import plain_runs
from tests.counting.samples import random_covariance, sample


@pytest.mark.parametrize("name", ["a few", "long runs"])
def test_millions_of_segments(name):
    small, n = sample(name), 3_000_000
    new_ids = np.arange(small.n_segments) * (n // small.n_segments) + 7
    large = ef.Trips(small.offsets, new_ids[small.segments], n_segments=n)
    np.testing.assert_array_equal(ef.segment_counts(large)[new_ids], ef.segment_counts(small))
    for lag in (None, 2):
        found, expected = ef.pair_counts(large, lag).tocoo(), ef.pair_counts(small, lag).tocoo()
        np.testing.assert_array_equal(found.coords, new_ids[np.array(expected.coords)])
        np.testing.assert_array_equal(found.data, expected.data)
    np.testing.assert_array_equal(
        ef.TripIndex(large).pair_counts(large[0]), ef.TripIndex(small).pair_counts(small[0])
    )
    sigma = random_covariance(small.n_segments, 0.05).tocoo()
    spread = sparse.coo_array((sigma.data, new_ids[np.array(sigma.coords)]), (n, n))
    np.testing.assert_allclose(
        ef.covariance_sums(large, ef.MatrixCovariance(spread)),
        ef.covariance_sums(small, ef.MatrixCovariance(sigma)),
        atol=1e-9,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs untouched zeros to take no memory")
def test_more_than_two_billion_traversals():
    total = 2**31 + 3
    try:
        ids = np.zeros(total, np.int32)
    except MemoryError:
        pytest.skip("8 GB of address space is not to be had")
    ids[-3:] = [1, 2, 1]
    trips = ef.Trips([0, 2**31 - 1, total], ids)
    assert trips[1].tolist() == [0, 1, 2, 1]
    assert ef.segment_counts(trips).tolist() == [2**31, 2, 1]
    # Pairs over all of them take too long for a test, so this is their last batch.
    (last,) = _visit_batches(plain_runs(trips), 1, total - 4)
    assert last.toarray().tolist() == [[1, 1, 0], [1, 2, 2], [0, 2, 1]]


def test_more_trips_than_a_shard_of_the_index_numbers():
    n_trips = 2 * MAX_SHARD_TRIPS + 5
    offsets = np.r_[0, np.full(n_trips - 1, 2), 5]
    index = ef.TripIndex(ef.Trips(offsets, [0, 1, 2, 1, 0]))
    assert trips_using(index, np.array([0, 1])).tolist() == [0, n_trips - 1]
    assert index.pair_counts([0, 2]).tolist() == [[2, 1], [1, 1]]
