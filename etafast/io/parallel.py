"""Cuts a stream into tasks, and runs them on the library's threads a bounded way ahead of its consumer."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from etafast._runtime import thread_count
from etafast.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# One consumer cannot keep up with more, and each holds a part in memory.
_MAX_THREADS = 8


def bundles(items: Iterable[Item], size_of: Callable[[Item], int], least: int) -> Iterator[list[Item]]:
    """The items in order, in lists of at least this size but for the last."""
    bundle, size = [], 0
    for item in items:
        bundle.append(item)
        size += size_of(item)
        if size >= least:
            yield bundle
            bundle, size = [], 0
    if bundle:
        yield bundle


@cache
def _reuse_freed_memory() -> None:
    """Keeps glibc from handing each part's buffers back to the system, which costs a quarter of a count.

    It keeps twice as much as the largest block of up to 32 MiB that was freed. This one is never touched.
    """
    np.empty(30 << 20, np.uint8)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], in_turn: bool = False
) -> Iterator[Result]:
    """As `map`, in its results and in which error comes first.

    With `in_turn` the calls never overlap each other, but only the making of the next items.
    """
    _reuse_freed_memory()
    threads = min(thread_count(), _MAX_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(1 if in_turn else threads)
    remaining, failure = iter(items), None
    try:
        while True:
            try:
                pending.append(pool.submit(function, next(remaining)))
            except StopIteration:
                break
            except InputError as error:
                failure = error
                break
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
    if failure is not None:
        raise failure
