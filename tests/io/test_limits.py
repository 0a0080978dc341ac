"""Each endless input must be refused after a bounded number of bytes."""

import gzip

import numpy as np
import pytest

from etafast import InputError, read_trips
from etafast.io import assembly
from etafast.io.counts import fragments
from etafast.io.counts.streaming import count_table
from tests.io.samples import read, text


class Endless:
    def __init__(self, start, unit):
        self.pending, self.unit, self.served = start, unit, 0

    def read(self, size):
        data = self.pending + self.unit * (size // len(self.unit) + 1)
        self.pending, self.served = data[size:], self.served + size
        assert self.served < 48 << 20
        return data[:size]


@pytest.mark.parametrize("use", [read_trips, count_table])
@pytest.mark.parametrize(
    ("start", "unit", "message"),
    [
        (b"", b"x", "line 1: the line is too long"),
        (b"trip,edge\n1,a\n1,", b"x", "line 3: the line is too long"),
        (b'trip,edge\n1,"a\n', b"1,b\n", "line 2: .*quote is never closed"),
        (b"trip,edge\n", b"1,a\n", "trip '1' is too long"),
        (b"trip,edge\n", b"1,a\n2,b\n", "trip '[12]' is too long"),
        (b"", b"\n", "no header"),
        (b"trip,edge" + b",x" * 20000 + b"\n", b"1,a\n", "more than 16,384 columns"),
        (b"<routes>", b"<a>", "nested more than 64"),
        (b'<routes><vehicle id="', b"x", "tag is too long"),
    ],
    ids=["header", "row", "quote", "trip", "two trips", "blank", "columns", "depth", "tag"],
)
def test_endless_input(use, start, unit, message):
    with pytest.raises(InputError, match=message):
        use(Endless(start, unit))


def test_interleaved_trips_have_the_limit_too(monkeypatch):
    monkeypatch.setattr(assembly, "MAX_TRIP_ROWS", 4)
    monkeypatch.setattr(fragments, "MAX_TRIP_ROWS", 4)
    table = {"trip": [1, 2] * 5, "edge": np.arange(10), "seq": 2 * np.arange(10)}
    for use in (read_trips, lambda source: count_table(source, 1)):
        with pytest.raises(InputError, match="trip '1' is too long"):
            use(table)


def test_two_endless_trips_whose_rows_alternate(monkeypatch, small_blocks):
    monkeypatch.setattr("etafast.io.rows.MAX_TRIP_ROWS", 50)
    with pytest.raises(InputError, match=r"trip '[12]' is too long"):
        read_trips(Endless(b"trip,edge\n", b"1,a\n2,b\n"))


def test_long_cell_within_the_limit():
    assert len(read(f"trip,edge,shape\n1,a,{'x' * 5_000_000}\n2,b,y\n")) == 2


def test_long_name_is_blamed_rather_than_the_row_below():
    with pytest.raises(InputError, match="line 1: the line is too long to be a header"):
        read(f"trip,edge,{'x' * 200_000}\n1,a,b\n")


def test_layers_of_compression():
    data = text().encode()
    for _ in range(4):
        data = gzip.compress(data)
    with pytest.raises(InputError, match="more than 3 times"):
        read(data)
