import sys

import numpy as np
import pyarrow as pa
import pytest

from etafast.cluster import regroup, shards
from etafast.cluster.tasks import _Box, compute, persist, shared, total


def regrouped(trips):
    starts = np.cumsum([0, *map(len, trips)])
    tables = [
        pa.table({"trip": pa.array(some, pa.int64()), "row": start + np.arange(len(some))})
        for some, start in zip(trips, starts, strict=False)
    ]
    return [table.to_pydict() for table in compute(*regroup.by_trip(persist(*map(shared, tables))))]


def test_only_the_rows_of_trips_that_span_tables_move():
    assert regrouped([[1, 1, 2], [2, 3, 4, 3], [5, 2]]) == [
        {"trip": [1, 1], "row": [0, 1]},
        {"trip": [3, 4, 3], "row": [4, 5, 6]},
        {"trip": [5], "row": [7]},
        {"trip": [2, 2, 2], "row": [2, 3, 8]},
    ]
    assert [table["trip"] for table in regrouped([[1, 2, 1], [], [3]])] == [[1, 2, 1], [], [3]]


@pytest.mark.parametrize("size", [20, 100, 600])
def test_interleaved_trips_end_whole_in_order_and_spread_out(monkeypatch, size):
    monkeypatch.setattr(shards, "SHARD_ROWS", size)
    trips = np.random.default_rng(size).integers(300, size=(11, 100))
    tables = [table for table in regrouped(trips) if table]
    assert max(len(table["row"]) for table in tables) < size + 100
    assert sum(len(set(table["trip"])) for table in tables) == len(np.unique(trips))
    assert sorted(row for table in tables for row in table["row"]) == list(range(trips.size))
    for table in tables:
        assert table["row"] == sorted(table["row"])
        assert table["trip"] == trips.ravel()[table["row"]].tolist()


def test_sums_are_merged_in_a_balanced_tree():
    class Depth(int):
        def __add__(self, other):
            return Depth(int(max(self, other)) + 1)

    assert compute(total([shared(Depth(0)) for _ in range(13)])) == [4]
    assert compute(total([shared([k]) for k in range(13)])) == [list(range(13))]


def test_dask_is_told_the_size_of_what_it_may_spill():
    value = {"array": np.zeros(100_000), "table": pa.table({"a": np.zeros(50_000)})}
    assert sys.getsizeof(_Box(value)) == pytest.approx(1_200_000, rel=0.01)
