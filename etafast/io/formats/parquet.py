"""Parquet: one file, or a folder of them read as one table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from etafast.errors import InputError
from etafast.io.buffers import texts, to_arrow, whole
from etafast.io.formats.source import (
    FILE_SHIFT,
    PART_ROWS,
    SAMPLE_ROWS,
    Part,
    Places,
    RawBatch,
    RemotePart,
    Source,
)

MAGIC = b"PAR1"
# A run of row groups up to this size is decoded whole, by a worker. A larger one is streamed.
_WHOLE_ROWS = 1 << 20


@dataclass(frozen=True)
class RowGroups:
    """Successive row groups of one file. Picklable where `file` is a path, so another process can read them.

    Attributes:
        keys: The columns that the file's folders give, as in city=Quebec/part-0.parquet.
    """

    file: str | pa.NativeFile
    name: str
    groups: range
    rows: int
    first_place: int
    keys: dict[str, str]

    def read(
        self, names: Sequence[str], batch_rows: int = PART_ROWS, metadata: pq.FileMetaData | None = None
    ) -> Iterator[RawBatch]:
        with _opened(self.file, self.name, metadata) as file:
            stored = {name.strip(): name for name in file.schema_arrow.names}
            for name in names:
                if name not in stored and name not in self.keys:
                    raise InputError(
                        f"{self.name}: no column {name!r}, which the first file has; found {[*stored]}"
                    )
            wanted = list(dict.fromkeys(stored[name] for name in names if name in stored))
            place = self.first_place
            for batch in file.iter_batches(batch_rows, self.groups, wanted, use_threads=False):
                columns = [
                    whole(batch[stored[name]]) if name in stored else _repeated(self.keys[name], len(batch))
                    for name in names
                ]
                yield RawBatch(columns, np.arange(place, place + len(batch)))
                place += len(batch)
            if place != self.first_place + self.rows:
                raise InputError(f"{self.name}: the Parquet file is damaged: its rows do not match its index")


class Parquet(Source):
    def __init__(self, name: str, file: IO[bytes] | None = None) -> None:
        """From an open file, or else from the file or folder `name`."""
        notes: list[str] = []
        self._files = _members(Path(name), notes) if file is None and os.path.isdir(name) else [name]
        self._content = None if file is None else pa.PythonFile(file, "r")
        super().__init__(
            name, Places(tuple(self._files), "{file}, row {row}"), [], self._files[0], notes=notes
        )
        with _opened(self._content or self._files[0], self._files[0]) as first:
            self.header = [name.strip() for name in first.schema_arrow.names]
        self.header += [key for key in self._keys(self._files[0]) if key not in self.header]

    def _keys(self, path: str) -> dict[str, str]:
        pairs = (folder.partition("=") for folder in Path(path).relative_to(self.name).parts[:-1])
        keys = {unquote(key): unquote(value) for key, equals, value in pairs if equals}
        return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in keys.items()}

    def row_groups(self) -> Iterator[tuple[RowGroups, pq.FileMetaData]]:
        """All rows, in order, in runs of PART_ROWS or more where a file has so many."""
        for number, path in enumerate(self._files):
            with _opened(self._content or path, path) as file:
                metadata = file.metadata
                sizes = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
            start, rows, place = 0, 0, (number << FILE_SHIFT) + 1
            for stop, size in enumerate(sizes, 1):
                rows += size
                if rows >= PART_ROWS or (rows and stop == len(sizes)):
                    groups = range(start, stop)
                    yield (
                        RowGroups(self._content or path, path, groups, rows, place, self._keys(path)),
                        metadata,
                    )
                    start, rows, place = stop, 0, place + rows

    def sample(self, column: int) -> pa.Array:
        for run, metadata in self.row_groups():
            return next(run.read([self.header[column]], SAMPLE_ROWS, metadata)).columns[0]
        return texts([])

    def parts(self, columns: Sequence[int]) -> Iterator[Part]:
        names = [self.header[column] for column in columns]
        for run, metadata in self.row_groups():
            if run.rows <= _WHOLE_ROWS and self._content is None:
                yield partial(_only, run.read(names, run.rows, metadata))
            else:
                yield from (partial(_only, iter([cells])) for cells in run.read(names, PART_ROWS, metadata))

    def remote_parts(self, columns: Sequence[int]) -> list[RemotePart]:
        names = [self.header[column] for column in columns]
        runs = [run for run, _ in self.row_groups()] if self._content is None else []
        return [
            (run.rows, partial(_read_remote, replace(run, file=os.path.join(os.getcwd(), run.name)), names))
            for run in runs
        ]


def _read_remote(run: RowGroups, names: Sequence[str]) -> Iterator[RawBatch]:
    if not os.access(str(run.file), os.R_OK):
        raise InputError(f"a worker cannot open {run.file}; every worker must see the files at that path")
    return run.read(names)


def _only(batches: Iterator[RawBatch]) -> RawBatch:
    first, *rest = batches
    if not rest:
        return first
    columns = zip(*(cells.columns for cells in (first, *rest)), strict=True)
    return RawBatch(
        list(map(pa.concat_arrays, columns)), np.concatenate([cells.places for cells in (first, *rest)])
    )


def _repeated(text: str, count: int) -> pa.Array:
    return texts([text]).take(to_arrow(np.zeros(count, np.int8)))


@contextmanager
def _opened(
    file: str | pa.NativeFile, name: str, metadata: pq.FileMetaData | None = None
) -> Iterator[pq.ParquetFile]:
    try:
        # Given a bare name, Arrow might take it for the address of a remote store.
        handle = pa.OSFile(os.fsencode(file)) if isinstance(file, str) else file
        yield pq.ParquetFile(
            handle, metadata=metadata, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{name}: the Parquet file is cut short or damaged: {str(error).strip()}") from None


def _members(folder: Path, notes: list[str]) -> list[str]:
    """The Parquet files under a folder, with part-2 before part-10."""
    members: list[str] = []
    others: list[str] = []
    for path in folder.rglob("*"):
        hidden = any(
            part.startswith(("_", ".")) and "=" not in part for part in path.relative_to(folder).parts
        )
        if hidden or path.is_dir():
            continue
        with open(path, "rb") as file:
            is_parquet = path.suffix.lower() in (".parquet", ".parq", ".pq") or file.read(4) == MAGIC
        (members if is_parquet else others).append(str(path))
    if not members:
        raise InputError(f"{folder}: the folder is empty, or has no Parquet files; name the file to read")
    if others:
        notes.append(f"{folder}: ignored {len(others)} of its files as not Parquet, such as {min(others)}")
    return sorted(members, key=lambda path: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), path), path))
