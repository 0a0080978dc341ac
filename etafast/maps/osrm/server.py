"""Builds OSRM's data for a map, once, and serves it on the loopback address."""

import fcntl
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from etafast._runtime import thread_count
from etafast.errors import InputError
from etafast.maps.installation import Installation, find_osrm
from etafast.maps.map_file import MapFile

_SUPERVISOR = Path(__file__).with_name("supervisor.py")
_DATA = "map.osrm"
_LAST_WORDS = 2.0  # seconds for the supervisor to report a death that a request has noticed


class _Job:
    """Programs that run under supervisor.py, with what they print kept in a nameless file."""

    def __init__(self, process: subprocess.Popen[bytes], log: IO[bytes]) -> None:
        self.process, self._log = process, log

    def printed(self) -> str:
        size = os.fstat(self._log.fileno()).st_size
        return os.pread(self._log.fileno(), 1 << 14, max(size - (1 << 14), 0)).decode(errors="replace")

    def cause(self) -> str:
        """The programs' own word on why they failed."""
        lines = re.sub(r"\x1b\[\d*m", "", self.printed()).strip().splitlines() or ["it printed nothing"]
        return " ".join(
            [line.partition("[error] ")[2] for line in lines if "[error] " in line][:3] or lines[-1:]
        )


@contextmanager
def _supervised(
    commands: Sequence[Sequence[object]], draft: Path | None = None, lock: int | None = None
) -> Iterator[_Job]:
    """Ends the programs when the block does. The supervisor shares `lock` until it has removed `draft`."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", _SUPERVISOR, json.dumps([commands, draft], default=str)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=() if lock is None else (lock,),
            env=os.environ | {"DISABLE_ACCESS_LOGGING": "1"},
            process_group=0,  # so that a kill of the command's whole group leaves it to clean up
        )
        try:
            yield _Job(process, log)
        finally:
            process.terminate()
            process.communicate()


def build(file: MapFile, osrm: Installation, announce: Callable[[str], object]) -> Path:
    """Returns the folder of OSRM's data for a map, and builds it if the cache lacks it."""
    # The data's format belongs to one release of OSRM, which the program's size stands for.
    identity = b"%d" % (osrm.programs / "osrm-routed").stat().st_size + osrm.profile.read_bytes()
    folder = file.cache / f"osrm-{hashlib.sha256(identity).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    draft, threads = folder.with_suffix(".draft"), f"--threads={thread_count()}"
    with _locked(file) as lock:
        if folder.is_dir():  # another command built it while this one waited
            return folder
        announce(f"building OSRM's data for {file.name}, once, in {file.cache}")
        shutil.rmtree(draft, ignore_errors=True)
        # OSRM tells the format by the name, and writes beside the map.
        link = draft / f"map.{file.format}"
        commands = [
            ["mkdir", draft],
            ["ln", "-s", file.path, link],
            [osrm.programs / "osrm-extract", threads, "--profile", osrm.profile, link],
            [osrm.programs / "osrm-partition", threads, draft / _DATA],
            [osrm.programs / "osrm-customize", threads, draft / _DATA],
            ["rm", link],
            ["mv", draft, folder],
        ]
        with _supervised(commands, draft, lock) as job:
            if job.process.wait():
                raise InputError(f"{file.name}: OSRM could not build its data from this map: {job.cause()}")
    return folder


@contextmanager
def _locked(file: MapFile) -> Iterator[int]:
    try:
        file.cache.mkdir(parents=True, exist_ok=True)
        if not os.access(file.cache, os.W_OK):
            raise PermissionError("it may not be written")
        folder = os.open(file.cache, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"the cache {file.cache} cannot be used: {error.strerror or error}; "
            "set ETAFAST_CACHE to another folder"
        ) from None
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield folder
    finally:
        os.close(folder)


class _NotStartedError(ConnectionError):
    """The server ended before it listened."""


@contextmanager
def serve(data: Path, osrm: Installation, *flags: str) -> Iterator[str]:
    """Runs `osrm-routed` on a folder of data until the block ends, and yields its URL."""
    # With port 0 the system picks a free one, which the server prints.
    command = [osrm.programs / "osrm-routed", "--algorithm=MLD", "--ip=127.0.0.1", "--port=0"]
    with _supervised([[*command, f"--threads={thread_count()}", *flags, data / _DATA]]) as job:
        while not (
            port := re.search(r"(?s)Listening on: 127\.0\.0\.1:(\d+).*waiting for requests", job.printed())
        ):
            if job.process.poll() is not None:
                raise _NotStartedError(f"osrm-routed did not start: {job.cause()}")
            time.sleep(0.01)
        try:
            yield f"http://127.0.0.1:{port[1]}"
        except ConnectionError:
            with suppress(subprocess.TimeoutExpired):
                job.process.wait(_LAST_WORDS)
            if job.process.poll() is None:
                raise
            raise ConnectionError(f"the OSRM server died, so nothing was written: {job.cause()}") from None


@contextmanager
def local_server(file: MapFile, announce: Callable[[str], object]) -> Iterator[tuple[str, Path]]:
    """Serves a map for the block. Yields the URL and the data, which is built again if it does not load."""
    osrm = find_osrm()
    with ExitStack() as stack:
        data = build(file, osrm, announce)
        try:
            url = stack.enter_context(serve(data, osrm))
        except _NotStartedError:
            with _locked(file):
                shutil.rmtree(data, ignore_errors=True)
            url = stack.enter_context(serve(build(file, osrm, announce), osrm))
        yield url, data
