"""The shapes in which fixes come. None of this needs a server."""

import json
import tempfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etafast as ef
from etafast.maps.map_file import MapFile
from etafast.maps.matching.polylines import points_of
from etafast.maps.matching.traces import Traces
from etafast.maps.road_map import RoadMap

pytestmark = pytest.mark.filterwarnings("error::etafast.EtafastWarning")
ZONE = {"timezone": "Atlantic/Azores"}


@pytest.fixture(scope="module")
def read(osm):
    roads = RoadMap.of(MapFile.open(osm))

    def read(source, interval=None, **options):
        with tempfile.TemporaryFile() as spool:
            traces = Traces(source, roads, spool, interval, options)
            rows = pd.concat([pd.DataFrame(vars(fixes)) for fixes in traces.chunks(50)], ignore_index=True)
        return rows.assign(traces=np.array(traces.ids.to_pylist())[rows.traces])

    return read


def assert_same(rows, fixes, degrees=1e-9):
    assert list(rows.traces) == list(fixes.trip_id)
    np.testing.assert_array_equal(rows.times, epoch(fixes))
    np.testing.assert_allclose(rows[["lats", "lons"]], fixes[["lat", "lon"]], rtol=0, atol=degrees)


def epoch(fixes):
    return fixes.timestamp.to_numpy("datetime64[s]").astype(np.int64)


def encoded(points, precision):
    text = ""
    for step in (
        np.diff(np.rint(np.array(points)[:, ::-1] * 10**precision), axis=0, prepend=0).astype(int).ravel()
    ):
        value = ~(step << 1) if step < 0 else step << 1
        while value >= 32:
            text, value = text + chr((value & 31 | 32) + 63), value >> 5
        text += chr(value + 63)
    return text


def gpx(tracks):
    body = "".join(
        f"<trk>{name and f'<name>{name}</name>'}<trkseg>"
        + "".join(
            f'<trkpt lat="{fix.lat}" lon="{fix.lon}"><ele>9</ele>'
            f"<time>{fix.timestamp}Z</time><name>x</name></trkpt>\n"
            for fix in fixes.itertuples()
        )
        + "</trkseg></trk>"
        for name, fixes in tracks
    )
    head = '<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">'
    return f'{head}<metadata><time>2001-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="1"/>{body}</gpx>'


@pytest.mark.parametrize(
    "names",
    [
        ("Vehicle ID", "GPS Time", "Latitude (°)", "Longitude (°)"),
        ("taxi_id", "ts", "y", "x"),
        ("id", "recorded_at", "gps_lat", "lng"),
    ],
)
def test_other_names(names, fixes, read):
    assert_same(read(fixes.set_axis(names, axis=1).iloc[:, ::-1]), fixes)


def test_other_formats(fixes, read, tmp_path):
    fixes.to_csv(tmp_path / "german.csv.gz", sep=";", decimal=",", index=False)
    fixes.to_parquet(tmp_path / "fixes.parquet")
    fixes.to_excel(tmp_path / "fixes.xlsx", index=False)
    fixes.to_json(tmp_path / "fixes.jsonl", orient="records", lines=True)
    (tmp_path / "titled.csv").write_text("Fleet export\n\n" + fixes.to_csv(index=False))
    for path in tmp_path.iterdir():
        assert_same(read(path), fixes)


def test_other_clocks(fixes, read):
    assert_same(read(fixes.assign(timestamp=1000 * epoch(fixes)), **ZONE), fixes)
    assert_same(read(fixes.assign(date=fixes.timestamp.str[:10], timestamp=fixes.timestamp.str[11:])), fixes)
    american = fixes.assign(timestamp=pd.to_datetime(fixes.timestamp).dt.strftime("%m/%d/%Y %H:%M:%S"))
    assert_same(read(american, day_first=False), fixes)
    with pytest.raises(ef.InputError, match="ambiguous"):
        read(american[fixes.timestamp < "2024-03-12"])
    with pytest.warns(ef.EtafastWarning, match="in UTC"):
        read(fixes.assign(timestamp=epoch(fixes)))
    with pytest.raises(ef.InputError, match=r"some times .* have a zone and some have none"):
        read(fixes.assign(timestamp=fixes.timestamp + np.where(fixes.index % 2, "+02:00", "")))


@pytest.mark.parametrize(
    "spell",
    [
        json.dumps,
        list,
        lambda points: str([(lat, lon) for lon, lat in points]),
        lambda points: [{"latitude": lat, "lng": lon} for lon, lat in points],
        lambda points: json.dumps({"type": "LineString", "coordinates": points}),
        lambda points: f"LINESTRING Z ({', '.join(f'{lon} {lat} 7' for lon, lat in points)})",
        lambda points: encoded(points, 5),
        lambda points: encoded(points, 6),
    ],
)
def test_a_polyline_for_each_trip(spell, fixes, read):
    trips = [trip for _, trip in fixes.groupby("trip_id")]
    table = {
        "trip": list("123456"),
        "polyline": [spell(trip[["lon", "lat"]].to_numpy().tolist()) for trip in trips],
    }
    starts = {"timestamp": [trip.timestamp.iloc[0] for trip in trips]}
    assert_same(read(pa.table(table | starts), interval=10), fixes, 6e-6)
    for listed in (
        lambda trip: epoch(trip).tolist(),
        lambda trip: str(list(trip.timestamp)),
        lambda trip: " ".join(map(str, epoch(trip))),
    ):
        assert_same(read(pa.table(table | {"timestamps": list(map(listed, trips))}), **ZONE), fixes, 6e-6)
    with pytest.raises(ef.InputError, match="give `interval`"):
        read(pa.table(table | starts))


def test_the_taxi_challenges_own_file(read, tmp_path):
    (tmp_path / "train.csv").write_text(
        '"TRIP_ID","CALL_TYPE","ORIGIN_CALL","ORIGIN_STAND","TAXI_ID","TIMESTAMP","DAY_TYPE","MISSING_DATA","POLYLINE"\n'
        '"1372636858620000589","C","","","20000589","1372636858","A","False","[[-30.001,45.001],[-30.002,45.0]]"\n'
        '"1372637303620000596","B","","7","20000596","1372637303","A","False","[]"\n'
    )
    rows = read(tmp_path / "train.csv", **ZONE)
    assert list(rows.traces) == ["1372636858620000589"] * 2 and list(rows.times) == [1372636858, 1372636873]


@given(st.text('[](){}":, .-e0123456789~_?LINESTRING', max_size=30))
def test_any_text_is_a_polyline_or_none(text):
    points = points_of(text)
    assert points is None or points.shape[1:] == (2,)


def test_gpx(fixes, read, tmp_path):
    (tmp_path / "all.gpx").write_text(gpx(fixes.groupby("trip_id")))
    assert_same(read(tmp_path / "all.gpx", **ZONE), fixes)
    (tmp_path / "logs").mkdir()
    for name, trip in fixes.groupby("trip_id"):
        (tmp_path / "logs" / f"{name}.gpx").write_text(gpx([("", trip)]))
    assert_same(read(tmp_path / "logs", **ZONE), fixes)
    (tmp_path / "same.gpx").write_text(gpx([("Fish &amp; chips", fixes[:5])] * 2))
    names = read(tmp_path / "same.gpx", **ZONE).traces.unique()
    assert len(names) == 2 and all(name.startswith("Fish & chips (") for name in names)
    (tmp_path / "plan.gpx").write_text(gpx([("", fixes)]).replace("time>", "desc>"))
    with pytest.raises(ef.InputError, match="line 2: the track's points have no <time>"):
        read(tmp_path / "plan.gpx")


def test_vehicles_that_share_trip_ids_are_kept_apart(fixes, read):
    rows = read(fixes.assign(vehicle_id=fixes.trip_id, trip_id="7"))
    assert_same(rows, fixes.assign(trip_id="7 (" + fixes.trip_id + ")"))


def test_a_file_with_no_ids_is_one_log(fixes, read, tmp_path):
    fixes.drop(columns="trip_id").to_csv(tmp_path / "van.csv", index=False)
    with pytest.warns(ef.EtafastWarning, match="one vehicle's log"):
        assert_same(read(tmp_path / "van.csv"), fixes.assign(trip_id="van"))


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("lat,lon", "2,2024-03-04 08:00:10,north,-30", "line 3: 'north' in column 'lat' is not a latitude"),
        ("lat,lon", "2,2024-03-04 08:00:10,45,-300", "line 3: '-300' in column 'lon' is not a longitude"),
        ("lat,lon", "2,2024-03-04 08:00:10,45,", "line 3: the cell in column 'lon' is empty"),
        ("lat,lon", ",2024-03-04 08:00:10,45,-30", "line 3: the cell in column 'trip' is empty"),
        ("lat,lon", "2,soon,45,-30", "line 3: 'soon' in column 'time' is not a valid date"),
        ("lat,lon", "2,2024-03-04 08:00:10,45,-30,1,2", "line 3"),
        ("polyline", '2,2024-03-04 08:00:10,"[[1,2],[3"', "line 3: .* is not a polyline"),
        ("polyline", '2,2024-03-04 08:00:10,"[[530000,4500000]]"', "line 3: .* not in degrees"),
        ("polyline", '2,"[1709539200,1709539210]","[[-30,45]]"', "line 3: .* an item for each point"),
    ],
)
def test_a_bad_row_is_named_or_skipped(header, row, message, read, tmp_path):
    good, interval = ("45,-30", None) if header == "lat,lon" else ('"[[-30,45]]"', 10)
    (tmp_path / "gps.csv").write_text(f"trip,time,{header}\n1,2024-03-04 08:00:00,{good}\n{row}\n")
    with pytest.raises(ef.InputError, match=message):
        read(tmp_path / "gps.csv", interval)
    with pytest.warns(ef.EtafastWarning) as caught:
        assert list(read(tmp_path / "gps.csv", interval, skip_bad_rows=True).traces) == ["1"]
    assert any("skipped 1 bad row" in str(warning.message) for warning in caught)


def test_a_table_of_something_else_is_refused(fixes, read):
    with pytest.raises(ef.InputError, match=r"no column is called lon; name it with `lon_column`.*'lat'"):
        read(fixes.drop(columns="lon"))
    with pytest.raises(ef.InputError, match="'lat' and 'Latitude' could both be"):
        read(fixes.assign(Latitude=1))
    with pytest.raises(ef.InputError, match="it has no fixes"):
        read(fixes[:0])
    with pytest.raises(TypeError, match="unknown option 'segment_column'"):
        read(fixes, segment_column="x")
