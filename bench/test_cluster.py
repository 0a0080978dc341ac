"""One and two Dask workers, of one thread each, on a Parquet data set larger than their memory together."""

import importlib
import os
import shutil
import time
from contextlib import ExitStack, contextmanager
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client
from threadpoolctl import threadpool_limits

import etafast as ef
from bench.memory import peak_bytes, reset_peak
from etafast.cluster import OnCluster
from etafast.cluster.local import local_cluster
from etafast.model.simulation import Town
from etafast.model.training.design import Design

TOWN = Town(blocks=20)
# Files, trips in each, and each worker's memory limit. Only `full` outgrows the workers.
SIZES = {"tiny": (2, 100, 10**9), "quick": (4, 70_000, 10**9), "full": (42, 70_000, 8 * 10**8)}
SIDES = {"one worker": 1, "etafast": 2}


def write_trips(folder, files, trips, towns=1):
    """Returns the number of rows. A trip spans each two files, and nothing is compressed."""
    rest, total = [], 0
    for k in range(files):
        table, _ = TOWN.trips(trips, seed=k)
        trip_ids = np.repeat(np.arange(k * trips, (k + 1) * trips), np.diff(table.trips.offsets))
        columns = {
            "trip_id": trip_ids,
            "segment_id": table.trips.segments + trip_ids % towns * table.trips.n_segments,
            "travel_time": table.trips.times,
            "length": table.lengths,
            "entry_time": table.entry_times.astype("datetime64[s]"),
        }
        rows = pa.concat_tables([*rest, pa.table(columns)])
        stop = len(rows) - (k < files - 1)
        pq.write_table(rows[:stop], folder / f"part-{k}.parquet", compression="none", use_dictionary=False)
        rest, total = [rows[stop:]], total + stop
    return total


@pytest.fixture(scope="module")
def town(size, tmp_path_factory):
    (files, trips, limit), folder = SIZES[size], tmp_path_factory.mktemp("town")
    rows = write_trips(folder, files, trips)
    assert size != "full" or bytes_in(folder) > 2 * limit
    yield folder, rows
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def region(size, tmp_path_factory):
    """So many towns that one file's counts are hardly smaller than its rows, as on a continent."""
    (files, trips, _), folder = SIZES[size], tmp_path_factory.mktemp("region")
    yield folder, write_trips(folder, min(files, 8), trips, towns=trips // 100)
    shutil.rmtree(folder)


def bytes_in(folder):
    return sum(file.stat().st_size for file in folder.iterdir())


@pytest.fixture(scope="module", params=SIDES)
def cluster(request, size):
    if size == "tiny" and request.param != "etafast":
        pytest.skip("one cluster shows that the benchmark runs")
    with ExitStack() as stack:
        with threadpool_limits(1):
            running = stack.enter_context(local_cluster(SIDES[request.param], SIZES[size][2]))
        client = stack.enter_context(Client(running))
        client.run(lambda: importlib.import_module("etafast.cluster.history") and None)  # off the clock
        yield request.param, client


@contextmanager
def costs(client, rows):
    """Yields a dict that is then filled with what the block cost. Fails if a worker died in it."""
    found, pids = {}, client.run(os.getpid)
    client.run(reset_peak)
    pa.default_memory_pool().release_unused()
    before = reset_peak()
    workers, here = sum(client.run(time.process_time).values()), time.process_time()
    yield found
    assert client.run(os.getpid) == pids, "a worker ran out of memory"
    found["µs a row on the workers"] = (sum(client.run(time.process_time).values()) - workers) / rows * 1e6
    found["s in the client and scheduler"] = time.process_time() - here
    found["GB in a worker"] = max(client.run(peak_bytes).values()) / 1e9
    found["GB more in the client"] = (peak_bytes() - before) / 1e9


def listed(figures):
    return ", ".join(f"{value:.3g} {name}" for name, value in figures.items())


@pytest.mark.parametrize("pairs", [None, 2])
@pytest.mark.parametrize("place", ["town", "region"])
def test_count(measure, remark, request, size, cluster, place, pairs):
    (folder, rows), (side, client) = request.getfixturevalue(place), cluster
    job, rounds = "count" if pairs is None else f"count --pairs {pairs}", 1 if size == "tiny" else 3
    started, alone = time.perf_counter(), ef.count(folder, pairs)
    seconds, segments = time.perf_counter() - started, len(alone["segment_id"].unique())
    workload = f"{rows:,} rows of {segments:,} segments, {bytes_in(folder) / 1e9:.2f} GB, two workers"
    with costs(client, rounds * rows) as figures:
        table = measure(job, workload, side, lambda: ef.count(OnCluster(folder), pairs), rounds=rounds)
    assert table.equals(alone)
    figures["s in the client and scheduler"] /= rounds
    figures |= {"s without Dask": seconds, "million rows of result": len(table) / 1e6}
    remark(f"{job} of {segments:,} segments on {SIDES[side]}: {listed(figures)}")


def test_fit(measure, remark, town, cluster):
    (folder, rows), (side, client), routes = town, cluster, TOWN.trips(100)[0]
    with costs(client, rows) as figures, mock.patch.object(Design, "of", wraps=Design.of) as design:
        measure(
            "fit",
            f"{rows:,} rows, two workers",
            side,
            lambda: ef.TravelTimeModel().fit(OnCluster(folder)),
            rounds=1,
            answer=lambda model: model.predict(routes).eta,
            rtol=1e-9,
        )
    figures["million bins"] = len(design.call_args.args[0].keys) / 1e6
    design.reset_mock()
    remark(f"fit on {SIDES[side]}: {listed(figures)}")


@pytest.mark.parametrize("side", ["etafast", "Dask value_counts"])
def test_against_dask(measure, town, cluster, side):
    """The peer reads one column of the five, and checks nothing."""
    (folder, rows), (_, client) = town, cluster

    def peer():
        return dd.read_parquet(folder, columns=["segment_id"]).segment_id.value_counts(
            sort=False, split_out=1
        )

    run = {
        "etafast": lambda: ef.count(OnCluster(folder))["count"].to_numpy(),
        "Dask value_counts": lambda: peer().compute().sort_index().to_numpy(),
    }[side]
    measure("count", f"{rows:,} rows, workers: {len(client.nthreads())}", side, run, answer=np.asarray)
