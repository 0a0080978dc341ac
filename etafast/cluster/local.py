"""A cluster of worker processes on this machine, which nothing outside it can reach."""

import asyncio
import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker

import dask
from distributed import LocalCluster

from etafast._memory import available_memory
from etafast._runtime import thread_count

_LOOPBACK = "127.0.0.1"
_SILENT = 100  # a level above that of any log message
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
}


@contextmanager
def local_cluster(workers: int, memory_limit: int | None = None) -> Iterator[LocalCluster]:
    """Each worker runs one task at a time, on its share of the cores and of the free memory."""
    threads = str(max(1, thread_count() // workers))
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment(dict.fromkeys(_THREAD_LIMITS, threads)))
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="etafast-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set({"temporary-directory": folder}))
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                memory_limit=memory_limit or available_memory() // workers,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                silence_logs=_SILENT,
            )
            stack.callback(_close, cluster)
        cluster.scale(workers)
        cluster.sync(cluster._correct_state)
        yield cluster


def _close(cluster: LocalCluster) -> None:
    """The workers hold nothing that is still wanted, so none is given time to finish a task."""

    async def stop_workers() -> None:
        await asyncio.gather(*(nanny.close(timeout=0.2) for nanny in cluster.workers.values()))

    with suppress(TimeoutError):
        cluster.sync(stop_workers)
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
def _deaf_to_interrupts() -> Iterator[None]:
    """Threads started here, and the workers that they start, leave Ctrl-C to the thread that closes them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # or else it would start in one of those threads, and unblock it
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
