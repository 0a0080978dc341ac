"""Regroups a stream of rows by trip, through a temporary file once they outgrow memory."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints, offsets_of
from etafast._kernels.label_index import hashes
from etafast.io.buffers import text_buffers, to_arrow, whole

MEMORY_BYTES = 32 << 20
_BUCKETS = 256


class Spill:
    """The file has no name, so nothing is left behind, even by a kill."""

    def __init__(self) -> None:
        self._held: list[pa.RecordBatch] = []
        self._held_bytes = 0
        self._file: IO[bytes] | None = None
        self._runs: list[Ints] = []  # for each write, where in the file each bucket begins
        self._schema: pa.Schema = None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def add(self, rows: pa.RecordBatch) -> None:
        """`rows` has a TEXT column "trip"."""
        self._held.append(rows)
        self._held_bytes += rows.nbytes
        self._schema = rows.schema
        if self._held_bytes > MEMORY_BYTES:
            self._write()

    def _write(self) -> None:
        table, self._held, self._held_bytes = pa.Table.from_batches(self._held), [], 0
        buckets = (hashes(*text_buffers(whole(table["trip"]))) % _BUCKETS).astype(np.uint8)
        (rows,) = table.take(to_arrow(np.argsort(buckets, kind="stable"))).combine_chunks().to_batches()
        bounds = offsets_of(np.bincount(buckets, minlength=_BUCKETS))
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            start = self._file.tell()
            sizes = [self._file.write(rows[bounds[k] : bounds[k + 1]].serialize()) for k in range(_BUCKETS)]
            self._file.flush()
        except OSError as error:
            cause = f"{error.strerror} (sorting rows in a temporary file; TMPDIR says where)"
            raise OSError(error.errno, cause) from None
        self._runs.append(start + offsets_of(sizes))

    def groups(self) -> Iterator[pa.Table]:
        """Every row once. A trip's rows are all in one group, in the order in which they were added."""
        if self._file is None:
            yield from [pa.Table.from_batches(self._held)] if self._held else []
            return
        if self._held:
            self._write()
        batches, size = [], 0
        for bucket in range(_BUCKETS):
            for run in self._runs:
                self._file.seek(run[bucket])
                data = self._file.read(run[bucket + 1] - run[bucket])
                batches.append(pa.ipc.read_record_batch(pa.py_buffer(data), self._schema))
                size += len(data)
            if size > MEMORY_BYTES or bucket == _BUCKETS - 1:
                yield pa.Table.from_batches(batches, self._schema)
                batches, size = [], 0
