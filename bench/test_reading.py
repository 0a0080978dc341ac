"""`ef.read_trips` on each shape and format, beside the same trips as tidy rows, and as the table grows.

To set tidy tables beside another release, name the Python that has it in ETAFAST_OTHER_PYTHON.
"""

import json
import os
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import etafast as ef
from bench.test_count_command import batches

ROWS = {"tiny": 2_000, "quick": 2_000_000, "full": 10_000_000}
OTHER_PYTHON = os.environ.get("ETAFAST_OTHER_PYTHON")
LISTED = {"segment_id": "segment_ids", "travel_time": "travel_times", "length": "lengths"}

# Prints the best time of some reads, and how far the first read raised the peak of memory. The peak is
# read from /proc, since that of `resource` starts from the parent's.
TIMER = """
import json, sys, time
import etafast as ef, pyarrow.parquet
def peak():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
ef.read_trips({"trip_id": [1], "segment_id": [1]})
times, peaks = [], [peak()]
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    ef.read_trips(sys.argv[1])
    times.append(time.perf_counter() - start)
    peaks.append(peak())
print(json.dumps([min(times), (peaks[1] - peaks[0]) / 1024]))
"""


def shaped(rows, shape):
    """The same trips in a shape. Each row is entered as the one before it is left."""
    frame = pl.from_arrow(pa.Table.from_batches(batches(rows, True, True, "text ids" in shape)))
    ticks = (frame["travel_time"] * 1000).round().cast(pl.Duration("ms"))
    exits = frame["entry_time"][0] + ticks.to_physical().cum_sum().cast(pl.Duration("ms"))
    frame = frame.with_columns(entry_time=exits - ticks)
    if shape == "lists":
        lists = [pl.col(name).alias(plural) for name, plural in LISTED.items()]
        return frame.group_by("trip_id", maintain_order=True).agg(*lists, departure=pl.first("entry_time"))
    if shape == "entry and exit":
        return frame.drop("travel_time").with_columns(exit_time=exits)
    if shape == "recurring ids":
        return frame.with_columns(pl.col("trip_id") % 100)
    return frame.drop("length", "entry_time") if "3 columns" in shape else frame


@pytest.fixture(scope="module")
def trips_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reading")

    def make(rows, shape, suffix):
        path = folder / f"{rows} {shape}.{suffix}"
        if not path.exists():
            frame = shaped(rows, shape)
            if suffix == "csv" and shape == "lists":
                frame = frame.with_columns(pl.col(*LISTED.values()).cast(pl.List(pl.String)).list.join(" "))
            {"csv": frame.write_csv, "parquet": frame.write_parquet, "jsonl": frame.write_ndjson}[suffix](
                path
            )
        return path

    yield make
    for path in folder.iterdir():
        path.unlink()


def cost(python, path, rounds):
    """The seconds and MiB of reading a file in a new process."""
    return json.loads(subprocess.check_output([python, "-c", TIMER, path, str(rounds)], cwd=path.parent))


@pytest.mark.parametrize("side", ["etafast", "tidy rows"])
@pytest.mark.parametrize(
    ("shape", "suffix"),
    [
        ("lists", "parquet"),
        ("lists", "csv"),
        ("lists", "jsonl"),
        ("entry and exit", "parquet"),
        ("recurring ids", "parquet"),
    ],
)
def test_shapes(measure, trips_file, size, shape, suffix, side):
    path = trips_file(ROWS[size], shape if side == "etafast" else "tidy", suffix)

    def values(table):
        totals = table.trips.times.sum(), table.lengths.sum(), np.mean(table.entry_times % 86400)
        return len(table), len(table.segment_ids), *totals

    workload = f"{ROWS[size]:,} traversals, {shape}, {suffix}"
    measure("read_trips", workload, side, lambda: ef.read_trips(path), answer=values, rtol=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize(("shape", "suffix"), [("lists", "parquet"), ("tidy", "csv"), ("lists", "jsonl")])
def test_growth(benchmark, remark, trips_file, size, shape, suffix):
    if size == "tiny" and suffix != "parquet":
        pytest.skip("one workload shows that the benchmark runs")

    def run(rows):
        seconds, memory = cost(sys.executable, trips_file(rows, shape, suffix), 1 if size == "tiny" else 3)
        return f"{rows:,} traversals in {seconds:.2f} s and {memory:.0f} MiB"

    benchmark.group, benchmark.name = "read_trips: growth", f"{shape}, {suffix}"
    remark(f"{shape}, {suffix}: {run(ROWS[size] // 10)}; {benchmark.pedantic(run, (ROWS[size],))}")


@pytest.mark.skipif(OTHER_PYTHON is None, reason="ETAFAST_OTHER_PYTHON names no other release")
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("shape", ["tidy, 3 columns", "tidy", "tidy, text ids"])
def test_beside_another_release(benchmark, remark, trips_file, size, shape, suffix):
    path = trips_file(ROWS[size], shape, suffix)
    ours, theirs = benchmark.pedantic(
        lambda: [cost(python, path, 3) for python in (sys.executable, OTHER_PYTHON)]
    )
    remark(
        f"{shape}, {suffix}: {ours[0]:.2f} s and {ours[1]:.0f} MiB; "
        f"the other release {theirs[0]:.2f} s and {theirs[1]:.0f} MiB"
    )
