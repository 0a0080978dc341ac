import csv

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from etafast import read_trips
from etafast.io import output, write_csv
from tests.io.samples import routes


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    risky, plain = (
        ["=1+1", "@SUM(A1)", "+A1", "-12#0", "-", "'=1", '=a("b","c")'],
        ["-12", "-1.5e3", "+7", "'a"],
    )
    write_csv({"trip": ["t"] * 11, "edge": np.array(risky + plain, object)}, tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        assert [row["edge"] for row in csv.DictReader(file)] == ["'" + label for label in risky] + plain
    assert routes(read_trips(tmp_path / "out.csv")) == {"t": risky + plain}


@given(st.lists(st.text("=+-@'\",;\n\r\t 1.é", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_any_ids_come_back(tmp_path, labels):
    write_csv(
        {"trip": ["t"] * len(labels), "edge": pa.array(labels).dictionary_encode()}, tmp_path / "out.csv"
    )
    assert routes(read_trips(tmp_path / "out.csv")) == {"t": labels}


def test_numbers_over_several_writes(capsys, monkeypatch):
    monkeypatch.setattr(output, "_ROWS_PER_WRITE", 2)
    write_csv({"n": np.array([1, 0, -5, 2**62, 0]), "x": [0.1, 2.0, -1e-3, None, 1 / 3]}, None)
    assert capsys.readouterr().out == f"n,x\n1,0.1\n0,2\n-5,-0.001\n{2**62},\n0,{1 / 3}\n"


def test_no_rows(capsys):
    write_csv({"a": np.array([], object), "b": np.array([])}, "-")
    assert capsys.readouterr().out == "a,b\n"
