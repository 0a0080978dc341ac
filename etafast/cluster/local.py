"""A cluster of worker processes on this machine, which nothing outside it can reach."""

import asyncio
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker

import dask
from distributed import LocalCluster, Nanny

from etafast._memory import available_memory
from etafast._runtime import thread_count

_LOOPBACK = "127.0.0.1"
_SILENT = 100  # a level above that of any log message
_GRACE_SECONDS, _DYING_SECONDS = 0.2, 600  # for a worker to end by itself, and to be gone once killed
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # Spilling early leaves room for a task's own arrays. With one task at a time, a pause could only hang.
    "distributed.worker.memory.target": 0.3,
    "distributed.worker.memory.pause": False,
    # A worker that factors a matrix holds the GIL and sends no heartbeat. One that dies here is seen at once.
    "distributed.scheduler.worker-ttl": None,
    # By default Dask closes a restarted worker for good if it is absent 15 s after an earlier death.
    "distributed.deploy.lost-worker-timeout": "8760h",
}


@contextmanager
def local_cluster(workers: int, memory_limit: int | None = None) -> Iterator[LocalCluster]:
    """Each worker runs one task at a time, on its share of the cores and of the free memory."""
    threads = str(max(1, thread_count() // workers))
    with ExitStack() as stack:
        stack.enter_context(_handled(signal.SIGTERM, _exit))
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment(dict.fromkeys(_THREAD_LIMITS, threads)))
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="etafast-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({"temporary-directory": folder}))
        with _interrupts_put_off():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit or available_memory() // workers,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=_SILENT,
            )
            stack.callback(_close, cluster)
        yield cluster


def _close(cluster: LocalCluster) -> None:
    """The workers hold nothing that is still wanted, so none is given time to finish a task."""

    async def stop(nanny: Nanny) -> None:
        # A short timeout would also cut short the wait for a killed worker, and a large one is slow to go.
        closing = asyncio.ensure_future(nanny.close(timeout=_DYING_SECONDS))
        while not (await asyncio.wait([closing], timeout=_GRACE_SECONDS))[0]:
            if pid := nanny.pid:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        await closing

    async def stop_all() -> None:
        await asyncio.gather(*map(stop, cluster.workers.values()))

    cluster.sync(stop_all)
    cluster.close()


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Workers inherit these. Dask sets more of its own in this process, and they are undone too."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _handled(number: int, handler: Callable[[int, object], object]) -> Iterator[None]:
    """Only the main thread can set a handler, and a signal that the caller ignores stays ignored."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(number) == signal.SIG_IGN
    ):
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def _exit(number: int, _: object) -> None:
    """Ends the program by an exception, so that the workers are stopped and what they spilled is removed."""
    signal.signal(number, signal.SIG_IGN)  # `timeout` sends it twice
    raise SystemExit(128 + number)


@contextmanager
def _interrupts_put_off() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect when the block ends, since a half-started cluster cannot be closed.

    Threads started here, and the workers that they start, stay deaf to Ctrl-C, and are closed by this thread.
    """
    resource_tracker.ensure_running()  # Started by one of those threads, it would unblock the signal.
    heard: list[int] = []
    with ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.enter_context(_handled(number, lambda found, _: heard.append(found)))
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if heard:
        signal.raise_signal(heard[0])
