"""Tables in memory: pandas, Polars, Arrow, or a dict of columns. Only the columns in use are converted."""

import datetime
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

from etafast.errors import InputError
from etafast.io.buffers import TEXT, whole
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
        self._column = cache(lambda k: _arrow(column(k)))
        self._first = file << FILE_SHIFT

    def sample(self, column: int) -> pa.Array:
        return whole(self._column(column)[:SAMPLE_ROWS])

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        arrays = [self._column(column) for column in columns]
        if len(set(map(len, arrays))) > 1:
            sizes = {self.header[column]: len(array) for column, array in zip(columns, arrays, strict=True)}
            raise InputError(f"{self.name}: the columns differ in length: {sizes}")
        return (partial(self._cells, arrays, start) for start in range(0, len(arrays[0]), PART_ROWS))

    def _cells(self, arrays: list[pa.Array], start: int) -> RawBatch:
        columns = [whole(array[start : start + PART_ROWS]) for array in arrays]
        return RawBatch(columns, np.arange(len(columns[0])) + (self._first + start))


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
    raise InputError(f"trips must be a path, or a pandas, Polars or Arrow table, not {type(table).__name__}")


def _from_polars(series: Any) -> Any:
    if str(series.dtype) in ("Object", "Int128", "UInt128"):
        return series.to_list()
    return series.to_arrow()


def _arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        raise InputError(f"a column must be a sequence of values, not {type(values).__name__}")
    try:
        array = pa.array(values, from_pandas=True)
        # From a mixture, Arrow would round large integers, or move all times to the first one's zone.
        boxed = getattr(values, "dtype", object) == object  # noqa: E721
        rounds = boxed and pa.types.is_floating(array.type) and any(type(value) is int for value in values)
        if not rounds and not (boxed and pa.types.is_timestamp(array.type)):
            return array
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    return pa.array([spelled(value) for value in values], TEXT)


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
    return str(value)
