import io
import os
import pickle
import tracemalloc
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import etafast as ef
from etafast.estimators import solvers
from etafast.model import storage
from etafast.model.roads import split_turns
from etafast.table import Clock
from tests.model.histories import TOWN, figures, labels, table_of, with_times

# Written by format 1. It must never be made again: every later version has to open it as it is.
OLD = Path(__file__).with_name("format1.model")
ROUTES = table_of(
    [[0, 1], [2, "new", 3]], None, [[300.0, 120], [250, 80, 400]], [1_709_625_600, 1_800_000_000]
)
OLD_FIGURES = [
    [54.866789, 80.703327],
    [11.190596, 12.833297],
    [33.848604, 53.245109],
    [82.697584, 109.102676],
]


def rewritten(path, **changes):
    arrays = dict(np.load(OLD)) | changes
    with open(path, "wb") as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})
    return path


def refused_or_usable(path):
    """Whether the file loads. If it does, predicting from it must not fail."""
    try:
        model = ef.load(path)
    except ef.InputError as error:
        assert str(path) in str(error)
        return False
    with warnings.catch_warnings(action="ignore"):
        assert len(model.predict(ROUTES)) == 2 and model.summary()
    return True


def test_a_loaded_model_predicts_the_same_with_no_solver(model, later, tmp_path, monkeypatch):
    model.save(tmp_path / "town")
    assert os.listdir(tmp_path) == ["town"]
    monkeypatch.setattr(solvers, "cholmod_module", None)
    loaded = ef.load(tmp_path / "town")
    np.testing.assert_array_equal(figures(loaded.predict(later[0])), figures(model.predict(later[0])))
    assert loaded.summary() == model.summary()
    with np.load(tmp_path / "town", allow_pickle=False) as arrays:
        assert all(array.dtype.kind in "iuf" for array in arrays.values())


def test_the_first_format_still_opens():
    np.testing.assert_allclose(figures(ef.load(OLD).predict(ROUTES)), OLD_FIGURES, 1e-6)


def test_a_model_of_the_first_format_gives_segment_times():
    model = ef.load(Path(__file__).parents[1] / "releases/79cefb7/town.model")
    roads, times = model._fitted.roads, model.segment_times("Tue 12:00")["travel_time"].to_numpy()
    pairs = [[tail, head] for tail, head in zip(*split_turns(roads.turns), strict=True) if head >= 0]
    etas = [model.predict_route(roads.labels[pair], "Tue 12:00").eta for pair in pairs]
    assert times[pairs].sum() == pytest.approx(sum(etas), rel=0.05)


def test_a_pickle_holds_the_saved_format_and_no_private_class(monkeypatch):
    pickled = pickle.dumps(ef.load(OLD))
    assert pickled.count(b"etafast") == 1
    np.testing.assert_allclose(figures(pickle.loads(pickled).predict(ROUTES)), OLD_FIGURES, 1e-6)
    assert repr(pickle.loads(pickle.dumps(ef.TravelTimeModel()))) == "TravelTimeModel(not fitted)"
    monkeypatch.setattr(storage, "FORMAT_VERSION", 0)
    with pytest.raises(ef.InputError, match="newer etafast"):
        pickle.loads(pickled)


def test_the_time_zone_of_the_fit_is_remembered(tmp_path):
    table, _ = TOWN.trips(200)
    rows = {
        "trip_id": np.repeat(table.trip_ids, np.diff(table.trips.offsets)),
        "segment_id": table.trips.segments,
        "travel_time": table.trips.times,
        "entry_time": table.entry_times,  # seconds since 1970, which are in UTC
    }
    ef.TravelTimeModel().fit(rows, timezone="Asia/Tokyo").save(tmp_path / "m")
    model = ef.load(tmp_path / "m")
    with warnings.catch_warnings(action="error"):
        etas = model.predict(rows).eta
    np.testing.assert_array_equal(etas, model.predict(rows, timezone="Asia/Tokyo").eta)
    assert np.abs(model.predict(rows, timezone="UTC").eta / etas - 1).mean() > 0.05


def test_odd_labels_survive(tmp_path):
    names = ["", "007", "é 道", "a\0b", "=1+1", "x" * 5000]
    table = table_of([names] * 3, [[5.0] * 6] * 3)
    ef.TravelTimeModel().fit(table).save(tmp_path / "m")
    assert not ef.load(tmp_path / "m").predict(table).unseen_segments.any()


def test_a_failed_save_leaves_the_old_file(model, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "m").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path / "m")
    assert os.listdir(tmp_path) == ["m"] and (tmp_path / "m").read_text() == "old"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": np.array(3)}, "newer etafast"),
        ({"format_version": None}, "no format version"),
        ({"timezone": np.array([255], np.uint8)}, "timezone has a value outside"),
        ({"roads.turns": None}, "no array roads.turns"),
        ({"roads.pace": np.array(np.nan)}, "roads.pace has a value outside"),
        ({"roads.pace": np.array([print], object)}, "not a plain array"),
        ({f"extra{k}": np.zeros(1) for k in range(300)}, "over the limit of 256"),
    ],
)
def test_a_wrong_file_gets_its_cause(tmp_path, changes, words):
    with pytest.raises(ef.InputError, match=words):
        ef.load(rewritten(tmp_path / "m", **changes))


def test_other_things_are_not_models(tmp_path):
    for content in (b"", b"trip_id,segment_id\n1,2\n", OLD.read_bytes()[:-1]):
        (tmp_path / "m").write_bytes(content)
        with pytest.raises(ef.InputError, match="damaged or is not an etafast model"):
            ef.load(tmp_path / "m")
    with pytest.raises(ef.InputError, match="not a file"):
        ef.load(tmp_path)


def claim(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return header.getvalue()


@pytest.mark.parametrize(
    ("members", "method", "words"),
    [
        (lambda: {"a.npy": claim((10**12,))}, zipfile.ZIP_STORED, "over the limit"),
        (lambda: {"a.npy": claim((10**9,))}, zipfile.ZIP_STORED, "does not hold"),
        (lambda: {"a.npy": claim((2 * 10**6,)) + bytes(16 * 10**6)}, zipfile.ZIP_DEFLATED, "compressed"),
        (lambda: {f"{k:060000}": b"" for k in range(100)}, zipfile.ZIP_STORED, "directory is too large"),
    ],
)
def test_a_huge_claim_is_refused_in_little_memory(tmp_path, members, method, words):
    with zipfile.ZipFile(rewritten(tmp_path / "m"), "a", method) as archive:
        for name, content in members().items():
            archive.writestr(name, content)
    load = ef.load
    tracemalloc.start()
    try:
        with pytest.raises(ef.InputError, match=words):
            load(tmp_path / "m")
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_flipped_bytes_are_noticed_or_harmless(tmp_path):
    random, original, expected = (
        np.random.default_rng(0),
        OLD.read_bytes(),
        figures(ef.load(OLD).predict(ROUTES)),
    )
    refusals = 0
    for _ in range(150):
        content = bytearray(original)
        content[random.integers(len(content))] ^= int(random.integers(1, 256))
        (tmp_path / "m").write_bytes(content)
        if refused_or_usable(tmp_path / "m"):
            np.testing.assert_array_equal(figures(ef.load(tmp_path / "m").predict(ROUTES)), expected)
        else:
            refusals += 1
    assert refusals > 100


@pytest.fixture(scope="module")
def newest(tmp_path_factory):
    """The arrays of a model with every optional part: trees, a clock, a router's columns and kept trips."""
    table = TOWN.trips(600)[0]
    last = np.isin(np.arange(len(table.lengths)), table.trips.offsets - 2)
    classes = {
        "road_classes": (table.trips.segments % 3 - 1).astype(np.int32),
        "road_class_names": labels("ab"),
    }
    table = replace(table, router_times=table.lengths / 14, clock=Clock(zone="Europe/Lisbon"), **classes)
    model = ef.TravelTimeModel().fit(with_times(table, table.trips.times * (1 + last)))
    assert len(model._fitted.links.forest.leaves) and len(model._fitted.sample) == 600
    model.save(path := tmp_path_factory.mktemp("newest") / "m")
    np.testing.assert_array_equal(figures(ef.load(path).predict(table)), figures(model.predict(table)))
    return dict(np.load(path))


@pytest.mark.parametrize("version", [1, 2])
def test_forged_arrays_never_reach_a_kernel_unchecked(newest, version):
    random, arrays = np.random.default_rng(0), dict(np.load(OLD)) if version == 1 else newest
    outcomes = set()
    for name, array in arrays.items():
        for _ in range((1 if array.dtype.kind == "f" else 6) * (array.size > 0)):
            forged = array.copy().reshape(-1)
            extremes = (
                [-1, 0, 1, 9, 2**31 - 1, 2**62] if array.dtype.kind != "f" else [-1e29, 0, 1e29, np.inf]
            )
            forged[random.integers(len(forged))] = np.array(random.choice(extremes)).astype(array.dtype)
            forged = forged[1:] if random.random() < 0.15 else forged.reshape(array.shape)
            try:
                model = storage.unpack((version, arrays | {name: forged}))
            except ef.InputError as error:
                outcomes.add("damaged" in str(error) and "refused")
                continue
            with np.errstate(all="ignore"):
                assert model.predict(ROUTES, 0.9)[0].shape == (4, 2) and model.segment_times(0.0)
            outcomes.add("usable")
    assert outcomes == {"refused", "usable"}
