"""Brings together the rows of each trip that lies in several tables. All other rows stay where they are.

Trips are told apart by a hash of their id. Two trips with one hash are only moved without need.
"""

import math
import operator
from typing import Any

import dask
import numpy as np
import pyarrow as pa

from etafast._arrays import Ints
from etafast._sums import KeyedSums
from etafast.cluster import shards
from etafast.cluster.tasks import Parts, call, compute, each, persist, total, unboxed, unzip
from etafast.io.buffers import NO_ROWS, common_schema, joined, to_arrow, whole
from etafast.io.columns.labels import hashed
from etafast.io.formats.source import FILE_SHIFT

_HASH, _ORDER = "shuffle hash", "shuffle order"


def by_trip(tables: Parts) -> Parts:
    """From persisted tables with a column "trip", tables of whole trips whose rows are in the same order."""
    if len(tables) == 1:
        return tables
    (spanning,), (rows,) = unzip(persist(call(_spanning, total(each(_sizes, tables)))))
    count = math.ceil(compute(rows)[0] / shards.SHARD_ROWS)
    if count == 0:
        return tables
    staying, moving = unzip(each(_split, tables, spanning))
    if count == 1:
        return [*staying, total(moving, joined)]
    schema = common_schema(compute(*each(operator.attrgetter("schema"), tables)))
    return [*staying, *_shuffled(moving, schema, count)]


def _hashes(table: pa.Table) -> Ints:
    return hashed(whole(table["trip"])) if len(table) else np.empty(0, np.int64)


def _sizes(table: pa.Table) -> KeyedSums:
    """For each trip's hash, one for this table, and the number of its rows."""
    rows = KeyedSums.of(_hashes(table), 1)
    return KeyedSums(rows.keys, np.vstack([np.ones(len(rows)), rows.sums]))


def _spanning(sizes: KeyedSums) -> tuple[Ints, int]:
    """The sorted hashes of the trips that lie in several tables, and how many rows they have."""
    tables, rows = sizes.sums
    return sizes.keys[tables > 1], int(rows[tables > 1].sum())


def _split(table: pa.Table, spanning: Ints) -> tuple[pa.Table, pa.Table]:
    """The rows that stay, and those that move."""
    hashes = _hashes(table)
    starts = np.flatnonzero(np.diff(hashes, prepend=-1))
    found = spanning.take(np.searchsorted(spanning, hashes[starts]), mode="clip") == hashes[starts]
    moves = np.repeat(found, np.diff(starts, append=len(hashes)))
    return (
        (table.filter(to_arrow(~moves)), table.filter(to_arrow(moves))) if moves.any() else (table, NO_ROWS)
    )


def _shuffled(tables: Parts, schema: pa.Schema, count: int) -> Parts:
    """The rows in `count` tables of whole trips, by Dask's shuffle."""
    import dask.dataframe as dd  # It loads pandas, which most runs never need.

    frames = [dask.delayed(_to_frame)(call(_numbered, table, k, schema)) for k, table in enumerate(tables)]
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_delayed(frames, meta=_to_frame(_numbered(NO_ROWS, 0, schema)), verify_meta=False)
        frame = frame.shuffle(_HASH, npartitions=count, ignore_index=True, shuffle_method="tasks")
        return each(_from_frame, frame.to_delayed(), schema)


def _numbered(table: pa.Table, number: int, schema: pa.Schema) -> pa.Table:
    """The table with each row's hash, and its position among all rows, since a shuffle loses their order."""
    table = table.cast(schema) if len(table) else schema.empty_table()
    positions = np.arange(len(table)) + (number << FILE_SHIFT)
    return table.append_column(_HASH, to_arrow(_hashes(table))).append_column(_ORDER, to_arrow(positions))


def _to_frame(table: Any) -> Any:
    import pandas as pd

    def kept(kind: pa.DataType) -> Any:
        return None if pa.types.is_integer(kind) else pd.ArrowDtype(kind)

    return unboxed(table).to_pandas(types_mapper=kept, split_blocks=True, use_threads=False)


def _from_frame(frame: Any, schema: pa.Schema) -> pa.Table:
    order = to_arrow(np.argsort(frame[_ORDER].to_numpy(), kind="stable"))
    return pa.Table.from_arrays([pa.array(frame[name]) for name in schema.names], schema=schema).take(order)
