"""`etafast count` beside DuckDB.

Ours is the whole command in a new process: starting Python, checking every cell, sorting the result and
writing it as CSV. DuckDB is already loaded, checks nothing, and leaves its unsorted result in memory.
"""

import io
import itertools
import os
import subprocess
import sys
import time

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import pytest

from etafast.io.parallel import ordered_map

CSV_ROWS = {"tiny": 10_000, "quick": 5_000_000, "full": 50_000_000}
PARQUET_ROWS = {"tiny": 10_000, "quick": 2_000_000, "full": 10_000_000}
SEGMENTS, TRIP_ROWS, BATCH_ROWS = 40_000, 50, 1_000_000

# Each workload is (whether trips follow roads, whether it has lengths and entry times, whether ids are text).
# Where segments come in random order nearly every pair is distinct, so the result is twice the input's size.
WORKLOADS = {
    "random, 3 columns": (False, False, False),
    "roads, 3 columns": (True, False, False),
    "roads, 5 columns": (True, True, False),
    "roads, 3 columns, text ids": (True, False, True),
    "roads, 5 columns, text ids": (True, True, True),
}

# As SUMO names the parts of OpenStreetMap's ways.
TEXT_IDS = pa.array(f"{k * 30_011}#{k % 7}" for k in range(SEGMENTS))

SEGMENT_QUERY = "SELECT segment_id, count(*) AS count FROM read_csv(?) GROUP BY segment_id"
PAIR_QUERY = """
    SELECT least(a, b) AS segment_id, greatest(a, b) AS other_id, count(*) AS count
    FROM (
        SELECT segment_id AS a, unnest([lead(segment_id, 1) OVER trip, lead(segment_id, 2) OVER trip]) AS b
        FROM read_parquet(?, file_row_number = true)
        WINDOW trip AS (PARTITION BY trip_id ORDER BY file_row_number)
    )
    WHERE b IS NOT NULL GROUP BY ALL
"""
# A child's peak memory starts from its parent's, so a small parent stands between us and the command.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def batches(rows, roads, wide, text):
    rng = np.random.default_rng(0)
    turns = rng.integers(SEGMENTS, size=(SEGMENTS, 3))
    for start in range(0, rows, BATCH_ROWS):
        n = min(BATCH_ROWS, rows - start)
        segments = rng.integers(SEGMENTS, size=(TRIP_ROWS, n // TRIP_ROWS))
        for step in range(1, TRIP_ROWS if roads else 0):
            segments[step] = turns[segments[step - 1], segments[step] % 3]
        columns = {
            "trip_id": np.arange(start, start + n) // TRIP_ROWS,
            "segment_id": segments.T.ravel(),
            "travel_time": rng.integers(100, 6000, n) / 100,
        }
        if text:
            trips = pa.array(columns["trip_id"]).cast(pa.string())
            columns["trip_id"] = pc.binary_join_element_wise("trip", trips, "-")
            columns["segment_id"] = TEXT_IDS.take(columns["segment_id"])
        if wide:
            columns["length"] = rng.integers(100, 9000, n) / 10
            columns["entry_time"] = np.datetime64("2024-01-01", "s") + np.arange(start, start + n)
        yield pa.record_batch(columns)


def write(rows, path):
    def as_text(numbered):
        text, (number, batch) = io.BytesIO(), numbered
        pa.csv.write_csv(batch, text, pa.csv.WriteOptions(include_header=number == 0, quoting_style="none"))
        return text.getbuffer()

    if path.suffix == ".csv":
        with path.open("wb") as file:
            file.writelines(ordered_map(as_text, enumerate(rows)))
        return
    first = next(rows)
    with pa.parquet.ParquetWriter(path, first.schema) as file:
        for batch in itertools.chain([first], rows):
            file.write(batch)


@pytest.fixture(scope="module")
def trips_file(tmp_path_factory):
    """Makes a file of trips. Only the latest is kept, as the largest takes gigabytes."""
    folder = tmp_path_factory.mktemp("count")

    def make(rows, workload, suffix):
        path = folder / f"{rows} {workload}.{suffix}"
        if not path.exists():
            for old in folder.iterdir():
                old.unlink()
            write(batches(rows, *WORKLOADS[workload]), path)
        return path

    yield make
    for path in folder.iterdir():
        path.unlink()


def command(path, *flags):
    return [sys.executable, "-m", "etafast", "count", str(path), *flags]


def ours(path, *flags):
    with open(path.with_name("counts"), "wb") as out:
        subprocess.run(command(path, *flags), stdout=out, check=True)
    return path.with_name("counts")


def theirs(query, path):
    with duckdb.connect() as connection:
        return pa.table(connection.sql(query, params=[str(path)]))


def entries(result):
    """Each row as one number, sorted. The diagonal goes, as DuckDB's has no traversal counts."""
    table = result if isinstance(result, pa.Table) else pa.csv.read_csv(result)
    columns = (pc.index_in(c, TEXT_IDS) if c.type == pa.string() else c for c in table.columns)
    *ids, counts = (column.to_numpy().astype(np.int64) for column in columns)
    keys = (ids[0] * SEGMENTS + ids[-1]) << 30 | counts
    return np.sort(keys if len(ids) == 1 else keys[ids[0] != ids[1]])


def chosen(size, workload):
    if size == "tiny" and workload != "roads, 5 columns":
        pytest.skip("one workload shows that the benchmark runs")


@pytest.mark.parametrize("side", ["etafast", "DuckDB"])
@pytest.mark.parametrize("workload", [name for name in WORKLOADS if name.startswith("roads")])
def test_segments_from_csv(measure, trips_file, size, workload, side):
    chosen(size, workload)
    path = trips_file(CSV_ROWS[size], workload, "csv")
    run = {"etafast": lambda: ours(path), "DuckDB": lambda: theirs(SEGMENT_QUERY, path)}[side]
    measure("count, CSV", f"{CSV_ROWS[size]:,} rows, {workload}", side, run, rounds=2, answer=entries)


@pytest.mark.parametrize("side", ["etafast", "DuckDB"])
@pytest.mark.parametrize("workload", ["random, 3 columns", "roads, 3 columns", "roads, 5 columns"])
def test_pairs_from_parquet(measure, trips_file, size, workload, side):
    chosen(size, workload)
    path = trips_file(PARQUET_ROWS[size], workload, "parquet")
    run = {"etafast": lambda: ours(path, "--pairs", "2"), "DuckDB": lambda: theirs(PAIR_QUERY, path)}[side]
    measure("count --pairs 2, Parquet", f"{PARQUET_ROWS[size]:,} rows, {workload}", side, run, answer=entries)


@pytest.mark.parametrize(("suffix", "flags"), [("csv", []), ("parquet", ["--pairs", "2"])])
def test_growth(benchmark, remark, trips_file, size, suffix, flags):
    if size == "tiny" and not flags:
        pytest.skip("one workload shows that the benchmark runs")

    def run(rows):
        path = trips_file(rows, "roads, 3 columns", suffix)
        launch = [sys.executable, "-S", "-c", LAUNCHER, *command(path, *flags, "--out", os.devnull)]
        start = time.perf_counter()
        peak = int(subprocess.run(launch, stdout=subprocess.PIPE, check=True).stdout)
        return f"{rows:,} rows in {time.perf_counter() - start:.2f} s and {peak / 1024:.0f} MiB"

    rows = CSV_ROWS[size]
    small = run(rows // 10)
    trips_file(rows, "roads, 3 columns", suffix)
    benchmark.group, benchmark.name = "count: growth", suffix
    remark(f"{' '.join(['count', *flags])} from {suffix}: {small}; {benchmark.pedantic(run, (rows,))}")
