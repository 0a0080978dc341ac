"""One and two Dask workers, of one thread each, on a Parquet data set larger than their memory together."""

import importlib
import os
import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast.cluster import OnCluster
from etafast.cluster.local import local_cluster
from etafast.model.simulation import Town

TOWN = Town(blocks=20)
# Files, trips in each, and each worker's memory limit. Only `full` outgrows the workers.
SIZES = {"tiny": (2, 100, 10**9), "quick": (4, 70_000, 10**9), "full": (42, 70_000, 8 * 10**8)}
SIDES = {"one worker": 1, "etafast": 2}


@pytest.fixture(scope="module")
def data(size, tmp_path_factory):
    """A folder in which a trip spans each two files, and its number of rows. Nothing is compressed."""
    (files, trips, limit), folder = SIZES[size], tmp_path_factory.mktemp("trips")
    rest, total = [], 0
    for k in range(files):
        table, _ = TOWN.trips(trips, seed=k)
        columns = {
            "trip_id": np.repeat(np.arange(k * trips, (k + 1) * trips), np.diff(table.trips.offsets)),
            "segment_id": table.trips.segments.astype(np.int64),
            "travel_time": table.trips.times,
            "length": table.lengths,
            "entry_time": table.entry_times.astype("datetime64[s]"),
        }
        rows = pa.concat_tables([*rest, pa.table(columns)])
        stop = len(rows) - (k < files - 1)
        pq.write_table(rows[:stop], folder / f"part-{k}.parquet", compression="none", use_dictionary=False)
        rest, total = [rows[stop:]], total + stop
    assert size != "full" or bytes_in(folder) > 2 * limit
    yield folder, total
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


def peak_bytes():
    """This process's peak since the last call."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(peak[1])


def counts_of(table):
    return table["count"].to_numpy()


@pytest.mark.parametrize("job", ["count", "count --pairs 2", "fit"])
def test_scaling(measure, remark, data, cluster, job):
    (folder, rows), (side, client) = data, cluster
    source, routes = OnCluster(folder), TOWN.trips(100)[0]
    run, answer = {
        "count": (lambda: ef.count(source), counts_of),
        "count --pairs 2": (lambda: ef.count(source, 2), counts_of),
        "fit": (lambda: ef.TravelTimeModel().fit(source), lambda model: model.predict(routes).eta),
    }[job]
    pids, _, _ = client.run(os.getpid), client.run(peak_bytes), peak_bytes()
    workload = f"{rows:,} rows, {bytes_in(folder) / 1e9:.2f} GB, two workers"
    measure(
        job, workload, side, run, rounds=1 if job == "fit" else 3, answer=answer, rtol=1e-9 * (job == "fit")
    )
    assert client.run(os.getpid) == pids, "a worker ran out of memory"
    peaks = max(client.run(peak_bytes).values()) / 1e9, peak_bytes() / 1e9
    remark(f"{job} on {len(pids)}: at most {peaks[0]:.2f} GB in a worker and {peaks[1]:.2f} GB in the client")


@pytest.mark.parametrize("side", ["etafast", "Dask value_counts"])
def test_against_dask(measure, data, cluster, side):
    """The peer reads one column of the five, and checks nothing."""
    (folder, rows), (_, client) = data, cluster

    def peer():
        return dd.read_parquet(folder, columns=["segment_id"]).segment_id.value_counts(
            sort=False, split_out=1
        )

    run = {
        "etafast": lambda: counts_of(ef.count(OnCluster(folder))),
        "Dask value_counts": lambda: peer().compute().sort_index().to_numpy(),
    }[side]
    measure("count", f"{rows:,} rows, workers: {len(client.nthreads())}", side, run, answer=np.asarray)
