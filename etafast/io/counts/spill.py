"""Regroups a stream of rows by trip, through a temporary file once they outgrow memory."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from etafast._arrays import Ints, offsets_of
from etafast.io.buffers import joined, to_arrow, whole
from etafast.io.columns.labels import hashed

MEMORY_BYTES = 32 << 20
_BUCKETS = 256


class Spill:
    """Gives rows back in groups of whole trips. Its file has no name, so a kill leaves nothing behind."""

    def __init__(self) -> None:
        self._pending: list[pa.Table] = []
        self._pending_bytes = 0
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[pa.Schema, Ints]] = []  # for each write, where in the file each bucket begins

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def add(self, rows: pa.Table) -> None:
        """`rows` has a column "trip", unless it is empty. Ids may be int64 here and TEXT there."""
        if len(rows) == 0:
            return
        self._pending.append(rows)
        self._pending_bytes += rows.nbytes
        if self._pending_bytes > MEMORY_BYTES:
            self._write()

    def _write(self) -> None:
        table, self._pending, self._pending_bytes = joined(*self._pending), [], 0
        buckets = (hashed(whole(table["trip"])) % _BUCKETS).astype(np.uint8)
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
        self._runs.append((rows.schema, start + offsets_of(sizes)))

    def groups(self) -> Iterator[pa.Table]:
        """Every row once, and no empty group. A trip's rows are in one group, in the order of adding."""
        if self._file is None:
            yield from [joined(*self._pending)] if self._pending else []
            return
        if self._pending:
            self._write()
        tables, size = [], 0
        for bucket in range(_BUCKETS):
            for schema, run in self._runs:
                self._file.seek(run[bucket])
                data = self._file.read(run[bucket + 1] - run[bucket])
                tables.append(pa.Table.from_batches([pa.ipc.read_record_batch(pa.py_buffer(data), schema)]))
                size += len(data)
            if size > MEMORY_BYTES or bucket == _BUCKETS - 1:
                yield from filter(len, [joined(*tables)])
                tables, size = [], 0
