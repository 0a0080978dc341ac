import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.server import build, serve
from tests.maps.helpers import get, run

AT = "Tue 08:00"


@pytest.fixture
def export(model_file, capsys):
    def export(*flags, model=model_file):
        status, printed, said = run(capsys, "export", model, "--at", AT, *flags)
        assert status == 0, said
        return printed

    return export


@pytest.fixture
def times(model_file):
    return ef.load(model_file).segment_times(AT).to_pandas().set_index("segment_id")


def test_a_table_needs_no_map_and_works_for_any_model(tmp_path, export, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    trips = {"trip": np.arange(60) // 2, "segment": ["=a", "b"] * 30, "tt": [10, 30, 12, 28] * 15}
    ef.TravelTimeModel().fit(trips).save(tmp_path / "m")
    table = pd.read_csv(io.StringIO(export(model=tmp_path / "m")), index_col=0).sort_index()
    assert list(table.index) == ["'=a", "b"] and list(table) == [
        "travel_time",
        "std",
        "length",
        "speed",
        "traversals",
    ]
    assert list(table.traversals) == [30, 30] and table.speed.isna().all()
    export("--out", tmp_path / "times.parquet", model=tmp_path / "m")
    assert sorted(pd.read_parquet(tmp_path / "times.parquet").travel_time) == sorted(table.travel_time)


def test_along_usual_routes_the_times_add_up_to_the_eta(history, model_file, times):
    trips = history.to_pandas().assign(entry_time=pd.Timestamp("2024-04-02 07:57"))
    through = (
        (trips.length / times.speed[trips.segment_id].to_numpy() * 3.6)
        .groupby(trips.trip_id, sort=False)
        .sum()
    )
    ratios = through / ef.load(model_file).predict(trips.drop(columns="travel_time")).eta
    assert np.median(ratios) == pytest.approx(1, abs=0.04) and ratios.std() < 0.06


def test_the_real_osrm_drives_at_the_exported_speeds(export, times, osm, osrm, few, tmp_path):
    data = shutil.copytree(build(MapFile.open(osm), osrm, print), tmp_path / "data")
    export("--format", "osrm", "--osm", osm, "--out", tmp_path / "speeds.csv")
    speeds = pd.read_csv(tmp_path / "speeds.csv", names=["tail", "head", "speed"], index_col=[0, 1]).speed
    assert len(speeds) == 2 * len(times) and speeds.dtype == np.int64 and speeds.min() >= 1
    first_edges = [tuple(map(int, label.split("-"))) for label in times.index]
    np.testing.assert_allclose(speeds[first_edges], times.speed, atol=0.5)
    customize = [
        osrm.programs / "osrm-customize",
        data / "map.osrm",
        "--segment-speed-file",
        tmp_path / "speeds.csv",
    ]
    subprocess.run(customize, check=True, capture_output=True)
    ends = "{from_lon},{from_lat};{to_lon},{to_lat}".format(**pd.DataFrame(few.journeys).iloc[0])
    with serve(data, osrm) as url:
        answer = json.loads(get(url, f"/route/v1/driving/{ends}?annotations=nodes,speed")[1])
    leg = answer["routes"][0]["legs"][0]["annotation"]
    driven = speeds.reindex(list(zip(leg["nodes"], leg["nodes"][1:], strict=False)))[1:-1]
    assert driven.count() >= 6
    assert np.nanmax(np.abs(3.6 * np.array(leg["speed"][1:-1]) - driven)) < 0.5


def test_geojson_has_each_segments_line_and_figures(export, times, osm, tmp_path):
    export("--osm", osm, "--out", tmp_path / "speeds.geojson")
    collection = json.loads((tmp_path / "speeds.geojson").read_text())
    assert "OpenStreetMap contributors" in collection["attribution"]
    features = {feature["properties"]["segment_id"]: feature for feature in collection["features"]}
    assert features.keys() == set(times.index)
    label = times.traversals.idxmax()
    assert features[label]["properties"]["speed"] == pytest.approx(times.speed[label], abs=1e-3)
    assert (
        features[label]["properties"]["name"].endswith("Street")
        or "Avenue" in features[label]["properties"]["name"]
    )
    for node, (lon, lat) in zip(label.split("-"), features[label]["geometry"]["coordinates"], strict=False):
        assert f'<node id="{node}" version="1" lat="{lat:.7f}" lon="{lon:.7f}"/>' in osm.read_text()


def test_recent_trips_slow_the_exported_times(export, jam):
    usual, live = (
        pd.read_csv(io.StringIO(export("--at", "2024-04-02 12:10", *flags))).travel_time
        for flags in ([], ["--recent", jam])
    )
    assert 1.6 < live.sum() / usual.sum() < 2.2


def test_a_model_outlives_changes_to_the_map(model_file, export, osm, tmp_path, capsys):
    ways = osm.read_text().split("  <way ")
    (tmp_path / "newer.osm").write_text("  <way ".join(ways[:30] + ways[31:]))
    status, printed, said = run(
        capsys, "export", model_file, "--at", AT, "--format", "osrm", "--osm", tmp_path / "newer.osm"
    )
    before, after = (set(text.split()) for text in (export("--format", "osrm", "--osm", osm), printed))
    assert status == 0 and "2 of the model's" in said and after < before and len(before - after) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--at", AT, "--format", "html"], "name it with --osm"),
        (["--at", AT, "--recent", "x.csv"], "--recent needs --at with a date"),
        (["--at", "teatime"], "teatime"),
        (
            ["--at", AT, "--format", "osrm", "--osm", "x.osm", "--out", "x.parquet"],
            "cannot be written as Parquet",
        ),
        (["--at", AT, "--format", "osrm", "--osm", "x.osm"], "no such map file"),
    ],
)
def test_bad_flags_are_refused(flags, message, model_file, capsys):
    status, printed, said = run(capsys, "export", model_file, *flags)
    assert (status, printed) == (2, "") and message in said
