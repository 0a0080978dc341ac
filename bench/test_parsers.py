"""Each hand-written step of reading and writing tables, beside the library that could take its place.

Both sides run on one thread, on the same bytes, and must give the same values.
"""

import io
from contextlib import ExitStack, closing

import dask
import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest
from threadpoolctl import threadpool_limits

from bench.test_count_command import batches
from etafast.io import write_table
from etafast.io.buffers import TEXT, whole
from etafast.io.columns.clocks import Style, read_stamps
from etafast.io.columns.labels import Numbering
from etafast.io.columns.numbers import read_numbers
from etafast.io.counts import spill
from etafast.io.formats.detection import open_source
from etafast.io.options import COUNTS, ReadOptions

ROWS = {"tiny": 1_000, "quick": 1_000_000, "full": 5_000_000}
SIDES = ["etafast", "PyArrow"]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def tables(size):
    """Five columns of trips, by the type of their ids."""
    return {
        ids: pa.Table.from_batches(batches(ROWS[size], True, True, ids == "text")).combine_chunks()
        for ids in ("integer", "text")
    }


def as_csv(table, quoting="none"):
    text = io.BytesIO()
    pa.csv.write_csv(table, text, pa.csv.WriteOptions(quoting_style=quoting))
    return text.getvalue()


def totals(table):
    """A sum for each column, of its numbers or of the lengths of its texts."""
    return [pc.sum(pc.binary_length(c) if c.type == TEXT else c).as_py() for c in table.columns]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("workload", ["as text", "as numbers", "as text, with quotes within cells"])
def test_splitting(measure, tables, workload, side):
    """Quotes within cells take our portable path."""
    table = tables["integer"]
    if "quotes" in workload:
        table = table.set_column(1, "segment_id", pc.replace_substring(tables["text"][1], "#", '"'))
    text = as_csv(table, "needed")
    numeric = {0: "", 1: "", 2: ".", 3: "."} if workload == "as numbers" else {}
    types = {name: table[k].type if k in numeric else TEXT for k, name in enumerate(table.column_names)}

    def ours():
        with ExitStack() as stack:
            source = open_source(io.BytesIO(text), ReadOptions(), COUNTS, stack)
            source.numeric = numeric
            for part in source.parts(range(5)):
                yield pa.record_batch(part().columns, table.column_names)

    def theirs():
        return pa.csv.open_csv(
            pa.py_buffer(text),
            pa.csv.ReadOptions(use_threads=False),
            convert_options=pa.csv.ConvertOptions(column_types=types, null_values=[]),
        )

    def run():
        return np.sum([totals(batch) for batch in {"etafast": ours, "PyArrow": theirs}[side]()], axis=0)

    measure("split CSV", workload, side, run, answer=np.asarray, rtol=1e-9)


@pytest.mark.parametrize("side", SIDES)
def test_decimals(measure, tables, side):
    cells = whole(tables["integer"]["travel_time"].cast(TEXT))
    run = {"etafast": lambda: read_numbers(cells)[0], "PyArrow": lambda: cells.cast(pa.float64())}[side]
    measure("read numbers", "such as 41.11", side, run, answer=np.asarray)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S"])
def test_dates(measure, tables, form, side):
    cells = whole(pc.strftime(tables["integer"]["entry_time"], form).cast(TEXT))

    def theirs():
        iso = form.startswith("%Y")
        return (cells.cast(pa.timestamp("s")) if iso else pc.strptime(cells, form, "s")).cast(pa.int64())

    run = {"etafast": lambda: read_stamps(cells, Style()).clocks, "PyArrow": theirs}[side]
    measure("read dates", form, side, run, answer=np.asarray)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("ids", ["integer", "text"])
def test_numbering(measure, tables, ids, side):
    """PyArrow is given the whole column, since it cannot carry its numbers from one batch to the next."""
    cells = whole(tables[ids]["segment_id"].cast(TEXT if ids == "text" else pa.int64()))
    run = {"etafast": lambda: Numbering().add(cells), "PyArrow": lambda: cells.dictionary_encode().indices}
    measure("number ids", ids, side, run[side], answer=np.asarray)


@pytest.mark.parametrize("side", SIDES)
def test_writing(measure, tables, tmp_path, side):
    """A table such as `count --pairs` writes."""
    ids = whole(tables["integer"]["segment_id"]).cast(TEXT).dictionary_encode()
    table = pa.table({"segment_id": ids[1:], "other_id": ids[:-1], "count": np.arange(len(ids) - 1) % 500})
    path, options = tmp_path / "out.csv", pa.csv.WriteOptions(include_header=False, quoting_style="none")
    run = {
        "etafast": lambda: write_table(table, path, header=False),
        "PyArrow": lambda: pa.csv.write_csv(table, path, options),
    }[side]
    measure("write CSV", "counts of pairs", side, run, answer=lambda _: np.fromfile(path, np.uint8))


@pytest.mark.parametrize("side", ["etafast", "Dask"])
def test_regrouping_on_disk(measure, tables, monkeypatch, side):
    """Rows in random order come back as eight or so groups of whole trips."""
    rows = tables["text"].select(["trip_id", "segment_id", "travel_time"])
    rows = rows.cast(pa.schema({"trip_id": TEXT, "segment_id": TEXT, "travel_time": pa.float64()}))
    rows = rows.rename_columns(["trip", "segment", "time"]).take(
        np.random.default_rng(0).permutation(len(rows))
    )
    monkeypatch.setattr(spill, "MEMORY_BYTES", rows.nbytes // 8)
    frame = dd.from_pandas(rows.to_pandas(), npartitions=8)

    def ours():
        with closing(spill.Spill()) as spilled:
            for batch in rows.to_batches(len(rows) // 32):
                spilled.add(pa.table(batch))
            return list(spilled.groups())

    def theirs():
        groups = frame.shuffle("trip", shuffle_method="disk", ignore_index=True).to_delayed()
        return dask.compute(*groups, scheduler="sync")

    def trips(groups):
        return sum(len(pc.unique(pa.array(group["trip"]))) for group in groups), sum(map(len, groups))

    measure("regroup by trip", "on disk", side, {"etafast": ours, "Dask": theirs}[side], answer=trips)
