"""The flags that send a command's work to Dask."""

import argparse
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from etafast.cluster import OnCluster
from etafast.errors import InputError


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running on Dask (needs the dask extra)").add_mutually_exclusive_group()
    group.add_argument("--scheduler", metavar="ADDRESS", help="a running scheduler, such as tcp://HOST:8786")
    group.add_argument("--workers", type=int, metavar="N", help="start N worker processes on this machine")


@contextmanager
def placed_trips(args: argparse.Namespace) -> Iterator[Any]:
    """`args.trips`, marked for the cluster if the flags ask for one."""
    with _client(args) as client:
        yield args.trips if client is None else OnCluster(args.trips)


@contextmanager
def cluster_executor(args: argparse.Namespace) -> Iterator[Executor | None]:
    with _client(args) as client:
        yield None if client is None else client.get_executor(pure=False)


@contextmanager
def _client(args: argparse.Namespace) -> Iterator[Any]:
    if args.scheduler is None and args.workers is None:
        yield None
        return
    if args.workers is not None and args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    try:
        from etafast.cluster.connection import connect
    except ImportError as error:
        raise InputError(
            f"--workers and --scheduler need Dask ({error}); install it with: pip install 'etafast[dask]', "
            "or pip install 'dask[dataframe,distributed]'"
        ) from None
    with connect(args.scheduler, args.workers) as client:
        yield client
