"""Dask's delayed calls, for values of any type. A part is a `Delayed` that stands for one such value."""

import operator
import pickle
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import dask
from dask.delayed import Delayed

with suppress(ImportError):
    # Were Dask to load it while one of our settings is in force, its own would be undone along with ours.
    import distributed  # noqa: F401

Parts = Sequence[Delayed]

# Arguments travel in the graph on purpose: unlike scattered data, they outlive any worker.
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


class _Box:
    """Keeps Dask from searching a value for tasks, and tells it the size by which to spill."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def _bytes(self) -> int:
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self.value, 5, buffer_callback=buffers.append)
        return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)

    def __sizeof__(self) -> int:
        return self._bytes


def unboxed(value: Any) -> Any:
    return value.value if isinstance(value, _Box) else value


def _run(*args: Any) -> _Box:
    return _Box(operator.call(*map(unboxed, args)))


def call(function: Callable[..., Any], *args: Any) -> Delayed:
    """A task. Each argument that is a part is replaced by its value."""
    name = f"{getattr(function, '__name__', 'call').strip('_')}-{uuid.uuid4().hex}"
    boxed = (arg if isinstance(arg, Delayed) else _Box(arg) for arg in (function, *args))
    return dask.delayed(_run)(*boxed, dask_key_name=name)


def shared(value: Any) -> Delayed:
    """A value that is sent once, however many tasks take it."""
    return value if isinstance(value, Delayed) else call(unboxed, value)


def each(function: Callable[..., Any], parts: Parts, *args: Any) -> list[Delayed]:
    """`function(part, *args)` for each part."""
    common = [shared(arg) for arg in args]
    return [call(function, part, *common) for part in parts]


def unzip(pairs: Parts) -> tuple[list[Delayed], list[Delayed]]:
    first, second = ([call(operator.getitem, pair, k) for pair in pairs] for k in (0, 1))
    return first, second


def total(parts: Parts, add: Callable[[Any, Any], Any] = operator.add) -> Delayed:
    """The sum of the parts in their order, added in a balanced tree."""
    half = len(parts) // 2
    return call(add, total(parts[:half], add), total(parts[half:], add)) if half else parts[0]


def compute(*parts: Delayed) -> list[Any]:
    with dask.config.set(_SETTINGS):
        return [unboxed(value) for value in dask.compute(*parts)]


def persist(*parts: Delayed) -> list[Delayed]:
    """The same parts, computed now and kept on the workers for as long as the result is in use."""
    with dask.config.set(_SETTINGS):
        return list(dask.persist(*parts))
