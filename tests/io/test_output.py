import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etafast import read_trips
from etafast.io import output, write_table
from tests.io.samples import routes


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    risky, plain = (
        ["=1+1", "@SUM(A1)", "+A1", "-12#0", "-", "'=1", '=a("b","c")'],
        ["-12", "-1.5e3", "+7", "'a"],
    )
    write_table({"trip": ["t"] * 11, "edge": np.array(risky + plain, object)}, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        assert [row["edge"] for row in csv.DictReader(file)] == ["'" + label for label in risky] + plain
    assert routes(read_trips(tmp_path / "out.csv")) == {"t": risky + plain}


@given(st.lists(st.text("=+-@'\",;\n\r\t 1.é", min_size=1).filter(str.strip).map(str.strip), min_size=1))
def test_any_ids_come_back(tmp_path, labels):
    write_table(
        {"trip": ["t"] * len(labels), "edge": pa.array(labels).dictionary_encode()}, tmp_path / "out.csv"
    )
    assert routes(read_trips(tmp_path / "out.csv", unmatched_id="")) == {"t": labels}


def test_numbers_over_several_writes(capsys, monkeypatch):
    monkeypatch.setattr(output, "_ROWS_PER_WRITE", 2)
    write_table({"n": np.array([1, 0, -5, 2**62, 0]), "x": [0.1, 2.0, -1e-3, None, 1 / 3]}, None)
    assert capsys.readouterr().out == f"n,x\n1,0.1\n0,2\n-5,-0.001\n{2**62},\n0,{1 / 3}\n"


def test_no_rows(capsys):
    write_table({"a": np.array([], object), "b": np.array([])}, "-")
    assert capsys.readouterr().out == "a,b\n"


def test_parquet_by_name_keeps_types_and_ids_as_they_are(tmp_path):
    ids = pa.array(["=a", "007", "=a"]).dictionary_encode()
    write_table({"id": ids, "n": np.arange(3), "x": [0.5, None, 2.0]}, tmp_path / "out.Parquet")
    assert pq.read_table(tmp_path / "out.Parquet") == pa.table(
        {"id": ["=a", "007", "=a"], "n": [0, 1, 2], "x": [0.5, None, 2.0]}
    )


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_stream_of_tables_is_written_whole_or_not_at_all(tmp_path, name):
    def tables(fail):
        yield {"trip": np.array([], object), "edge": np.array([], object)}
        yield pa.table({"trip": ["t"], "edge": ["a"]})
        yield pa.record_batch({"trip": ["t"], "edge": ["b"]})
        if fail:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_table(tables(True), tmp_path / name)
    assert not any(tmp_path.iterdir())
    write_table(tables(False), tmp_path / name)
    assert routes(read_trips(tmp_path / name)) == {"t": ["a", "b"]}


def test_zoned_times_keep_their_offsets(tmp_path):
    stamps = pa.array([1_372_636_858_250, None, 1_388_534_400_000], pa.timestamp("ms", "America/St_Johns"))
    write_table({"trip": [1, 2, 3], "at": stamps}, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[1:] == ["1,2013-06-30 21:30:58.250-0230", "2,", "3,2013-12-31 20:30:00.000-0330"]
