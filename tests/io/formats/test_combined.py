"""Several paths, and folders."""

import gzip
import json
import os

import pyarrow.parquet as pq
import pytest

import etafast as ef
from etafast.cli import main
from tests.io.formats.test_json import RECORDS, lines
from tests.io.formats.test_typed_tables import TABLE, workbook
from tests.io.samples import HEADER, ROWS, assert_clean, routes, text


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str | bytes):
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            pq.write_table(content, folder / name)
    return [folder / name for name in files]


MIXED = {
    "day1.csv": text(ROWS[:1]),
    "day2.jsonl.gz": gzip.compress(lines(RECORDS[1:2]).encode()),
    "day3.parquet": TABLE[2:3].select(HEADER[::-1]),
    "day4.csv": text([]),
    "day10.tsv": text([ROWS[3][::-1]], [name.upper() for name in HEADER[::-1]], delimiter="\t"),
    "later/a.xlsx": workbook(a=[HEADER, ROWS[4]]),
    "later/b.json": json.dumps(RECORDS[5:]),
}


def test_files_of_every_format_with_columns_in_any_order(tmp_path):
    paths = write(tmp_path, MIXED)
    for source in (tmp_path, paths, (*map(str, paths[:5]), tmp_path / "later")):
        assert_clean(ef.read_trips(source))
        assert ef.count(source, 2) == ef.count(TABLE, 2)
    assert_clean(ef.read_trips([TABLE[:2], TABLE[2:].to_pandas()]))


def test_the_command_line_takes_several_paths_and_spares_them_all(tmp_path, capsys):
    paths = list(map(str, write(tmp_path / "in", MIXED)))
    assert main(["count", *paths, "--out", str(tmp_path / "out.parquet")]) == 0
    assert pq.read_table(tmp_path / "out.parquet") == ef.count(TABLE)
    assert main(["count", *paths, "--out", paths[3]]) == 2
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "all").symlink_to(tmp_path / "in")
    assert main(["count", str(tmp_path / "links"), "--out", paths[3]]) == 2
    assert (tmp_path / "in" / "day4.csv").read_text() == text([])


@pytest.mark.parametrize(
    ("name", "content", "place"),
    [
        ("b.csv", text([ROWS[0], ["t", "a"]]), "b.csv, line 3: the row is too short"),
        ("b.json", json.dumps([RECORDS[0] | {"length": -1}] * 2), "b.json, record 1: the length"),
        ("b.parquet", TABLE.drop_columns("length"), "b.parquet: no column 'length', which .*a.csv has"),
        ("b.csv", text(ROWS[1:], ROWS[0]), "b.csv, line .: no column 'trip_id'"),
        ("b.csv.gz", gzip.compress(text().encode())[:-9], "b.csv.gz.*cut short"),
    ],
)
def test_a_fault_in_a_later_file_names_it(tmp_path, name, content, place):
    write(tmp_path, {"a.csv": text(), name: content})
    with pytest.raises(ef.InputError, match=place):
        ef.read_trips(tmp_path)


def test_other_files_in_a_folder_are_mentioned_and_left_out(tmp_path):
    others = {
        "README.md": "# Trips\n",
        "a.png": b"\x89PNG\0\0\1",
        "a.csv": "trip_id,driver\n1,x\n",
        "e.csv": "",
    }
    paths = write(tmp_path, {"trips.csv": text(), ".hidden": "", "_SUCCESS": ""} | others)
    with pytest.warns(ef.EtafastWarning, match="ignored 4 of its files.*README"):
        assert_clean(ef.read_trips(tmp_path))
    with pytest.raises(ef.InputError, match=r"README\.md.*no column"):
        ef.read_trips([paths[0], paths[3]])


def test_a_column_that_only_later_files_have_is_mentioned(tmp_path):
    write(tmp_path, {"a.csv": "trip,edge\n1,a\n", "b.csv": "trip,edge,length\n2,b,5\n"})
    with pytest.warns(ef.EtafastWarning, match=r"\['length'\] are not read"):
        assert routes(ef.read_trips(tmp_path)) == {"1": ["a"], "2": ["b"]}


def test_partition_keys_through_links_and_in_any_order(tmp_path):
    write(tmp_path, {"in/day=1/trip=a/x.csv": "edge\n1\n2\n", "in/trip=b/day=1/x.json": '[{"edge": 3}]'})
    write(tmp_path, {"elsewhere/x.csv": "edge,x\n4,1\n", "in/z.csv": "edge,trip\n5,d\n"})
    (tmp_path / "in" / "trip=c").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in" / "day=1" / "up").symlink_to(tmp_path)
    expected = {"a": ["1", "2"], "b": ["3"], "c": ["4"], "d": ["5"]}
    assert routes(ef.read_trips(tmp_path / "in")) == expected
    assert routes(ef.read_trips(sorted((tmp_path / "in").iterdir()))) == expected
    (tmp_path / "in" / "a latest").symlink_to(tmp_path / "elsewhere")
    with pytest.warns(ef.EtafastWarning, match="is the same file as"):
        assert routes(ef.read_trips(tmp_path / "in")) == expected
    (tmp_path / "in" / "trip=e").symlink_to(tmp_path / "gone")
    with pytest.raises(ef.InputError, match="trip=e: the link is broken"):
        ef.read_trips(tmp_path / "in")


def test_files_are_closed_as_they_are_read(tmp_path):
    resource = pytest.importorskip("resource")
    write(tmp_path, {f"{k}.csv": "trip,edge\n" + f"{k},a\n" * (k > 100) for k in range(200)})
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 50, limits[1]))
    try:
        assert len(ef.read_trips(tmp_path)) == 99
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_no_paths_or_a_missing_one(tmp_path):
    with pytest.raises(ef.InputError, match="is empty"):
        ef.read_trips([])
    with pytest.raises(ef.InputError, match=r"b\.csv: No such file"):
        ef.read_trips([*write(tmp_path, {"a.csv": text()}), tmp_path / "b.csv"])


def test_the_files_of_a_glob_are_read_in_the_order_of_their_names(tmp_path):
    paths = write(tmp_path, {f"day{k + 8}.csv": text([row]) for k, row in enumerate(ROWS)})
    assert_clean(ef.read_trips(path for path in reversed(paths)))


@pytest.mark.parametrize("twin", ["a.csv.bak", "a.csv~", "a copy.csv", "a.tsv"])
def test_a_file_beside_what_may_be_its_copy_is_mentioned(tmp_path, twin):
    write(tmp_path, dict.fromkeys(["a.csv", twin], "trip,edge\n1,a\n"))
    with pytest.warns(ef.EtafastWarning, match="are both read; if one is a copy"):
        assert ef.count(tmp_path)["count"].to_pylist() == [2]


def test_a_table_that_keeps_old_versions_is_mentioned(tmp_path):
    write(tmp_path, {"part-0.parquet": TABLE, "_delta_log/0.json": "{}"})
    with pytest.warns(ef.EtafastWarning, match="Delta or Hudi table"):
        assert_clean(ef.read_trips(tmp_path))
