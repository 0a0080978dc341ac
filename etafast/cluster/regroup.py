"""Brings together the rows of each trip that lies in several tables. All other rows stay where they are.

Each table sends a hash of each of its trips to a meeting place, and hears back which of them other tables
sent too. Two trips with one hash are only moved without need.
"""

import math
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from etafast._arrays import Mask, offsets_of
from etafast._kernels.label_index import hashes
from etafast.cluster import shards
from etafast.cluster.packing import NO_ROWS, joined
from etafast.cluster.spread import Spread
from etafast.io.buffers import text_buffers, to_arrow, to_numpy, whole
from etafast.io.columns.labels import Codes, Numbering

# A table is cut into at most this many pieces at a time, so that tasks do not grow as the square of tables.
_FAN = 16
_TO = "destination"


def by_trip(tables: Spread) -> Spread:
    """From persisted tables with a column "trip", tables of whole trips whose rows are in the same order."""
    if len(tables) == 1:
        return tables
    tickets = tables.map(_tickets, tables.numbers()).persist()
    met = _shuffled(tickets, tickets.map(len).sum())
    spanning = _routed(met.map(_repeated), len(tables)).persist()
    moving_rows = spanning.map(_rows_of).sum()
    if moving_rows == 0:
        return tables
    halves = tables.map(_part, spanning)
    return Spread.chain([halves.pick(0), _shuffled(halves.pick(1), moving_rows).map(_without_hashes)])


def _column(table: pa.Table, name: str) -> NDArray[np.int64]:
    return to_numpy(whole(table[name]), np.int64)


def _trips(table: pa.Table) -> tuple[Codes, NDArray[np.int64]]:
    """Each row's trip number, and each trip's hash, which is never negative."""
    labels = Numbering()
    codes = labels.add(whole(table["trip"]))
    return codes, (hashes(*text_buffers(labels.array())) >> np.uint64(1)).astype(np.int64)


def _tickets(table: pa.Table, number: int) -> pa.Table:
    if not len(table):
        return NO_ROWS
    codes, hashed = _trips(table)
    columns = {"hash": hashed, "home": np.full(len(hashed), number), "rows": np.bincount(codes)}
    return pa.Table.from_arrays([to_arrow(values) for values in columns.values()], list(columns))


def _repeated(tickets: pa.Table) -> pa.Table:
    """The tickets whose hash another has too, addressed to the tables that sent them."""
    if not len(tickets):
        return NO_ROWS
    _, kinds, counts = np.unique(_column(tickets, "hash"), return_inverse=True, return_counts=True)
    return _where(tickets, counts[kinds] > 1).rename_columns(["hash", _TO, "rows"])


def _rows_of(tickets: pa.Table) -> int:
    return int(_column(tickets, "rows").sum()) if len(tickets) else 0


def _part(table: pa.Table, spanning: pa.Table) -> tuple[pa.Table, pa.Table]:
    """The rows that stay, and with their hashes those that move."""
    if not len(spanning):
        return table, NO_ROWS
    codes, hashed = _trips(table)
    moves = np.isin(hashed, _column(spanning, "hash"))[codes]
    return _where(table, ~moves), _where(table, moves).append_column("hash", to_arrow(hashed[codes[moves]]))


def _where(table: pa.Table, rows: Mask) -> pa.Table:
    return table.filter(to_arrow(rows))


def _without_hashes(table: pa.Table) -> pa.Table:
    return table.drop_columns("hash") if len(table) else table


def _shuffled(tables: Spread, rows: int) -> Spread:
    """These `rows` rows in tables of a shard's size, with equal hashes together."""
    count = max(1, math.ceil(rows / shards.SHARD_ROWS))
    return _routed(tables.map(_addressed, count), count)


def _addressed(table: pa.Table, count: int) -> pa.Table:
    return table.append_column(_TO, to_arrow(_column(table, "hash") % count)) if len(table) else table


def _routed(tables: Spread, count: int) -> Spread:
    """Table k of the result has the rows whose destination is k, in their order."""
    graph = dict(tables.graph)

    def route(keys: list[object], low: int, high: int) -> list[object]:
        def add(spread: Spread) -> list[object]:
            graph.update(spread.graph)
            return spread.keys

        if high - low == 1:
            return add(Spread({}, []).apply(_arrived, [keys]))
        fan = min(_FAN, high - low)
        bounds = [low + (high - low) * k // fan for k in range(fan + 1)]
        cuts, arrived = Spread({}, add(Spread({}, keys).map(_cut, bounds))), []
        for k, (start, stop) in enumerate(pairwise(bounds)):
            pieces = add(cuts.pick(k))
            if stop - start > 1:
                pieces = add(cuts.apply(_merged, [pieces[j : j + fan] for j in range(0, len(pieces), fan)]))
            arrived += route(pieces, start, stop)
        return arrived

    return Spread(graph, route(tables.keys, 0, count))


def _cut(table: pa.Table, bounds: list[int]) -> list[pa.Table]:
    if not len(table):
        return [NO_ROWS] * (len(bounds) - 1)
    ways = np.searchsorted(bounds[1:], _column(table, _TO), "right").astype(np.uint8)
    order, starts = np.argsort(ways, kind="stable"), offsets_of(np.bincount(ways, minlength=len(bounds) - 1))
    # Each piece is a copy: a slice would be pickled with all of the table that it views.
    return [table.take(to_arrow(order[start:stop])) for start, stop in pairwise(starts)]


def _merged(*pieces: pa.Table) -> pa.Table:
    return joined(pieces)


def _arrived(*pieces: pa.Table) -> pa.Table:
    table = joined(pieces)
    return table.drop_columns(_TO) if len(table) else table
