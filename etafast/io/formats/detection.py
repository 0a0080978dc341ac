"""Tells the format of a table from its content, and opens it."""

import os
from contextlib import ExitStack
from types import GeneratorType
from typing import Any

import numpy as np

from etafast.errors import InputError
from etafast.io.formats.combined import Combined
from etafast.io.formats.delimited import Delimited
from etafast.io.formats.folders import Member, expanded, is_path, list_members, natural_order
from etafast.io.formats.frames import Frame
from etafast.io.formats.gpx import Gpx, is_gpx
from etafast.io.formats.json_records import is_json, open_json, record_columns
from etafast.io.formats.markup import is_xml
from etafast.io.formats.nested import with_fields
from etafast.io.formats.refusals import refuse_matsim_events, refuse_other_formats
from etafast.io.formats.source import Source
from etafast.io.formats.streams import open_stream
from etafast.io.formats.sumo import Sumo
from etafast.io.options import Needs, ReadOptions

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_source(source: Any, options: ReadOptions, needs: Needs, stack: ExitStack) -> Source:
    """Opens a table of any format as plain columns, whatever they mean.

    Args:
        source: A path to a file or folder, "-", an open file, a table in memory, or a list of any of these.
        options: Those about files are used, and the names of columns help to find a header below a title.
        needs: Decides which columns SUMO's routes have.
        stack: Closes whatever files this opens.

    >>> from etafast.io.options import TRIPS
    >>> with ExitStack() as stack:
    ...     tables = [{"lat": [46.8], "lon": [-71.2]}, {"lon": [-71.3], "lat": [46.9]}]
    ...     table = open_source(tables, ReadOptions(), TRIPS, stack)
    ...     table.header, [part().columns[0].to_pylist() for part in table.parts([1])]
    (['lat', 'lon'], [[-71.2], [-71.3]])
    """
    sources = _listed(source)
    if not sources:
        raise InputError("the list of files to read is empty")
    first = expanded(sources[0])
    if len(sources) == 1 and not (is_path(first) and os.path.isdir(first)):
        table = _open(first, options, needs, stack)
        table.notes += _unused_options(table, options)
    else:
        notes: list[str] = []
        members = list_members(sources, notes)
        name = first if is_path(first) else "the first table"
        name += f" and {len(sources) - 1} more" * (len(sources) > 1)

        def open_member(member: Member, stack: ExitStack) -> Source:
            return _open(member.source, options, needs, stack, member.name)

        table = Combined(name, members, open_member, options, stack)
        table.notes += notes + _unused_options(table.first, options) * table.is_of_one_kind
    if options.sumo_network is not None and not isinstance(getattr(table, "first", table), Sumo):
        raise InputError(f"`sumo_network` goes with SUMO's vehicle routes, which {table.name} is not")
    refuse_matsim_events(table)
    return table


def _listed(source: Any) -> list[Any]:
    """The tables that a source stands for."""
    if isinstance(source, set | GeneratorType | map):  # such as `Path.glob`, whose order means nothing
        source = list(source)
        return sorted(source, key=natural_order) if all(map(is_path, source)) else _listed(source)
    if not isinstance(source, list | tuple):
        return [source]
    if source and all(isinstance(row, dict) for row in source) and any(map(np.isscalar, source[0].values())):
        records = [{str(key): value for key, value in row.items()} for row in source]
        return [record_columns("the table", records)]
    return list(source)


def _is_file(source: Any) -> bool:
    return callable(getattr(source, "read", None))


def _unused_options(table: Source, options: ReadOptions) -> list[str]:
    unused = (name for name in ("encoding", "sheet") if getattr(options, name) and name not in table.uses)
    return [f"`{name}` has no effect on a table in the format of {table.name}" for name in unused]


def _open(
    source: Any, options: ReadOptions, needs: Needs, stack: ExitStack, name: str = "the table"
) -> Source:
    if isinstance(source, Source):
        return source
    if not is_path(source) and not _is_file(source):
        return with_fields(Frame(source, name), options)
    stream = open_stream(source, stack)
    # The readers of Parquet and Excel are slow to import, so they wait until they are needed.
    if stream.head.startswith(b"PAR1") and not stream.head[4:5].isalnum():
        from etafast.io.formats.parquet import Parquet

        on_disk = is_path(source) and stream.is_plain_file and source != "-"
        return with_fields(Parquet(stream.name, None if on_disk else stream.seekable_file()), options)
    if stream.head.startswith(_WORKBOOKS):
        from etafast.io.formats.excel import Workbook

        return Workbook(stream.name, stream.seekable_file(), options)
    if is_xml(stream.head) and is_gpx(stream.head):
        return Gpx(stream)
    if is_xml(stream.head):
        return Sumo(stream, options.sumo_network, needs)
    if is_json(stream.head):
        return open_json(stream, options)
    refuse_other_formats(stream.name, stream.head)
    return Delimited(stream, options)
