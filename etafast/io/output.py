"""CSV output: UTF-8, quoted only where needed, and safe to open in a spreadsheet."""

import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from etafast._arrays import Ints
from etafast._atomic import atomic_write
from etafast._kernels.csv_join import join_rows
from etafast.io.buffers import TEXT, text_buffers, texts, to_arrow, to_numpy
from etafast.io.formulas import guard
from etafast.io.parallel import ordered_map

_ROWS_PER_WRITE = 1 << 18
# A semicolon or a tab is quoted too, since a spreadsheet may split on it and run what follows.
_NEEDS_QUOTES = r'[",;\t\r\n]|^\s|\s$'


def write_csv(columns: Mapping[str, Any], out: str | os.PathLike[str] | None) -> None:
    """Writes equally long columns to `out`, whole or not at all, or to standard output for None or "-".

    Floats are written in full, so round them first. A column may be an Arrow dictionary array.
    """
    if out is None or os.fspath(out) == "-":
        sys.stdout.flush()
        binary = getattr(sys.stdout, "buffer", None)
        for block in _csv_blocks(columns):
            if binary is None:
                sys.stdout.write(str(block, "utf-8"))
                continue
            while block:  # An unbuffered stream may take only a part.
                block = block[binary.write(block) :]
        return
    with atomic_write(out) as file:
        file.writelines(_csv_blocks(columns))


def _quoted(labels: pa.Array) -> pa.Array:
    labels = guard(labels)
    wrapped = pc.replace_substring_regex(pc.replace_substring(labels, '"', '""'), r"(?s)^(.*)$", r'"\1"')
    return pc.if_else(pc.match_substring_regex(labels, _NEEDS_QUOTES), wrapped, labels)


def _spelled(array: pa.Array) -> pa.Array:
    text = pc.coalesce(array.cast(TEXT), texts([""])[0])
    return text if pa.types.is_integer(array.type) or pa.types.is_floating(array.type) else _quoted(text)


def _printable(values: Any) -> pa.Array:
    """An Arrow array, whose labels are spelled once and for all if it has a dictionary."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return to_arrow(values)
    array = values if isinstance(values, pa.Array) else pa.array(values)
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


def _csv_blocks(columns: Mapping[str, Any]) -> Iterator[memoryview]:
    table = pa.RecordBatch.from_arrays([_printable(values) for values in columns.values()], list(columns))

    def lines(start: int) -> memoryview:
        rows = table.slice(start, _ROWS_PER_WRITE)
        return join_rows([_coded(column) for column in rows.columns], len(rows)).data

    yield memoryview((",".join(columns) + "\n").encode())
    yield from ordered_map(lines, range(0, len(table), _ROWS_PER_WRITE))
