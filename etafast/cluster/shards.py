"""Divides a table into shards, each of which one task reads and checks."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from etafast.cluster import OnCluster
from etafast.cluster.tasks import Parts, call, compute, each, persist, shared, total, unzip
from etafast.errors import InputError
from etafast.io.buffers import joined
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics
from etafast.io.formats.frames import FRAME_ROW, Frame
from etafast.io.formats.source import SAMPLE_ROWS, Places, RawBatch, Source
from etafast.io.opening import open_table
from etafast.io.options import Needs, ReadOptions
from etafast.io.parallel import bundles
from etafast.io.rows import Rows, check, checked_batches

SHARD_ROWS = 500_000  # or more, to the end of a row group
_FEWEST_SHARDS = 8  # so that a small data set of several files still keeps several workers busy
_FRAME_NAME = "the Dask data frame"

# A shard yields its checked rows, and adds what it finds to the diagnostics.
Shard = Callable[[Layout, Diagnostics], Iterable[Rows]]


class _ShardError(InputError):
    """An InputError's message, and the number of the shard that raised it."""


@dataclass(frozen=True)
class Shards:
    shards: Sequence[Any]  # each a Shard, or a part that gives one
    layout: Layout
    diagnostics: Diagnostics

    def read(self, digest: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Parts, list[Any]]:
        """Reads every shard once, with `digest(batches, layout, *args)`, and merges the diagnostics.

        `digest` returns a table and statistics. The tables stay on the workers, and the rest is summed.
        """
        shards, refusal, common = self.shards, None, (shared(self.layout), digest, args)
        while shards:
            tables, terms = unzip([call(_read, shard, k, *common) for k, shard in enumerate(shards)])
            try:
                *kept, sums = persist(*tables, total(terms, _add_terms))
                found, *statistics = compute(sums)[0]
            except _ShardError as error:
                # A shard before this one may hold an earlier bad row, the one that a single reader names.
                refusal, number = error.args
                shards, kept = shards[:number], []
                continue
            if refusal is None:
                self.diagnostics.merge(found)
                return kept, statistics
            break
        raise InputError(refusal)

    def digest_groups(
        self, groups: Parts, digest: Callable[..., tuple[Any, ...]], *args: Any
    ) -> tuple[Parts, list[Any]]:
        """As `read`, with `digest(group, layout, diagnostics, *args)` on each table of whole trips."""
        self.diagnostics.month_first()
        known = self.layout, _without_names(self.diagnostics.for_part())
        results, terms = unzip(each(_digest_group, groups, *known, digest, *args))
        *kept, sums = persist(*results, total(terms, _add_terms))
        del groups, results, terms  # which lets the workers forget each group once it is digested
        found, *statistics = compute(sums)[0]
        self.diagnostics.merge(found)
        return kept, statistics


def _add_terms(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(operator.add, left, right))


def _digest_group(
    group: pa.Table, layout: Layout, known: Diagnostics, digest: Callable[..., tuple[Any, ...]], *args: Any
) -> tuple[Any, tuple[Any, ...]]:
    diagnostics = replace(known.for_part(), places=layout.places)
    kept, *statistics = digest(group, layout, diagnostics, *args)
    return kept, (_without_names(diagnostics), *statistics)


def _read(
    shard: Shard, number: int, layout: Layout, digest: Callable[..., tuple[Any, ...]], args: tuple[Any, ...]
) -> tuple[pa.Table, tuple[Any, ...]]:
    diagnostics = layout.diagnostics()
    try:
        table, *statistics = digest(shard(layout, diagnostics), layout, *args)
    except InputError as error:
        raise _ShardError(str(error), number) from None
    return table, (_without_names(diagnostics), *statistics)


def _without_names(diagnostics: Diagnostics) -> Diagnostics:
    """For the result of a task, which would otherwise carry the names of all the files."""
    return replace(diagnostics, places=Places(()))


@contextmanager
def open_shards(source: Any, options: ReadOptions, needs: Needs) -> Iterator[Shards]:
    """`source` is a Dask data frame or an `OnCluster`. The diagnostics are concluded when the block ends."""
    is_frame = not isinstance(source, OnCluster)
    with open_table(_head(source) if is_frame else source.source, options, needs) as opened:
        table, layout, diagnostics = opened
        columns = [column.index for column in layout.columns.values()]
        shards = _frame_shards(source, columns) if is_frame else _file_shards(table, columns)
        shards = shards or _sent_shards(table, layout, diagnostics) or [partial(_checked, [])]
        yield Shards(shards, layout, diagnostics)


def _checked(
    readers: Iterable[Callable[[], Iterable[RawBatch]]], layout: Layout, diagnostics: Diagnostics
) -> Iterator[Rows]:
    for reader in readers:
        for batch in reader():
            rows, found = check(batch, layout)
            diagnostics.merge(found)
            if len(rows):
                yield rows


def _file_shards(table: Source, columns: Sequence[int]) -> Sequence[Any]:
    """Shards that the workers read from the files for themselves, where the format allows it."""
    parts = table.remote_parts(columns)
    rows = min(SHARD_ROWS, sum(size for size, _ in parts) // _FEWEST_SHARDS)
    groups = bundles(parts, operator.itemgetter(0), rows)
    return [partial(_checked, [reader for _, reader in group]) for group in groups]


def _sent_shards(table: Source, layout: Layout, diagnostics: Diagnostics) -> list[Shard]:
    """Other formats can be read only from their start, so they are checked here and sent compressed."""
    shards: list[Shard] = []
    with closing(checked_batches(table, layout, diagnostics)) as batches:
        needed = map(Rows.bare, batches) if layout.needs.counts_only else batches
        for tables in bundles(map(Rows.to_arrow, needed), len, SHARD_ROWS):
            rows, sink = joined(*tables), pa.BufferOutputStream()
            with pa.ipc.new_stream(
                sink, rows.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")
            ) as out:
                out.write_table(rows)
            shards.append(partial(_sent_rows, sink.getvalue()))
    return shards


def _sent_rows(buffer: pa.Buffer, layout: Layout, diagnostics: Diagnostics) -> Iterator[Rows]:
    return Rows.from_arrow(pa.ipc.open_stream(buffer).read_all())


def _head(frame: Any) -> Frame:
    """The first rows, from which the layout is chosen, however many partitions they lie in."""
    import pandas as pd

    parts, heads = frame.to_delayed(), list[Any]()
    while len(heads) < len(parts) and sum(map(len, heads)) < SAMPLE_ROWS:
        heads += compute(*each(_first_rows, parts[len(heads) : 4 * len(heads) + 1]))
    names = tuple(f"partition {k} of {_FRAME_NAME}" for k in range(len(parts)))
    head = pd.concat([head for head in heads if len(head)] or heads[:1])
    return Frame(head, _FRAME_NAME, Places(names, FRAME_ROW))


def _first_rows(part: Any) -> Any:
    return part.head(SAMPLE_ROWS).copy()


def _frame_shards(frame: Any, columns: Sequence[int]) -> Sequence[Any]:
    width = len(frame.columns)
    if frame.columns.is_unique:
        # Dask then leaves the other columns unread. A named index is numbered after the columns.
        used = sorted({k for k in columns if k < width})
        frame = frame[[frame.columns[k] for k in used]]
        columns = [used.index(k) if k < width else k - width + len(used) for k in columns]
    return [call(_frame_shard, part, k, columns) for k, part in enumerate(frame.to_delayed())]


def _frame_shard(part: Any, number: int, columns: Sequence[int]) -> Shard:
    return partial(_checked, [partial(_frame_batches, part, number, columns)] if len(part) else [])


def _frame_batches(part: Any, number: int, columns: Sequence[int]) -> Iterator[RawBatch]:
    return map(operator.call, Frame(part, _FRAME_NAME, file=number).parts(columns))
