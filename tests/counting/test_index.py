import pickle

import numpy as np
import pytest

import etafast as ef
from etafast.counting.index import block_pair_counts, trips_using
from tests.counting.samples import sample, visits


def questions(trips):
    """Parts of the trips themselves, and sets that no trip need have driven."""
    rng = np.random.default_rng(0)
    yield np.array([], int)
    if len(trips.segments):
        for size in (1, 2, 3, 8, 40, 300):
            start = rng.integers(len(trips.segments))
            yield trips.segments[start : start + size]
            yield trips.segments[start : start + 2 * size : 2][::-1]
            yield rng.integers(trips.n_segments, size=size)


def test_pair_matrices_are_those_of_the_product(trips):
    index, product = ef.TripIndex(trips), (visits(trips).T @ visits(trips)).toarray()
    for route in questions(trips):
        found = index.pair_counts(route)
        assert found.dtype == np.int64
        np.testing.assert_array_equal(found, product[np.ix_(route, route)])


def test_sets_and_blocks_count_each_trip_once(trips):
    index, used = ef.TripIndex(trips), visits(trips).astype(bool).toarray()
    blocks = list(questions(trips))
    covers = np.column_stack([used[:, block].all(axis=1) for block in blocks]).astype(np.int64)
    for block, cover in zip(blocks, covers.T, strict=True):
        np.testing.assert_array_equal(trips_using(index, block), np.flatnonzero(cover))
        assert index.count(block) == cover.sum()
    np.testing.assert_array_equal(block_pair_counts(index, blocks), covers.T @ covers)
    assert block_pair_counts(index, []).shape == (0, 0)


def test_an_id_past_those_inferred_is_a_segment_never_seen():
    index = ef.TripIndex(ef.Trips.from_routes([[0, 1], [1]]))
    assert index.pair_counts([7, 1]).tolist() == [[0, 0], [0, 2]]
    assert (index.count([1, 7]), index.count({0, 1})) == (0, 1)


@pytest.mark.parametrize("bad", [[0, 3], [0, -1], [0, 2**32], [0, 0.5], [0, np.nan]])
def test_bad_ids_are_refused_with_their_place(bad):
    index = ef.TripIndex(ef.Trips.from_routes([[0, 1]], n_segments=3))
    for question in (index.pair_counts, index.count):
        with pytest.raises(ef.InputError, match=r"\[1\] is"):
            question(bad)


def test_a_route_too_long_for_memory_is_refused():
    with pytest.raises(MemoryError, match="pair matrix"):
        ef.TripIndex(sample("a few")).pair_counts(np.zeros(10**7, np.int32))


@pytest.mark.parametrize("name", ["grid", "winding"])
def test_an_index_outlives_its_trips_and_can_be_pickled(name):
    given = sample(name)
    ids, route = given.segments.copy(), given.segments[:12]
    index = ef.TripIndex(ef.Trips(given.offsets, ids))
    ids[:] = -1
    expected = ef.TripIndex(given).pair_counts(route)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(index)).pair_counts(route), expected)
