import pickle

import numpy as np
import pytest

import etafast as ef

OFFSETS, IDS = [0, 2, 2, 5], [3, 1, 0, 1, 2]
INTEGER_TYPES = [f"{order}{kind}{size}" for order in "<>" for kind in "iu" for size in (1, 2, 4, 8)]


def assert_is_the_example(trips):
    assert [trip.tolist() for trip in trips] == [[3, 1], [], [0, 1, 2]]
    assert ef.segment_counts(trips).tolist() == [1, 2, 1, 1]
    assert ef.pair_counts(trips).sum() == 13
    assert ef.TripIndex(trips).count([1]) == 2
    assert ef.covariance_sums(trips, ef.MatrixCovariance(np.eye(4))).tolist() == [2, 0, 3]


@pytest.mark.parametrize("dtype", [*INTEGER_TYPES, "f2", "f4", ">f8", "O"])
def test_any_type_and_byte_order(dtype):
    assert_is_the_example(ef.Trips(np.array(OFFSETS, dtype), np.array(IDS, dtype)))


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1)


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(
    "layout",
    [
        lambda a: np.repeat(a, 3)[::3],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.frombuffer(a.tobytes(), a.dtype),
        unaligned,
    ],
    ids=["strided", "reversed", "read-only", "unaligned"],
)
def test_any_layout(dtype, layout):
    assert_is_the_example(ef.Trips(layout(np.array(OFFSETS, dtype)), layout(np.array(IDS, dtype))))


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.longlong])
def test_mapped_files_are_used_in_place(tmp_path, dtype):
    given = {"offsets": np.array(OFFSETS), "segments": np.array(IDS, dtype), "times": np.ones(5)}
    for name, array in given.items():
        np.save(tmp_path / name, array)
    mapped = {name: np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in given}
    trips = ef.Trips(**mapped)
    assert all(np.shares_memory(getattr(trips, name), array) for name, array in mapped.items())
    assert_is_the_example(trips)


def test_the_attributes_are_read_only_and_the_given_arrays_stay_writable():
    ids = np.array(IDS)
    trips = ef.Trips(OFFSETS, ids)
    with pytest.raises(ValueError, match="read-only"):
        trips.segments[0] = 1
    with pytest.raises(AttributeError):
        trips.n_segments = 1
    assert ids.flags.writeable


def test_indexing_and_pickling():
    trips = pickle.loads(pickle.dumps(ef.Trips(OFFSETS, IDS, np.arange(5), 9)))
    assert (len(trips), trips.n_segments, trips[-1].tolist(), trips.times[4]) == (3, 9, [0, 1, 2], 4)
    with pytest.raises(IndexError, match="no trip 3"):
        trips[3]


@pytest.mark.parametrize("times", [[[1, 2], [], [3, 4, 5]], [1, 2, 3, 4, 5], np.arange(1, 6)])
def test_from_routes_takes_times_nested_or_flat(times):
    trips = ef.Trips.from_routes(iter([(3, 1), [], np.array([0, 1, 2])]), times)
    assert_is_the_example(trips)
    assert trips.times.tolist() == [1, 2, 3, 4, 5]


def test_no_trips():
    assert (len(ef.Trips.from_routes([])), ef.Trips([0], []).n_segments) == (0, 0)


def test_from_paths_takes_the_lowest_parallel_segment_and_heeds_direction():
    tails, heads = [20, 10, 10], [30, 20, 20]
    trips = ef.Trips.from_paths(ef.Network(tails, heads), [[10, 20, 30], [20], []])
    assert ([trip.tolist() for trip in trips], trips.n_segments) == ([[1, 0], [], []], 3)
    assert ef.Trips.from_paths(ef.Network(tails, heads, directed=False), [[30, 20]])[0].tolist() == [0]
    with pytest.raises(ef.InputError, match="path 1, step 1: no segment leads from vertex 30 to vertex 20"):
        ef.Trips.from_paths(ef.Network(tails, heads), [[10, 20], [20, 30, 20]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "must start with 0"),
        (([1, 2], [0, 0]), "must start with 0"),
        (([0, 2, 1, 2], [0, 0]), r"offsets\[2\] is 1, below"),
        (([0, 3], [0, 0]), r"offsets\[1\] is 3"),
        (([0, 1], [0, 0]), "must end at the 2"),
        (([0, 1, 2], [0, -1]), r"trip 1, position 0\) is -1"),
        (([0, 2], [0, 5], None, 5), r"position 1\) is 5"),
        (([0, 2], [0, 2**32]), "is 4294967296, out of range"),
        (([0, 2], [0, 2**70]), "out of range"),
        (([0, 2], np.array([0, 2**63], np.uint64)), "out of range"),
        (([0, 2], [0, 1.5]), r"segments\[1\] is 1.5"),
        (([0, 2], [0, np.nan]), r"segments\[1\] is nan"),
        (([0, 2], ["a", "b"]), "not a number"),
        (([0, 2], [True, False]), "not a number"),
        (([0, 2], [[0, 1]]), "one-dimensional"),
        (([0, 2], np.ma.array([0, 1], mask=[0, 1])), "masked"),
        (([0, 2], [0, 1], [1.0]), "times has 1 entries"),
        (([0, 2], [0, 1], [1.0, np.nan]), r"times\[1\] is nan"),
        (([0, 2], [0, 1], None, -1), "n_segments"),
    ],
)
def test_bad_arrays_are_refused_with_cause_and_place(arguments, message):
    with pytest.raises(ef.InputError, match=message):
        ef.Trips(*arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5,), "list of lists"),
        (([0, 1],), r"routes\[0\] must be one-dimensional"),
        (([[0], [1, 2]], [[1.0, 2.0], [3.0]]), r"times\[0\] has 2 entries"),
        (([[0], [1]], [[1.0]]), "1 lists for 2 trips"),
    ],
)
def test_bad_routes_are_refused(arguments, message):
    with pytest.raises(ef.InputError, match=message):
        ef.Trips.from_routes(*arguments)


@pytest.mark.parametrize("vector", ["best", "portable"])
@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize("place", [0, 127, 2**18, 600_000])
def test_one_id_among_many_is_found(monkeypatch, vector, dtype, place):
    monkeypatch.setenv("ETAFAST_VECTOR", vector)
    ids = np.zeros(600_001, dtype)
    ids[place] = 7
    assert ef.Trips([0, len(ids)], ids).n_segments == 8
    ids[place] = np.iinfo(dtype).min
    with pytest.raises(ef.InputError, match=rf"segments\[{place}\]"):
        ef.Trips([0, len(ids)], ids)
