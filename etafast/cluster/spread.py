"""A list of values that live wherever Dask computes them.

This only writes task graphs. Dask runs them, spills their results, and makes again what a dead worker held.
"""

import operator
import pickle
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import dask.threaded

# Arguments travel in the graph on purpose: unlike scattered data, they outlive any worker.
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


class _Held:
    """Keeps Dask from looking into a value for keys, and tells it the size by which to spill."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def _bytes(self) -> int:
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(self.value, 5, buffer_callback=buffers.append)
        return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)

    def __sizeof__(self) -> int:
        return self._bytes


def _bare(value: Any) -> Any:
    return value.value if isinstance(value, _Held) else value


def _call(function: Callable[..., Any], *args: Any) -> _Held:
    return _Held(function(*map(_bare, args)))


def _keys(name: str, count: int) -> list[Any]:
    label = f"{name.strip('_')}-{uuid.uuid4().hex}"
    return [(label, k) for k in range(count)]


@dataclass(frozen=True, eq=False)
class Spread:
    """A Dask collection with a value for each of `keys`. Nothing runs before `compute` or `persist`."""

    graph: Mapping[Any, Any]
    keys: list[Any]

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Spread":
        keys = _keys("given", len(values))
        return cls({key: (partial(_Held, value),) for key, value in zip(keys, values, strict=True)}, keys)

    @classmethod
    def of_frame(cls, frame: Any) -> "Spread":
        """The pandas partitions of a Dask data frame."""
        parts = frame.to_delayed()
        return cls(dict(parts[0].dask), [part.key for part in parts])

    @classmethod
    def chain(cls, spreads: Sequence["Spread"]) -> "Spread":
        graph = {key: task for spread in spreads for key, task in spread.graph.items()}
        return cls(graph, [key for spread in spreads for key in spread.keys])

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, some: slice) -> "Spread":
        return Spread(self.graph, self.keys[some])

    def apply(self, function: Callable[..., Any], inputs: Sequence[Sequence[Any]]) -> "Spread":
        """A task for each list of inputs, which are keys of this graph or whole numbers."""
        keys = _keys(getattr(function, "__name__", "apply"), len(inputs))
        tasks = {key: (partial(_call, function), *given) for key, given in zip(keys, inputs, strict=True)}
        return Spread({**self.graph, **tasks}, keys)

    def map(self, function: Callable[..., Any], *args: Any) -> "Spread":
        """`function(value, *args)` for each value. A Spread among `args` gives each call its own value."""
        spreads = [self, *(arg if isinstance(arg, Spread) else Spread.of([arg]) for arg in args)]
        columns = [spread.keys * (len(self) // len(spread)) for spread in spreads]
        return Spread.chain(spreads).apply(function, list(zip(*columns, strict=True)))

    def numbers(self) -> "Spread":
        return Spread.of(range(len(self)))

    def pick(self, index: int) -> "Spread":
        return self.apply(operator.getitem, [(key, index) for key in self.keys])

    def total(self) -> "Spread":
        """The sum of the values, merged in a binary tree."""
        level = self
        while len(level) > 1:
            sums = level.apply(operator.add, list(zip(level.keys[::2], level.keys[1::2], strict=False)))
            level = Spread(sums.graph, sums.keys + level.keys[2 * len(sums) :])
        return level

    def sum(self) -> Any:
        return self.total().compute()[0]

    def compute(self) -> list[Any]:
        with dask.config.set(_SETTINGS):
            return dask.compute(self)[0]

    def persist(self) -> "Spread":
        """The same values, kept where they were made for as long as the result is in use."""
        with dask.config.set(_SETTINGS):
            return dask.persist(self)[0]

    def __dask_graph__(self) -> Mapping[Any, Any]:
        return self.graph

    def __dask_keys__(self) -> list[Any]:
        return self.keys

    def __dask_tokenize__(self) -> Any:
        return self.keys

    def __dask_postcompute__(self) -> Any:
        return _all_bare, ()

    def __dask_postpersist__(self) -> Any:
        return _rebuilt, (self.keys,)

    @staticmethod
    def __dask_optimize__(graph: Any, keys: Any, **_: Any) -> Any:
        return dask.optimization.cull(dict(graph), list(dask.core.flatten(keys)))[0]

    __dask_scheduler__ = staticmethod(dask.threaded.get)


def _all_bare(values: Sequence[Any]) -> list[Any]:
    return [_bare(value) for value in values]


def _rebuilt(graph: Mapping[Any, Any], keys: list[Any], rename: Any = None) -> Spread:
    return Spread(graph, keys)
