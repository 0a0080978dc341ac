"""The one place that decides how many threads and which vector code a kernel uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from etafast._kernels import runtime

VECTOR_PATHS = ("portable", "avx2")

_workers_released = True
_inherited_dead_workers = False


def thread_count() -> int:
    """OpenMP's limit (threadpoolctl, OMP_NUM_THREADS), capped by the cores this process may run on."""
    return 1 if _inherited_dead_workers else runtime.max_threads()


def vector_level() -> int:
    """An index into VECTOR_PATHS: the best that the processor has, unless ETAFAST_VECTOR=portable."""
    return 0 if os.environ.get("ETAFAST_VECTOR") == "portable" else runtime.best_vector_level()


@contextmanager
def serial_openmp() -> Iterator[None]:
    """Runs this thread's OpenMP regions on one thread, even those that name their own count."""
    previous = runtime.swap_active_levels(0)
    try:
        yield
    finally:
        runtime.swap_active_levels(previous)


@contextmanager
def flushed_subnormals() -> Iterator[None]:
    """Rounds this thread's results below 1e-308 to zero, as Intel processors are very slow on them."""
    previous = runtime.swap_flush_mode(True)
    try:
        yield
    finally:
        runtime.swap_flush_mode(previous)


# A forked child has none of its parent's OpenMP workers and would wait for them for ever.
def _before_fork() -> None:
    global _workers_released
    _workers_released = runtime.release_workers()


def _in_child() -> None:
    global _inherited_dead_workers
    _inherited_dead_workers |= not _workers_released


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
