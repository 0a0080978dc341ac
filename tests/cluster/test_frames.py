"""Dask data frames from Python. Without a client they run on Dask's threads."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.cluster import shards
from tests.cluster.samples import ORDERS, arranged, assert_same_model, cut, frame_of


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_ROWS", 200)


@pytest.fixture(scope="module")
def model(rows):
    return ef.TravelTimeModel().fit(rows)


def warned(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*args, **options)
    return result, [str(warning.message) for warning in caught if warning.category is ef.EtafastWarning]


@pytest.mark.parametrize("pairs", [None, 0, 2, 6])
@pytest.mark.parametrize("order", ORDERS)
def test_counts_are_those_of_one_machine(rows, order, pairs):
    frame = dd.from_pandas(arranged(rows, order), npartitions=7)
    assert ef.count(frame, pairs).equals(ef.count(rows, pairs))


@pytest.mark.parametrize("order", ORDERS)
def test_fits_are_those_of_one_machine(rows, model, order):
    frame = dd.from_pandas(arranged(rows, order), npartitions=5)
    assert_same_model(ef.TravelTimeModel().fit(frame), model, rows)


def test_reading_and_predicting_gather(rows, model, folder):
    frame = dd.read_parquet(folder)
    table, expected = ef.read_trips(frame), ef.read_trips(rows)
    assert table.trip_ids.tolist() == expected.trip_ids.tolist()
    np.testing.assert_array_equal(table.trips.segments, expected.trips.segments)
    np.testing.assert_array_equal(table.entry_times, expected.entry_times)
    np.testing.assert_array_equal(model.predict(frame).eta, model.predict(rows).eta)


def test_the_current_client_does_the_work(rows, model, folder, client):
    def tasks_run():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    frame, before = dd.read_parquet(folder), tasks_run()
    assert ef.count(frame, pairs=2).equals(ef.count(rows, pairs=2))
    between = tasks_run()
    assert_same_model(ef.TravelTimeModel().fit(frame), model, rows)
    assert before < between < tasks_run()


def test_a_scheduler_named_in_the_configuration_is_used(rows):
    calls = []

    def scheduler(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        assert ef.count(dd.from_pandas(rows, npartitions=3), 1).equals(ef.count(rows, 1))
    assert calls


def test_ids_are_the_same_labels_in_every_dtype(rows, model):
    kinds = ["int64", "Int64", "float64", "str", "object", "category", "uint64", "int32[pyarrow]"]
    parts = [
        part.astype({"trip_id": kind, "segment_id": kind})
        for part, kind in zip(cut(rows, 8), kinds, strict=True)
    ]
    assert ef.count(frame_of(parts), 2).equals(ef.count(rows, 2))
    assert_same_model(ef.TravelTimeModel().fit(frame_of(parts)), model, rows)


@pytest.mark.parametrize(
    "ids", [pd.array([2**53, 2**53 + 1, None, -5], "Int64"), np.array(["007", 7, None, "NA"], object)]
)
def test_ids_beside_a_missing_one_are_not_rounded(ids):
    frame = dd.from_pandas(pd.DataFrame({"trip_id": 1, "segment_id": ids}), npartitions=2)
    with pytest.warns(ef.EtafastWarning, match="skipped 1 bad row.*partition 1 .* row 0"):
        counts = ef.count(frame, skip_bad_rows=True)
    assert set(counts["segment_id"].to_pylist()) == {str(ids[k]) for k in (0, 1, 3)}


@pytest.mark.parametrize("suffixed", [1, 3])
def test_a_float_suffix_is_dropped_only_if_all_partitions_have_it(rows, suffixed):
    parts = [
        part.astype({"trip_id": str, "segment_id": str}) for _, part in rows.groupby(rows.trip_id // 100)
    ]
    for part in parts[:suffixed]:
        part[["trip_id", "segment_id"]] += ".0"
    whole = pd.concat(parts)
    assert_same_model(ef.TravelTimeModel().fit(frame_of(parts)), ef.TravelTimeModel().fit(whole), whole)


def test_empty_partitions_an_index_of_trips_and_unused_columns(rows, model):
    frame = dd.from_pandas(rows.assign(note="x").set_index("trip_id")[["note", *rows.columns[1:]]], 6)
    kept = rows[(rows.trip_id > 120) & (rows.trip_id < 220)]
    frame = frame.query("120 < trip_id < 220")
    assert ef.count(frame, 2).equals(ef.count(kept, 2))
    assert_same_model(ef.TravelTimeModel().fit(frame), ef.TravelTimeModel().fit(kept), kept)


def test_no_rows(rows):
    frame = dd.from_pandas(rows, npartitions=3).query("trip_id < 0")
    with pytest.warns(ef.EtafastWarning, match="the Dask data frame has no rows"):
        assert ef.count(frame, 2).num_rows == 0
    with pytest.raises(ef.InputError, match="no rows of trips"):
        ef.TravelTimeModel().fit(frame)


def test_a_date_in_one_partition_settles_how_all_are_read(rows):
    rows = rows.sort_values(["entry_time"], kind="stable")
    written = rows.assign(entry_time=rows.entry_time.dt.strftime("%m/%d/%Y %H:%M:%S"))
    model = ef.TravelTimeModel().fit(frame_of(cut(written, 4)))
    assert_same_model(model, ef.TravelTimeModel().fit(rows), rows)
    with pytest.raises(ef.InputError, match="`day_first=True` or `day_first=False`"):
        ef.TravelTimeModel().fit(frame_of(cut(written, 4)[:2]))


def test_warnings_speak_of_the_whole_table(rows):
    # London's clocks went forward on 31 March, so only the earlier partitions are in UTC.
    times = (rows.entry_time + pd.Timedelta(days=20)).dt.tz_localize("UTC").dt.tz_convert("Europe/London")
    backwards = rows.assign(entry_time=times).sort_values("entry_time", ascending=False)
    _, (expected,) = warned(ef.TravelTimeModel().fit, backwards)
    _, (found,) = warned(ef.TravelTimeModel().fit, frame_of(cut(backwards, 4)))
    assert "such rows" in found
    assert found.partition(": trip")[2] == expected.partition(": trip")[2]


def test_a_sequence_number_repeated_in_another_partition(rows, model):
    numbered = arranged(rows, "shuffled")
    frame = frame_of([*cut(numbered, 3), numbered[:1].assign(segment_id=-5)])
    for use in (
        lambda **options: ef.count(frame, 2, **options),
        lambda **o: ef.TravelTimeModel().fit(frame, **o),
    ):
        with pytest.raises(ef.InputError, match=r"partition 3 .* row 0 .* twice"):
            use()
    counts, said = warned(ef.count, frame, 2, skip_bad_rows=True)
    fitted, also_said = warned(ef.TravelTimeModel().fit, frame, skip_bad_rows=True)
    assert counts.equals(ef.count(rows, 2))
    assert_same_model(fitted, model, rows)
    assert said == also_said and said[0].startswith("skipped 1 bad row")


def test_bad_arguments(rows):
    frame = dd.from_pandas(rows, npartitions=2)
    with pytest.raises(ef.InputError, match="the Dask data frame: the segment id column"):
        ef.count(frame.drop(columns="segment_id"))
    with pytest.raises(ef.InputError, match="not Series"):
        ef.count(frame.trip_id)
    with pytest.raises(ef.InputError, match="pairs"):
        ef.count(frame, pairs=-1)
