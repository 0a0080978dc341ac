"""Workers that die, and schedulers that do not answer. Every address here is one that the test opened."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from distributed import WorkerPlugin

import etafast as ef
from etafast.cluster import connection
from tests.cluster.samples import arranged, assert_same_model, risks, run, write_parts


class Killer(WorkerPlugin):
    """For each of `steps`, kills one worker as it begins a task of that name with an earlier one done."""

    name = "killer"

    def __init__(self, steps, folder):
        self.steps, self.folder = steps, folder

    def setup(self, worker):
        self.done = set()

    def transition(self, key, start, finish, **_):
        step = (key if isinstance(key, str) else key[0]).rpartition("-")[0]
        step = next((name for name in self.steps if step.startswith(name)), None)
        if step and (start, finish) == ("executing", "memory"):
            self.done.add(step)
        elif step in self.done and finish == "executing":
            try:
                (self.folder / step).touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


@contextmanager
def killing(client, folder, *steps):
    before = set(client.run(os.getpid).values())
    client.register_plugin(Killer(steps, folder))
    try:
        yield
    finally:
        client.wait_for_workers(2, timeout=60)
        client.unregister_worker_plugin(Killer.name)
    assert all((folder / step).exists() for step in steps), "the run ended before the kill"
    assert before - set(client.run(os.getpid).values())


def test_count_outlives_a_worker(folder, client, on_cluster, tmp_path, capfd):
    with killing(client, tmp_path, "read"):
        found = run(capfd, "count", folder, "--pairs", 2, *on_cluster)
    assert found == run(capfd, "count", folder, "--pairs", 2)


def test_fit_outlives_a_worker_that_holds_shuffled_trips(rows, client, on_cluster, tmp_path, capfd):
    source = write_parts(arranged(rows, "interleaved"), tmp_path / "trips", 3)
    with killing(client, tmp_path, "totals_of"):
        assert run(capfd, "fit", source, "--out", tmp_path / "model", *on_cluster)[0] == 0
    assert_same_model(ef.load(tmp_path / "model"), ef.TravelTimeModel().fit(rows), rows)


def test_a_seed_gives_the_same_experiment_though_a_worker_dies(
    client, on_cluster, tmp_path, capfd, monkeypatch
):
    monkeypatch.setattr("etafast.experiments.sweep._draw", lambda *_: None)
    argv = "experiment", "--p", 4, 6, "--exponent", 2, 3, "--queries", 10, "--seed", 5, "--out"
    with killing(client, tmp_path, "run_cell"):
        found = run(capfd, *argv, tmp_path / "many", *on_cluster)
    assert found[:2] == run(capfd, *argv, tmp_path / "one")[:2]
    assert len(risks(tmp_path / "many")) == 20 and risks(tmp_path / "many") == risks(tmp_path / "one")


def test_a_task_that_kills_every_worker_that_takes_it(cluster, client, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 1)
    with (
        pytest.raises(ef.ClusterError, match=r"2 workers in turn died .* memory"),
        connection.connect(cluster.scheduler_address, None) as doomed,
    ):
        doomed.submit(os._exit, 1).result()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 1.0)
    monkeypatch.setattr(connection, "DESERTED_SECONDS", 0.3)


LONE_SCHEDULER = """
import asyncio, os, distributed
async def serve():
    options = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with distributed.Scheduler(**options) as s:
        print(s.address, flush=True)
        while not (s.tasks and os.path.exists("doomed")):
            await asyncio.sleep(0.01)
        os._exit(1)
asyncio.run(serve())
"""


@contextmanager
def lone_scheduler(folder):
    """The address of one with no workers. It dies when it has tasks and `folder` has the file "doomed"."""
    argv = [sys.executable, "-c", LONE_SCHEDULER]
    with subprocess.Popen(
        argv, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.mark.parametrize("port", ["closed", "silent"])
def test_a_scheduler_that_does_not_answer(folder, port, capfd, impatient):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if port == "silent":
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        status, out, message = run(capfd, "count", folder, "--scheduler", address)
    assert (status, out) == (2, "")
    assert message.startswith(f"etafast: error: the scheduler at {address} did not answer")
    assert message.count("\n") == 1


@pytest.mark.parametrize("command", ["count", "experiment"])
def test_workers_that_are_missing_or_leave_and_a_scheduler_that_dies(
    folder, command, tmp_path, capfd, impatient, monkeypatch
):
    def refusal():
        status, _, message = run(capfd, *argv, "--out", tmp_path / "out", "--scheduler", address)
        assert status == 2 and message.count("\n") == 1 and not (tmp_path / "out").exists()
        return message

    argv = [command, folder] if command == "count" else [command]
    with lone_scheduler(tmp_path) as address:
        assert "has no workers" in refusal()
        monkeypatch.setattr(connection, "_check_workers", lambda *_: None)  # as if some had been there
        assert "has had no workers" in refusal()
        monkeypatch.setattr(connection, "DESERTED_SECONDS", 60)
        (tmp_path / "doomed").touch()
        assert "was lost" in refusal()


def test_workers_with_another_version(folder, on_cluster, capfd, monkeypatch):
    monkeypatch.setattr(ef, "__version__", "99")
    status, _, message = run(capfd, "count", folder, *on_cluster)
    assert status == 2 and "the worker at" in message and "install etafast 99" in message


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--workers", 0], "at least 1"),
        (["--scheduler", ""], "a host and a port"),
        (["--scheduler", "127.0.0.1"], "a host and a port"),
        (["--scheduler", "127.0.0.1:99999"], "a host and a port"),
    ],
)
def test_bad_flags(folder, flags, cause, capfd):
    status, _, message = run(capfd, "count", folder, *flags)
    assert status == 2 and cause in message


def test_without_dask(folder, capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "etafast.cluster.connection")
    status, _, message = run(capfd, "count", folder, "--workers", 2)
    assert status == 2 and "pip install 'etafast[dask]'" in message
