"""Divides a table into shares, each of which one task reads and checks."""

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
from etafast.io.findings import Findings
from etafast.io.frames import FRAME_ROW, Frame
from etafast.io.layout import Layout
from etafast.io.options import ReadOptions
from etafast.io.parallel import bundles
from etafast.io.parquet import Parquet, RowGroups
from etafast.io.rows import Rows, check, checked_batches, open_table
from etafast.io.source import SAMPLE_ROWS, Cells, Places, Source

SHARE_ROWS = 500_000  # or more, to the end of a row group
_FEWEST_SHARES = 8  # so that a small data set of several files still keeps several workers busy
_FRAME_NAME = "the Dask data frame"

# A share yields its checked rows, and adds what it finds to the findings.
Share = Callable[[Layout, Findings], Iterable[Rows]]


@dataclass(frozen=True)
class Found:
    """Findings that add up, without the names of all the files that they would otherwise carry about."""

    findings: Findings

    @classmethod
    def of(cls, *several: Findings) -> "Found":
        total = Findings(Places(()), several[0].skip_bad_rows)
        for findings in several:
            total.merge(findings)
        return cls(total)

    def __add__(self, other: "Found") -> "Found":
        return Found.of(self.findings, other.findings)


@dataclass(frozen=True)
class Report:
    """Several statistics, added term by term."""

    terms: tuple[Any, ...]

    def __add__(self, other: "Report") -> "Report":
        return Report(tuple(mine + theirs for mine, theirs in zip(self.terms, other.terms, strict=True)))


class _Refusal(InputError):
    """An InputError's message, and the number of the share that raised it."""


@dataclass(frozen=True)
class Shares:
    shares: Spread
    layout: Layout
    findings: Findings

    def read(self, digest: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Spread, tuple[Any, ...]]:
        """Reads every share once, with `digest(batches, layout, *args)`, and merges what was found.

        That returns a table and statistics. The tables stay on the workers, and the statistics are summed.
        """
        shares, refusal = self.shares, None
        while len(shares):
            results = shares.map(_read, shares.numbers(), self.layout, digest, args)
            try:
                kept = Spread.chain([results.pick(0), results.pick(1).total()]).persist()
                found, *statistics = kept[-1:].sum().terms
            except _Refusal as error:
                # A share before this one may hold an earlier bad row, the one that a single reader names.
                refusal, number = error.args
                shares, kept = shares[:number], Spread({}, [])
                continue
            if refusal is None:
                self.findings.merge(found.findings)
                return kept[:-1].persist(), tuple(statistics)
            break
        raise InputError(refusal)


def _read(
    share: Share, number: int, layout: Layout, digest: Callable[..., tuple[Any, ...]], args: tuple[Any, ...]
) -> tuple[pa.Table, Report]:
    findings = layout.findings()
    try:
        table, *statistics = digest(share(layout, findings), layout, *args)
    except InputError as error:
        raise _Refusal(str(error), number) from None
    return table, Report((Found.of(findings), *statistics))


@contextmanager
def open_shares(source: Any, options: ReadOptions, purpose: str) -> Iterator[Shares]:
    """`source` is a Dask data frame or an `OnCluster`. The findings are concluded when the block ends."""
    if isinstance(source, OnCluster):
        with open_table(source.source, options, purpose) as (table, layout, findings):
            shares = _parquet_shares(table, layout) or _sent_shares(table, layout, findings)
            yield Shares(Spread.of(shares or [_no_rows]), layout, findings)
        return
    with open_table(Frame(_head(source), _FRAME_NAME), options, purpose) as (_, layout, findings):
        names = tuple(f"partition {k} of {_FRAME_NAME}" for k in range(source.npartitions))
        findings.places = Places(names, FRAME_ROW)
        yield Shares(_frame_shares(source, layout), replace(layout, places=findings.places), findings)


def _no_rows(layout: Layout, findings: Findings) -> list[Rows]:
    return []


def _checked(parts: Iterable[Cells], layout: Layout, findings: Findings) -> Iterator[Rows]:
    for cells in parts:
        rows, found = check(cells, layout)
        findings.merge(found)
        if len(rows):
            yield rows


def _parquet_shares(table: Source, layout: Layout) -> list[Share]:
    """Row groups that the workers read for themselves, or none where the table is not Parquet on disk."""
    runs = []
    for run, _ in table.row_groups() if isinstance(table, Parquet) else ():
        if not isinstance(run.file, str):
            return []
        runs.append(replace(run, file=os.path.join(os.getcwd(), run.file)))
    names = [table.header[column.index] for column in layout.columns.values()]
    rows = min(SHARE_ROWS, sum(run.rows for run in runs) // _FEWEST_SHARES)
    return [partial(_parquet_rows, some, names) for some in bundles(runs, lambda run: run.rows, rows)]


def _parquet_rows(
    runs: list[RowGroups], names: list[str], layout: Layout, findings: Findings
) -> Iterator[Rows]:
    for run in runs:
        if not os.access(str(run.file), os.R_OK):
            raise InputError(f"a worker cannot open {run.file}; every worker must see the files at that path")
        yield from _checked(run.read(names), layout, findings)


def _sent_shares(table: Source, layout: Layout, findings: Findings) -> list[Share]:
    """Other formats can be read only from their start, so they are checked here and sent compressed."""
    with closing(checked_batches(table, layout, findings)) as batches:
        needed = batches if layout.purpose == "history" else map(Rows.bare, batches)
        tables = map(packing.joined, bundles(map(packing.packed, needed), len, SHARE_ROWS))
        return [partial(_sent_rows, packing.compressed(rows)) for rows in tables]


def _sent_rows(buffer: pa.Buffer, layout: Layout, findings: Findings) -> Iterator[Rows]:
    return packing.unpacked(packing.expanded(buffer))


def _head(frame: Any) -> Any:
    """The first rows, from which the layout is chosen, however many partitions they lie in."""
    import pandas as pd

    parts, heads = Spread.of_frame(frame), list[Any]()
    while len(heads) < len(parts) and sum(map(len, heads)) < SAMPLE_ROWS:
        heads += parts[len(heads) : 4 * len(heads) + 1].map(_first_rows).compute()
    return pd.concat([head for head in heads if len(head)] or heads[:1])


def _first_rows(part: Any) -> Any:
    return part.head(SAMPLE_ROWS).copy()


def _frame_shares(frame: Any, layout: Layout) -> Spread:
    indices, width = [column.index for column in layout.columns.values()], len(frame.columns)
    if frame.columns.is_unique:
        # Dask then leaves the other columns unread. A named index is numbered after the columns.
        used = sorted({k for k in indices if k < width})
        frame = frame[[frame.columns[k] for k in used]]
        indices = [used.index(k) if k < width else k - width + len(used) for k in indices]
    parts = Spread.of_frame(frame)
    return parts.map(_frame_share, parts.numbers(), indices)


def _frame_share(part: Any, number: int, indices: Sequence[int]) -> Share:
    return partial(_frame_rows, part, number, indices)


def _frame_rows(
    part: Any, number: int, indices: Sequence[int], layout: Layout, findings: Findings
) -> Iterator[Rows]:
    parts = Frame(part, layout.name, layout.places, number).parts(indices) if len(part) else ()
    return _checked((cells() for cells in parts), layout, findings)
