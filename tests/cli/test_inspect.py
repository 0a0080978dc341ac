import re
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from etafast.cli import main
from tests.io.samples import outcome, read
from tests.io.test_cases import FOLDER

pytestmark = pytest.mark.filterwarnings("always")


def inspect(capsys, case, *flags):
    status = main(["inspect", str(FOLDER / case), *map(str, flags)])
    return status, *capsys.readouterr()


def test_the_report(capsys):
    status, report, said = inspect(capsys, "tides_stop_visits/stop_visits.csv")
    assert (status, said) == (0, "")
    for line in (
        "shape +a row for each visit to a stop",
        "'distance' +length, in metres",
        "not used +'vehicle_id', 'dwell'",
        "trips +4, from 2 ids that recur",
        "segments +3",
        r"speeds +median 2\d.* km/h",
        "dates +2024-03-04 23:58 to 2024-03-06",
        "clock +UTC-5; its resolution is 10 s",
        "doubts +none",
    ):
        assert re.search(line, report), line


def test_a_doubt_is_shown_with_its_flag_and_reaches_standard_error_too(capsys):
    status, report, said = inspect(capsys, "length_km_unlabelled/trips.csv")
    assert status == 0 and re.search("doubt .*--length-unit km", report) and "--length-unit km" in said
    assert "length, in km" in inspect(capsys, "length_km_unlabelled/trips.csv", "--length-unit", "km")[1]


def test_a_refusal_follows_the_columns_and_writes_nothing(capsys, tmp_path):
    status, report, said = inspect(capsys, "time_ms_unlabelled/trips.csv", "--out", tmp_path / "tidy.csv")
    assert status == 2 and "seconds (assumed)" in report and "--time-unit ms" in said
    assert not any(tmp_path.iterdir())


def test_the_tidy_table(capsys, tmp_path):
    _, printed, report = inspect(capsys, "lists_json_lines/trips.jsonl", "--out", "-")
    assert printed.startswith(
        "trip_id,segment_id,travel_time,length,entry_time\na,11,20,200,2024-03-04 08:00:00\n"
    )
    assert "with lists" in report
    inspect(capsys, "lists_json_lines/trips.jsonl", "--out", tmp_path / "tidy.parquet")
    assert pq.read_table(tmp_path / "tidy.parquet")["travel_time"].to_pylist()[:2] == [20, 41]


def test_a_table_with_no_rows(capsys, tmp_path):
    (tmp_path / "empty.csv").write_text("trip,edge,tt,entry_time\n")
    status, printed, report = inspect(capsys, tmp_path / "empty.csv", "--out", "-")
    assert (status, printed) == (0, "trip_id,segment_id,travel_time,entry_time\n") and "has no rows" in report


def test_every_example_of_a_shape_in_the_manual_holds_the_same_trip():
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text()
    tables = [outcome(read, block)[0] for block in re.findall(r"```csv\n(.*?)```", page, re.DOTALL)]
    assert [table.trips.times.round(6).tolist() for table in tables] == [[20, 41]] * 9
