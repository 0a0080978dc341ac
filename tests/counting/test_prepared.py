import pickle

import numpy as np
import pytest

import etafast as ef
from tests.counting.samples import random_covariance, sample


def results(trips):
    cov, route = (
        ef.MatrixCovariance(random_covariance(trips.n_segments, 0.02)),
        np.arange(trips.n_segments)[:40],
    )
    return [
        ef.segment_counts(trips),
        ef.covariance_sums(trips, cov),
        ef.TripIndex(trips).pair_counts(route),
        *(ef.pair_counts(trips, lag).toarray() for lag in (0, 3, None)),
        trips.offsets.copy(),
        trips.segments.copy(),
    ]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


def test_every_result_is_that_of_the_trips_it_was_made_from(trips):
    assert_same(results(ef.PreparedTrips(trips)), results(trips))


@pytest.mark.parametrize("name", ["a few", "winding", "long runs"])
def test_later_changes_do_not_reach_it_nor_its_pickle(name):
    given = sample(name)
    offsets, ids, times = given.offsets.copy(), given.segments.copy(), np.ones(len(given.segments))
    prepared = ef.PreparedTrips(ef.Trips(offsets, ids, times, given.n_segments))
    offsets[:], ids[:], times[:] = -1, -1, -1
    for trips in (pickle.loads(pickle.dumps(prepared)), prepared, ef.PreparedTrips(prepared)):
        assert_same(results(trips), results(given))
        assert (trips.times == 1).all()
        assert not any(array.flags.writeable for array in (trips.offsets, trips.segments, trips.times))


@pytest.mark.parametrize("name", ["a few", "winding", "long runs"])
@pytest.mark.parametrize(("changed", "value"), [("offsets", -1), ("segments", 2**30), ("times", np.nan)])
def test_earlier_changes_are_refused(name, changed, value):
    given = sample(name)
    arrays = {
        "offsets": given.offsets.copy(),
        "segments": given.segments.copy(),
        "times": np.ones(len(given.segments)),
    }
    trips = ef.Trips(**arrays, n_segments=given.n_segments)
    arrays[changed][3] = value
    with pytest.raises(ef.InputError, match=rf"{changed}\[3\]"):
        ef.PreparedTrips(trips)


def test_the_ids_are_not_written_out_for_the_kernels_that_read_runs():
    prepared = ef.PreparedTrips(sample("long runs"))
    cov = ef.MatrixCovariance(random_covariance(prepared.n_segments, 0.02))
    ef.segment_counts(prepared), ef.pair_counts(prepared, 4), ef.covariance_sums(prepared, cov)
    ef.TripIndex(prepared), repr(prepared)
    assert len(pickle.dumps(prepared)) < sample("long runs").segments.nbytes / 3


def test_it_is_made_from_routes_and_paths_as_trips_are():
    assert ef.segment_counts(ef.PreparedTrips.from_routes([[0, 1], [1]])).tolist() == [1, 2]
    prepared = ef.PreparedTrips.from_paths(ef.Network([0, 1], [1, 0]), [[1, 0, 1]])
    assert isinstance(prepared, ef.PreparedTrips) and prepared[0].tolist() == [1, 0]


def test_estimators_take_it():
    net = ef.grid(5)
    trips, cov = ef.sample_trips(net, 3000), ef.DiffusionCovariance(net)
    for kind in (ef.SegmentEstimator, ef.BayesEstimator):
        plain, prepared = (kind(ef.Prior(), cov).fit(given) for given in (trips, ef.PreparedTrips(trips)))
        np.testing.assert_allclose(prepared.risk([trips[0]]).total, plain.risk([trips[0]]).total, 1e-9)
