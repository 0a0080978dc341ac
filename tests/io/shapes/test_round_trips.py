"""Random trips are written in every shape and format, and read back."""

import os
import re

import numpy as np
import pyarrow as pa
import pytest

from etafast import read_trips
from etafast.io import read_history, read_routes
from tests.io.samples import outcome, routes, seconds
from tests.io.shapes import writers
from tests.io.shapes.writers import FORMATS, WRITERS, assert_trips, random_trips, saved

ROUNDS = int(os.environ.get("ETAFAST_FUZZ", "1"))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("writer", WRITERS)
def test_trips_come_back_with_no_option_and_no_doubt(writer, kind, tmp_path):
    for seed in range(2 * ROUNDS):
        rng = np.random.default_rng([seed, FORMATS.index(kind)])
        trips = random_trips(rng, count=int(rng.choice([3, 12, 30])))
        columns, expected = writer(trips, rng)
        source = saved(columns, kind, tmp_path)
        table, said = outcome(read_history if seed % 2 else read_trips, source)
        assert re.fullmatch(".*last row of each trip.*" * (writer is writers.entries_alone), said), (
            seed,
            list(columns),
        )
        assert_trips(table, expected)


@pytest.mark.parametrize("writer", WRITERS)
def test_routes_come_back_whole_with_their_departures(writer):
    for seed in range(2 * ROUNDS):
        rng = np.random.default_rng(seed)
        trips = random_trips(rng)
        columns, expected = writer(trips, rng)
        table = read_routes(columns)
        expected = trips if writer is writers.entries_alone else expected
        assert routes(table) == {trip.id: trip.segments for trip in expected}
        if writer is not writers.fmm:
            assert table.entry_times[table.trips.offsets[:-1]].tolist() == [
                seconds(t.departure) for t in expected
            ]


@pytest.mark.parametrize("writer", [writers.entries_and_exits, writers.entries_alone, writers.daily_ids])
def test_rows_sorted_by_time(writer):
    rng = np.random.default_rng(0)
    trips = random_trips(rng, count=200)
    columns, expected = writer(trips, rng)
    order = np.argsort(writers.tidy(trips)[0]["entry_time"], kind="stable")
    assert_trips(outcome(read_history, pa.table(columns).take(order))[0], expected)


@pytest.mark.parametrize("writer", [writers.stop_visits, writers.daily_stop_visits, writers.lists])
def test_shuffled_rows(writer):
    for seed in range(2 * ROUNDS):
        rng = np.random.default_rng(seed)
        columns, expected = writer(random_trips(rng, count=30), rng)
        table = pa.table(columns)
        assert_trips(read_history(table.take(rng.permutation(len(table)))), expected)


@pytest.mark.parametrize("writer", [writer for writer in WRITERS if writer is not writers.entries_alone])
def test_a_table_in_several_files_cut_anywhere(writer, tmp_path):
    rng = np.random.default_rng(5)
    columns, expected = writer(random_trips(rng), rng)
    size = len(next(iter(columns.values())))
    cuts = [0, *sorted(rng.choice(np.arange(size // 4, size), 2, replace=False)), None]
    paths = []
    for k, kind in enumerate(["csv", "parquet", "jsonl"]):
        paths.append(saved({name: v[cuts[k] : cuts[k + 1]] for name, v in columns.items()}, kind, tmp_path))
    assert_trips(read_history(paths), expected)


def test_predicting_a_table_of_entries_alone_keeps_each_last_row():
    rng = np.random.default_rng(0)
    trips = random_trips(rng)
    table = outcome(read_trips, writers.entries_alone(trips, rng)[0])[0]
    assert routes(read_routes(table)) == {trip.id: trip.segments for trip in trips}
