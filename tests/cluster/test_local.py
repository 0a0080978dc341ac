"""--workers, and what it leaves behind."""

import mmap
import os
import signal
import subprocess
import sys
import threading
import time

import dask
import psutil
import pytest
from distributed import Client

from etafast._runtime import thread_count
from etafast.cluster.local import local_cluster
from tests.cluster.samples import run


def test_only_loopback_is_bound_and_the_cores_are_shared(client):
    pids = {os.getpid(), *client.run(os.getpid).values()}
    sockets = [found for pid in pids for found in psutil.Process(pid).net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert set(client.nthreads().values()) == {1}
    assert set(client.run(thread_count).values()) == {max(1, thread_count() // 2)}


def start(tmp_path, *argv):
    (tmp_path / "tmp").mkdir()
    return subprocess.Popen(
        [sys.executable, "-m", "etafast", *map(str, argv)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path / "tmp")},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


def test_a_run_prints_only_its_result(folder, tmp_path, capfd):
    command = start(tmp_path, "count", folder, "--pairs", 2, "--workers", 2)
    out, messages = command.communicate(timeout=120)
    assert (command.returncode, out, messages) == run(capfd, "count", folder, "--pairs", 2)
    assert not any((tmp_path / "tmp").iterdir())


# A worker that loads this warns when it takes up a task, and the command passes the warning on.
ANNOUNCE = """
import warnings
from distributed import WorkerPlugin
from etafast import EtafastWarning

class Announcer(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        warnings.warn("at work", EtafastWarning)

async def dask_setup(worker):
    await worker.plugin_add(Announcer())
"""


@pytest.mark.parametrize(
    ("moment", "number"),
    [("starting", signal.SIGINT), ("working", signal.SIGINT), ("working", signal.SIGTERM)],
)
def test_a_signal_leaves_no_workers_and_no_files(moment, number, tmp_path, monkeypatch):
    (tmp_path / "announce.py").write_text(ANNOUNCE)
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([str(tmp_path / "announce.py")]))
    argv = "experiment", "--p", 10, "--histories", 10_000, "--out", tmp_path / "out", "--workers", 1
    command = start(tmp_path, *argv)
    deadline = threading.Timer(40, command.kill)  # Left alone, the command would run for many minutes.
    deadline.start()
    try:
        if moment == "working":
            assert "etafast: warning: at work\n" in command.stderr
        # One child is the worker, and the other is multiprocessing's tracker.
        while len(children := psutil.Process(command.pid).children()) < 2 and command.poll() is None:
            time.sleep(0.01)
        os.killpg(command.pid, number)  # as a terminal does
        _, messages = command.communicate(timeout=60)
    finally:
        deadline.cancel()
        command.kill()
    assert command.returncode == 128 + number
    assert messages.endswith("etafast: interrupted\n") == (number == signal.SIGINT)
    assert not any(word in messages for word in ("Traceback", "distributed", "leaked"))
    assert all(
        child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=0.5)[1]
    )
    assert not any((tmp_path / "tmp").iterdir())


def swell():
    """Takes a gigabyte in small pages, which the system is slow to take back."""
    os.held = mmap.mmap(-1, 10**9)
    os.held[:: mmap.PAGESIZE] = bytes(len(range(0, 10**9, mmap.PAGESIZE)))
    return os.getpid()


def test_closing_waits_until_a_large_deaf_worker_is_gone():
    with local_cluster(1, memory_limit=4 * 10**9) as cluster:
        with Client(cluster, set_as_default=False) as client:
            pid = client.submit(swell).result()
        os.kill(pid, signal.SIGSTOP)
    assert not psutil.pid_exists(pid)


def test_a_worker_that_dies_again_and_again_comes_back():
    # Dask gives up a worker that is absent when this time has passed since a death. A restart takes longer.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}),
        local_cluster(1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = [client.submit(os.getpid, pure=False).result(timeout=60)]
        for _ in range(2):
            os.kill(pids[-1], signal.SIGKILL)
            pids.append(client.submit(os.getpid, pure=False).result(timeout=60))
    assert len(set(pids)) == 3


def test_dask_is_loaded_only_when_asked_for_and_then_needs_no_client(folder):
    script = (
        "import sys, etafast as ef, etafast.cli.fit, etafast.cli.experiment, etafast.cli.count;"
        "ef.count(sys.argv[1]); print('dask' in sys.modules);"
        "import dask.dataframe as dd; print(ef.count(dd.read_parquet(sys.argv[1])) == ef.count(sys.argv[1]))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, folder], text=True) == "False\nTrue\n"
