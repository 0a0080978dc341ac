import errno
import os
import signal
import subprocess
import sys

import pytest

from etafast import _atomic
from etafast._atomic import atomic_write


@pytest.fixture(params=["nameless draft", "named draft"])
def old(request, tmp_path, monkeypatch):
    if request.param == "named draft":
        monkeypatch.setattr(_atomic, "_nameless_file", lambda _: None)
    (tmp_path / "out").write_text("old")
    return tmp_path / "out"


def test_replaces_through_a_link_and_keeps_the_mode(old):
    old.chmod(0o640)
    old.with_name("link").symlink_to(old)
    with atomic_write(old.with_name("link")) as file:
        file.write(b"new")
        file.flush()
        assert old.read_text() == "old"
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert sorted(os.listdir(old.parent)) == ["link", "out"]


def test_interrupted_write(old):
    with pytest.raises(KeyboardInterrupt), atomic_write(old) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out"])


def test_disk_found_full_at_the_last_moment(old, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: '.*/out'"), atomic_write(old) as file:
        file.write(b"new")
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out"])


def test_kill_in_the_middle_of_a_write(tmp_path):
    (tmp_path / "out").write_text("old")
    script = """
import os, sys
from etafast._atomic import atomic_write
with atomic_write(sys.argv[1]) as file:
    file.write(bytes(100_000))
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "out"]).returncode == -signal.SIGKILL
    assert (tmp_path / "out").read_text() == "old"
    if sys.platform == "linux":
        assert os.listdir(tmp_path) == ["out"]


def test_file_that_the_shell_opened_is_added_to(tmp_path):
    (tmp_path / "log").write_text("old ")
    with open(tmp_path / "log", "a") as log, atomic_write(f"/dev/fd/{log.fileno()}") as file:
        file.write(b"new")
    assert (tmp_path / "log").read_text() == "old new"
