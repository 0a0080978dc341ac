"""Checked rows as Arrow tables, the form in which they are cut up and sent between workers."""

from collections.abc import Sequence

import pyarrow as pa

from etafast.io.buffers import TEXT

NO_ROWS = pa.Table.from_arrays([], [])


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
