"""Tables out: Parquet, or CSV in UTF-8 that is quoted only where needed and safe to open in a spreadsheet."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast._atomic import atomic_write
from etafast._kernels.csv_join import join_rows
from etafast.io.buffers import NO_ROWS, TEXT, text_buffers, texts, to_arrow, to_numpy, whole
from etafast.io.formulas import guard
from etafast.io.parallel import ordered_map

_ROWS_PER_WRITE = 1 << 18
# A semicolon or a tab is quoted too, since a spreadsheet may split on it and run what follows.
_NEEDS_QUOTES = r'[",;\t\r\n]|^\s|\s$'


Columns: TypeAlias = Mapping[str, Any] | pa.Table | pa.RecordBatch


def write_table(
    table: Columns | Iterable[Columns], out: str | os.PathLike[str] | None, header: bool = True
) -> None:
    """Writes a table as Parquet if the name `out` ends in .parquet, and otherwise as CSV.

    Args:
        table: Equally long columns by name, or an Arrow table, or several of either with the same columns,
            which are written as they come. Floats are written in full, so round them first.
        out: A file, which is written whole or not at all. None or "-" is standard output.
        header: Whether a CSV begins with the names of the columns.
    """
    tables = map(_as_arrow, [table] if isinstance(table, Mapping | pa.Table | pa.RecordBatch) else table)
    if out is None or os.fspath(out) == "-":
        return _print(_csv_blocks(tables, header))
    with atomic_write(out) as file:
        if os.fspath(out).lower().endswith(".parquet"):
            _write_parquet(tables, file)
        else:
            file.writelines(_csv_blocks(tables, header))


write_csv = write_table  # its name in the first release


def _as_arrow(table: Columns) -> pa.Table:
    if not isinstance(table, Mapping):
        return pa.Table.from_arrays(table.columns, table.schema.names)
    return pa.Table.from_arrays([_column(values) for values in table.values()], list(table))


def _column(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return to_arrow(values)
    array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values)
    return array.cast(TEXT) if pa.types.is_null(array.type) else array


def _write_parquet(tables: Iterator[pa.Table], file: BinaryIO) -> None:
    import pyarrow.parquet as pq  # slow to import

    first = next(tables, NO_ROWS)
    # Ids are stored as plain text, or they would come back as categories.
    schema = pa.schema(
        field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field
        for field in first.schema
    )
    with pq.ParquetWriter(file, schema, write_page_checksum=True) as writer:
        for table in itertools.chain([first], tables):
            for start in range(0, len(table), _ROWS_PER_WRITE):
                writer.write_table(table.slice(start, _ROWS_PER_WRITE).cast(schema))


def _print(blocks: Iterable[memoryview]) -> None:
    sys.stdout.flush()
    binary = getattr(sys.stdout, "buffer", None)
    for block in blocks:
        if binary is None:
            sys.stdout.write(str(block, "utf-8"))
            continue
        while block:  # An unbuffered stream may take only a part.
            block = block[binary.write(block) :]


def _quoted(labels: pa.Array) -> pa.Array:
    labels = guard(labels)
    wrapped = pc.replace_substring_regex(pc.replace_substring(labels, '"', '""'), r"(?s)^(.*)$", r'"\1"')
    return pc.if_else(pc.match_substring_regex(labels, _NEEDS_QUOTES), wrapped, labels)


def _spelled(array: pa.Array) -> pa.Array:
    kind = array.type
    text = pc.coalesce(_zoned(array) if getattr(kind, "tz", None) else array.cast(TEXT), texts([""])[0])
    plain = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind)
    return text if plain else _quoted(text)


def _zoned(stamps: pa.Array) -> pa.Array:
    """Arrow's own text. It is thirty times as slow with a zone, so it is asked for each offset once."""
    local = pc.local_timestamp(stamps)
    offsets = pc.subtract(local.cast(pa.int64()), stamps.cast(pa.int64()))
    examples = stamps.take(pc.index_in(pc.unique(offsets), offsets))
    suffixes = pc.replace_substring_regex(examples.cast(TEXT), r"^\S+ [\d:.]+", "")
    return pc.binary_join_element_wise(
        local.cast(TEXT), suffixes.take(pc.index_in(offsets, pc.unique(offsets))), texts([""])[0]
    )


def _printable(array: pa.Array) -> pa.Array:
    """The array, with its labels spelled once and for all if it has a dictionary."""
    if pa.types.is_dictionary(array.type):
        if array.null_count:
            return array.dictionary_decode()
        codes = array.indices.cast(pa.int32())
        return pa.DictionaryArray.from_arrays(codes, _spelled(array.dictionary), safe=False)
    return array


def _coded(array: pa.Array) -> tuple[NDArray[np.int32], Ints, NDArray[np.uint8]]:
    """The text of each cell, as a number into a list of texts."""
    if pa.types.is_dictionary(array.type):
        return to_numpy(array.indices, np.int32), *text_buffers(array.dictionary)
    if array.type == pa.int64() and not array.null_count:
        values = to_numpy(array, np.int64)
        if values.min() >= 0 and values.max() < len(values):  # small counts are spelled once each
            return values.astype(np.int32), *text_buffers(to_arrow(np.arange(values.max() + 1)).cast(TEXT))
    return np.arange(len(array), dtype=np.int32), *text_buffers(_spelled(array))


def _lines(rows: pa.RecordBatch) -> memoryview:
    return join_rows([_coded(column) for column in rows.columns], len(rows)).data


def _csv_blocks(tables: Iterable[pa.Table], header: bool) -> Iterator[memoryview]:
    for number, table in enumerate(tables):
        if header and number == 0:
            yield memoryview((",".join(_quoted(texts(table.column_names)).to_pylist()) + "\n").encode())
        rows = pa.RecordBatch.from_arrays([_printable(whole(c)) for c in table.columns], table.column_names)
        starts = range(0, len(rows), _ROWS_PER_WRITE)
        yield from ordered_map(_lines, [rows.slice(start, _ROWS_PER_WRITE) for start in starts])
