import gzip
import os
import resource
import subprocess
import sys

import pytest

from etafast.cli import main

TRIPS = "trip_id,segment_id,travel_time\n1,10,5\n2,=x,1\n1,9,5\n2,10,1\n1,10,5\n"
COUNTS = "segment_id,count\n9,1\n10,3\n'=x,1\n"
COMMAND = [sys.executable, "-m", "etafast", "count"]


@pytest.fixture
def trips(tmp_path):
    (tmp_path / "trips.csv").write_text(TRIPS)
    return str(tmp_path / "trips.csv")


def test_segments_and_pairs(trips, capsys):
    assert main(["count", trips]) == 0
    assert capsys.readouterr() == (COUNTS, "")
    assert main(["count", trips, "--pairs", "1"]) == 0
    assert (
        capsys.readouterr().out == "segment_id,other_id,count\n9,9,1\n9,10,2\n10,10,3\n10,'=x,1\n'=x,'=x,1\n"
    )


def test_compressed_standard_input():
    done = subprocess.run([*COMMAND, "-"], input=gzip.compress(TRIPS.encode()), capture_output=True)
    assert (done.returncode, done.stdout.decode(), done.stderr) == (0, COUNTS, b"")


@pytest.mark.filterwarnings("default")
def test_bad_row(trips, tmp_path, capsys):
    (tmp_path / "trips.csv").write_text(TRIPS + "3,a,-1\n")
    out = tmp_path / "out.csv"
    out.write_text("old")
    assert main(["count", trips, "--out", str(out)]) == 2
    assert "trips.csv, line 7: the travel time '-1'" in capsys.readouterr().err
    assert out.read_text() == "old"
    assert main(["count", trips, "--out", str(out), "--skip-bad-rows"]) == 0
    assert "warning: skipped 1 bad row" in capsys.readouterr().err
    assert out.read_text() == COUNTS


def test_negative_lag(trips, capsys):
    assert main(["count", trips, "--pairs", "-1"]) == 2
    assert "--pairs must be at least 0" in capsys.readouterr().err


def test_out_never_overwrites_an_input(trips, tmp_path, capsys):
    os.symlink(trips, tmp_path / "soft")
    os.link(trips, tmp_path / "hard")
    for out in (trips, f"{tmp_path}/./trips.csv", f"{tmp_path}/soft", f"{tmp_path}/hard"):
        assert main(["count", trips, "--out", out]) == 2
        assert "would overwrite the input" in capsys.readouterr().err
    assert main(["count", str(tmp_path), "--out", trips]) == 2
    assert "inside the input folder" in capsys.readouterr().err
    with open(trips) as file:
        assert (
            subprocess.run([*COMMAND, "-", "--out", trips], stdin=file, capture_output=True).returncode == 2
        )
    assert (tmp_path / "trips.csv").read_text() == TRIPS


def test_unusable_out_is_refused_first(tmp_path, capsys):
    for out, message in ((tmp_path, "is a folder"), (tmp_path / "no" / "out.csv", "there is no folder")):
        assert main(["count", "absent.csv", "--out", str(out)]) == 2
        assert message in capsys.readouterr().err


def test_old_file_survives_a_write_that_runs_out_of_room(trips, tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("old")
    done = subprocess.run(
        [*COMMAND, trips, "--out", out],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.returncode == 2 and "out.csv" in done.stderr and "Traceback" not in done.stderr
    assert out.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["out.csv", "trips.csv"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_full_disk_under_standard_output(trips):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, trips], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "etafast: error: [Errno 28] No space left on device\n")


def test_closed_pipe_ends_quietly(trips):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, trips], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
