"""A Parquet file."""

import operator
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from etafast._runtime import thread_count
from etafast.errors import InputError
from etafast.io.buffers import is_list, texts, without_views
from etafast.io.formats.frames import rows_per_part
from etafast.io.formats.source import PART_ROWS, SAMPLE_ROWS, Part, Places, RawBatch, RemotePart, Source
from etafast.io.parallel import bundles

# A run of row groups with up to this many values in a column is decoded whole, on any thread. A larger one
# is streamed.
_WHOLE_VALUES = 1 << 20


@dataclass(frozen=True)
class _RowGroups:
    """Successive row groups of a file. Picklable where `file` is a path, so another process can read them.

    Attributes:
        values: How many the longest column has, which is more than `rows` where it holds lists.
    """

    file: str | pa.NativeFile
    name: str
    groups: list[int]
    first_row: int
    rows: int
    values: int

    def read(
        self,
        names: Sequence[str],
        batch_rows: int = 0,
        metadata: pq.FileMetaData | None = None,
        threads: bool = False,
    ) -> Iterator[RawBatch]:
        """With `threads`, Arrow decodes the columns side by side."""
        batch_rows, row = batch_rows or rows_per_part(self.rows, self.values), self.first_row
        with _opened(self.file, self.name, metadata) as file:
            int96 = {column.path for column in file.schema if column.physical_type == "INT96"}
            in_utc = {name for name in names if any(_is_within(path, name) for path in int96)}
            for batch in file.iter_batches(
                batch_rows, self.groups, [*dict.fromkeys(names)], use_threads=threads
            ):
                columns = [without_views(batch[name]) for name in names]
                columns = [
                    column.cast(_in_utc(column.type)) if name in in_utc else column
                    for name, column in zip(names, columns, strict=True)
                ]
                yield RawBatch(columns, np.arange(row, row + len(batch)))
                row += len(batch)
            if row != self.first_row + self.rows:
                raise InputError(f"{self.name}: the Parquet file is damaged: its rows do not match its index")


class Parquet(Source):
    def __init__(self, name: str, file: IO[bytes] | None = None) -> None:
        """From an open file, or else from the path `name`."""
        self._file = name if file is None else pa.PythonFile(file, "r")
        with _opened(self._file, name) as opened:
            self._metadata, self._names = opened.metadata, opened.schema_arrow.names
        super().__init__(name, Places((name,), "{file}, row {row}"), [*map(str.strip, self._names)], name)

    def _runs(self, names: Sequence[str]) -> Iterator[_RowGroups]:
        """All rows in order, in runs of PART_ROWS values or more where the file has so many."""
        with _opened(self._file, self.name, self._metadata) as file:
            paths = enumerate(column.path for column in file.schema)
            leaves = [k for k, path in paths if any(_is_within(path, name) for name in names)]
            groups = enumerate(map(self._metadata.row_group, range(self._metadata.num_row_groups)))
            sizes = (
                (k, group.num_rows, max([group.num_rows, *(group.column(j).num_values for j in leaves)]))
                for k, group in groups
                if group.num_rows
            )
            row = 1
            for run in bundles(sizes, operator.itemgetter(2), PART_ROWS):
                numbers, rows, values = zip(*run, strict=True)
                yield _RowGroups(self._file, self.name, list(numbers), row, sum(rows), sum(values))
                row += sum(rows)

    def sample(self, column: int) -> pa.Array:
        names = [self._names[column]]
        for run in self._runs([]):
            return next(run.read(names, SAMPLE_ROWS, self._metadata)).columns[0]
        return texts([])

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        names = [self._names[column] for column in columns]
        for run in self._runs(names):
            if run.values <= _WHOLE_VALUES and isinstance(self._file, str):
                yield partial(_as_one, run.read(names, run.rows, self._metadata))
            else:
                threads = thread_count() > 1 and isinstance(self._file, str)
                batches = run.read(names, 0, self._metadata, threads)
                yield from (partial(_as_one, iter([batch])) for batch in batches)

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        if not isinstance(self._file, str):
            return []
        names, path = [self._names[column] for column in columns], os.path.join(os.getcwd(), self._file)
        return [
            (run.values, partial(_read_remote, replace(run, file=path), names)) for run in self._runs(names)
        ]


def _is_within(path: str, name: str) -> bool:
    return path == name or path.startswith(f"{name}.")


def _in_utc(kind: pa.DataType) -> pa.DataType:
    """Spark's INT96 timestamps are instants in UTC, but Arrow gives them no zone."""
    if is_list(kind):
        return pa.large_list(_in_utc(kind.value_type))
    return pa.timestamp(kind.unit, kind.tz or "UTC") if pa.types.is_timestamp(kind) else kind


def _read_remote(run: _RowGroups, names: Sequence[str]) -> Iterator[RawBatch]:
    if not os.access(str(run.file), os.R_OK):
        raise InputError(f"a worker cannot open {run.file}; every worker must see the files at that path")
    return run.read(names)


def _as_one(batches: Iterator[RawBatch]) -> RawBatch:
    first, *rest = every = list(batches)
    if not rest:
        return first
    columns = zip(*(batch.columns for batch in every), strict=True)
    return RawBatch(list(map(pa.concat_arrays, columns)), np.concatenate([batch.places for batch in every]))


@contextmanager
def _opened(
    file: str | pa.NativeFile, name: str, metadata: pq.FileMetaData | None = None
) -> Iterator[pq.ParquetFile]:
    try:
        # Given a bare name, Arrow might take it for the address of a remote store.
        yield pq.ParquetFile(
            pa.OSFile(os.fsencode(file)) if isinstance(file, str) else file,
            metadata=metadata,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",  # In nanoseconds, a year past 2262 would wrap round.
        )
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{name}: the Parquet file is cut short or damaged: {str(error).strip()}") from None
