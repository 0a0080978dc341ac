"""The command line's connection to a cluster, whose faults become a ClusterError."""

import asyncio
import logging
import pickle
import re
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress

from distributed import Client, KilledWorker, Security, Worker, rpc
from distributed.comm import CommClosedError

import etafast
from etafast.cluster.local import local_cluster
from etafast.errors import ClusterError, InputError

ANSWER_SECONDS = 5.0
# Long enough for a worker that died to be started again.
DESERTED_SECONDS = 30.0


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """Connects to the scheduler at this address, or else starts this many local workers, for the block."""
    with ExitStack() as stack:
        stack.enter_context(_no_logs())
        if scheduler is None:
            assert workers is not None
            name = "the local cluster"
            client = stack.enter_context(Client(stack.enter_context(local_cluster(workers))))
            client.run(_forward_warnings)
        else:
            name = f"the scheduler at {scheduler}"
            client = stack.enter_context(_reach(scheduler, name))
            _check_workers(client, name)
        deserted = stack.enter_context(_watch(client))
        try:
            yield client
        except KilledWorker as error:
            raise ClusterError(
                f"{error.allowed_failures + 1} workers in turn died on one task, most likely for want of "
                "memory; use fewer workers with more memory each, or smaller row groups"
            ) from None
        except Exception as error:
            if deserted.is_set():
                raise ClusterError(f"{name} has had no workers for {DESERTED_SECONDS:g} s") from None
            if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
                raise ClusterError(f"the connection to {name} was lost") from None
            raise


@contextmanager
def _no_logs() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def _forward_warnings(dask_worker: Worker) -> None:
    """Has the client show a worker's warnings, in its own form and each only once."""

    def forward(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        event = {"message": pickle.dumps(str(message)), "category": pickle.dumps(category)}
        dask_worker.log_event("warn", event)

    warnings.showwarning = forward


def _reach(address: str, name: str) -> Client:
    form = re.fullmatch(r"(?:\w+://)?[^/\s]+:(\d{1,5})/?", address)
    if not form or not 0 < int(form[1]) < 65536:
        raise InputError(f"`scheduler` needs a host and a port, as in tcp://HOST:8786, not {address!r}")
    address = address.removesuffix("/")

    async def greet() -> None:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
            await scheduler.ncores()

    try:
        # A client's own timeout does not cover a port that accepts the connection and then says nothing.
        asyncio.run(asyncio.wait_for(greet(), ANSWER_SECONDS))
        return Client(address, timeout=ANSWER_SECONDS)
    except OSError:
        raise ClusterError(
            f"{name} did not answer within {ANSWER_SECONDS:g} s; is `dask scheduler` running there?"
        ) from None
    except Exception as error:  # Whatever else listens there, its answer can fail in any way.
        raise ClusterError(f"cannot connect to {name}: {error!r}") from None


def _check_workers(client: Client, name: str) -> None:
    try:
        client.wait_for_workers(1, timeout=ANSWER_SECONDS)
    except TimeoutError:
        raise ClusterError(
            f"{name} has no workers; start some with `dask worker {client.scheduler.address}`"
        ) from None

    def version() -> str:  # Nested, so that it is sent whole and runs where etafast is missing.
        try:
            return f"etafast {__import__('etafast').__version__}"
        except ImportError:
            return "no etafast"

    found = {name: client.run_on_scheduler(version)}
    for address, theirs in client.run(version, on_error="ignore").items():
        found[f"the worker at {address}"] = theirs
    for who, theirs in found.items():
        if theirs != version():
            raise ClusterError(f"{who} has {theirs}; install etafast {etafast.__version__} there")


@contextmanager
def _watch(client: Client) -> Iterator[threading.Event]:
    """Dask would wait for new workers for ever. This closes the client instead, which ends every wait."""
    done, deserted = threading.Event(), threading.Event()

    def watch() -> None:
        seen = time.monotonic()
        with suppress(Exception):  # A lost scheduler shows in the main thread too.
            while not done.wait(DESERTED_SECONDS / 10):
                if client.nthreads():
                    seen = time.monotonic()
                elif time.monotonic() - seen > DESERTED_SECONDS:
                    deserted.set()
                    client.close()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield deserted
    finally:
        done.set()
