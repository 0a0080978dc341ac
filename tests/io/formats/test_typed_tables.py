"""Data frames, Parquet and Excel."""

import gzip
import io
import uuid
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io.formats import parquet
from etafast.io.formats.frames import Frame
from tests.io.samples import HEADER, ROWS, assert_clean, changed, read, routes, seconds

FRAME = pd.DataFrame(ROWS, columns=HEADER)
TABLE = pa.table(FRAME)


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: FRAME.astype(object),
        lambda: FRAME.convert_dtypes(),
        lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
        lambda: FRAME.astype({"trip_id": "category", "segment_id": "category", "length": "float32"}),
        lambda: FRAME.astype(str),
        lambda: FRAME.set_index(["trip_id", "segment_id"]),
        lambda: FRAME.assign(read=[object()] * 6, fileno=1, trip_id=["t1"] * 3 + [2, 2.0, -3]),
        lambda: FRAME.assign(travel_time=pd.to_timedelta(FRAME.travel_time, unit="s")),
        lambda: FRAME.assign(entry_time=FRAME.entry_time.dt.tz_localize("Europe/Paris")),
        lambda: pl.from_arrow(TABLE),
        lambda: pl.from_arrow(TABLE).with_columns(pl.col("segment_id").cast(pl.Categorical)).lazy(),
        lambda: TABLE,
        lambda: TABLE.to_batches()[0],
        lambda: TABLE.to_reader(),
        lambda: pa.concat_tables([TABLE[:1], TABLE[:0], TABLE[1:]]),
        lambda: pa.concat_tables([TABLE, TABLE]).combine_chunks()[6:],
        lambda: TABLE.to_pydict(),
    ],
)
def test_frames(make):
    assert_clean(read_trips(make()))


def ids(values):
    return routes(read_trips({"trip": [1] * len(values), "edge": values}, unmatched_id=""))["1"]


@pytest.mark.parametrize(
    "values",
    [
        [7, -12],
        ["7", " -12"],
        ["7.0", "-12.0"],
        [b"7", b"-12"],
        np.array([7, -12], ">i2"),
        np.array([7, -12], np.float32),
        [Decimal("7.00"), Decimal("-12.00")],
        pd.array([7, -12], "Int64"),
    ],
)
def test_whole_number_is_one_id_in_every_type(values):
    assert ids(values) == ["7", "-12"]


def test_ids_stay_as_written():
    labels = ["007", "7", "7.00", "+7", "-7", "-0", "0", "NA", "null", "1e3", "a", "A", "'a"]
    large = [2**53, 2**53 + 1, 2**63 - 1, -(2**63), 2**63, 2**64 + 7]
    assert ids(labels) == labels
    for some in (large[:4], large, [2**53 + 1, 0.5], list(map(str, large))):
        assert ids(some) == list(map(str, some))
    assert ids(np.array([2**64 - 1], np.uint64)) == [str(2**64 - 1)]
    assert ids(np.array([0.1, 2], np.float32)) == ["0.1", "2"]
    assert ids([uuid.UUID(int=5)]) == [str(uuid.UUID(int=5))]


@pytest.mark.parametrize(
    "values", [["1.05371E+10"], ["1,05E+10"], ["1.05E10"], [2.0**53], np.array([2e7], np.float32)]
)
def test_rounded_ids_warn(values):
    with pytest.warns(EtafastWarning, match="row 0.*segment id.*rounded"):
        assert len(ids(values)) == 1


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"edge": [1, None]}, r"row 1 \(counting from 0\): the segment id is missing"),
        ({"edge": [1.0, np.nan]}, "segment id is missing"),
        ({"tt": [[1], [2]]}, "one value a row"),
        ({"edge": [1]}, "differ in length"),
        ({"tt": [1, None]}, "travel time is missing"),
        ({"tt": [1, np.inf]}, "not a finite number"),
        ({"tt": [True, False]}, "unreadable"),
        ({"tt": [timedelta(1), timedelta(-1)]}, "row 1 .*negative"),
        ({"entry_time": pd.to_datetime(["2024-01-01", None])}, "entry time is missing"),
    ],
)
def test_frame_messages(columns, message):
    with pytest.raises(InputError, match=message):
        read_trips({"trip": [1, 1], "edge": [1, 2]} | columns)


@pytest.mark.parametrize("source", [None, 5, [1, 2], np.zeros((2, 2)), pd.Series([1])])
def test_not_a_table(source):
    with pytest.raises(InputError, match="must be a path"):
        read_trips(source)


@pytest.mark.parametrize("whole_rows", [0, 100])
def test_parquet_file(tmp_path, monkeypatch, whole_rows):
    monkeypatch.setattr(parquet, "_WHOLE_VALUES", whole_rows)
    monkeypatch.setattr(parquet, "PART_ROWS", 3)
    pq.write_table(TABLE, tmp_path / "trips", row_group_size=2)
    assert_clean(read_trips(tmp_path / "trips"))
    assert_clean(read(gzip.compress((tmp_path / "trips").read_bytes())))


def test_parquet_folder(tmp_path):
    pq.write_table(TABLE[:2], tmp_path / "part-2.parquet")
    pq.write_table(TABLE[:0], tmp_path / "part-3.parquet")
    pq.write_table(TABLE[2:5].select(HEADER[::-1]), tmp_path / "part-10.parquet")
    pq.write_table(pa.table(FRAME[5:].assign(trip_id=-3, segment_id=-12)), tmp_path / "part-11.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_clean(read_trips(tmp_path))
    (tmp_path / "more.csv").touch()
    with pytest.warns(EtafastWarning, match="ignored 1 .*more.csv"):
        read_trips(tmp_path)
    pq.write_table(TABLE.drop_columns("length"), tmp_path / "part-12.parquet")
    with pytest.raises(InputError, match=r"part-12\.parquet: no column 'length'"):
        read_trips(tmp_path)


def test_parquet_partitioned_by_trip(tmp_path):
    pq.write_to_dataset(TABLE, tmp_path, ["trip_id"])
    assert_clean(read_trips(tmp_path))


def test_parquet_messages(tmp_path):
    with pytest.raises(InputError, match="folder is empty"):
        read_trips(tmp_path)
    pq.write_table(TABLE, tmp_path / "a.parquet")
    FRAME.assign(length=[1, 1, -1, 1, 1, 1]).to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"b\.parquet, row 3: the length '-1'"):
        read_trips(tmp_path)
    (tmp_path / "b.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"b\.parquet: the Parquet file is cut short"):
        read_trips(tmp_path, skip_bad_rows=True)


def workbook(corner=(1, 1), **sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows, corner[0]):
            for j, value in enumerate(row, corner[1]):
                sheet.cell(i, j, value)
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize("corner", [(1, 1), (4, 3)])
def test_excel(corner):
    rows = changed("segment_id", lambda label: 7 if label == "7" else label)
    rows[1][2] = timedelta(seconds=64)
    sheets = {"about": [["Made", "in March"]], "data": [["Title"], [], HEADER, *rows[:2], [], *rows[2:]]}
    assert_clean(read(workbook(corner, **sheets)))
    rows[2][2] = -1
    with pytest.raises(InputError, match=f"sheet 'data', row {corner[0] + 3}: the travel time '-1'"):
        read(workbook(corner, data=[HEADER, *rows]))


def test_excel_sheets():
    content = workbook(march=[HEADER, *ROWS[:2]], april=[HEADER, *ROWS])
    with pytest.raises(InputError, match=r"\['march', 'april'\].*`sheet`"):
        read(content)
    assert_clean(read(content, sheet="april"))
    with pytest.raises(InputError, match="no sheet 'may'"):
        read(content, sheet="may")
    with pytest.raises(InputError, match="empty"):
        read(workbook())
    with pytest.raises(InputError, match="cut short"):
        read(content[:-100])


def test_excel_keeps_fifteen_digits():
    with pytest.warns(EtafastWarning, match="row 2.*rounded"):
        read(workbook(data=[HEADER[:2], ["t", 1234567890123450], ["t", "a"]]))


def test_old_excel_format():
    table = read_trips(Path(__file__).with_name("data") / "trips.xls")
    assert (routes(table), table.trips.times.tolist()) == ({"1": ["007", "7"]}, [8.5, 12])
    assert table.entry_times[1] == seconds(datetime(2024, 3, 15, 8, 2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'r="E7"', b'r="XFD1048576"', "stray cell"),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY e "x">]><worksheet', "never expanded"),
    ],
)
def test_excel_limits(old, new, message):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(a=[HEADER, *ROWS]))) as book, zipfile.ZipFile(out, "w") as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(old, new))
    with pytest.raises(InputError, match=message):
        read(out.getvalue())


@pytest.mark.parametrize("store_schema", [False, True])
def test_int96_timestamps_are_instants_in_utc(tmp_path, store_schema):
    table = pa.table({"trip": [1], "edge": [1], "entry_time": [datetime(2024, 7, 1, 12)]})
    pq.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=store_schema)
    found = read_trips(tmp_path / "a", timezone="America/Toronto").entry_times
    assert found.astype("datetime64[s]").tolist() == [datetime(2024, 7, 1, 8)]


def test_a_dictionary_of_string_views(tmp_path):
    table = pa.table(pl.from_arrow(TABLE).with_columns(pl.col("trip_id", "segment_id").cast(pl.Categorical)))
    assert_clean(read_trips(table))
    assert_clean(read_trips(pa.concat_tables([table[:2], table[2:]])))


LISTS = [["a", "007"], None, [], ["b"]]


@pytest.mark.parametrize(
    "column",
    [
        LISTS,
        pd.Series([np.array(LISTS[0]), float("nan"), (), LISTS[3]]),
        pa.array(LISTS, pa.list_view(pa.string())),
        pa.array([["x"], *LISTS], pa.large_list(pa.string_view()))[1:],
        pa.table(pl.DataFrame({"a": pl.Series(LISTS, dtype=pl.List(pl.Categorical))}))["a"],
    ],
)
def test_lists_in_a_frame_come_as_plain_lists(column):
    (part,) = Frame({"a": column}).parts([0])
    (found,) = part().columns
    assert found.to_pylist() == LISTS and found.type.value_type in (pa.string(), pa.large_string())


def test_the_items_of_lists_are_not_rounded():
    assert Frame({"a": [[2**53 + 1], [0.5]]}).sample(0).to_pylist() == [[str(2**53 + 1)], ["0.5"]]
    assert Frame({"a": np.eye(2, dtype=int)}).sample(0).to_pylist() == [[1, 0], [0, 1]]


def test_an_option_that_the_format_has_no_use_for():
    with pytest.warns(EtafastWarning, match="`sheet` has no effect"):
        read_trips(TABLE, sheet="trips")
