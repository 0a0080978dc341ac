"""Our own parsers against independent ones, and whole files under random damage.

ETAFAST_FUZZ=100 runs a hundred times as many cases.
"""

import csv
import io
import json
import os
import random
import warnings
from collections import Counter
from datetime import datetime, timedelta, timezone
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from etafast import EtafastWarning, InputError
from etafast._kernels.csv_records import split, split_regular, whole_records
from etafast._kernels.dates import read_dates
from etafast._runtime import vector_level
from etafast.io import read_routes, read_trips
from etafast.io.buffers import text_buffers, texts
from etafast.io.columns.labels import Numbering
from etafast.io.columns.numbers import read_numbers
from etafast.io.counts.streaming import count_table
from tests.io.formats.test_json import FORMS as JSON_FORMS
from tests.io.formats.test_sumo import DATA
from tests.io.formats.test_text_files import FORMS, PACKERS
from tests.io.formats.test_typed_tables import TABLE, workbook
from tests.io.samples import HEADER, ROWS, changed, read, routes, seconds, text

VECTOR = vector_level() > 0
ROUNDS = int(os.environ.get("ETAFAST_FUZZ", "1"))
SPLINTERS = [
    *(bytes([byte]) for byte in b"\",;\t\r\n '-+.:/0159eETZ<>&=()[]{}\\\x00\x1a\xe9\xff"),
    *(b"\r\n", b'""', b"\xef\xbb\xbf", b"\xc2\xa0", b"9" * 25, b"1e400", b"nan", b"-1", "²٣".encode()),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), data[other : other + 12]])
        data[start : start + rng.choice([0, 1, len(new), 5, 30])] = new
    return bytes(data)


def outcome(use, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=EtafastWarning):
        try:
            return use(*arguments, **options)
        except InputError as error:
            return str(error)


def seed_files():
    parquet = io.BytesIO()
    pq.write_table(TABLE, parquet, compression="none")
    nested, routes = io.BytesIO(), [{"trip": k, "links": [{"id": k, "tt": 5.0}] * k} for k in range(1, 5)]
    pq.write_table(pa.Table.from_pylist(routes), nested, compression="none")
    dates = [f"{row[4]:%d/%m/%Y},{row[4]:%I:%M %p}".split(",") for row in ROWS]
    return {
        "text": [
            *FORMS.values(),
            text(changed("entry_time", seconds)),
            text(changed("travel_time", lambda value: timedelta(seconds=value))),
            text(
                [row[:4] + pair for row, pair in zip(ROWS, dates, strict=True)], [*HEADER[:4], "date", "time"]
            ),
            "trip,edge,time,step\n1,1.0,5,1\n1,2.0,7,2\n",
        ],
        "sumo": [path.read_bytes().partition(b"-->")[2] for path in sorted(DATA.glob("sumo_*.xml"))],
        "packed": [*(pack(text().encode()) for pack in PACKERS.values()), workbook(a=[HEADER, *ROWS])],
        "json": [json.dumps(routes), *(form for form in JSON_FORMS.values() if isinstance(form, str))],
        "parquet": [parquet.getvalue(), nested.getvalue()],
    }


@pytest.mark.parametrize("kind", ["text", "json", "sumo", "packed", "parquet"])
def test_damaged_files_are_read_or_refused(kind):
    rng, seeds, refused = random.Random(0), seed_files()[kind], 0
    for _ in range(ROUNDS * (60 if kind in ("text", "json") else 20)):
        seed = rng.choice(seeds)
        data = damaged(seed.encode() if isinstance(seed, str) else seed, rng)
        options = {"skip_bad_rows": rng.random() < 0.5}
        table, tally = (outcome(read, data, use, **options) for use in (read_trips, count_pairs))
        outcome(read, data, read_routes, **options)
        assert isinstance(table, str) == isinstance(tally, str), data
        if isinstance(table, str):
            refused += 1
            continue
        assert set(tally.columns(True)["segment_id"].to_pylist()) == set(
            (table.whole_routes or table).segment_ids
        ), data
        for values in (table.trips.times, table.lengths):
            assert values is None or ((values >= 0) & np.isfinite(values)).all(), data
        assert table.entry_times is None or np.isfinite(table.entry_times).all(), data
    assert refused


def test_numbers_read_in_place_are_those_read_from_text(monkeypatch):
    """Only the vector path reads numbers in place."""
    rng = random.Random(0)
    rows = [[k // 3, k % 5, 10 + k / 8, 100 + k, 1_710_000_000 + 12 * k, k] for k in range(9)]
    seeds = [text(rows, [*HEADER, "seq"], delimiter=delimiter).encode() for delimiter in ",;"]

    def values(data):
        table = outcome(read, data)
        if isinstance(table, str):
            return table
        columns = table.trip_ids, table.segment_ids[table.trips.segments], table.trips.times, table.lengths
        return [np.asarray(column).tolist() for column in (*columns, table.entry_times)]

    for _ in range(ROUNDS * 40):
        data = bytearray(rng.choice(seeds))
        data[rng.randrange(60, len(data))] = rng.choice(b"0019.,-e ")
        in_place = values(bytes(data))
        with monkeypatch.context() as patch:
            patch.setenv("ETAFAST_VECTOR", "portable")
            assert in_place == values(bytes(data)), data


def count_pairs(source, **options):
    return count_table(source, 2, **options)


def test_splitting_agrees_with_the_csv_module(small_blocks):
    rng = random.Random(1)
    for _ in range(ROUNDS * 60):
        alphabet = rng.choice(["ab1", 'ab1,;\t" é', 'a",\r\n'])
        cells = [f"x{''.join(rng.choices(alphabet, k=rng.choice([0, 2, 9, 20])))}y" for _ in range(24)]
        out = io.StringIO()
        dialect = {"delimiter": rng.choice(",;\t"), "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])}
        rows = [[cells[k], "t", cells[k + 1], cells[k + 2]] for k in range(0, 24, 3)]
        csv.writer(out, **dialect).writerows([["note", "trip", "edge", "other"], *rows])
        assert routes(read(out.getvalue())) == {"t": cells[1::3]}


def test_damaged_records_are_split_as_the_csv_module_splits_them():
    rng = random.Random(2)
    for _ in range(ROUNDS * 1000):
        data = damaged(b'1,abcdefghijk,\r\n"1","a,b",""\n22,c,"d""\ne"\r', rng).translate(None, b"\0\t\x1a")
        size, lines, _ = whole_records(data, ord(","), True, VECTOR)
        if size:
            fields, starts, broken = split(memoryview(data)[:size], ord(","), lines, 3, 3, [0, 1, 2])
            found = [[bytes(text[a:b]).decode("latin-1") for a, b in pairwise(ends)] for ends, text in fields]
            reader = csv.reader(io.StringIO(data[:size].decode("latin-1"), newline=""), skipinitialspace=True)
            rows = [row for row in reader if "".join(row).strip(" \r\n")]
            whole = [row[:3] for row in rows if len(row) >= 3 and not "".join(row[3:]).strip(" \r\n")]
            assert [list(row) for row in zip(*found, strict=True)] == whole, data
            assert (len(starts), len(broken)) == (len(whole), len(rows) - len(whole)), data


@pytest.mark.skipif(not VECTOR, reason="this processor has no vector path")
def test_the_vector_path_splits_and_reads_as_the_portable_path_and_python_do():
    rng, kinds = random.Random(5), Counter()

    def cell(kind):
        digits = str(rng.randrange(10 ** rng.choice([1, 3, 8, 9, 15, 15, 16])))
        point = rng.randrange(len(digits) + 1)
        text = [digits, f"{digits[:point]}.{digits[point:]}", "a" * rng.randrange(70), "a,b"][kind]
        return f'"{text}"' if kind == 3 or rng.random() < 0.1 else text

    for _ in range(ROUNDS * 3000):
        columns, end = rng.choices(range(4), k=rng.randint(1, 3)), rng.choice(["\n", "\r\n", "\r"])
        data = "".join(",".join(map(cell, columns)) + end for _ in range(rng.randint(1, 5))).encode()
        data = damaged(data, rng) if rng.random() < 0.5 else data
        last, width = rng.random() < 0.5, len(columns)
        size, lines, _ = whole_records(data, ord(","), last, True)
        assert (size, lines) == whole_records(data, ord(","), last, False)[:2], data
        block, wanted = memoryview(data)[:size], {k: rng.choice([None, "", "."]) for k in range(width)}
        if size and (quick := split_regular(block, ord(","), lines, width, wanted)):
            fields, starts, _ = split(block, ord(","), lines, width, width, list(wanted))
            assert len(starts) == lines, data
            for found, (ends, copy) in zip(quick, fields, strict=True):
                cells = [bytes(copy[a:b]).lstrip(b" \t") for a, b in pairwise(ends)]
                kinds[kind := "text" if isinstance(found, tuple) else found.dtype.kind] += 1
                if kind == "text":
                    assert [bytes(found[1][a:b]).lstrip(b" \t") for a, b in pairwise(found[0])] == cells, data
                elif kind == "i":
                    assert [b"%d" % value for value in found] == cells, data
                else:
                    assert found.tolist() == list(map(float, cells)), data
    assert min(kinds[kind] for kind in ("text", "i", "f")) > 100


def test_lines_are_counted_as_python_counts_them():
    rng = random.Random(3)
    for _ in range(ROUNDS * 300):
        data = bytes(rng.choices(rng.choice([b"a,\r\n", b'aaa,"\r\n ']), k=rng.choice([3, 20, 600])))
        size, lines, _ = whole_records(data, ord(","), rng.random() < 0.5, VECTOR)
        assert lines == len(data[:size].splitlines()), data


def test_dates_agree_with_datetime():
    rng = random.Random(4)
    moments = []
    for _ in range(ROUNDS * 1000):
        moment = datetime(1900, 1, 1) + timedelta(seconds=rng.uniform(0, 9.4e9))
        zone = rng.choice([None, timezone(timedelta(minutes=15 * rng.randint(-48, 56)))])
        moments += [moment.replace(tzinfo=zone), moment.replace(hour=rng.randrange(24), microsecond=0)]
    cells = [moment.isoformat(rng.choice("T ")) for moment in moments]
    cells += [damaged(cell.encode(), rng).decode(errors="ignore") for cell in cells]
    forms, clocks, _, offsets = read_dates(*text_buffers(texts(cells)))
    assert forms[: len(moments)].all()
    for cell, form, clock, offset in zip(cells, forms, clocks, offsets, strict=True):
        alone = read_dates(*text_buffers(texts([cell])))
        np.testing.assert_equal((alone[0][0], alone[1][0]), (form, clock), cell)
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            continue
        if form and cell[10:11] in ("T", " ") and cell[13:14] == ":":
            assert abs(clock - seconds(moment.replace(tzinfo=None))) < 1e-5, cell
            assert np.isnan(offset) if moment.tzinfo is None else offset == moment.utcoffset().total_seconds()


def test_numbers_agree_with_float():
    rng = random.Random(5)
    for _ in range(ROUNDS * 500):
        cell = "".join(rng.choices(rng.choice(["0123456789.", "019.e-+"]), k=rng.randint(0, 18)))
        try:
            expected = float(cell)
        except ValueError:
            expected = np.nan
        np.testing.assert_equal(read_numbers(texts([cell]), ".")[0][0], expected, cell)
        if "." in cell:
            np.testing.assert_equal(read_numbers(texts([cell.replace(".", ",")]), ",")[0][0], expected, cell)


def test_labels_agree_with_a_dict():
    rng, labels, known = random.Random(6), Numbering(), {}
    for _ in range(ROUNDS * 20):
        edges = [0, 2**20, 2**63, 2**64, 10**19]
        cells = [str(rng.choice([1, -1]) * rng.choice(edges) + rng.randint(-3, 3)) for _ in range(100)]
        cells += ["".join(rng.choices("0-1a", k=rng.choice([1, 2, 3, 5, 8, 17]))) for _ in range(100)]
        cells += [
            f"{'x' * rng.randint(0, 12)}{rng.randrange(3)}{'x' * rng.randint(0, 16)}" for _ in range(200)
        ]
        assert labels.add(texts(cells)).tolist() == [known.setdefault(cell, len(known)) for cell in cells]
    assert labels.array().to_pylist() == list(known)
