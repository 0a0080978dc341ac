"""CSV output: UTF-8, quoted only where needed, and safe to open in a spreadsheet."""

import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from etafast._atomic import atomic_write
from etafast.io.formulas import guard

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
        for piece in _pieces(columns):
            if binary is None:
                sys.stdout.write(str(piece, "utf-8"))
                continue
            while piece:  # An unbuffered stream may take only a part.
                piece = piece[binary.write(piece) :]
        return
    with atomic_write(out) as file:
        file.writelines(_pieces(columns))


def _quoted(labels: pa.Array) -> pa.Array:
    labels = guard(labels.cast(pa.string()))
    wrapped = pc.binary_join_element_wise('"', pc.replace_substring(labels, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(labels, _NEEDS_QUOTES), wrapped, labels)


def _printable(values: Any) -> pa.Array:
    array = values if isinstance(values, pa.Array) else pa.array(values)
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(array.indices, _printable(array.dictionary))
    return array if pa.types.is_integer(array.type) or pa.types.is_floating(array.type) else _quoted(array)


def _pieces(columns: Mapping[str, Any]) -> Iterator[memoryview]:
    table = pa.record_batch([_printable(values) for values in columns.values()], names=list(columns))
    yield memoryview((",".join(columns) + "\n").encode())
    for start in range(0, len(table), _ROWS_PER_WRITE):
        cells = [column.cast(pa.string()) for column in table.slice(start, _ROWS_PER_WRITE).columns]
        rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        lines = pc.binary_join_element_wise(rows, "", "\n")
        _, offsets, text = lines.buffers()
        yield memoryview(text)[: np.frombuffer(offsets, np.int32)[len(lines)]]
