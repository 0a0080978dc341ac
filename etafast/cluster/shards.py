"""Divides a table into shards, each of which one task reads and checks."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from etafast.cluster import OnCluster, packing
from etafast.cluster.spread import Spread
from etafast.errors import InputError
from etafast.io.columns.layout import Layout
from etafast.io.diagnostics import Diagnostics
from etafast.io.formats.frames import FRAME_ROW, Frame
from etafast.io.formats.parquet import Parquet, RowGroups
from etafast.io.formats.source import SAMPLE_ROWS, Places, RawBatch, Source
from etafast.io.options import Needs, ReadOptions
from etafast.io.parallel import bundles
from etafast.io.rows import Rows, check, checked_batches, open_table

SHARD_ROWS = 500_000  # or more, to the end of a row group
_FEWEST_SHARDS = 8  # so that a small data set of several files still keeps several workers busy
_FRAME_NAME = "the Dask data frame"

# A shard yields its checked rows, and adds what it finds to the diagnostics.
Shard = Callable[[Layout, Diagnostics], Iterable[Rows]]


@dataclass(frozen=True)
class Found:
    """Diagnostics that add up, without the names of all the files that they would otherwise carry about."""

    diagnostics: Diagnostics

    @classmethod
    def of(cls, *several: Diagnostics) -> "Found":
        total = Diagnostics(Places(()), several[0].skip_bad_rows)
        for diagnostics in several:
            total.merge(diagnostics)
        return cls(total)

    def __add__(self, other: "Found") -> "Found":
        return Found.of(self.diagnostics, other.diagnostics)


@dataclass(frozen=True)
class Report:
    """Several statistics, added term by term."""

    terms: tuple[Any, ...]

    def __add__(self, other: "Report") -> "Report":
        return Report(tuple(mine + theirs for mine, theirs in zip(self.terms, other.terms, strict=True)))


class _Refusal(InputError):
    """An InputError's message, and the number of the shard that raised it."""


@dataclass(frozen=True)
class Shards:
    shards: Spread
    layout: Layout
    diagnostics: Diagnostics

    def read(self, digest: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Spread, tuple[Any, ...]]:
        """Reads every shard once, with `digest(batches, layout, *args)`, and merges what was found.

        That returns a table and statistics. The tables stay on the workers, and the statistics are summed.
        """
        shards, refusal = self.shards, None
        while len(shards):
            results = shards.map(_read, shards.numbers(), self.layout, digest, args)
            try:
                kept = Spread.chain([results.pick(0), results.pick(1).total()]).persist()
                found, *statistics = kept[-1:].sum().terms
            except _Refusal as error:
                # A shard before this one may hold an earlier bad row, the one that a single reader names.
                refusal, number = error.args
                shards, kept = shards[:number], Spread({}, [])
                continue
            if refusal is None:
                self.diagnostics.merge(found.diagnostics)
                return kept[:-1].persist(), tuple(statistics)
            break
        raise InputError(refusal)


def _read(
    shard: Shard, number: int, layout: Layout, digest: Callable[..., tuple[Any, ...]], args: tuple[Any, ...]
) -> tuple[pa.Table, Report]:
    diagnostics = layout.diagnostics()
    try:
        table, *statistics = digest(shard(layout, diagnostics), layout, *args)
    except InputError as error:
        raise _Refusal(str(error), number) from None
    return table, Report((Found.of(diagnostics), *statistics))


@contextmanager
def open_shards(source: Any, options: ReadOptions, needs: Needs) -> Iterator[Shards]:
    """`source` is a Dask data frame or an `OnCluster`. The diagnostics are concluded when the block ends."""
    if isinstance(source, OnCluster):
        with open_table(source.source, options, needs) as (table, layout, diagnostics):
            shards = _parquet_shards(table, layout) or _sent_shards(table, layout, diagnostics)
            yield Shards(Spread.of(shards or [_no_rows]), layout, diagnostics)
        return
    with open_table(Frame(_head(source), _FRAME_NAME), options, needs) as (_, layout, diagnostics):
        names = tuple(f"partition {k} of {_FRAME_NAME}" for k in range(source.npartitions))
        diagnostics.places = Places(names, FRAME_ROW)
        yield Shards(_frame_shards(source, layout), replace(layout, places=diagnostics.places), diagnostics)


def _no_rows(layout: Layout, diagnostics: Diagnostics) -> list[Rows]:
    return []


def _checked(parts: Iterable[RawBatch], layout: Layout, diagnostics: Diagnostics) -> Iterator[Rows]:
    for cells in parts:
        rows, found = check(cells, layout)
        diagnostics.merge(found)
        if len(rows):
            yield rows


def _parquet_shards(table: Source, layout: Layout) -> list[Shard]:
    """Row groups that the workers read for themselves, or none where the table is not Parquet on disk."""
    runs = []
    for run, _ in table.row_groups() if isinstance(table, Parquet) else ():
        if not isinstance(run.file, str):
            return []
        runs.append(replace(run, file=os.path.join(os.getcwd(), run.file)))
    names = [table.header[column.index] for column in layout.columns.values()]
    rows = min(SHARD_ROWS, sum(run.rows for run in runs) // _FEWEST_SHARDS)
    return [partial(_parquet_rows, some, names) for some in bundles(runs, lambda run: run.rows, rows)]


def _parquet_rows(
    runs: list[RowGroups], names: list[str], layout: Layout, diagnostics: Diagnostics
) -> Iterator[Rows]:
    for run in runs:
        if not os.access(str(run.file), os.R_OK):
            raise InputError(f"a worker cannot open {run.file}; every worker must see the files at that path")
        yield from _checked(run.read(names), layout, diagnostics)


def _sent_shards(table: Source, layout: Layout, diagnostics: Diagnostics) -> list[Shard]:
    """Other formats can be read only from their start, so they are checked here and sent compressed."""
    with closing(checked_batches(table, layout, diagnostics)) as batches:
        needed = batches if layout.needs.requires_times else map(Rows.bare, batches)
        tables = map(packing.joined, bundles(map(Rows.to_arrow, needed), len, SHARD_ROWS))
        return [partial(_sent_rows, packing.compressed(rows)) for rows in tables]


def _sent_rows(buffer: pa.Buffer, layout: Layout, diagnostics: Diagnostics) -> Iterator[Rows]:
    return Rows.from_arrow(packing.expanded(buffer))


def _head(frame: Any) -> Any:
    """The first rows, from which the layout is chosen, however many partitions they lie in."""
    import pandas as pd

    parts, heads = Spread.of_frame(frame), list[Any]()
    while len(heads) < len(parts) and sum(map(len, heads)) < SAMPLE_ROWS:
        heads += parts[len(heads) : 4 * len(heads) + 1].map(_first_rows).compute()
    return pd.concat([head for head in heads if len(head)] or heads[:1])


def _first_rows(part: Any) -> Any:
    return part.head(SAMPLE_ROWS).copy()


def _frame_shards(frame: Any, layout: Layout) -> Spread:
    indices, width = [column.index for column in layout.columns.values()], len(frame.columns)
    if frame.columns.is_unique:
        # Dask then leaves the other columns unread. A named index is numbered after the columns.
        used = sorted({k for k in indices if k < width})
        frame = frame[[frame.columns[k] for k in used]]
        indices = [used.index(k) if k < width else k - width + len(used) for k in indices]
    parts = Spread.of_frame(frame)
    return parts.map(_frame_shard, parts.numbers(), indices)


def _frame_shard(part: Any, number: int, indices: Sequence[int]) -> Shard:
    return partial(_frame_rows, part, number, indices)


def _frame_rows(
    part: Any, number: int, indices: Sequence[int], layout: Layout, diagnostics: Diagnostics
) -> Iterator[Rows]:
    parts = Frame(part, layout.name, layout.places, number).parts(indices) if len(part) else ()
    return _checked((cells() for cells in parts), layout, diagnostics)
