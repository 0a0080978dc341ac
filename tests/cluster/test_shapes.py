"""Each shape of table, cut into files in the middle of trips, streamed and on Dask."""

from collections import Counter
from dataclasses import replace

import dask
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import etafast as ef
from etafast.cluster import OnCluster, shards
from etafast.cluster.history import read_partitions
from etafast.io.counts import fragments, spill
from tests.cluster.samples import assert_same_model, write_parts
from tests.io.shapes import writers

pytestmark = pytest.mark.filterwarnings("ignore:.*(is left out|have no date):etafast.EtafastWarning")


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_ROWS", 25)
    monkeypatch.setattr(fragments, "CHUNK_ROWS", 10)
    monkeypatch.setattr(spill, "MEMORY_BYTES", 2000)
    monkeypatch.setattr(spill, "_BUCKETS", 3)
    with dask.config.set(scheduler="sync"):
        yield


def lists_of_records(trips, rng):
    fields = "id", "duration", "length"
    routes = [zip(trip.segments, trip.times, trip.lengths, strict=True) for trip in trips]
    columns = {
        "trip_id": [trip.id for trip in trips],
        "departure": [trip.departure for trip in trips],
        "duration": [sum(trip.times) for trip in trips],
        "links": [[dict(zip(fields, link, strict=True)) for link in route] for route in routes],
    }
    return columns, trips


@pytest.fixture(params=[*writers.WRITERS, lists_of_records], ids=lambda writer: writer.__name__)
def written(request, tmp_path):
    """A folder of three files, the trips that it holds, and the same with all of their segments."""
    rng = np.random.default_rng(0)
    driven = writers.random_trips(rng)
    columns, trips = request.param(driven, rng)
    table = pa.table(columns)
    for k in range(3):
        pq.write_table(table[len(table) * k // 3 : len(table) * (k + 1) // 3], tmp_path / f"{k}.parquet")
    return tmp_path, trips, driven if request.param is writers.entries_alone else trips


def test_counts(written):
    folder, _, routes = written
    visits, pairs = Counter(), Counter()
    for route in (trip.segments for trip in routes):
        visits.update((segment,) for segment in route)
        pairs.update(tuple(sorted((a, b))) for i, a in enumerate(route) for b in route[i : i + 3])
    for source in folder, OnCluster(folder):
        for lag, expected in (None, visits), (2, pairs):
            *ids, counts = ef.count(source, lag).to_pydict().values()
            assert dict(zip(map(tuple, map(sorted, zip(*ids, strict=True))), counts, strict=True)) == expected


def test_the_partitions_of_a_fit_hold_the_trips(written):
    folder, trips, _ = written
    partitions, labels = read_partitions(OnCluster(folder))
    tables = [replace(table, segment_ids=labels) for table in partitions.sum(lambda table: [table])]
    assert sum(map(len, tables)) == len(trips)
    for table in tables:
        writers.assert_trips(table, [trip for trip in trips if trip.id in table.trip_ids])


def test_road_classes_and_clocks_agree_across_partitions(rows, tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_ROWS", 200)
    offsets = np.where(rows.trip_id < 150, "-05:00", "-04:00")
    routed = rows.assign(
        router_time=rows.length / 12,
        road_class=np.array(["primary", "service", "trunk"])[rows.segment_id % 3],
        entry_time=rows.entry_time.dt.strftime("%Y-%m-%dT%H:%M:%S") + offsets,
    )
    folder = write_parts(routed, tmp_path, 4)
    zoned = routed.assign(entry_time=rows.entry_time.dt.tz_localize("Etc/GMT+4"))
    assert_same_model(ef.TravelTimeModel().fit(OnCluster(folder)), ef.TravelTimeModel().fit(folder), zoned)
