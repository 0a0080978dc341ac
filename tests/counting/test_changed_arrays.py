"""A Trips does not copy its arrays, so the user can change them afterwards, or even during a call."""

import threading
from contextlib import suppress

import numpy as np
import pytest

import etafast as ef
from tests.counting.samples import random_covariance, sample

SHAPES = ["a few", "long runs", "mostly straight", "winding"]


def kernels_for(trips):
    cov = ef.MatrixCovariance(random_covariance(trips.n_segments, 0.02))
    return [
        ef.segment_counts,
        ef.pair_counts,
        lambda trips: ef.pair_counts(trips, 3),
        lambda trips: ef.TripIndex(trips).pair_counts([0, 1, 2]),
        lambda trips: ef.covariance_sums(trips, cov),
        lambda trips: ef.pair_counts(ef.PreparedTrips(trips), 3),
    ]


def exposed(name, dtype):
    given = sample(name, dtype)
    offsets, ids = given.offsets.copy(), given.segments.copy()
    return offsets, ids, ef.Trips(offsets, ids, n_segments=given.n_segments)


@pytest.mark.parametrize("name", SHAPES)
def test_an_id_made_invalid_is_named(name, id_type):
    _, ids, trips = exposed(name, id_type)
    kernels = kernels_for(trips)
    for place, flip in [
        (0, np.iinfo(id_type).min),
        (len(ids) // 2, 2 ** (8 * ids.itemsize - 2)),
        (len(ids) - 1, 512),
    ]:
        ids[place] ^= flip
        for kernel in kernels:
            with pytest.raises(ef.InputError, match=rf"changed after.*segments\[{place}\]"):
                kernel(trips)
        ids[place] ^= flip


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("value", [-(2**63), -1, 2**40, 2**63 - 1])
def test_an_offset_made_invalid_is_refused(name, value):
    offsets, _, trips = exposed(name, np.int32)
    kernels = kernels_for(trips)[1:]  # segment counts read no offsets
    for place in (0, len(offsets) // 2):
        before, offsets[place] = offsets[place], value
        for kernel in kernels:
            with pytest.raises(ef.InputError, match=r"changed after.*offsets"):
                kernel(trips)
        offsets[place] = before


def test_a_valid_change_is_seen_by_the_next_call():
    _, ids, trips = exposed("long runs", np.int32)
    kernels = kernels_for(trips)
    ef.pair_counts(trips)
    ids[:] = ids[::-1].copy()
    fresh = ef.Trips(trips.offsets.copy(), ids.copy(), n_segments=trips.n_segments)
    for kernel in kernels:
        assert abs(kernel(trips) - kernel(fresh)).max() < 1e-9


@pytest.mark.parametrize("name", SHAPES[1:])
@pytest.mark.parametrize("valid", [True, False])
def test_changes_during_a_call_leave_no_harm_behind(name, valid):
    offsets, ids, trips = exposed(name, np.int32)
    kernels, done = kernels_for(trips), threading.Event()
    expected = [kernel(trips) for kernel in kernels]

    def scribble():
        rng = np.random.default_rng(0)
        while not done.wait(1e-4):
            array = ids if valid or rng.random() < 0.5 else offsets
            places = rng.choice(len(array), 50, replace=False)
            before, array[places] = array[places], rng.integers(*((0, 50) if valid else (-9, 2**17)), 50)
            done.wait(1e-4)
            array[places] = before

    writer = threading.Thread(target=scribble)
    writer.start()
    try:
        for kernel in kernels * 8:
            with suppress(ef.InputError):
                kernel(trips)
    finally:
        done.set()
        writer.join()
    for kernel, result in zip(kernels, expected, strict=True):
        assert abs(kernel(trips) - result).max() < 1e-9


@pytest.mark.parametrize("changed", ["offsets", "segments"])
def test_estimators_refuse_changed_arrays(changed):
    net = ef.grid(3)
    prior, cov, given = ef.Prior(1.0, 0.5), ef.DiffusionCovariance(net), ef.sample_trips(net, 40)
    arrays = {"offsets": given.offsets.copy(), "segments": given.segments.copy()}
    trips = ef.Trips(**arrays, n_segments=net.n_segments)
    estimators = [
        kind(prior, cov) for kind in (ef.SegmentEstimator, ef.SuperSegmentEstimator, ef.BayesEstimator)
    ]
    estimators.append(ef.RouteEstimator(prior, cov, ef.SameRoute()))
    risks = [estimator.fit(trips).risk(given).total for estimator in estimators]
    arrays[changed][5] = 2**30
    for estimator, risk in zip(estimators, risks, strict=True):
        np.testing.assert_allclose(estimator.risk(given).total, risk)
        for call in (estimator.risk, estimator.fit, lambda trips: ef.lower_bound(trips, given, prior, cov)):
            with pytest.raises(ef.InputError):
                call(trips)
