"""Runs work that releases the GIL on the library's threads, a bounded distance ahead of its consumer."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from etafast._runtime import thread_count
from etafast.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# One consumer cannot keep up with more, and each holds a part in memory.
_MAX_THREADS = 8


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, in its results and in which error comes first."""
    threads = min(thread_count(), _MAX_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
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
