"""A file of trip ids, one a line."""

import os
import re
from contextlib import ExitStack

import pyarrow as pa

from etafast._kernels.csv_records import first_record
from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow
from etafast.io.columns.arrow_types import blank, plain
from etafast.io.columns.headers import squashed
from etafast.io.diagnostics import warn
from etafast.io.formats.decoding import utf8_blocks
from etafast.io.formats.streams import open_stream
from etafast.io.formulas import unguard
from etafast.io.limits import MAX_LINE_BYTES
from etafast.io.options import ReadOptions

_HEADERS = ("trip", "tripid", "tripids")


def listed_ids(path: str | os.PathLike[str], options: ReadOptions, stack: ExitStack) -> pa.Array:
    """Spelled as in a table. A spreadsheet's quotes are undone, and a header such as trip_id is dropped."""
    stream, rest = open_stream(path, stack), b""
    notes: list[str] = []
    lines: list[bytes] = []
    for block in utf8_blocks(stream, options.encoding, notes):
        *complete, rest = re.split(rb"[\r\n]+", rest + block)
        lines += complete
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{stream.name}: a line is too long: the limit is {MAX_LINE_BYTES >> 20} MiB")
    for note in notes:
        warn(note)
    ids = plain(texts(_unquoted(line) for line in [*lines, rest.removesuffix(b"\x1a")]))
    ids = ids.filter(to_arrow(~blank(ids)))
    return unguard(ids[1:] if len(ids) and squashed(ids[0].as_py()) in _HEADERS else ids)


def _unquoted(line: bytes) -> str:
    if line.rstrip().endswith(b'"'):
        (line,), _, _ = first_record(line, 0, 1)  # The text holds no NUL, so it is not split.
    return line.decode().strip()
