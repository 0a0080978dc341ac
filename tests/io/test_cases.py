"""Small tables in the shapes that people have, each beside `expected.csv` with its right values.

In `cases/cases.csv`, "read" means that the table gives those values with no option. "say" means that it gives
them, or else draws a warning or a refusal whose advice leads to them.
"""

import csv
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import etafast as ef
from etafast.cli import main
from etafast.io import read_history, read_routes
from etafast.table import take_table
from tests.io.samples import advice_in, outcome, seconds

FOLDER = Path(__file__).with_name("cases")
CASES = list(csv.DictReader((FOLDER / "cases.csv").read_text().splitlines()))
# What each case must say. The others say nothing.
MESSAGES = {
    "cumulative_elapsed_time": "running total",
    "clock_named_time_sorted_by_time": "no date.*each entry to the next",
    "time_ms_unlabelled": "wrong unit: 100%",
    "length_km_unlabelled": "implausible speed of 0.03",
    "cumulative_distance": "running total",
    "link_with_direction": "both directions",
    "unmatched_as_minus_one": "'-1' looks like",
    "one_row_per_gps_fix": "each GPS fix",
    "duplicate_rows_overlapping_exports": "duplicate.*3 such rows",
    "entry_and_exit/epoch.csv": "in UTC",
    "only_entry_times": "last row of each trip",
    "fmm_output": "line 3.*failed match",
    "gtfs_stop_times": "scheduled times",
    "sumo_teleport_with_junctions": "too few exit times",
}
# These hold no observed times, so no option can read them.
BEYOND_CURE = {
    "matsim_events": "MATSim.*Pair each",
    "osrm_flattened": "router's estimates.*etafast match",
    "osrm_match_json": "OSRM.*etafast match",
    "valhalla_costing_times": "Valhalla.*etafast match",
}
READABLE = [case for case in CASES if case["case"] not in BEYOND_CURE]


def name_of(case):
    return f"{case['case']}/{case['input']}"


def assert_expected(table, case):
    rows = list(csv.DictReader((FOLDER / case["case"] / "expected.csv").read_text().splitlines()))
    first_rows = {row["trip"]: k for k, row in reversed(list(enumerate(rows)))}
    rows.sort(key=lambda row: first_rows[row["trip"]])
    sizes = np.diff(table.trips.offsets)
    assert np.repeat(table.trip_ids, sizes).tolist() == [row["trip"] for row in rows]
    assert table.segment_ids[table.trips.segments].tolist() == [row["segment"] for row in rows]
    totals = None if table.trip_times is None else np.repeat(table.trip_times, sizes)
    found = {
        "time": table.trips.times,
        "start": table.entry_times,
        "length": table.lengths,
        "trip_time": totals,
    }
    for name in found.keys() & rows[0].keys():
        values = np.full(len(rows), np.nan) if found[name] is None else found[name]
        np.testing.assert_allclose(
            values, [number(row[name]) for row in rows], rtol=0, atol=1e-3, err_msg=name
        )


def number(text):
    return seconds(datetime.fromisoformat(text)) if ":" in text else float(text or "nan")


def with_advice(case):
    """The table as it reads once the first advice of any message has been followed, and those options."""
    table, said = outcome(ef.read_trips, FOLDER / name_of(case))
    if case["must"] == "read" or not advice_in(said) or "each entry to the next" in said:
        return table, {}
    table, still_said = outcome(ef.read_trips, FOLDER / name_of(case), **advice_in(said))
    assert still_said == ""
    return table, advice_in(said)


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_what_is_said(case):
    said = outcome(ef.read_trips, FOLDER / name_of(case))[1]
    pattern = (MESSAGES | BEYOND_CURE).get(case["case"], MESSAGES.get(name_of(case), "^$"))
    assert re.search(pattern, said, re.DOTALL), said


@pytest.mark.parametrize("case", READABLE, ids=name_of)
def test_values(case):
    assert_expected(with_advice(case)[0], case)


@pytest.mark.parametrize("case", READABLE, ids=name_of)
def test_the_tidy_table_of_inspect_needs_no_option(case, tmp_path):
    flags = []
    for keyword, value in with_advice(case)[1].items():
        flags += [f"--{keyword.replace('_', '-')}" + f"={value}" * (value is not True)]
    out = tmp_path / ("tidy.csv" if CASES.index(case) % 2 else "tidy.parquet")
    assert outcome(main, ["inspect", str(FOLDER / name_of(case)), "--out", str(out), *flags])[0] == 0
    table, said = outcome(ef.read_trips, out)
    assert_expected(table, case)
    assert said == ""


@pytest.mark.parametrize("case", READABLE, ids=name_of)
def test_routes_have_the_same_trips_and_departures(case):
    table, options = with_advice(case)
    table, routes = table.whole_routes or table, outcome(read_routes, FOLDER / name_of(case), **options)[0]
    if "teleport" in case["case"]:  # A route needs no exit times.
        routes = take_table(routes, np.array([0]))
    assert routes.trip_ids.tolist() == table.trip_ids.tolist()
    assert (
        routes.segment_ids[routes.trips.segments].tolist() == table.segment_ids[table.trips.segments].tolist()
    )
    if table.entry_times is not None:
        firsts = table.trips.offsets[:-1]
        np.testing.assert_array_equal(routes.entry_times[firsts], table.entry_times[firsts])


@pytest.mark.parametrize("name", ["whole_trip_time_on_every_row", "lists_route_and_total_time"])
def test_totals_cannot_be_fitted(name):
    with pytest.raises(ef.InputError, match="only each whole trip's total time"):
        read_history(FOLDER / name / "trips.csv")


def test_fmm_durations_that_look_like_decimal_commas():
    with pytest.warns(ef.EtafastWarning, match="shared equally"):
        table = ef.read_trips(FOLDER / "fmm_output" / "mr_three_fixes.txt")
    assert table.trips.times.tolist() == [15, 37.5, 22.5, 7.5, 37.5, 30]
