import io

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.server import build, serve
from etafast.maps.routing.detours import Detours
from tests.maps.helpers import osm_xml, run


@pytest.fixture(scope="module")
def drives(town):
    return town.drives(300, seed=9)


@pytest.fixture
def journeys(drives):
    return pd.DataFrame(drives.journeys)[:8]


@pytest.fixture
def route(model_file, osm, osrm, tmp_path, capsys):
    def route(journeys, *flags, model=model_file, osm=osm):
        journeys.to_csv(tmp_path / "journeys.csv", index=False)
        status, printed, said = run(capsys, "route", model, tmp_path / "journeys.csv", "--osm", osm, *flags)
        return pd.read_csv(io.StringIO(printed), dtype={"trip_id": str}) if status == 0 else status, said

    return route


def test_new_journeys_get_right_totals_and_honest_intervals(drives, route):
    journeys, trips = pd.DataFrame(drives.journeys), pd.DataFrame(drives.trips).groupby("trip_id", sort=False)
    times, (etas, said) = trips.travel_time.sum().to_numpy(), route(journeys)
    assert list(etas) == ["trip_id", "eta", "std", "lower", "upper", "unseen_segments", "length"]
    assert list(etas.trip_id) == list(journeys.trip_id) and "warning" not in said
    assert etas.eta.sum() == pytest.approx(times.sum(), rel=0.025)
    assert np.abs(etas.eta / times - 1).mean() < 0.12
    assert 0.92 <= ((etas.lower <= times) & (times <= etas.upper)).mean() <= 0.99
    assert 0.8 < ((times - etas.eta) / etas["std"]).std() < 1.2
    assert np.median(etas.length / trips.length.sum().to_numpy()) == pytest.approx(1, abs=0.02)
    half = route(journeys, "--level", "0.5")[0]
    assert 0.42 <= ((half.lower <= times) & (times <= half.upper)).mean() <= 0.58
    quickest = route(journeys, "--no-detours")[0]
    assert (quickest.eta < etas.eta).all() and (quickest.upper < etas.upper).all()


def test_detours_are_learned_and_a_round_trip_does_not_sway_them():
    random = np.random.default_rng(0)
    etas = random.uniform(100, 1000, 8000)
    times = etas * random.lognormal(-0.005, 0.1, 8000) + random.gamma(etas / 400, 100)
    detours = Detours.of(times[:4000], etas[:4000], 0.1 * etas[:4000])
    assert detours.factor == pytest.approx(1.25, abs=0.01)
    eta, _, lower, upper = detours.apply(np.outer([1, 0.1, 0.85, 1.15], etas), 0.95)
    for rows in (etas < 400, etas > 700):
        assert ((lower <= times) & (times <= upper))[rows].mean() == pytest.approx(0.95, abs=0.025)
    assert (lower < eta).all() and (eta < upper).all()
    times[0] = 10**6
    assert Detours.of(times[:4000], etas[:4000], 0.1 * etas[:4000]).factor < detours.factor + 0.002


def test_the_model_and_not_the_router_chooses_among_the_paths(osrm, route, tmp_path):
    nodes = {
        1: (10, 19.99),
        2: (10, 20),
        3: (10.004, 20.01),
        4: (9.9955, 20.01),
        5: (10, 20.02),
        6: (10, 20.021),
    }
    nodes[1] = 10, 19.999
    ways = [(refs, {"highway": "secondary"}) for refs in ([1, 2], [2, 3, 5], [2, 4, 5], [5, 6])]
    (tmp_path / "fork.osm").write_text(osm_xml(nodes, ways))
    journey = pd.DataFrame({"from_lat": [10], "from_lon": 19.9995, "to_lat": 10, "to_lon": 20.0205})
    lengths = []
    for north, south in ((200, 600), (600, 200)):
        rows = [
            (trip, segment, time * (1 + trip % 7 / 50), length)
            for trip in range(80)
            for segment, time, length in (
                ("1-2", 6, 55),
                [("2-3", north, 2365), ("2-4", south, 2410)][trip % 2],
                ("5-6", 6, 55),
            )
        ]
        ef.TravelTimeModel().fit(pd.DataFrame(rows, columns=["trip", "segment", "tt", "length"])).save(
            tmp_path / "m"
        )
        etas, said = route(journey, model=tmp_path / "m", osm=tmp_path / "fork.osm")
        assert etas.eta[0] == pytest.approx(225, rel=0.15) and "no allowance for drivers" in said
        lengths.append(etas.length[0])
    assert lengths == pytest.approx([2475, 2520], abs=15)


def test_a_point_far_from_any_road_gets_a_reason_and_the_others_go_on(journeys, route):
    wanted = route(journeys)[0]
    journeys.loc[1, "to_lat"] += 0.1
    journeys = journeys.astype({"from_lon": object})
    journeys.loc[2, "from_lon"] = "NA"
    journeys.loc[3, "from_lat"] = 999
    journeys.loc[4, ["to_lat", "to_lon"]] = journeys.loc[4, ["from_lat", "from_lon"]].to_numpy()
    etas, said = route(journeys, "--reasons")
    assert etas.eta.isna().tolist() == etas.reason.notna().tolist() == [False, True, True, True] + [False] * 4
    assert "trip '2' has no ETA: its destination is" in said and "from the nearest road" in etas.reason[1]
    assert list(etas.reason[2:4]) == ["its origin is missing", "its origin is not a position in degrees"]
    assert (etas.iloc[4, 1:7] == 0).all()
    pd.testing.assert_frame_equal(etas[wanted.columns][5:], wanted[5:], check_dtype=False)
    assert route(journeys, "--max-distance", "20000")[0].eta[1] > 0
    assert route(journeys[1:2])[0].eta.isna().all()
    assert list(route(journeys[:0])[0]) == list(wanted)


def test_other_tables_of_journeys(journeys, route):
    wanted = route(journeys)[0]
    names = [
        "Order ID",
        "pickup_latitude",
        "pickup_longitude",
        "dropoff_latitude",
        "dropoff_longitude",
        "pickup_datetime",
    ]
    pd.testing.assert_frame_equal(route(journeys.set_axis(names, axis=1))[0], wanted)
    pd.testing.assert_frame_equal(route(journeys.drop(columns="trip_id"))[0], wanted)
    in_utc = (pd.to_datetime(journeys.departure) - pd.Timedelta(hours=9)).astype(str) + "Z"
    pd.testing.assert_frame_equal(
        route(journeys.assign(departure=in_utc), "--timezone", "Asia/Tokyo")[0], wanted
    )
    assert "8 of 8 journeys have no departure" in route(journeys.drop(columns="departure"))[1]
    status, said = route(journeys.set_axis(journeys.columns[[0, 2, 1, 4, 3, 5]], axis=1))
    assert status == 2 and "swapped" in said and "--from-lat-column from_lon" in said
    status, said = route(journeys.assign(departure="08:00:00"))
    assert status == 2 and "has no dates" in said


def test_rush_hour_is_slower(journeys, route):
    rush, night = (route(journeys.assign(departure=f"2024-04-02 {hour}:00"))[0] for hour in ("08", "22"))
    assert (rush.eta > 1.15 * night.eta).all()


def test_a_users_server_may_allow_fewer_alternatives(journeys, route, osm, osrm):
    with serve(build(MapFile.open(osm), osrm, print), osrm, "--max-alternatives=1") as url:
        np.testing.assert_allclose(route(journeys, "--osrm", url)[0].eta, route(journeys)[0].eta, rtol=0.1)


def test_a_model_of_other_roads_is_refused(journeys, route, tmp_path):
    ef.TravelTimeModel().fit({"trip": [1, 1, 2], "segment": ["a", "b", "a"], "tt": [3, 4, 5]}).save(
        tmp_path / "m"
    )
    status, said = route(journeys, model=tmp_path / "m")
    assert status == 2 and "none of the model's segments is on the map" in said


def test_recent_trips_count_only_if_they_had_ended_by_the_departure(journeys, route, jam):
    for departure, least, most in (("2024-04-02 12:10", 1.6, 2.2), ("2024-04-02 11:00", 1, 1)):
        leaving = journeys.assign(departure=departure)
        ratios = route(leaving, "--recent", jam)[0].eta / route(leaving)[0].eta
        assert ratios.between(least, most).all()
