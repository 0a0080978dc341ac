"""The cache, and the life of OSRM's processes however a command ends."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import etafast as ef
from etafast.maps.installation import find_osrm
from etafast.maps.map_file import MapFile
from etafast.maps.osrm.server import build
from tests.maps.helpers import run

needs_proc = pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="finds processes through /proc")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ETAFAST_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def long_job(town, tmp_path_factory):
    """Traces that take seconds to match."""
    path, fixes = tmp_path_factory.mktemp("traces") / "gps.parquet", pd.DataFrame(town.drives(100).fixes)
    pd.concat([fixes.assign(trip_id=fixes.trip_id + f"-{k}") for k in range(30)]).to_parquet(path)
    return path


@pytest.fixture
def built(osm, server, tmp_path, monkeypatch):
    """A cache of this test's own that already holds the town's data."""
    shared = MapFile.open(osm).cache
    monkeypatch.setenv("ETAFAST_CACHE", str(tmp_path / "cache"))
    return shutil.copytree(shared, MapFile.open(osm).cache).parent


def processes(cache):
    """The program of each process that was given a path in this test's own cache, by its id."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if os.fsencode(cache) in (line := path.read_bytes()):
                found[int(path.parent.name)] = Path(os.fsdecode(line.split(b"\0")[0])).name
    return found


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


def process_of(program, cache):
    return wait_for(lambda: next((pid for pid, name in processes(cache).items() if name == program), None))


def start(traces, osm, out):
    command = [sys.executable, "-m", "etafast", "match", traces, "--osm", osm, "--out", out]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


def until_matching(command):
    assert any("etafast: matching" in line for line in iter(command.stderr.readline, ""))


def test_data_is_built_once_for_each_content(fixes, expected, osm, cache, tmp_path, capsys):
    fixes.to_csv(tmp_path / "gps.csv", index=False)
    (tmp_path / "a copy; renamed").write_bytes(osm.read_bytes())
    (tmp_path / "edited.osm").write_text(osm.read_text().replace("Alder Street", "Ash Street"))
    maps = (osm, tmp_path / "a copy; renamed", tmp_path / "edited.osm")
    results = [run(capsys, "match", tmp_path / "gps.csv", "--osm", path) for path in maps]
    assert ["building" in said for _, _, said in results] == [True, False, True]
    assert len({(status, printed) for status, printed, _ in results}) == 1
    assert not processes(cache)
    next(MapFile.open(osm).cache.glob("osrm-*/*.mldgr")).write_bytes(b"damaged")
    pd.testing.assert_frame_equal(ef.match(fixes, osm).to_pandas(), expected)


def test_two_callers_share_one_build(osm, osrm, cache):
    said = []
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: build(MapFile.open(osm), osrm, said.append), range(2))
    assert first == second and len(said) == 1 and (first / "map.osrm.mldgr").exists()


@needs_proc
def test_a_kill_during_the_build_leaves_nothing(fixes, expected, long_job, osm, cache, tmp_path):
    with start(long_job, osm, tmp_path / "trips.csv") as command:
        os.kill(process_of("osrm-extract", cache), signal.SIGSTOP)  # so that the build cannot finish first
        os.killpg(command.pid, signal.SIGKILL)
    wait_for(lambda: not processes(cache))
    assert not list(cache.glob("*/osrm*")) and list(tmp_path.iterdir()) == [cache]
    pd.testing.assert_frame_equal(ef.match(fixes, osm).to_pandas(), expected)


@needs_proc
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["SIGKILL", "Ctrl-C"])
def test_a_kill_while_matching_leaves_nothing(number, long_job, osm, built, tmp_path):
    with start(long_job, osm, tmp_path / "trips.csv") as command:
        until_matching(command)
        assert "osrm-routed" in processes(built).values()
        command.send_signal(number)
        assert command.wait() == (130 if number == signal.SIGINT else -number)
    wait_for(lambda: not processes(built))
    assert list(tmp_path.iterdir()) == [built]


@needs_proc
def test_a_server_that_dies_is_reported_and_the_old_output_stays(long_job, osm, built, tmp_path):
    (tmp_path / "trips.csv").write_text("old")
    with start(long_job, osm, tmp_path / "trips.csv") as command:
        until_matching(command)
        os.kill(process_of("osrm-routed", built), signal.SIGKILL)
        assert (
            "the OSRM server died, so nothing was written: osrm-routed was killed by signal 9"
            in command.stderr.read()
        )
    assert command.returncode == 2 and not processes(built)
    assert (tmp_path / "trips.csv").read_text() == "old"


def test_a_map_that_osrm_cannot_use_is_refused_in_its_words(fixes, osm, osrm, cache, tmp_path):
    (tmp_path / "paths.osm").write_text(
        osm.read_text().replace('k="highway" v="', 'k="highway" v="footway" was="')
    )
    with pytest.raises(ef.InputError, match=r"paths\.osm: OSRM could not build.*no edges remaining"):
        ef.match(fixes, tmp_path / "paths.osm")
    assert not list(cache.glob("*/osrm*"))


def test_a_cache_that_cannot_be_made_is_named(fixes, osm, osrm, cache):
    cache.write_text("a file")
    with pytest.raises(ef.InputError, match="set ETAFAST_CACHE"):
        ef.match(fixes, osm)


def test_what_is_not_installed_is_named_with_its_command(fixes, osm, tmp_path, monkeypatch):
    monkeypatch.setenv("ETAFAST_OSRM", str(tmp_path))
    with pytest.raises(ef.InputError, match=r"pip install '\.\[osrm\]'") as caught:
        find_osrm()
    assert ("--python-version 3.12" in str(caught.value)) == (sys.version_info < (3, 12))
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(ef.InputError, match=r"(?s)needs the extra osrm.*'\.\[osrm\]'"):
        ef.match(fixes, osm)
