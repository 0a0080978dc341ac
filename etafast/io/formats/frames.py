"""Tables in memory: pandas, Polars, Arrow, or a dict of columns. Only the columns in use are converted."""

import datetime
import itertools
import numbers
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast.errors import InputError
from etafast.io.buffers import TEXT, is_list, list_array, whole, without_views
from etafast.io.formats.source import FILE_SHIFT, PART_ROWS, SAMPLE_ROWS, Part, Places, RawBatch, Source

FRAME_ROW = "{file}, row {row} (counting from 0)"


class Frame(Source):
    """`file` numbers this table among several that are read as one."""

    def __init__(
        self, table: Any, name: str = "the table", places: Places | None = None, file: int = 0
    ) -> None:
        names, column = _columns(table)
        super().__init__(
            name, places or Places((name,), FRAME_ROW), [str(name).strip() for name in names], name
        )
        self._column = column
        self._first = file << FILE_SHIFT

    def sample(self, column: int) -> pa.Array:
        values = _sequence(self._column(column))
        first = getattr(values, "iloc", values)[:SAMPLE_ROWS] if hasattr(values, "__getitem__") else values
        return _rows(arrow_column(first), 0, SAMPLE_ROWS)

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        arrays = [arrow_column(_sequence(self._column(column))) for column in columns]
        if len(set(map(len, arrays))) > 1:
            sizes = {self.header[column]: len(array) for column, array in zip(columns, arrays, strict=True)}
            raise InputError(f"{self.name}: the columns differ in length: {sizes}")
        step = rows_per_part(len(arrays[0]), max(map(_items, arrays)))
        return (partial(self._batch, arrays, start, step) for start in range(0, len(arrays[0]), step))

    def _batch(self, arrays: list[pa.Array], start: int, step: int) -> RawBatch:
        columns = [_rows(array, start, step) for array in arrays]
        return RawBatch(columns, np.arange(len(columns[0])) + (self._first + start))


def rows_per_part(rows: int, items: int) -> int:
    """So many that a part has about PART_ROWS traversals, where the rows hold lists with this many items."""
    return max(1, PART_ROWS * rows // max(items, rows, 1))


def _items(array: pa.Array | pa.ChunkedArray) -> int:
    return pc.sum(pc.list_value_length(array)).as_py() or 0 if is_list(array.type) else len(array)


def _rows(array: pa.Array | pa.ChunkedArray, start: int, count: int) -> pa.Array:
    some = array[start : start + count]
    chunks = some.chunks if isinstance(some, pa.ChunkedArray) else [some]
    return whole(pa.chunked_array(map(without_views, chunks)) if chunks else some)


def is_dask_frame(table: Any) -> bool:
    return (
        hasattr(type(table), "__dask_graph__") and getattr(table, "ndim", 0) == 2 and hasattr(table, "iloc")
    )


def _columns(table: Any) -> tuple[Sequence[Any], Callable[[int], Any]]:
    libraries = {kind.__module__.partition(".")[0] for kind in type(table).__mro__}
    if "pandas" in libraries and hasattr(table, "columns"):
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        width = len(table.columns)

        def column(k: int) -> Any:
            return table.iloc[:, k] if k < width else table.index.get_level_values(levels[k - width])

        return [*table.columns, *levels], column
    if is_dask_frame(table):
        return _columns(table.compute())
    if "polars" in libraries and hasattr(table, "lazy"):
        frame = table.lazy().collect()
        return frame.columns, lambda k: _from_polars(frame.to_series(k))
    if isinstance(table, Mapping):
        return list(table), list(table.values()).__getitem__
    try:
        if hasattr(table, "__arrow_c_stream__") and not isinstance(table, pa.Table):
            table = pa.table(table)
    except (pa.ArrowException, TypeError, ValueError):
        pass
    if isinstance(table, pa.Table):
        return table.column_names, table.column
    raise InputError(
        f"trips must be a path, several paths, or a pandas, Polars or Arrow table, not {type(table).__name__}"
    )


def _from_polars(series: Any) -> Any:
    if str(series.dtype) in ("Object", "Int128", "UInt128"):
        return series.to_list()
    return series.to_arrow()


def _sequence(values: Any) -> Any:
    if isinstance(values, str | bytes | Mapping) or not hasattr(values, "__len__"):
        raise InputError(f"a column must be a sequence of values, not {type(values).__name__}")
    return list(values) if isinstance(values, deque) else values


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _lists(values: Any) -> pa.Array | None:
    """The column as Arrow's lists, if it holds only lists and missing values. Their items are one column."""
    cells = list(values)
    missing = np.array([not _is_list(cell) for cell in cells])
    if any(spelled(cell) for cell in itertools.compress(cells, missing)):
        return None
    lists = list(itertools.compress(cells, ~missing))
    sizes = np.zeros(len(cells), np.int64)
    sizes[~missing] = list(map(len, lists))
    types = {getattr(cell, "dtype", None) if getattr(cell, "ndim", 0) == 1 else None for cell in lists}
    alike = len(types) == 1 and types.pop() is not None
    items = np.concatenate(lists) if alike else list(itertools.chain.from_iterable(lists))
    return list_array(sizes, whole(_scalars(items)), missing)


def arrow_column(values: Any) -> pa.Array | pa.ChunkedArray:
    """A sequence as an Arrow array, with no value changed. One of mixed types becomes text."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    boxed = getattr(values, "dtype", object) == object or getattr(values, "ndim", 1) > 1  # noqa: E721
    if boxed and _is_list(next((value for value in values if _is_list(value) or spelled(value)), None)):
        lists = _lists(values)
        return pa.array(map(spelled, values), TEXT) if lists is None else lists
    return _scalars(values)


def _scalars(values: Any) -> pa.Array | pa.ChunkedArray:
    try:
        array = pa.array(values, from_pandas=True)
        # From a mixture, Arrow would round large integers, or move all times to the first one's zone.
        boxed = getattr(values, "dtype", object) == object  # noqa: E721
        large = (isinstance(value, int | np.integer) and abs(int(value)) >= 2**53 for value in values)
        rounds = boxed and pa.types.is_floating(array.type) and may_be_rounded(array) and any(large)
        if not rounds and not (boxed and pa.types.is_timestamp(array.type)):
            return array
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    return pa.array([spelled(value) for value in values], TEXT)


def may_be_rounded(floats: pa.Array) -> bool:
    """Whether some value is too large for a float to hold every whole number near it."""
    return (pc.max(pc.abs(floats)).as_py() or 0) >= 2**53


def spelled(value: Any) -> str:
    """A value from a column of mixed types, as a text file would hold it."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode("utf-8", "backslashreplace").decode()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, datetime.timedelta):
        hours, seconds = divmod(abs(value).total_seconds(), 3600)
        return f"{'-' * (value.days < 0)}{hours:.0f}:{seconds // 60:02.0f}:{seconds % 60:09.6f}"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        return "" if number != number else str(int(number)) if number.is_integer() else repr(number)
    return str(value.tolist() if isinstance(value, np.ndarray) else value)  # NumPy would abridge it
