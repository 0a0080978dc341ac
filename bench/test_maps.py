"""Matching beside bare requests to the same OSRM, its memory, and ETAs on real taxi traces beside OSRM's own.

The traces are from the ECML/PKDD 2015 taxi challenge, by Moreira-Matias and others, and the map of Porto is
© OpenStreetMap contributors, ODbL. Without them, and at the tiny size, the simulated town stands in.
"""

import http.client
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast._runtime import thread_count
from etafast.cli import main
from etafast.io.buffers import texts
from etafast.maps.installation import find_osrm
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.server import build, serve
from etafast.maps.road_map import RoadMap
from etafast.maps.simulation import MappedTown

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FOLDS, ZONE = 5, "Europe/Lisbon"
# A waypoint on every segment, or a whole trace, must fit in one request.
NO_LIMITS = ("--max-matching-size=5000", "--max-viaroute-size=5000")

pytestmark = pytest.mark.filterwarnings("ignore::etafast.EtafastWarning")


@dataclass(frozen=True)
class City:
    name: str
    osm: Path
    fixes: pd.DataFrame


@pytest.fixture(scope="module")
def osrm(tmp_path_factory):
    pytest.importorskip("osmium")
    try:
        installation = find_osrm()
    except ef.InputError as error:
        pytest.skip(str(error))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "ETAFAST_CACHE", os.environ.get("ETAFAST_CACHE") or str(tmp_path_factory.mktemp("cache"))
        )
        yield installation


@pytest.fixture(scope="module")
def town(size, tmp_path_factory):
    town, osm = MappedTown(), tmp_path_factory.mktemp("town") / "town.osm"
    osm.write_text(town.osm())
    fixes = pd.DataFrame(town.drives(60 if size == "tiny" else 1000).fixes)
    return City("the simulated town", osm, fixes.assign(timestamp=pd.to_datetime(fixes.timestamp, utc=True)))


@pytest.fixture(scope="module")
def city(size, town):
    if size == "tiny" or not (DATA / "porto_gps.csv.gz").exists():
        return town
    fixes = pd.read_csv(DATA / "porto_gps.csv.gz", dtype={"trip_id": str}, parse_dates=["timestamp"])
    return City("Porto", DATA / "porto.osm.pbf", fixes)


@pytest.fixture(scope="module")
def data(city, osrm):
    file = MapFile.open(city.osm)
    RoadMap.of(file)
    return build(file, osrm, print)


@pytest.fixture(scope="module")
def server(data, osrm):
    with serve(data, osrm, *NO_LIMITS) as url:
        yield url


def command(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


def repeated(fixes, times):
    return pd.concat([fixes.assign(trip_id=fixes.trip_id + f"-{k}") for k in range(times)])


def coordinates(lats, lons):
    return ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in zip(lats, lons, strict=True))


def bare_requests(url, paths):
    """Sends requests that are ready made over open connections, and does not parse the answers."""
    local = threading.local()

    def send(path):
        if not hasattr(local, "connection"):
            local.connection = http.client.HTTPConnection(urlsplit(url).netloc)
        try:
            local.connection.request("GET", path)
            return local.connection.getresponse().read()
        except ConnectionError:  # osrm-routed closes a connection after 512 requests
            local.connection.close()
            local.connection.request("GET", path)
            return local.connection.getresponse().read()

    with ThreadPoolExecutor(4 * thread_count()) as pool:
        return list(pool.map(send, paths))


def busy_seconds():
    """The processor time of the whole machine so far, on Linux."""
    user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
    return (user + nice + system) / os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize("side", ["etafast", "bare requests"])
def test_matching_rate(side, measure, remark, size, city, server, tmp_path):
    """Ours is the whole command, from a CSV of fixes to a CSV of trips, with the map already cached."""
    fixes = repeated(city.fixes, 3 if size == "full" else 1)
    workload = f"{len(fixes):,} fixes in {city.name}"
    if side == "etafast":
        fixes.to_csv(tmp_path / "gps.csv", index=False)
        flags = "--osm", city.osm, "--osrm", server, "--timezone", ZONE, "--out", tmp_path / "trips.csv"
        start, busy = time.perf_counter(), busy_seconds()
        measure("match", workload, side, lambda: command("match", tmp_path / "gps.csv", *flags))
        remark(f"matching kept {(busy_seconds() - busy) / (time.perf_counter() - start):.2f} cores busy")
        return
    paths = [
        f"/match/v1/driving/{coordinates(trace.lat, trace.lon)}?overview=false&generate_hints=false"
        "&annotations=nodes,distance,duration"
        f"&timestamps={';'.join(f'{moment.timestamp():.0f}' for moment in trace.timestamp)}"
        for _, trace in fixes.groupby("trip_id", sort=False)
    ]
    bodies = measure("match", workload, side, lambda: bare_requests(server, paths))
    assert np.mean([b'"Ok"' in body for body in bodies]) > 0.9


def test_matching_memory(remark, size, town, osrm, tmp_path):
    script = (
        "import sys; from bench.memory import peak_bytes; from etafast.cli import main; "
        "assert main(sys.argv[1:]) == 0; print(peak_bytes())"
    )
    peaks, drives = {}, MappedTown().drives(10 if size == "tiny" else 200, interval=1)
    for times in {"tiny": (1,), "quick": (4, 16), "full": (16, 64)}[size]:
        fixes = repeated(pd.DataFrame(drives.fixes), times)
        fixes.to_csv(tmp_path / "gps.csv", index=False)
        flags = ["match", tmp_path / "gps.csv", "--osm", town.osm, "--out", tmp_path / "trips.csv"]
        peaks[len(fixes)] = int(
            subprocess.check_output([sys.executable, "-c", script, *flags], cwd=Path(__file__).parents[1])
        )
    remark(
        "matching's peak memory: "
        + ", ".join(f"{peak / 1e6:.0f} MB for {n:,} fixes" for n, peak in peaks.items())
    )


def osrm_seconds(url, requests):
    """The duration and the length of OSRM's route for each pair of coordinates and bearings."""
    options = "overview=false&generate_hints=false&skip_waypoints=true&continue_straight=false"
    paths = [(f"/route/v1/driving/{points}?{options}", bearings) for points, bearings in requests]
    routes = []
    for (path, _), body in zip(paths, bare_requests(url, map("".join, paths)), strict=True):
        # A bearing may rule out the only road that can be reached.
        routes.append(json.loads(body if b'"Ok"' in body else bare_requests(url, [path])[0])["routes"][0])
    return np.array([(route["duration"], route["distance"]) for route in routes]).T


def driven_paths(trips, roads):
    """For each trip, a request that holds OSRM to its path: a waypoint with a bearing on every segment."""
    edges, lengths = roads.first_edges(texts(trips.segment_id)), trips.length.to_numpy()
    firsts, lasts = (~trips.trip_id.duplicated(keep=keep).to_numpy() for keep in ("first", "last"))
    # A trip drives the end of its first segment, and the start of its last.
    along, sign = np.select([firsts, lasts], [-lengths, lengths], lengths / 2), np.where(firsts, -1, 1)
    points = roads.points_along(edges, along)
    north, east = (roads.points_along(edges, along + sign * 0.5) - points).T * sign
    degrees = np.degrees(np.arctan2(east * np.cos(np.radians(points[:, 0])), north)).round().astype(int) % 360
    bearings = np.where((north == 0) & (east == 0), "", np.char.add(degrees.astype(str), ",45"))
    rows = trips.assign(lat=points[:, 0], lon=points[:, 1], bearing=bearings)
    return pd.Series(
        {
            name: (coordinates(trip.lat, trip.lon), f"&bearings={';'.join(trip.bearing)}")
            for name, trip in rows.groupby("trip_id", sort=False)
        }
    )


def journeys_of(trips, fixes):
    """Each trip's time and length, and the raw fixes at which it starts and ends."""
    table = trips.groupby("trip_id", sort=False).agg(
        departure=("entry_time", "first"), time=("travel_time", "sum"), driven=("length", "sum")
    )
    table["trace"], traces = (
        table.index.str.partition("/").get_level_values(0),
        dict(list(fixes.groupby("trip_id"))),
    )
    for end, moments in (
        ("from", table.departure),
        ("to", table.departure + pd.to_timedelta(table.time, "s")),
    ):
        nearest = [
            traces[trace].iloc[(traces[trace].timestamp - moment).abs().argmin()]
            for trace, moment in zip(table.trace, moments, strict=True)
        ]
        table[f"{end}_lat"], table[f"{end}_lon"] = [fix.lat for fix in nearest], [fix.lon for fix in nearest]
    return table


def with_speeds(speeds, requests, data, osrm):
    """OSRM's durations after it has loaded a segment-speed file into a clean copy of its data."""
    copy = shutil.copytree(data, speeds.with_name("data"))
    customize = [osrm.programs / "osrm-customize", copy / "map.osrm", "--segment-speed-file", speeds]
    subprocess.run(customize, check=True, capture_output=True)
    with serve(copy, osrm, *NO_LIMITS) as url:
        seconds = osrm_seconds(url, requests)[0]
    shutil.rmtree(copy)
    return seconds


def write_plain_means(history, roads, path):
    """A segment-speed file of each segment's metres over its seconds."""
    sums = history.groupby("segment_id")[["length", "travel_time"]].sum().query("travel_time > 0")
    offsets, nodes = roads.nodes_along(roads.edge_segments[roads.first_edges(texts(sums.index))])
    speeds = np.repeat(np.maximum((3.6 * sums.length / sums.travel_time).round(), 1), np.diff(offsets))
    tails, ids = np.delete(np.arange(len(nodes)), offsets[1:] - 1), roads.node_ids[nodes]
    np.savetxt(path, np.column_stack([ids[tails], ids[tails + 1], speeds.to_numpy(int)[tails]]), "%d", ",")


@pytest.fixture(scope="module")
def matched(city, server):
    """The matched traversals, and a row for each trip with its fold and stock OSRM's times."""
    trips = ef.match(city.fixes, city.osm, server, timezone=ZONE).to_pandas()
    trips = trips[trips.trip_id.duplicated(keep=False)]  # a path through waypoints needs two segments
    table = journeys_of(trips, city.fixes)
    table["fold"] = pd.factorize(table.trace)[0] % FOLDS
    table["request"] = driven_paths(trips, RoadMap.of(MapFile.open(city.osm)))
    table["stock on path"], table["routed"] = osrm_seconds(server, table.request)
    ends = [(coordinates([j.from_lat, j.to_lat], [j.from_lon, j.to_lon]), "") for j in table.itertuples()]
    table["stock from A to B"] = osrm_seconds(server, ends)[0]
    return trips.assign(fold=trips.trip_id.map(table.fold)), table


@pytest.fixture(scope="module")
def models(size, matched, tmp_path_factory):
    """For each fold, the file of a model that has not seen it."""
    trips, folder = matched[0], tmp_path_factory.mktemp("models")
    files = {fold: folder / f"{fold}.model" for fold in range(1 if size == "tiny" else FOLDS)}
    for fold, file in files.items():
        ef.TravelTimeModel().fit(trips[trips.fold != fold].drop(columns="fold")).save(file)
    return files


def scores(etas, table, stock):
    """A line on some ETAs, which are indexed by trip. The brackets hold a 95% bootstrap interval."""
    times, stock = table.time[etas.index], table[stock][etas.index]
    errors, stock_errors = (etas - times).abs().to_numpy(), (stock - times).abs().to_numpy()
    assert np.isfinite(errors).all()
    resamples = np.random.default_rng(0).integers(len(times), size=(2000, len(times)))
    low, high = np.quantile(1 - errors[resamples].mean(1) / stock_errors[resamples].mean(1), [0.025, 0.975])
    return (
        f"MAE {errors.mean():.1f} s, {1 - errors.mean() / stock_errors.mean():.1%} [{low:.1%}, {high:.1%}] "
        f"below stock, total {etas.sum() / times.sum() - 1:+.1%}"
    )


def test_share_kept(remark, city, matched):
    table, clocks = matched[1], city.fixes.groupby("trip_id").timestamp
    durations = (clocks.max() - clocks.min()).dt.total_seconds()
    whole = np.isclose(table.time, durations[table.trace]).sum()
    remark(
        f"{city.name}: kept {table.trace.nunique() / len(durations):.1%} of {len(durations)} traces as "
        f"{len(table)} trips, and {whole / len(durations):.1%} whole. OSRM's route through the waypoints is "
        f"within 2% of the driven length on {np.mean(np.abs(table.routed / table.driven - 1) < 0.02):.1%}"
    )


@pytest.mark.parametrize("place", ["on path", "from A to B"])
def test_etas(place, remark, city, server, matched, models, tmp_path):
    (trips, table), stock, parts = matched, f"stock {place}", []
    journeys, out = tmp_path / "journeys.csv", tmp_path / "etas.csv"
    for fold, model in models.items():
        test, history = table[table.fold == fold], table[table.fold != fold]
        if place == "on path":
            routes = trips[trips.fold == fold].drop(columns=["travel_time", "fold"])
            etas = pd.DataFrame(dict(ef.load(model).predict(routes)))
        else:
            test.filter(regex="^(departure|from_|to_)").to_csv(journeys)
            command("route", model, journeys, "--osm", city.osm, "--osrm", server, "--out", out)
            etas = pd.read_csv(out, dtype={"trip_id": str})
        scaled = test[stock] * history.time.sum() / history[stock].sum()
        parts.append(etas.set_index("trip_id").assign(stock=test[stock], scaled=scaled, time=test.time))
    etas = pd.concat(parts)
    remark(f"{place}, stock OSRM: {scores(etas.stock, table, stock)}")
    remark(f"{place}, stock OSRM times a fitted factor: {scores(etas.scaled, table, stock)}")
    covered = etas.time.between(etas.lower, etas.upper).mean()
    remark(f"{place}, etafast: {scores(etas.eta, table, stock)}, 95% intervals cover {covered:.1%}")


@pytest.mark.parametrize("speeds", ["plain segment means", "one export", "an export for each hour"])
def test_osrm_with_speeds(speeds, remark, size, city, data, osrm, matched, models, tmp_path):
    """An export is for the median departure of the trips that it serves."""
    (trips, table), file, parts = matched, tmp_path / "speeds.csv", []
    table = table.assign(hour=table.departure.dt.hour if "hour" in speeds else 0)
    groups = table[table.fold.isin(models)].groupby(["fold", "hour"])
    for (fold, _), test in islice(groups, 1 if size == "tiny" else None):
        if "plain" in speeds:
            write_plain_means(trips[trips.fold != fold], RoadMap.of(MapFile.open(city.osm)), file)
        else:
            at = test.departure.median().strftime("%a %H:%M")
            command("export", models[fold], "--at", at, "--format", "osrm", "--osm", city.osm, "--out", file)
        parts.append(pd.Series(with_speeds(file, test.request, data, osrm), test.index))
    remark(f"on path, OSRM with {speeds}: {scores(pd.concat(parts), table, 'stock on path')}")
