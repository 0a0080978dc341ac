import gzip
import io
import json
import os
import random
from contextlib import ExitStack

import pandas as pd
import pytest

from etafast import EtafastWarning, InputError, read_trips
from etafast.io.formats import json_records
from etafast.io.formats.detection import open_source
from etafast.io.options import TRIPS, ReadOptions
from tests.io.samples import HEADER, ROWS, assert_clean, read, routes

ROUNDS = int(os.environ.get("ETAFAST_FUZZ", "1"))
RECORDS = [dict(zip(HEADER, [*row[:4], str(row[4])], strict=True)) for row in ROWS]
FRAME = pd.DataFrame(RECORDS)


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def columns(text):
    with ExitStack() as stack:
        table = open_source(io.BytesIO(text.encode()), ReadOptions(), TRIPS, stack)
        batches = [part() for part in table.parts(range(len(table.header)))]
    assert not any(batch.broken for batch in batches)
    return {
        name: [cell for batch in batches for cell in batch.columns[k].to_pylist()]
        for k, name in enumerate(table.header)
    }


FORMS = {
    "lines": lines(RECORDS),
    "windows": lines(RECORDS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "gzip": gzip.compress(lines(RECORDS).encode()),
    "array": json.dumps(RECORDS, ensure_ascii=False),
    "indented": json.dumps(RECORDS, indent=2),
    "one after another": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "two arrays": json.dumps(RECORDS[:2]) + json.dumps(RECORDS[2:]),
    "wrapped": json.dumps({"version": 1, "rows": RECORDS}),
    "in a response": json.dumps({"links": [{"rel": "next"}], "result": {"rows": RECORDS, "errors": []}}),
    "by day": json.dumps({"friday": RECORDS[:2], "later": RECORDS[2:]}),
    "mongodb": lines(record | {"entry_time": {"$date": record["entry_time"]}} for record in RECORDS),
    "lists": json.dumps(FRAME.to_dict("list")),
    "geojson": json.dumps({"features": [{"geometry": None, "properties": record} for record in RECORDS]}),
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_trips(form):
    assert_clean(read(FORMS[form]))


def test_keys_are_trip_ids_only_if_the_user_says_so():
    text = json.dumps({"a": [{"edge": 1}, {"edge": 2}], "b": [{"edge": 3}]})
    with pytest.raises(InputError, match=r"'record\.key'.*`trip_column`"):
        read(text)
    assert routes(read(text, trip_column="record.key")) == {"a": ["1", "2"], "b": ["3"]}


def test_a_list_of_dicts_in_python():
    assert_clean(read_trips(RECORDS))
    assert_clean(read_trips(record for record in RECORDS))


def test_values_keep_their_meaning_when_types_change(small_blocks):
    ids = [1, 2, 2**53 + 1, 2**70, "007", 1.5, 3, 2**53 + 3]
    records = [{"trip": 1, "edge": k % 2, "tt": 1} for k in range(9)] + [
        {"tt": 1.125, "edge": k, "trip": 1} for k in ids
    ]
    table = read(lines(records))
    assert routes(table) == {"1": list("010101010") + [str(k) for k in ids]}
    assert table.trips.times.tolist() == [1] * 9 + [1.125] * len(ids)


def test_an_offset_is_kept():
    table = read(lines([{"trip": 1, "edge": 1, "entry_time": "2024-03-04T08:00:00-05:00"}]))
    assert table.entry_times[0] % 86400 == 8 * 3600


def test_lists_and_nested_objects_are_columns():
    record = {"trip": {"id": 7}, "links": [{"id": "a", "tt": 2}, {"id": "b"}], "lengths": [1, 2.5]}
    expected = {"trip.id": [7], "link_id": [["a", "b"]], "tt": [[2, None]], "lengths": [[1, 2.5]]}
    assert columns(lines([record] * 2)) == {name: cells * 2 for name, cells in expected.items()}
    assert columns('{"trip_id": "a", "edges": [1, 2]}') == {"trip_id": ["a"], "edges": [[1, 2]]}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ('{"trip_id": "t', "malformed"),
        ('{"trip_id": "t",', "malformed"),
        ("null", "must be an object"),
        ("[1, 2]", "must be an object"),
        ('{"trip_id": 1, "trip_id": 2}', "same key twice"),
        ('{"trip_id": "t1"}', "segment id is missing"),
    ],
)
def test_a_bad_line_is_named_or_skipped(bad, cause):
    text = lines(RECORDS[:4]) + f"\n{bad}\n" + lines(RECORDS[4:])
    with pytest.raises(InputError, match=f"line 6: .*{cause}"):
        read(text)
    with pytest.warns(EtafastWarning, match="skipped 1 bad row"):
        assert_clean(read(text, skip_bad_rows=True))


def test_an_array_names_its_bad_record_and_may_not_be_cut_short():
    with pytest.raises(InputError, match=r"record 2: .*negative"):
        read(json.dumps([RECORDS[0], RECORDS[1] | {"travel_time": -1}]))
    for cut in (1, 5):
        with pytest.raises(InputError, match="cut short"):
            read(json.dumps(RECORDS)[:-cut], skip_bad_rows=True)
    with pytest.raises(InputError, match="the JSON is empty"):
        read("[ ]")


class Endless(io.RawIOBase):
    def __init__(self, start, rest):
        self.start, self.rest = start, rest

    def read(self, size):
        start, self.start = self.start, b""
        return start or self.rest * max(1, size // len(self.rest))


@pytest.mark.parametrize(
    ("start", "rest", "message"),
    [
        (b"[", b"[", "line 1: the JSON is nested more than 64 deep"),
        (lines(RECORDS).encode(), b'{"a":', "line 7: the JSON is nested more than 64 deep"),
        (b'{"edges": [', b"1,", "a list has more than 1,000,000 items"),
        (b'{"trip": "', b"x", "a record is not closed within"),
    ],
)
def test_limits_end_an_endless_file(start, rest, message, monkeypatch):
    monkeypatch.setattr(json_records, "MAX_JSON_RECORD_BYTES", 8 << 20)
    with pytest.raises(InputError, match=message):
        read_trips(Endless(start, rest))


def test_input_just_within_the_limits(monkeypatch):
    monkeypatch.setattr(json_records, "MAX_TRIP_ROWS", 3)
    deep = '{"trip": 1, "edge": 1, "x": %s}\n' % ("[" * 63 + "1,2,3" + "]" * 63)
    assert routes(read(deep * 2)) == {"1": ["1", "1"]}
    for text in (deep.replace("3", "3,4"), deep.replace("3", "[3]")):
        with pytest.raises(InputError, match="the limit"):
            read(text * 2)


def test_random_records_read_as_the_json_module_reads_them(small_blocks):
    rng = random.Random(0)

    def word():
        return "".join(rng.choices('a"\\{}[],:\n é😀', k=rng.choice([0, 1, 3, 40])))

    for _ in range(ROUNDS * 60):
        records = [
            {"trip": word(), "b": [word() for _ in range(rng.randrange(3))], "c": rng.random()}
            for _ in range(rng.randrange(1, 9))
        ]
        style = {"ensure_ascii": rng.random() < 0.5, "indent": rng.choice([None, 1])}
        text = rng.choice([json.dumps(records, **style), "\n".join(json.dumps(r, **style) for r in records)])
        assert columns(text) == {key: [record[key] for record in records] for key in records[0]}, text


def test_arrow_reads_nested_records_as_python_does(monkeypatch):
    rng = random.Random(1)

    def link():
        values = {"id": rng.choice([1, 2, 2**53 + 1]), "tt": rng.choice([1, 2.5, None])}
        return {key: value for key, value in values.items() if rng.random() < 0.9}

    first = {"trip": 0, "links": [{"id": 1, "tt": 0.5}], "properties": {"stops": [1]}}
    for _ in range(ROUNDS * 20):
        records = [
            {
                "trip": k,
                "links": rng.choice([None, [link() for _ in range(rng.randrange(4))], [None, link()]]),
                "properties": rng.choice([None, {}, {"stops": [k, None]}]),
            }
            for k in range(1, 6)
        ]
        text = lines([first, *records])
        by_arrow = columns(text)
        with monkeypatch.context() as patch:
            patch.setattr(json_records, "_by_arrow", lambda *_: None)
            assert by_arrow == columns(text), text


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"code": "Ok", "matchings": [{"legs": []}], "tracepoints": []}', "OSRM.*etafast match"),
        (lines([{"trip_id": 1, "response": {"code": "Ok", "routes": []}}] * 2), "OSRM"),
        ('[{"confidence": 1, "legs": [{"duration": 5, "weight": 5}]}]', "OSRM"),
        ('{"units": "kilometers", "edges": [{"way_id": 1, "end_node": {}}]}', "Valhalla.*etafast match"),
        ('{"trip": {"locations": [], "legs": [], "summary": {}}}', "Valhalla"),
        ("time,type,vehicle,link\n5,left link,p1,11\n5,entered link,p1,12\n", "MATSim.*exit_time"),
        ('<events version="1.0">\n<event time="5" type="left link"/></events>', "MATSim"),
    ],
)
def test_files_without_observed_times_are_refused_by_name(content, name):
    with pytest.raises(InputError, match=name):
        read(content)
