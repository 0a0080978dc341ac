"""Checked rows as Arrow tables, the form in which they are cut up and sent between workers."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
import pyarrow as pa

from etafast.io.buffers import TEXT, to_arrow, to_numpy
from etafast.io.columns.clocks import Stamps
from etafast.io.rows import Rows

NO_ROWS = pa.Table.from_arrays([], [])

_IDS = ("trip", "segment")
_NUMBERS = ("places", "sequence", "times", "lengths")
_STAMPS = tuple(field.name for field in fields(Stamps))
_DTYPES = {pa.from_numpy_dtype(dtype): dtype for dtype in (np.uint8, np.int64, np.float32, np.float64)}


def packed(rows: Rows) -> pa.Table:
    arrays = {name: getattr(rows, name) for name in _NUMBERS} | (vars(rows.entries) if rows.entries else {})
    columns = {name: to_arrow(values) for name, values in arrays.items() if values is not None}
    return pa.Table.from_arrays([rows.trips, rows.segments, *columns.values()], [*_IDS, *columns])


def unpacked(table: pa.Table) -> Iterator[Rows]:
    for batch in table.to_batches():
        if len(batch):
            named = zip(batch.schema.names[2:], batch.columns[2:], strict=True)
            arrays = {name: to_numpy(column, _DTYPES[column.type]) for name, column in named}
            places, sequence, times, lengths = map(arrays.get, _NUMBERS)
            assert places is not None
            entries = Stamps(*(arrays[name] for name in _STAMPS)) if _STAMPS[0] in arrays else None
            yield Rows(places, batch["trip"], batch["segment"], sequence, times, lengths, entries, {})


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """One after the other. Ids that are whole numbers in some and text in others all become text."""
    tables = [table for table in tables if len(table)]
    if not tables:
        return NO_ROWS
    schema = tables[0].schema
    for k, field in enumerate(schema):
        if any(table.schema.field(k).type != field.type for table in tables):
            schema = schema.set(k, field.with_type(TEXT))
    return pa.concat_tables([table.cast(schema) for table in tables]).combine_chunks()


def compressed(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue()


def expanded(buffer: pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(buffer).read_all()
