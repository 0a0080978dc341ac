"""Simulated drives through the real OSRM, against their true routes and times."""

import warnings

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.maps.geometry import METRES_PER_DEGREE
from tests.maps.helpers import run

pytestmark = pytest.mark.filterwarnings("error::etafast.EtafastWarning")


def routes(table):
    return table.groupby("trip_id").segment_id.agg(tuple)


def later(fixes, seconds):
    return fixes.assign(timestamp=pd.to_datetime(fixes.timestamp) + pd.to_timedelta(seconds, unit="s"))


def matched(fixes, osm, server, said, **options):
    with pytest.warns(ef.EtafastWarning, match=said):
        return ef.match(fixes, osm, server, **options).to_pandas()


@pytest.mark.parametrize(
    ("interval", "noise", "same_route", "seconds"),
    [(10, 4, 0.95, 1.5), (1, 4, 0.95, 1), (1, 12, 0.9, 2), (30, 5, 0.9, 3.5), (15, 15, 0.8, 3.5)],
)
def test_routes_and_times_agree_with_the_truth(interval, noise, same_route, seconds, town, osm, server):
    drives = town.drives(40, 1, interval, noise)
    with warnings.catch_warnings(action="ignore", category=ef.EtafastWarning):
        truth, found = pd.DataFrame(drives.trips), ef.match(drives.fixes, osm, server).to_pandas()
    assert (routes(found).reindex(routes(truth).index) == routes(truth)).mean() >= same_route
    both = found.merge(truth, on=["trip_id", "segment_id"], suffixes=("", "_true"))
    assert (both.travel_time - both.travel_time_true).abs().mean() < seconds  # of about 30
    assert (both.entry_time - pd.to_datetime(both.entry_time_true)).dt.total_seconds().abs().mean() < seconds
    assert (both.length - both.length_true).abs().mean() < 5  # metres, of about 250
    assert set(found.road_class) == {"primary", "secondary", "residential"}


def test_times_come_from_the_fixes_own_clock(fixes, expected, osm, server):
    clock = pd.to_datetime(fixes.timestamp).groupby(fixes.trip_id)
    trips = expected.groupby("trip_id")
    np.testing.assert_allclose(trips.travel_time.sum(), (clock.last() - clock.first()).dt.total_seconds())
    np.testing.assert_allclose(trips.entry_time.diff().dt.total_seconds(), trips.travel_time.shift())
    slower = ef.match(later(fixes, 10 * fixes.groupby("trip_id").cumcount()), osm, server).to_pandas()
    np.testing.assert_allclose(slower.travel_time, 2 * expected.travel_time, rtol=0.05)
    np.testing.assert_allclose(slower.router_time, expected.router_time)


def test_a_wait_stays_on_its_segment_and_makes_no_u_turn(fixes, expected, osm, server):
    trip, before = fixes[fixes.trip_id == "1"], expected[expected.trip_id == "1"]
    standing = trip.iloc[[0] * 12].copy()
    standing[["lat", "lon"]] += np.random.default_rng(0).normal(0, 5 / METRES_PER_DEGREE, (12, 2))
    found = ef.match(
        pd.concat([later(standing, -10 * np.arange(12, 0, -1)), later(trip, 0)]), osm, server
    ).to_pandas()
    assert list(found.segment_id) == list(before.segment_id)
    np.testing.assert_allclose(found.travel_time, before.travel_time + 120 * (found.index == 0), atol=2)


@pytest.mark.parametrize("parked", [False, True], ids=["gap", "stop"])
def test_a_log_is_cut_at_gaps_and_long_stops(parked, fixes, expected, osm, server):
    there = later(fixes[fixes.trip_id == "2"], 0)  # which uses no one-way street
    stop = later(there.iloc[[-1] * 59], 10 * np.arange(1, 60))
    back = there.iloc[::-1].assign(timestamp=later(there, 10 * len(there) + 590).timestamp.to_numpy())
    log = pd.concat([there, stop, back] if parked else [there, back]).rename(columns={"trip_id": "vehicle"})
    found = (
        matched(log, osm, server, "59 fixes in long stops")
        if parked
        else ef.match(log, osm, server).to_pandas()
    )
    assert list(found.trip_id.unique()) == ["2/1", "2/2"]
    assert routes(found)["2/1"] == routes(expected)["2"]
    np.testing.assert_allclose(found.groupby("trip_id").travel_time.sum(), 10 * (len(there) - 1))
    assert set(ef.match(log, osm, server, max_pause=700).to_pandas().trip_id) == {"2"}


def test_the_numbered_trips_of_a_trace_take_no_other_traces_id(fixes, osm, server):
    renamed = fixes.replace({"trip_id": {"2": "1", "3": "1/2"}})
    assert set(ef.match(renamed, osm, server).to_pandas().trip_id) == {"1//1", "1//2", "1/2", "4", "5", "6"}


def test_rows_in_any_order_with_repeats_give_the_same_trips(fixes, expected, osm, server):
    mixed = pd.concat([fixes, fixes.iloc[::10]]).sample(frac=1, random_state=0)
    said = rf"(?s)dropped {len(mixed) - len(fixes)} fixes at the same time.*out of order"
    found = matched(mixed, osm, server, said).sort_values("trip_id", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("lat", "said"), [(0.0, "1 fixes outside the map"), (45.0101, "1 fixes too far from both")]
)
def test_one_wild_fix_is_dropped(lat, said, fixes, expected, osm, server):
    fixes.loc[7, ["lat", "lon"]] = lat, -30.018
    assert routes(matched(fixes, osm, server, said)).equals(routes(expected))


@pytest.mark.parametrize("nothing", [np.nan, "NA"])
def test_fixes_with_no_position_are_dropped(nothing, fixes, expected, osm, server):
    lost = fixes[5:9].assign(lat=nothing, lon=nothing)
    table = pd.concat([lost, fixes]).astype({"lat": type(nothing), "lon": type(nothing)})
    pd.testing.assert_frame_equal(matched(table, osm, server, "4 fixes with no position"), expected)


def test_a_drive_that_leaves_the_map_is_cut_there(town, osm, server):
    drives = town.drives(1, 3, interval=2)
    fixes = pd.DataFrame(drives.fixes)
    fixes.loc[40:59, "lat"] += 1
    found = matched(fixes, osm, server, "20 fixes outside the map")
    assert found.groupby("trip_id").travel_time.sum().round().to_dict() == {
        "1/1": 78,
        "1/2": 2 * (len(fixes) - 61),
    }


def test_a_trace_that_follows_no_road_is_dropped_and_the_others_stay(fixes, expected, osm, server):
    clock = pd.date_range("2024-03-04", periods=30, freq="10s").astype(str)
    flight = {
        "trip_id": "crow",
        "timestamp": clock,
        "lat": np.linspace(44.993, 45.008, 30),
        "lon": np.linspace(-30.015, -29.985, 30),
    }
    found = matched(pd.concat([pd.DataFrame(flight), fixes]), osm, server, r"kept 6 of 7 traces \(85.7%\)")
    pd.testing.assert_frame_equal(found, expected)


def test_fixes_that_are_not_on_the_map_are_refused(fixes, osm, server):
    swapped = fixes.rename(columns={"lat": "lon", "lon": "lat"})
    with pytest.raises(ef.InputError, match=r"swapped.*`lat_column='lon'` and `lon_column='lat'`"):
        ef.match(swapped, osm, server)
    assert ef.match(swapped, osm, server, lat_column="lon", lon_column="lat") == ef.match(fixes, osm, server)
    with pytest.raises(
        ef.InputError, match=r"every fix is outside the map.*latitude 46\.\d+.*latitudes 44\.9"
    ):
        ef.match(fixes.assign(lat=fixes.lat + 1.5), osm, server)
    with pytest.raises(ef.InputError, match=r"(?s)no trace matched.*barely move"):
        ef.match(fixes.groupby("trip_id").head(1), osm, server)


@pytest.mark.parametrize("name", ["trips.csv", "trips.parquet"])
def test_the_command_writes_a_table_that_reads_back(name, fixes, expected, osm, osrm, tmp_path, capsys):
    fixes.to_csv(tmp_path / "gps.csv", index=False)
    zone = ["--utc", "--timezone", "Asia/Tokyo"]
    status, out, err = run(
        capsys, "match", tmp_path / "gps.csv", "--osm", osm, *zone, "--out", tmp_path / name
    )
    assert (status, out) == (0, "") and "kept 6 of 6 traces" in err
    table = ef.read_trips(tmp_path / name)
    np.testing.assert_allclose(table.trips.times, expected.travel_time)
    np.testing.assert_allclose(table.router_times, expected.router_time)
    np.testing.assert_allclose(
        table.entry_times - 9 * 3600, expected.entry_time.astype("int64") / 1000, rtol=1e-12
    )
    assert list(table.road_class_names[table.road_classes]) == list(expected.road_class)
