"""Tells the format of a table from its content, and opens it."""

import os
from contextlib import ExitStack
from typing import Any

from etafast.errors import InputError
from etafast.io.formats.delimited import Delimited
from etafast.io.formats.frames import Frame
from etafast.io.formats.markup import is_xml
from etafast.io.formats.source import Source
from etafast.io.formats.streams import open_stream
from etafast.io.formats.sumo import Sumo
from etafast.io.options import Needs, ReadOptions

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_source(source: Any, options: ReadOptions, needs: Needs, stack: ExitStack) -> Source:
    """`stack` closes whatever files this opens."""
    table = _open(source, options, needs, stack)
    if options.sumo_network is not None and not isinstance(table, Sumo):
        raise InputError(f"`sumo_network` goes with SUMO's vehicle routes, which {table.name} is not")
    return table


def _open(source: Any, options: ReadOptions, needs: Needs, stack: ExitStack) -> Source:
    if isinstance(source, Source):
        return source
    # The readers of Parquet and Excel are slow to import, so they wait until they are needed.
    is_path = isinstance(source, str | os.PathLike)
    if is_path and not os.path.lexists(source):
        source = os.path.expanduser(source)
    if not is_path and not callable(getattr(source, "read", None)):
        return Frame(source)
    stream = None if is_path and os.path.isdir(source) else open_stream(source, stack)
    if stream is None or (stream.head.startswith(b"PAR1") and not stream.head[4:5].isalnum()):
        from etafast.io.formats.parquet import Parquet

        if stream is None or (is_path and stream.is_plain_file and source != "-"):
            return Parquet(os.fspath(source))
        return Parquet(stream.name, stream.seekable_file())
    if stream.head.startswith(_WORKBOOKS):
        from etafast.io.formats.excel import Workbook

        return Workbook(stream.name, stream.seekable_file(), options)
    if is_xml(stream.head):
        return Sumo(stream, options.sumo_network, needs)
    return Delimited(stream, options)
