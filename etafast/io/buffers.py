"""Views between Arrow and NumPy.

Arrow's own conversions import pandas where it is installed, which takes longer than most files take to read.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Ints, Mask, offsets_of
from etafast._kernels.csv_records import has_byte

TEXT = pa.large_string()
NO_ROWS = pa.Table.from_arrays([], [])


def to_arrow(values: NDArray[Any]) -> pa.Array:
    if values.dtype == bool:
        bits = pa.py_buffer(np.packbits(values, bitorder="little"))
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def to_numpy(array: pa.Array, dtype: Any) -> NDArray[Any]:
    """The values of a fixed-width array that is stored as `dtype`. Those of nulls are arbitrary."""
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def to_mask(array: pa.Array) -> Mask:
    """Where a Boolean array is true."""
    values = to_numpy(array.cast(pa.uint8()), np.uint8) != 0
    return values & to_mask(array.is_valid()) if array.null_count else values


def text_array(offsets: Any, data: Any) -> pa.Array:
    offsets = pa.py_buffer(offsets)
    return pa.Array.from_buffers(TEXT, offsets.size // 8 - 1, [None, offsets, pa.py_buffer(data)])


def texts(values: Iterable[str]) -> pa.Array:
    encoded = [value.encode("utf-8", "backslashreplace") for value in values]
    return text_array(offsets_of(np.fromiter(map(len, encoded), np.int64)), b"".join(encoded))


def text_buffers(array: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """The offsets and bytes of a TEXT array, as the kernels take them. The bytes are never empty."""
    assert array.type == TEXT
    _, offsets, data = array.buffers()
    if len(array) == 0 or not data:
        return np.zeros(len(array) + 1, np.int64), np.zeros(1, np.uint8)
    return np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8), np.frombuffer(data, np.uint8)


def text_bytes(array: pa.Array) -> NDArray[np.uint8]:
    """All the cells of a TEXT array run together, to learn cheaply what none of them holds."""
    offsets, data = text_buffers(array)
    return data[offsets[0] : offsets[-1]]


def mentions(array: pa.Array, text: str) -> bool:
    """Whether the first byte of `text` occurs anywhere in a TEXT array."""
    return has_byte(text_bytes(array), text.encode()[0])


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def without_views(array: pa.Array) -> pa.Array:
    """The same values in types that all of Arrow's functions take, which views are not. Polars makes them."""
    kind = array.type
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return array.cast(TEXT if pa.types.is_string_view(kind) else pa.large_binary())
    if pa.types.is_dictionary(kind):
        return without_views(array.dictionary).take(array.indices)
    if not is_list(kind):
        return array
    if (pa.types.is_list(kind) or pa.types.is_large_list(kind)) and pa.types.is_primitive(kind.value_type):
        return array
    sizes = to_numpy(array.value_lengths().cast(pa.int64()), np.int64) * to_mask(array.is_valid())
    return list_array(sizes, without_views(array.flatten()), to_mask(array.is_null()))


def is_list(kind: pa.DataType) -> bool:
    return hasattr(kind, "value_field")


def list_array(sizes: Ints, items: pa.Array, missing: Mask) -> pa.Array:
    mask = to_arrow(missing) if missing.any() else None
    return pa.LargeListArray.from_arrays(to_arrow(offsets_of(sizes)), items, mask=mask)


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """A column whose type differs between tables, as when ids are integers in only some, becomes TEXT."""
    columns = zip(*filter(len, schemas), strict=True)
    return pa.schema(same[0] if len(set(same)) == 1 else same[0].with_type(TEXT) for same in columns)


def joined(*tables: pa.Table) -> pa.Table:
    """The rows of these tables one after another, under their `common_schema`."""
    filled = [table for table in tables if len(table)]
    schema = common_schema(table.schema for table in filled)
    return pa.concat_tables(table.cast(schema) for table in filled).combine_chunks() if filled else NO_ROWS
