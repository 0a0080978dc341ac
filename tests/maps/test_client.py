"""A user's own server: its limits, its faults and its age. The answers are always the real OSRM's."""

import itertools
import re
import socket
from functools import partial

import pandas as pd
import pytest

import etafast as ef
from etafast.maps.map_file import MapFile
from etafast.maps.osrm import client
from etafast.maps.osrm.server import build, serve
from etafast.maps.simulation import MappedTown
from tests.maps.helpers import relay, run

# With a given GPS error, only the requests to match pass through a test's relay.
match = partial(ef.match, gps_error=5)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(client, "RETRY_WAITS", (0.01, 0.01, 0.01))


def test_long_traces_fit_the_servers_limit(town, osm, osrm, server):
    drives = town.drives(10, 2, interval=1)
    wanted = match(drives.fixes, osm, server).to_pandas()
    with serve(build(MapFile.open(osm), osrm, print), osrm, "--max-matching-size=20") as url:
        found = match(drives.fixes, osm, url).to_pandas()
    assert list(found.segment_id) == list(drives.trips["segment_id"])
    pd.testing.assert_frame_equal(found, wanted)


def test_a_limit_on_the_radius_is_kept_to_or_named(fixes, osm, osrm):
    fixes.loc[3:12, "lat"] += 0.0003
    with serve(build(MapFile.open(osm), osrm, print), osrm, "--max-matching-radius=6") as url:
        with pytest.warns(ef.EtafastWarning, match="kept"):
            assert set(match(fixes, osm, url).to_pandas().trip_id) >= set("23456")
        with pytest.raises(ef.InputError, match=r"`gps_error`.*Radius search size is too large"):
            match(fixes, osm, url, gps_error=20)


@pytest.mark.parametrize("fault", [None, (503, b"busy"), (429, b"")], ids=["hang-up", "503", "429"])
def test_passing_faults_are_retried(fault, fixes, expected, osm, server):
    tries = {}

    def twice(request, forward):
        return fault if next(tries.setdefault(request.path, itertools.count())) < 2 else forward(request.path)

    with relay(server, twice) as url:
        pd.testing.assert_frame_equal(match(fixes, osm, url).to_pandas(), expected)


@pytest.mark.parametrize("framing", ["chunks", "a length", "cut short at first"])
def test_answers_of_a_proxy_are_read_whole(framing, fixes, expected, osm, server):
    seen = set()

    def reframed(request, forward):
        body = forward(request.path)[1]
        head = b"HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200\r\n"
        if framing == "chunks":
            parts = b"".join(b"%x;x=y\r\n%b\r\n" % (len(part), part) for part in (body[:17], body[17:], b""))
            request.wfile.write(head + b"Transfer-Encoding: Chunked\r\n\r\n" + parts)
        else:
            sent = body if framing == "a length" or request.path in seen else body[:-9]
            request.wfile.write(head + b"content-length:%d\r\n\r\n" % len(body) + sent)
        seen.add(request.path)

    with relay(server, reframed) as url:
        pd.testing.assert_frame_equal(match(fixes, osm, url).to_pandas(), expected)


def test_a_server_may_offer_matching_alone(fixes, expected, osm, server):
    refused = []

    def only_matching(request, forward):
        return forward(request.path) if "/match/" in request.path else refused.append(1) or (403, b"no")

    with relay(server, only_matching) as url:
        pd.testing.assert_frame_equal(ef.match(fixes, osm, url).to_pandas(), expected)
    assert refused


def test_a_prefix_a_key_and_a_login_are_sent_and_not_shown(fixes, expected, osm, server):
    def guarded(request, forward):
        if request.headers["Authorization"] != "Basic bWU6c2VjcmV0" or not request.path.endswith("&key=k1"):
            return 401, b"who?"
        return forward(request.path.removeprefix("/osrm").removesuffix("&key=k1"))

    with relay(server, guarded) as url:
        url = url.replace("//", "//me:secret@") + "/osrm/"
        pd.testing.assert_frame_equal(match(fixes, osm, url + "?key=k1").to_pandas(), expected)
        with pytest.raises(ef.InputError, match="does not answer as OSRM does: HTTP 401") as caught:
            match(fixes, osm, url + "?key=k2")
    assert not re.search("secret|k2", str(caught.value))


@pytest.mark.parametrize("out", [[], ["--out", "trips.csv"], ["--out", "trips.parquet"]])
def test_a_server_that_fails_for_good_leaves_no_output(out, town, osm, server, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("etafast.maps.matching.pipeline._CHUNK_FIXES", 50)
    pd.DataFrame(town.drives(30).fixes).to_csv("gps.csv", index=False)
    count = itertools.count()

    def for_a_while(request, forward):
        return None if next(count) >= 25 else forward(request.path)

    with relay(server, for_a_while) as url:
        status, printed, said = run(
            capsys, "match", "gps.csv", "--osm", osm, "--osrm", url, "--gps-error=5", *out
        )
    assert (status, printed) == (2, "") and f"{url} failed 4 times in a row" in said
    assert [path.name for path in tmp_path.iterdir()] == ["gps.csv"]


def test_a_silent_server_times_out(fixes, osm, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(ConnectionError, match="timed out"):
        match(fixes, osm, f"127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize(
    "body", [b"<html>", b"[]", b'{"code": "Ok"}', b'{"code": "Ok", "matchings": [{"legs": [{}]}]}']
)
def test_another_kind_of_server_is_refused(body, fixes, osm):
    with (
        relay("", lambda *_: (200, body)) as url,
        pytest.raises(ef.InputError, match="does not answer as OSRM"),
    ):
        match(fixes, osm, url)


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://127.0.0.1:port", "http://", 5000])
def test_a_bad_url_is_refused(url, fixes, osm):
    with pytest.raises(ef.InputError, match="must be a URL"):
        match(fixes, osm, url)


def test_a_server_of_another_map_is_named(fixes, server, tmp_path):
    (tmp_path / "other.osm").write_text(MappedTown(first_node=50_000).osm())
    with pytest.raises(ef.InputError, match="build the server's data from the same map"):
        match(fixes, tmp_path / "other.osm", server)


def test_node_ids_that_an_old_server_rounds_are_recovered(osrm, tmp_path):
    town, osm = MappedTown(first_node=10**10 - 100), tmp_path / "new.osm"
    osm.write_text(town.osm())
    drives = town.drives(8)

    def ten_digits(request, forward):
        status, body = forward(request.path)
        return status, re.sub(rb"(?<=[\[,])\d{11}(?=[\],])", lambda found: b"%.10g" % int(found[0]), body)

    with serve(build(MapFile.open(osm), osrm, print), osrm) as direct, relay(direct, ten_digits) as url:
        found = match(drives.fixes, osm, url)
        assert found == match(drives.fixes, osm, direct)
    assert found["segment_id"].to_pylist() == list(drives.trips["segment_id"])
