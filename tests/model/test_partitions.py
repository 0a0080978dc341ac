"""A fit does not depend on how its trips are split, ordered or numbered, nor on the machine."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import etafast as ef
from etafast.estimators import solvers
from etafast.model.training import folds, partitions
from etafast.model.training.fitting import fit
from etafast.model.training.partitions import LocalPartitions
from etafast.table import take_table
from tests.model.histories import TOWN, labels

TABLE = TOWN.trips(250)[0]
ROUTES = TOWN.trips(50, seed=1, days=range(7, 21))[0]


class Pickled(LocalPartitions):
    """Sends every pass and its result through pickle, as a cluster would."""

    def sum(self, *call):
        return pickle.loads(pickle.dumps(super().sum(*pickle.loads(pickle.dumps(call)))))


def predictions(parts, segment_ids=TABLE.segment_ids):
    return fit(parts, segment_ids).model.predict(ROUTES, 0.9)[0]


@pytest.fixture(scope="module")
def expected():
    return predictions(LocalPartitions([TABLE]))


def scrambled():
    random = np.random.default_rng(0)
    numbers = random.permutation(TABLE.trips.n_segments)
    trips = ef.Trips(TABLE.trips.offsets, numbers[TABLE.trips.segments], TABLE.trips.times, len(numbers))
    table = replace(TABLE, trips=trips, segment_ids=TABLE.segment_ids[np.argsort(numbers)])
    parts = np.split(random.permutation(len(table)), [0, 1, 90, 90, 200])
    return Pickled([take_table(table, part) for part in parts]), table.segment_ids


def test_partitions_order_and_numbering_change_no_bit(expected):
    np.testing.assert_array_equal(predictions(*scrambled()), expected)


def test_nor_do_they_when_only_some_trips_are_in_the_sample(monkeypatch, expected):
    monkeypatch.setattr(folds, "SAMPLE_TRIPS", 120)
    sampled = predictions(LocalPartitions([TABLE]))
    np.testing.assert_array_equal(predictions(*scrambled()), sampled)
    assert 0 < np.abs(sampled[0] / expected[0] - 1).mean() < 0.05


def test_a_thorough_fit_uses_every_trip_and_differs_little(monkeypatch, expected):
    validated = ef.TravelTimeModel().fit(TABLE)._fitted.summary.validated_trips
    monkeypatch.setattr(folds, "SAMPLE_TRIPS", 120)
    model = ef.TravelTimeModel(thorough=True).fit(TABLE)
    assert model._fitted.summary.validated_trips == validated
    np.testing.assert_allclose(model.predict(ROUTES).eta, expected[0], 0.01)


def test_a_large_table_is_cut_up(monkeypatch, expected):
    monkeypatch.setattr(partitions, "_ROWS_PER_PART", 400)
    parts = LocalPartitions.of(TABLE)
    assert len(parts.parts) == 3
    np.testing.assert_array_equal(predictions(parts), expected)


@pytest.mark.filterwarnings("ignore:scikit-sparse is not installed")
def test_the_fit_is_the_same_without_scikit_sparse(monkeypatch, expected):
    monkeypatch.setattr(solvers, "cholmod_module", lambda: None)
    np.testing.assert_allclose(predictions(LocalPartitions([TABLE])), expected, 1e-6)


def test_labels_that_count_up_fall_evenly_into_folds():
    counts = np.bincount(folds.label_hashes(labels(range(0, 49_000, 7))) % folds.FOLDS)
    assert len(counts) == folds.FOLDS and np.abs(counts - 1000).max() < 100
